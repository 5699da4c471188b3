#!/bin/sh
# SPDX-License-Identifier: MIT
# Each of $RELEASES beside this build: its programs run on this library, what it makes opens here,
# and processes of both share live objects.
# shellcheck disable=SC2086 # a program comes with its environment, as several words
here=$(dirname "$0")
. "$here/../tap.sh"

new_wgctl=../../tools/wgctl

with_release() {
	[ -x "$build/wgctl" ] || skip "a release can be built only from a git checkout"
	"$@"
}

with_shared_library() {
	[ -e ../../lib/.libs/libwaitgroup.so.0 ] || skip "this build has no shared library"
	case ${CFLAGS-} in *-fsanitize*) skip "a release is built without sanitizers" ;; esac
	with_release "$@"
}

# mixes PEER: it and this build's peer keep exact totals together, and outlive each other.
mixes() {
	"$here/mixed.sh" ./peer "$1"
}

# Each release's program makes only the types that were new in it. Sets $fixtures.
make_fixtures() {
	for maker in $releases_so_far; do
		env LD_LIBRARY_PATH="$build" "releases/$maker/make-fixtures"
	done
	fixtures=$(cd "$WG_DIR" && printf '%s\n' wg.* | cut -d . -f 2)
}

# its_segments_open_whole READER
its_segments_open_whole() {
	make_fixtures
	for fixture in $fixtures; do
		$1 "$fixture"
	done
}

its_classes_build_and_work() {
	"$here/classes.sh" "$build/tests/classes.cc"
}

# json_paths WGCTL: every key of its reports on the fixtures, with the type of its value.
json_paths() {
	{
		for fixture in $fixtures; do
			$1 status --json "$fixture"
		done
		$1 list --json
	} | jq -c '(.name? // "list") as $name |
		paths(scalars) as $path | [$name, $path, (getpath($path) | type)]' | sort
}

json_keeps_every_key() {
	make_fixtures
	json_paths "$old/wgctl" >"$scratch/old"
	json_paths "$new_wgctl" >"$scratch/new"
	grep -q '"failures",0,"label"' "$scratch/old"
	same "$(comm -23 "$scratch/old" "$scratch/new")" ""
}

# status_of COMMAND...
status_of() {
	"$@" >/dev/null 2>&1 && echo 0 || echo $?
}

# exit_codes WGCTL
exit_codes() {
	while read -r line; do
		status_of $1 $line </dev/null
	done <<-END | xargs
		create g 1
		wait -t 0 g
		done g
		done g
		wait g
		run g -- false
		wait g
		run g -- /nonexistent
		clear g
		wait g
		lock m -- true
		lock -n -E 9 m -- $1 lock -n -E 9 m -- true
		sem run -j 1 s -- $1 sem wait -t 0 s
		add m
		count missing
		frobnicate
		remove g m s
		$([ "$release" = 9de570d ] || later_commands "$1")
	END
}

# later_commands WGCTL: what release 0.1 lacks.
later_commands() {
	cat <<-END
		create --type locks t 10
		lock t -- true
		create c
		cancel c
		run c -- true
		wait --fail-fast c
		clear c
		run --time-limit 10ms c -- sleep 60
		wait c
		lock -s m -- $1 lock -n -E 9 m -- true
		remove t c m
	END
}

exit_codes_are_the_same() {
	codes=$(exit_codes "$old/wgctl")
	case $codes in 0\ 124\ *\ 9\ *) ;; *) fail "the release itself gives $codes" ;; esac
	same "$(exit_codes "$1")" "$codes"
}

its_wait_fails_after_a_cancel_and_its_clear_ends_one() {
	$new_wgctl create g
	$new_wgctl cancel --label why g
	refuses why $old/wgctl wait g
	$old/wgctl clear g
	$new_wgctl run g -- true
	$new_wgctl wait g
}

# keeps_what_is_held HOLDER REMOVER
keeps_what_is_held() {
	for holding in 'run x' 'lock x' 'sem run -j 1 x'; do
		$1 $holding -- sh -c "! $2 remove x && $2 gc --all && $2 status x"
		$2 remove x
		same "$(ls -A "$WG_DIR")" ""
	done
}

each_keeps_what_the_other_holds() {
	keeps_what_is_held "$old/wgctl" "$new_wgctl"
	keeps_what_is_held "$new_wgctl" "$old/wgctl"
}

it_refuses_a_lock_table_and_lists_the_rest() {
	$new_wgctl create --type locks table 100
	$new_wgctl create neighbour 1
	before=$(cksum <"$WG_DIR/wg.table")
	refuses newer $old/wgctl lock table -- true
	$old/wgctl list 2>&1 | grep neighbour
	$old/wgctl gc --all 2>&1 || true
	same "$(cksum <"$WG_DIR/wg.table")" "$before"
}

# Its keeper listens on a socket, where anyone could answer in its place.
what_its_keeper_holds_is_left_to_its_own_unlock() {
	$old/wgctl lock --pid $$ m
	refuses "taken by an earlier wgctl" $new_wgctl unlock --pid $$ m
	same "$(status_of $new_wgctl lock -n m -- true)" 124
	$old/wgctl unlock --pid $$ m
	$new_wgctl lock -n --pid $$ m
	same "$(status_of $old/wgctl lock -n m -- true)" 124
	$new_wgctl unlock --pid $$ m
	$old/wgctl lock -n m -- true
}

# try DESCRIPTION COMMAND...
try() {
	description=$1
	shift
	check "$release: $description" "$@"
}

releases_so_far=
for release in $RELEASES; do
	releases_so_far="$releases_so_far $release"
	build=$PWD/releases/$release
	old="env LD_LIBRARY_PATH=$build $build"
	old_on_new="env LD_LIBRARY_PATH=$PWD/../../lib/.libs $build"

	try "its processes share live objects with ours" with_release mixes "$old/peer"
	try "its segments open whole" with_release its_segments_open_whole ./read-fixture
	try "its peer runs on this library" with_shared_library mixes "$old_on_new/peer"
	try "its reader runs on this library" with_shared_library its_segments_open_whole \
		"$old_on_new/read-fixture"
	# A later wgctl uses private functions, and so is tied to the library of its own release.
	[ "$release" != 9de570d ] ||
		try "its wgctl runs on this library" with_shared_library exit_codes_are_the_same \
			"$old_on_new/wgctl"
	try "this wgctl gives its exit codes" with_release exit_codes_are_the_same "$new_wgctl"
	case $release in
	9de570d) its_own=it_refuses_a_lock_table_and_lists_the_rest ;;
	*) its_own="its_classes_build_and_work what_its_keeper_holds_is_left_to_its_own_unlock" ;;
	esac
	for name in json_keeps_every_key its_wait_fails_after_a_cancel_and_its_clear_ends_one \
		each_keeps_what_the_other_holds $its_own; do
		try "$name" with_release "$name"
	done
done
finish
