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
	lacks links "$PWD"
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
	wgctl remove --force g
	quietly wgctl leave --pid $! g
	eventually no_keepers
}

test_another_user_cannot_release() {
	need setpriv
	local nobody=(setpriv --reuid 65534 --regid 65534 --clear-groups --inh-caps +dac_read_search
		--ambient-caps +dac_read_search)
	"${nobody[@]}" wgctl --version || skip "cannot run as another user"
	locking --mode 0666
	errs "belongs to another user" "${nobody[@]}" wgctl unlock --pid $! m
	has m '.holders[0].pid' $!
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
