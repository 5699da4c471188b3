#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# join, leave, lock --pid and unlock: tasks and locks that belong to a running shell.
# shellcheck disable=SC2016 # scripts for other shells
. "$(dirname "$0")/common.sh"

# keepers: the pids of the processes that have one of this test's objects mapped.
keepers() {
	grep -lsF "$WG_DIR/" /proc/[0-9]*/maps | cut -d/ -f3
}

no_keepers() {
	same "$(keepers)" ""
}

# holding COMMAND...: a shell, as $!, that runs the command and then stays until it is killed.
holding() {
	rm -f held
	spawn sh -c '"$@" && touch held && exec sleep 600' sh "$@"
	eventually test -e held
}

# locking OPTION...: the same for lock --pid, on the mutex m.
locking() {
	rm -f held
	spawn sh -c 'wgctl lock --pid $$ "$@" m && touch held && exec sleep 600' sh "$@"
	eventually test -e held
}

# pause PID: stops it until it is continued, or else until the test ends.
pause() {
	paused=$1
	trap 'kill -CONT $paused 2>/dev/null || true; clean_up' EXIT
	kill -STOP "$1"
	eventually is_stopped "$1"
}

# is_asked NAME: one of the object's keeper words is in that state. See docs/format.md.
is_asked() {
	od -An -v -tu4 -w256 -j12412 "$WG_DIR/wg.$1" |
		awk 'int($1 / 256) % 4 == 2 { found = 1 } END { exit !found }'
}

