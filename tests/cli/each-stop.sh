#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# each: stopping jobs and their descendants, and what happens when each itself is killed.
# shellcheck disable=SC2016 # scripts for other shells
. "$(dirname "$0")/common.sh"

# A job with a child, an orphan in a session of its own, and a child with no environment.
family=(sh -c 'job "$1-child" & (setsid job "$1-orphan" &); env -i PATH="$PATH" job "$1-bare" &
	exec job "$1"' sh)

family_started() {
	local name
	for name; do
		started "$name" "$name-child" "$name-orphan" "$name-bare"
	done
}

family_is_gone() {
	local name file
	for name; do
		for file in "$name"{,-child,-orphan,-bare}.pid; do
			is_gone "$(<"$file")" || fail "$file lives"
		done
	done
}

is_alive() {
	! is_gone "$(<"$1.pid")" || fail "$1 has gone"
}

backend_a_cancel_stops_the_jobs_and_counts_the_rest() {
	spawn wgctl each --name g -j 2 --log log "${family[@]}" ::: a b c d e 2>report
	family_started a b
	wgctl cancel --label 'wrong branch' g
	ends $! 1
	family_is_gone a b
	holds report "wgctl: each: 'g' was canceled: wrong branch
wgctl: each: 0 of 5 items failed, 2 were stopped and 3 never ran"
	same "$(jq -c '[.status, .reason]' log | uniq)" '[143,"stopped"]'
	exits 1 wgctl each --name g touch ::: ran
	matches err '1 never ran'
	test ! -e ran
}

backend_fail_fast_stops_at_the_first_failure() {
	spawn sh -c 'seq 1000 | exec "$@"' sh wgctl each -j 2 --fail-fast "${family[@]}" 2>report
	family_started 1 2
	end_job 2 3
	ends $! 1
	family_is_gone 1
	test ! -e 3.pid
	holds report "wgctl: each: '2' failed: exit status 3
wgctl: each: 1 of 1000 items failed, 1 was stopped and 998 never ran"
	no_objects
}

test_fail_fast_starts_nothing_after_a_command_that_cannot_run() {
	exits 1 wgctl each -j 0 --fail-fast ./missing ::: a b c
	matches err '1 of 3 items failed, 0 were stopped and 2 never ran'
}

test_fail_fast_stops_at_another_scripts_failure() {
	spawn wgctl each --name g -j 2 --fail-fast job ::: a 2>report
	started a
	exits 1 wgctl run g false
	ends $! 1
	matches report "'g' has a failure"
}

test_a_signal_stops_the_run() {
	local signal
	for signal in INT TERM HUP QUIT; do
		rm -f ./*.pid
		spawn wgctl each -j 1 "${family[@]}" ::: a b 2>report
		family_started a
		kill -$signal $!
		ends $! 1
		family_is_gone a
		matches report '1 was stopped and 1 never ran'
		no_objects
	done
}

test_a_wait_names_the_jobs_that_a_signal_stopped_and_the_rest() {
	spawn wgctl each --name g -j 1 job ::: a b 2>report
	started a
	kill -TERM $!
	exits 1 wgctl wait g
	matches err ' a +exit status 143 '
	matches err 'the rest of the list for: job +exit status 125'
	ends $! 1
}

test_a_list_whose_writer_the_same_signal_ends_is_no_success() {
	spawn setsid bash -c 'exec wgctl each --name g true < <(echo a; exec job writer)' 2>report
	started writer
	eventually has g .ended 1
	kill -TERM -- -$!
	ends $! 1
	exits 1 wgctl wait g
}

test_an_ignored_hangup_stays_ignored_and_other_signals_are_passed_on() {
	spawn env --ignore-signal=HUP wgctl each sh -c 'trap "touch got" USR1; job a & wait; wait' sh ::: a
	started a
	kill -HUP $!
	kill -USR1 $!
	eventually test -e got
	end_job a
	ends $! 0
}

test_a_job_that_exits_0_when_it_is_stopped_is_no_success() {
	local supervisor
	local each=(setsid wgctl each --log log sh -c 'trap "exit 0" TERM; job $1 & echo $$ >$1.shell; wait' sh)
	spawn "${each[@]}" ::: a 2>report
	started a
	kill -TERM $!
	ends $! 1
	# A signal for the whole process group may end the job before wgctl has seen it.
	spawn "${each[@]}" ::: b 2>report
	started b
	eventually test -s b.shell
	supervisor=$(child_of $!)
	kill -STOP "$supervisor"
	eventually is_stopped "$supervisor"
	kill -TERM -- -$!
	eventually is_gone "$(<b.shell)"
	kill -CONT "$supervisor"
	ends $! 1
	same "$(jq -c '[.status, .reason]' log | xargs)" '[143,stopped] [143,stopped]'
}

test_a_signal_ends_a_wait_for_the_list_or_for_the_queue() {
	mkfifo list
	exec 7<>list
	spawn sh -c 'exec wgctl each --name g true <list' 2>report
	await_waiters g 2
	kill -TERM $!
	ends $! 1
	matches report 'the rest of the list was not read'
	start_task h other
	spawn wgctl each --name h -j 1 true ::: a 2>report
	await_waiters h 3
	kill -TERM $!
	ends $! 1
	matches report '1 never ran'
	has h '[.failed, .waiters, .count]' '[1,0,1]'
}

test_a_time_limit_stops_one_job_with_its_descendants_and_no_other() {
	mkfifo list
	spawn sh -c 'exec "$@" <list' sh wgctl each -j 2 --time-limit 2 --log log "${family[@]}" 2>report
	exec 7>list
	end_job quick
	echo quick >&7
	family_started quick
	echo slow >&7
	family_started slow
	eventually matches report "'slow' failed: ran out of time"
	family_is_gone slow
	is_alive quick-child
	is_alive quick-orphan
	is_alive quick-bare
	exec 7>&-
	ends $! 1
	same "$(jq -c '[.status, .reason]' log | xargs)" '[0,null] [124,time-limit]'
}

test_a_time_limit_finds_an_orphan_that_is_just_starting() {
	local pid
	: >pids
	exits 1 wgctl each -j 4 --time-limit 0.1 --kill-after 0.2 sh -c '
		trap "sleep 60 & echo \$! >>pids; exit 1" TERM; sleep 60 & wait' sh < <(seq 60)
	while read -r pid; do
		is_gone "$pid"
	done <pids
}

test_a_time_limit_reaches_the_orphans_of_an_inner_run() {
	exits 1 wgctl each --time-limit 2 sh -c 'wgctl each sh -c "job inner &" sh ::: x; job a' sh ::: a
	is_gone "$(<inner.pid)"
}

test_a_stop_reaches_what_an_earlier_try_left() {
	spawn wgctl each --retries 1 sh -c 'mkdir once || exec job a; job first & exit 1' sh ::: a 2>report
	started first a
	kill -TERM $!
	ends $! 1
	is_gone "$(<first.pid)"
}

test_what_ignores_SIGTERM_is_killed_later() {
	exits 1 wgctl each --time-limit 2 --kill-after 0.2 sh -c '
		env -i --ignore-signal=TERM PATH="$PATH" job stubborn & wait' sh ::: a
	is_gone "$(<stubborn.pid)"
}

test_a_stop_spares_a_finished_jobs_daemon_and_takes_a_stray() {
	spawn wgctl each -j 1 sh -c 'case $1 in
		a) job daemon & env -i PATH="$PATH" job titled & sleep 0.05 ;;
		b) (env -i PATH="$PATH" job stray &); exec job b ;;
	esac' sh ::: a b 2>report
	started daemon titled stray b
	kill -TERM $!
	ends $! 1
	is_gone "$(<stray.pid)"
	is_alive daemon
	is_alive titled
}

test_a_stop_gives_up_output_that_nobody_reads() {
	mkfifo pipe
	exec 7<>pipe
	spawn sh -c 'exec wgctl each --tag --kill-after 0 sh -c "
		head -c 60000 /dev/zero | tr \\\\0 \\\\n; exec job a" sh ::: item >pipe' 2>report
	started a
	kill -TERM $!
	ends $! 1
	matches report 'output was lost'
}

test_when_it_is_killed_its_jobs_and_their_descendants_are() {
	local supervisor
	spawn wgctl each -j 2 --tag "${family[@]}" ::: a b c
	family_started a b
	supervisor=$(child_of $!)
	kill -KILL $!
	eventually is_gone "$supervisor"
	family_is_gone a b
	test ! -e c.pid
	no_objects
}

test_when_it_is_killed_while_suspended_they_are_too() {
	local supervisor
	spawn wgctl each "${family[@]}" ::: a
	family_started a
	supervisor=$(child_of $!)
	kill -STOP "$supervisor"
	eventually is_stopped "$supervisor"
	kill -KILL $!
	eventually is_gone "$supervisor"
	family_is_gone a
}

test_when_its_supervisor_is_killed_they_are_too() {
	spawn wgctl each -j 2 "${family[@]}" ::: a b c 2>report
	family_started a b
	kill -KILL "$(child_of $!)"
	ends $! 125
	family_is_gone a b
	matches report 'its supervisor died of signal 9'
	no_objects
}

test_a_wait_for_a_killed_run_fails_even_between_jobs() {
	local victim
	mkfifo list
	exec 7<>list
	for victim in standby supervisor; do
		spawn sh -c 'exec wgctl each --name "$0" true <list' $victim 2>report
		await_waiters $victim 2
		if [[ $victim == standby ]]; then
			kill -KILL $!
		else
			kill -KILL "$(child_of $!)"
		fi
		wait $! || true
		exits 1 wgctl wait $victim
	done
}

test_a_wait_lasts_until_the_survivor_has_recorded_the_kill() {
	local standby
	mkfifo list
	exec 7<>list
	spawn sh -c 'exec wgctl each --name g true <list' 2>report
	standby=$!
	echo a >&7
	eventually has g .ended 1
	kill -STOP $standby
	eventually is_stopped $standby
	kill -KILL "$(child_of $standby)"
	eventually is_gone "$(child_of $standby)"
	exits 124 wgctl wait -t 0.2 g
	kill -CONT $standby
	ends $standby 125
	exits 1 wgctl wait g
}

test_children_that_it_inherited_are_never_signalled() {
	local standby
	spawn sh -c 'job stranger & exec "$@"' sh wgctl each "${family[@]}" ::: a 2>report
	started stranger
	family_started a
	standby=$(pgrep -P $! -x wgctl)
	kill -KILL "$(child_of "$standby")"
	ends $! 125
	family_is_gone a
	is_alive stranger
}

test_it_stops_jobs_as_PID_1_and_with_an_outer_proc() {
	local contained proc
	need_pid_namespace
	for proc in --mount-proc --fork; do
		rm -f ./*.pid
		exits 1 "${contained[@]}" $proc wgctl each -j 1 --time-limit 2 sh -c 'case $1 in
			slow) (setsid sh -c "trap \"touch stopped; exit\" TERM; job orphan & wait" &); job a ;;
			next) rm stopped ;;
		esac' sh ::: slow next
		matches err "'slow' failed: ran out of time"
		matches err '1 of 2 items failed'
	done
}

run_tests
