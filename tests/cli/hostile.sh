#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# Bad surroundings: junk under a name, hostile bytes, missing resources and other users.
. "$(dirname "$0")/common.sh"

junk=(empty short huge random fifo directory link)

make_junk() {
	wgctl add good
	wgctl add --dir . target
	: >"$WG_DIR/wg.empty"
	head -c 100 "$WG_DIR/wg.good" >"$WG_DIR/wg.short"
	truncate -s 8G "$WG_DIR/wg.huge"
	head -c 16384 /dev/urandom >"$WG_DIR/wg.random"
	mkfifo "$WG_DIR/wg.fifo"
	mkdir "$WG_DIR/wg.directory"
	ln -s "$PWD/wg.target" "$WG_DIR/wg.link"
	wgctl create newer
	printf '\2\2\2\2' | dd of="$WG_DIR/wg.newer" bs=4 seek=2 conv=notrunc status=none
	touch "$WG_DIR/unrelated" "$WG_DIR/wg."$'bad\n\e[31m'
}

test_junk_under_a_name_is_refused() {
	local name
	make_junk
	for name in "${junk[@]}"; do
		errs "'$name': .*'wgctl remove --force' deletes it" wgctl add "$name"
		errs "'$name': .*remove --force" wgctl wait "$name"
		errs "'$name': .*remove --force" wgctl lock "$name" true
		errs "'$name': .*remove --force" wgctl status "$name"
		errs "'$name': .*remove --force" wgctl create --reset "$name"
		errs "'$name': .*remove --force" wgctl remove "$name"
	done
	errs "'newer': .*newer.*\(upgrade libwaitgroup\)" wgctl add newer
	prints 1 wgctl count --dir . target
}

test_list_reports_junk_and_goes_on() {
	local name
	make_junk
	exits 0 wgctl list
	for name in "${junk[@]}"; do
		matches out "^$name .* damaged or not an object\$"
	done
	matches out '^newer .* newer format$'
	matches out '^good +group +1 '
	lacks out 'unrelated|bad'
	same "$(wgctl list --json | jq -c 'map(select(.type == "unknown" and .error)) | length')" 8
	same "$(wgctl list --names | wc -l)" 9
}

test_gc_leaves_junk_and_forced_removal_clears_it() {
	make_junk
	quietly wgctl gc --all --older-than 0
	touch "$WG_DIR/wg.directory/precious"
	errs "'directory' is a directory with files in it" wgctl remove --force directory
	rm "$WG_DIR/wg.directory/precious"
	quietly wgctl remove --force "${junk[@]}" newer
	rm "$WG_DIR/unrelated" "$WG_DIR"/wg.bad* wg.target
	no_objects
}

test_hostile_bytes_are_escaped_and_JSON_stays_valid() {
	local name=$'q"\\\xff\xc2\x9b\xe2\x80\xae' label=$'\e]0;x\a\n\x7f\xc0\xaf\xed\xa0\x80\xe2\x82 é"'
	local shown='\x1b]0;x\x07\x0a\x7f\xc0\xaf\xed\xa0\x80\xe2\x82 é"'
	exits 1 wgctl run --label "$label" "$name" false
	wgctl run -b --label "$label" "$name" job a
	{
		wgctl status "$name"
		wgctl list
		wgctl wait -t 0 "$name" || same $? 124
		wgctl run "$name" "$label" || same $? 127
	} >text 2>&1
	same "$(grep -cF -e "$shown" text)" 5
	same "$(grep -cF 'q"\\xff\xc2\x9b\xe2\x80\xae' text)" 4
	wgctl list --json >json
	same "$(sed 's/é//g' text json | tr -d ' -~\n')" ""
	same "$(jq -ac '.[0].name' json)" '"q\"\\\ufffd\u009b\u202e"'
	same "$(jq -c '.[0].tasks[0].label | explode | .[:8] + .[-3:]' json)" \
		'[27,93,48,59,120,7,10,127,32,233,34]'
	prints "$name" wgctl list --names
}

test_a_failed_write_to_standard_output_is_an_error() {
	local words
	wgctl create g
	for words in 'count g' 'status g' 'list --json' 'wait --any g' watch --help --version; do
		errs "cannot write to standard output: No space left" sh -c "wgctl $words >/dev/full"
		errs "cannot write to standard output: Bad file" sh -c "wgctl $words >&-"
	done
	has g .count 0
}

test_silent_commands_need_no_streams() {
	{
		wgctl add g 2
		wgctl 'done' g
		wgctl add g -5 || echo $? >statuses
		wgctl wait --progress -t 0 g || echo $? >>statuses
	} <&- >&- 2>&-
	holds statuses $'125\n124'
	prints 1 wgctl count g
}