# has_seen_the_removal KEEPER: it has dropped its lock on byte 0.
has_seen_the_removal() {
	! grep -qs '^lock:.* 0 0$' "/proc/$1"/fdinfo/*
}

# Sets as_one and as_other to prefixes that run a command as two users who can reach ./wgctl.
need_users() {
	need setpriv
	as_one=(setpriv --reuid 4001 --regid 4001 --clear-groups)
	as_other=(setpriv --reuid 4002 --regid 4002 --clear-groups)
	cp "$WGCTL" wgctl
	chmod 755 "$scratch" . wgctl
	chmod 1777 "$WG_DIR"
	"${as_one[@]}" ./wgctl --version || skip "cannot run as another user"
}

functions_are_tasks_in() {
	need "$1"
	exits 1 "$1" -c '
		work() {
			wgctl join --claim --label "$1" g || return
			(exit "$2")
			wgctl leave --status $? g
		}
		wgctl add g 7
		work background 1 &
		work plain 2
		(work subshell 3)
		work piped 4 | cat
		true | work fed 5
		said=$(work substituted 6; echo over)
		[ "$said" = over ] || exit 9
		work good 0 &
		wgctl wait g'
	has g '[.failures | sort_by(.status)[] | "\(.label) \(.status) \(.died)"] | join(",")' \
		'"background 1 false,plain 2 false,subshell 3 false,piped 4 false,fed 5 false,substituted 6 false"'
	has g '[.count, .ended]' '[0,7]'
	wgctl create --reset g
	# A shell may exec its last command, or have no way to leave.
	quietly "$1" -c 'wgctl join g; wgctl leave g'
	quietly "$1" -c 'wgctl join g; exec wgctl leave g'
	quietly "$1" -c 'said=$(wgctl join --pid $$ g 2>&1); wgctl leave --pid $$ g | cat'
	quietly wgctl wait g
	quietly "$1" -c 'wgctl join --label forgetful g; true'
	exits 1 wgctl wait g
	matches err 'forgetful   died without finishing'
	eventually no_keepers
}

locks_exclude_in() {
	need "$1"
	echo 0 >total
	quietly "$1" -c '
		bump() {
			read -r self _ </proc/self/stat
			wgctl lock --pid "$self" m || exit
			echo $(($(cat total) + 1)) >total
			wgctl unlock m
		}
		for i in 1 2 3; do
			bump &
			(bump; bump) &
			bump | cat &
			said=$(bump)
		done
		wait
		bump
		wgctl lock --pid $$ m
		exec wgctl unlock m'
	holds total 16
	has m '[.owner_died, .holders]' '[false,[]]'
	eventually no_keepers
}

shell_functions_are_tasks() {
	functions_are_tasks_in "$sh"
}

test_functions_are_tasks_in_zsh() {
	functions_are_tasks_in zsh
}

shell_locks_exclude() {
	locks_exclude_in "$sh"
}

test_locks_exclude_in_zsh() {
	locks_exclude_in zsh
}

backend_a_killed_shell_is_a_death_under_its_own_pid() {
	local shell
	holding wgctl join g
	shell=$!
	has g '.tasks[0] | [.pid, .label[:5]]' "[$shell,\"sh -c\"]"
	spawn wgctl wait g 2>report
	await_waiters g 1
	kill -KILL $shell
	ends $! 1
	matches report "pid $shell .* died without finishing"
	eventually no_keepers
}

test_a_killed_shell_marks_its_lock_until_the_next_unlock() {
	locking --label migration
	has m '.holders[0] | [.pid, .label, .seconds >= 0]' "[$!,\"migration\",true]"
	exits 124 wgctl lock -n --pid $$ m
	matches err "pid $!  holds it exclusively for [0-9.]+s: migration"
	quietly wgctl lock -n -E 0 --pid $$ m
	errs "process $$ has no lock of 'm'" wgctl unlock --pid $$ m
	kill -KILL $!
	exits 0 wgctl lock -s --pid $$ m
	matches err "a holder of 'm' died"
	quietly wgctl unlock --pid $$ m
	exits 0 wgctl lock --pid $$ m
	has m .owner_died true
	quietly wgctl unlock --pid $$ m
	has m .owner_died false
}

test_a_death_is_seen_without_pidfds() {
	local without=${HELPERS:?}/without-pidfds
	"$without" true || skip "cannot install a seccomp filter"
	spawn sleep 600
	local target=$!
	spawn "$without" wgctl join --pid $target g
	eventually has g '.tasks | length' 1
	exits 124 wgctl wait -t 0.15 g
	kill -KILL $target
	exits 1 wgctl wait g
	ends $! 0
}

test_a_lock_inside_its_own_holder_says_so() {
	exits 124 wgctl lock m -- sh -c 'wgctl lock -t 1s --pid $$ m; exit $?'
	matches err 'an ancestor'
}

test_a_function_is_warned_only_once_its_own_shell_has_long_been_in_the_way() {
	wgctl lock --pid $BASHPID m
	spawn sh -c 'wgctl lock --pid $$ m && wgctl unlock m' 2>said
	eventually matches said "held by pid $BASHPID, an ancestor"
	has m '.holders[0].seconds >= 1' true
	wgctl unlock --pid $BASHPID m
	ends $! 0
}

test_a_join_behind_its_own_shell_says_so() {
	exits 124 wgctl run -j 1 g sh -c 'wgctl join -t 50ms g; exit $?'
	matches err 'an ancestor'
}

test_shared_holders_overlap() {
	locking -s
	locking -s
	has m '[.holders[].shared]' '[true,true]'
	exits 124 wgctl lock -t 10ms --pid $$ m
}

test_join_obeys_the_limit_and_a_timeout_is_no_failure() {
	local first
	holding wgctl join -j 1 g
	first=$!
	exits 124 wgctl join -t 10ms --pid $$ g
	matches err "pid $first "
	spawn wgctl join --pid $$ g
	await_waiters g 1
	quietly wgctl leave --pid $first g
	ends $! 0
	quietly wgctl leave --pid $$ g
	quietly wgctl wait g
}

backend_a_killed_launcher_takes_nothing() {
	local holder
	locking
	holder=$!
	spawn wgctl lock --pid $$ m
	await_waiters m 1
	has m .waiting "[$$]"
	kill -KILL $!
	await_waiters m 0
	quietly wgctl unlock --pid $holder m
	eventually no_keepers
	has m '[.owner_died, .holders]' '[false,[]]'
}

test_a_shell_that_dies_while_it_waits_to_claim_fails_the_wait() {
	local first target
	holding wgctl join -j 1 g
	first=$!
	wgctl add g
	spawn sleep 600
	target=$!
	spawn wgctl join --claim --label queued --pid $target g 2>said
	await_waiters g 1
	kill -KILL $target
	ends $! 125
	matches said "process $target ended while it waited"
	wgctl leave --pid $first g
	exits 1 wgctl wait g
	matches err 'queued .*could not be started'
}

test_a_join_with_nothing_to_claim_fails_the_wait() {
	wgctl create g
	errs "nothing left to claim" wgctl join --claim --label extra --pid $$ g
	exits 1 wgctl wait g
	matches err 'extra .*could not be started'
}

test_a_cancel_turns_away_a_join_and_its_unit() {
	wgctl add g
	wgctl cancel g
	errs "'g' was canceled" wgctl join --claim --pid $$ g
	has g '[.count, .failed, .tasks]' '[0,1,[]]'
}

test_the_keeper_holds_nothing_of_the_shell_and_only_SIGKILL_ends_it() {
	local keeper signal
	holding wgctl join g 7>extra >output
	keeper=$(keepers)
	readlink "/proc/$keeper/cwd" "/proc/$keeper"/fd/* >links
	lacks links "$PWD|socket:"
	same "$(cut -d' ' -f6,7 "/proc/$keeper/stat")" "$keeper 0"
	for signal in HUP INT TERM USR1 PIPE TSTP; do
		kill -$signal "$keeper"
	done
	quietly wgctl leave --pid $! g
	eventually no_keepers
	quietly wgctl join --pid $! g
	kill -KILL "$(keepers)"
	exits 1 wgctl wait g
	errs "has no task of 'g'" wgctl leave --pid $! g
}

test_a_relative_directory_and_closed_descriptors_do_no_harm() {
	mkdir here
	quietly sh -c 'wgctl join --dir here g <&- >&- 2>&-; wgctl leave --dir ./here/ --status 3 g'
	exits 1 wgctl wait --dir here g
	matches err 'exit status 3'
}

test_misuse_is_explained_and_changes_nothing() {
	local gone
	gone=$(sh -c 'echo $$')
	errs "no process has pid $gone" wgctl join --pid "$gone" g
	errs "is wgctl itself" sh -c 'exec wgctl lock --pid $$ m'
	errs "no group named 'g'" wgctl leave g
	errs "no group named 'g'" wgctl join --claim --pid $$ g
	errs "cannot use directory" wgctl join --dir missing g
	no_objects
	holding wgctl join g
	errs "process $! already has or awaits a task" wgctl join --pid $! g
	errs "has no task of 'g'" wgctl leave g
	errs "'g' is a group, not a mutex" wgctl lock --pid $$ g
	errs "'g' is a group, not a mutex" wgctl unlock --pid $! g
	has g '[.count, .failed]' '[1,0]'
	quietly wgctl leave --pid $! g
	eventually no_keepers
}

test_write_access_is_all_that_a_release_needs() {
	local mode
	need_users
	for mode in 0600 0644; do
		quietly wgctl lock --mode $mode --pid $$ m$mode
		errs "permission denied" "${as_other[@]}" ./wgctl unlock --pid $$ m$mode
		has m$mode '.holders[0].pid' $$
		quietly wgctl unlock --pid $$ m$mode
	done
	quietly "${as_one[@]}" ./wgctl lock --mode 0666 --pid $$ m
	quietly "${as_other[@]}" ./wgctl unlock --pid $$ m
	quietly "${as_one[@]}" ./wgctl join --pid $$ g
	quietly wgctl leave --pid $$ g
	eventually no_keepers
}

test_users_who_look_alike_cannot_release_for_each_other() {
	need_users
	"${as_one[@]}" unshare --user true || skip "cannot make a user namespace"
	quietly "${as_one[@]}" unshare --user ./wgctl lock --pid $$ m
	errs "permission denied" "${as_other[@]}" unshare --user ./wgctl unlock --pid $$ m
	has m '.holders[0].pid' $$
	quietly "${as_one[@]}" unshare --user ./wgctl unlock --pid $$ m
}

test_a_release_needs_no_network_address() {
	unshare --map-root-user --net true || skip "cannot make a network namespace"
	holding wgctl join g
	quietly unshare --map-root-user --net wgctl leave --pid $! g
	quietly wgctl wait g
}

test_one_pid_in_two_namespaces_has_two_tasks() {
	need_pid_namespace
	spawn "${contained[@]}" --mount-proc sh -c 'wgctl join g && touch held && exec sleep 600'
	eventually test -e held
	errs "in another PID namespace" wgctl leave --pid 1 g
	quietly "${contained[@]}" --mount-proc sh -c 'wgctl join g && wgctl leave g; exit $?'
	has g '[.count, .ended, .failed]' '[1,1,0]'
}

test_any_status_reaches_the_record() {
	local status
	for status in 254 255 256 -1 2147483647 -2147483648; do
		quietly wgctl join --pid $$ g
		quietly wgctl leave --pid $$ --status $status g
	done
	has g '[.failures[].status]' '[254,255,256,-1,2147483647,-2147483648]'
}

test_a_stopped_unlock_blocks_nobody_and_keeps_its_answer() {
	local keeper stopped
	quietly wgctl lock --pid $$ m
	keeper=$(keepers)
	pause "$keeper"
	spawn wgctl unlock --pid $$ m
	stopped=$!
	eventually is_asked m
	kill -STOP $stopped
	eventually is_stopped $stopped
	kill -CONT "$keeper"
	errs "has no lock" wgctl unlock --pid $$ m
	quietly wgctl lock -n --pid $$ m
	kill -CONT $stopped
	ends $stopped 0
	has m '.holders[0].pid' $$
	quietly wgctl unlock --pid $$ m
	eventually no_keepers
}

test_a_leave_that_is_killed_once_it_has_asked_still_counts() {
	holding wgctl join g
	pause "$(keepers)"
	spawn wgctl leave --status 1000 --pid $! g
	eventually is_asked g
	kill -KILL $!
	ends $! 137
	kill -CONT "$paused"
	eventually no_keepers
	has g '[.count, [.failures[] | .status, .died]]' '[0,[255,false]]'
}

test_a_leave_fails_if_the_keeper_is_killed_before_it_answers() {
	holding wgctl join g
	pause "$(keepers)"
	spawn wgctl leave --pid $! g 2>said
	eventually is_asked g
	kill -KILL "$paused"
	ends $! 125
	matches said "ended in a death"
	exits 1 wgctl wait g
}

test_only_one_of_many_joins_for_a_process_succeeds() {
	local i
	for i in 1 2 3 4 5 6; do
		{ wgctl join --pid $$ g && touch "won$i"; } 2>>said &
	done
	wait
	same "$(echo won* | wc -w) $(grep -c 'already has or awaits' said)" "1 5"
	quietly wgctl leave --pid $$ g
	quietly wgctl wait g
}

test_a_lock_can_be_retried_however_slow_the_abandoned_keeper_is() {
	local holder
	locking
	holder=$!
	spawn wgctl lock --pid $$ m
	await_waiters m 1
	errs "already has or awaits a lock" wgctl lock --pid $$ m
	pause "$(child_of $!)"
	kill -KILL $!
	ends $! 137
	quietly wgctl unlock --pid $holder m
	quietly wgctl lock --pid $$ m
	kill -CONT "$paused"
	eventually is_gone "$paused"
	quietly wgctl unlock --pid $$ m
	has m '[.owner_died, .holders]' '[false,[]]'
}

test_a_queued_join_records_its_failure_before_a_signal_ends_it() {
	local claim
	holding wgctl join -j 1 g
	wgctl add g 2
	for claim in "" --claim; do
		spawn wgctl join ${claim:+"$claim"} --label "queued$claim" --pid $$ g 2>said
		await_waiters g 1
		pause "$(child_of $!)"
		kill -TERM $!
		# The keeper has been told, by SIGUSR1, and is waited for.
		eventually matches "/proc/$paused/status" '^ShdPnd:.0*[1-9]'
		kill -CONT "$paused"
		ends $! 143
		has g '[.waiters, .failures[-1].label]' "[0,\"queued$claim\"]"
		holds said ""
	done
	has g '[.count, .failed]' '[2,2]'
}

test_a_signal_ends_a_join_whose_keeper_is_stopped_unless_it_is_ignored() {
	local first
	holding wgctl join -j 1 g
	first=$!
	spawn wgctl join --pid $$ g
	await_waiters g 1
	pause "$(child_of $!)"
	kill -TERM $!
	ends $! 143
	kill -CONT "$paused"
	eventually is_gone "$paused"
	spawn env --ignore-signal=HUP wgctl join --pid $$ g
	await_waiters g 1
	kill -HUP $!
	quietly wgctl leave --pid $first g
	ends $! 0
	quietly wgctl leave --pid $$ g
	has g .failed 1
}

test_a_killed_join_whose_turn_has_come_takes_one_unit_and_fails_once() {
	local first
	holding wgctl join -j 1 g
	first=$!
	wgctl add g 2
	spawn wgctl join --claim --pid $$ g
	await_waiters g 1
	pause "$(child_of $!)"
	kill -KILL $!
	ends $! 137
	quietly wgctl leave --pid $first g
	kill -CONT "$paused"
	eventually no_keepers
	has g '[.count, [.failures[].reason]]' '[1,["not-started"]]'
}

test_a_queued_join_fails_the_wait_whichever_process_is_killed() {
	holding wgctl join -j 1 g
	spawn wgctl join --pid $$ g
	await_waiters g 1
	kill -KILL $!
	await_waiters g 0
	has g .failed 1
	spawn wgctl join --pid $$ g 2>said
	await_waiters g 1
	kill -KILL "$(child_of $!)"
	ends $! 125
	matches said "stands by was killed"
	has g .failed 2
}

test_an_orphaned_join_does_not_take_an_outer_wgctl_for_its_caller() {
	local tree
	mkfifo go go.end
	# With --tree the orphan goes to a second wgctl, which stands between the two.
	for tree in "" --tree; do
		rm -f shell said
		spawn wgctl run ${tree:+"$tree"} outer -- sh -c '
			sh -c "(read -r _ <go; exec wgctl join g 2>said) & echo \$! >orphan; kill -KILL \$\$"
			touch shell
			read -r _ <go.end'
		eventually test -e shell
		echo >go
		eventually is_gone "$(cat orphan)"
		matches said "the calling process has ended"
		echo >go.end
		ends $! 0
	done
	errs "no group named 'g'" wgctl count g
}

test_an_orphaned_unlock_does_not_release_for_whoever_adopted_it() {
	need_pid_namespace
	need setsid
	mkfifo go ended
	cat >orphan.sh <<-'END'
		(read -r _ <go; exec wgctl unlock m 2>said 3>ended) &
	END
	quietly "${contained[@]}" --mount-proc sh -c '
		wgctl lock --pid $$ m && setsid -w sh orphan.sh || exit
		echo >go
		cat ended
		wgctl unlock m; exit $?'
	matches said "the calling process has ended"
}

test_the_keeper_of_a_removed_object_goes() {
	holding wgctl join g
	quietly wgctl join --pid $! h
	wgctl remove --force g
	rm "$WG_DIR/wg.h"
	errs "no group named 'g'" wgctl leave --pid $! g
	wgctl create h
	errs "has no task of 'h'" wgctl leave --pid $! h
	eventually no_keepers
}

test_the_keepers_of_a_removed_mutex_stay_for_as_long_as_its_waiter() {
	local first
	locking -s
	first=$(keepers)
	locking -s
	spawn wgctl lock m -- touch inside 2>said
	await_waiters m 1
	pause $!
	wgctl remove --force m
	eventually has_seen_the_removal "$first"
	kill -CONT $!
	ends $! 125
	matches said "'m' was removed"
	test ! -e inside
	eventually no_keepers
}

test_a_claim_for_a_process_that_has_ended_fails_the_wait() {
	wgctl add g
	errs "no process has pid" wgctl join --claim --label late --pid "$(sh -c 'echo $$')" g
	exits 1 wgctl wait g
	matches err 'late .*could not be started'
}

test_a_claim_for_the_wrong_process_fails_the_wait() {
	wgctl add g 3
	quietly wgctl join --claim --pid $$ g
	errs "already has or awaits a task" wgctl join --claim --label twice --pid $$ g
	errs "is wgctl itself" sh -c 'exec wgctl join --claim --label itself --pid $$ g'
	quietly wgctl leave --pid $$ g
	has g '[.count, [.failures[].label]]' '[0,["twice","itself"]]'
}

run_tests