test_a_missing_directory_is_named() {
	local words
	touch file
	for words in 'create g' 'add g' 'wait g' 'run -b g true' 'lock l true' 'remove g' list gc watch; do
		read -ra words <<<"$words"
		errs "cannot use directory '(.*/)?nowhere': No such file" env WG_DIR=nowhere wgctl "${words[@]}"
		errs "cannot use directory '(.*/)?file': Not a directory" wgctl --dir file "${words[@]}"
	done
}

fill_the_filesystem() {
	mount -t tmpfs -o size=64k none "$WG_DIR"
	wgctl create g
	! cat /dev/zero >"$WG_DIR/filler" || fail "the filesystem never filled"
	errs "'h': .*\(free some space" wgctl create h
	errs "'l': .*\(free some space" wgctl lock l true
	local started=0
	while wgctl run -b g job "j$started" 2>refusal; do
		((++started < 100)) || fail "the group never had to grow"
	done
	matches refusal "'g': .*\(free some space"
	has g '[.count, .failed, .failures[0].reason]' "[$started,1,\"not-started\"]"
	rm "$WG_DIR/filler"
	quietly wgctl run g true
	prints g wgctl list --names
}

test_a_full_filesystem_refuses_creation_and_growth() {
	with_mounts fill_the_filesystem
}

hide_proc() {
	mount -t tmpfs none /proc
	quietly wgctl add g
	quietly wgctl lock l true
	quietly bash -c 'wgctl run -b --claim g sh -c "exec job a >&-" | cat'
	end_job a
	quietly wgctl wait g
}

test_everything_works_without_proc() {
	! grep -Eq '__[at]san_init' "$WGCTL" || skip "sanitizers need /proc"
	with_mounts hide_proc
}

test_running_out_of_descriptors_is_explained() {
	seq 20 | xargs -n 1 wgctl create
	errs "\(raise 'ulimit -n'\)" bash -c 'ulimit -n 16; wgctl wait {1..20}'
}

# Sets alice and bob, who share a group, and eve, who does not. They run a copy of wgctl, because
# they may not be able to reach the build directory.
make_users() {
	((EUID == 0)) || skip "needs root to act as other users"
	need setpriv
	cp "$WGCTL" wgctl
	ldd wgctl | awk '/libwaitgroup/ { print $3 }' | xargs -r cp -t .
	chmod -R a+rX "$scratch"
	chmod 1777 "$WG_DIR" .
	export PATH=$PWD:$PATH LD_LIBRARY_PATH=$PWD
	alice=(setpriv --reuid 61001 --regid 61000 --clear-groups wgctl)
	bob=(setpriv --reuid 61002 --regid 61002 --groups 61000 wgctl)
	eve=(setpriv --reuid 61003 --regid 61003 --clear-groups wgctl)
	"${alice[@]}" --help >/dev/null || skip "cannot act as other users"
}

backend_two_users_share_by_group_mode() {
	make_users
	quietly "${alice[@]}" create --mode 0660 g 2
	spawn "${alice[@]}" wait g 2>report
	await_waiters g 1
	quietly "${bob[@]}" 'done' --any-owner g
	exits 137 "${bob[@]}" run --any-owner --claim --label bob g sh -c "[ \$PPID -lt 2 ] || kill -KILL \$PPID"
	ends $! 1
	matches report 'bob   died without finishing'
	spawn "${alice[@]}" lock --mode 0660 l sleep "$PATIENCE"
	eventually has l '.holders | length' 1
	exits 124 "${bob[@]}" lock --any-owner -n l true
	kill -TERM $!
	exits 0 "${bob[@]}" lock --any-owner l true
}

test_another_users_object_is_refused_unless_asked_for() {
	make_users
	"${alice[@]}" create --mode 0660 g 1
	errs "'g': permission denied: it belongs to uid 61001 .*--any-owner" "${bob[@]}" add g
	errs "belongs to uid 61001" wgctl wait g
	errs "belongs to uid 61001" wgctl create --reset g
	prints 1 "${bob[@]}" count g
	errs "'g': permission denied" "${eve[@]}" add --any-owner g
	errs "'g': permission denied" "${eve[@]}" remove --force g
	errs "'g': permission denied" "${bob[@]}" remove --any-owner g
	exits 0 "${eve[@]}" list
	matches out '^g .* permission denied$'
	quietly "${bob[@]}" gc --all --older-than 0
	quietly wgctl gc --all --older-than 0
	prints 1 "${alice[@]}" count g
}

run_tests
