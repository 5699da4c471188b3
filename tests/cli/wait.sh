#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# wait, on both back ends.
. "$(dirname "$0")/common.sh"

backend_the_last_done_releases_every_waiter() {
	local waiters=() pid
	wgctl add g 2
	for _ in 1 2 3; do
		spawn wgctl wait g
		waiters+=($!)
	done
	await_waiters g 3
	wgctl 'done' g
	exits 124 wgctl wait -t 50ms g
	await_waiters g 3
	wgctl 'done' g
	for pid in "${waiters[@]}"; do
		ends "$pid" 0
	done
	quietly wgctl wait -t 0 g
}

backend_a_failed_wait_names_each_failure_until_it_is_cleared() {
	exits 2 wgctl run build sh -c 'exit 2'
	start_task build web
	start_task build api
	local owner
	owner=$(owner_of build web)
	spawn wgctl wait build 2>report
	await_waiters build 1
	kill -KILL "$owner"
	eventually has build .failed 2
	kill -TERM "$(<api.pid)"
	ends $! 1
	matches report "^  pid $owner +web "
	sed -Ei 's/pid [0-9]+ +/pid N  /' report
	# A status records nothing, so the death may be recorded before or after the later failure.
	same "$(head -n 2 report && tail -n +3 report | sort)" "\
wgctl: wait: 'build': 3 tasks failed
  pid N  sh -c exit 2   exit status 2
  pid N  api            exit status 143 (signal 15: Terminated)
  pid N  web            died without finishing"
	exits 1 wgctl wait build
	wgctl clear build
	quietly wgctl wait build
}

test_failures_beyond_the_first_64_are_counted() {
	wgctl add g 70
	seq 70 | xargs -I{} wgctl 'done' --status {} g
	exits 1 wgctl wait g
	matches err "'g': 70 tasks failed"
	matches err '\(no label\)   exit status 64$'
	same "$(tail -n 1 err)" "  and 6 more"
}

test_a_failure_cleared_behind_a_stopped_waiter_still_fails_it() {
	wgctl add g
	spawn wgctl wait g 2>report
	await_waiters g 1
	kill -STOP $!
	eventually is_stopped $!
	wgctl 'done' --status 3 g
	wgctl clear g
	kill -CONT $!
	ends $! 1
	matches report "'g': a task failed, and its record is no longer there"
}

backend_a_timeout_says_what_is_outstanding() {
	wgctl create finished
	wgctl add g 2
	wgctl add h
	start_task g slow
	exits 124 wgctl wait -t 0.05 g
	matches err "^wgctl: wait: 'g': timed out with 3 outstanding: 1 running, 2 pending\$"
	matches err "^  pid $(owner_of g slow)  slow   running for "
	exits 124 wgctl wait -t 0.05 g finished h
	matches err "'g': timed out with 3"
	matches err "'h': timed out with 1"
	lacks err finished
}

backend_fail_fast_returns_while_tasks_run() {
	local names
	wgctl add other
	start_task g slow
	for names in g 'other g'; do
		rm -f bad.*
		wgctl clear g
		start_task g bad
		# shellcheck disable=SC2086 # one name or two
		spawn wgctl wait --fail-fast $names 2>report
		kill -KILL "$(owner_of g bad)"
		ends $! 1
		matches report 'bad   died without finishing'
		prints 1 wgctl count g
		eventually is_gone "$(<bad.pid)"
	done
}

backend_several_names_are_all_waited_for() {
	wgctl add a
	wgctl add b
	start_task c job
	spawn wgctl wait a b c 2>report
	wgctl 'done' --status 4 a
	eventually matches report "'a': 1 task failed"
	wgctl 'done' b
	kill -0 $!
	end_job job 5
	ends $! 1
	matches report 'job   exit status 5'
	wgctl clear a
	quietly wgctl wait -t 0 a b a
}

test_one_missing_name_fails_before_any_waiting() {
	wgctl add a
	errs "no group named 'b'" wgctl wait a b
}

backend_any_prints_the_name_that_finished() {
	wgctl add a
	wgctl add 'b c'
	exits 124 wgctl wait --any -t 0 a 'b c'
	holds out ""
	spawn wgctl wait --any a 'b c' >name
	wgctl 'done' 'b c'
	ends $! 0
	holds name 'b c'
	prints 'b c' wgctl wait --any --remove a 'b c'
	prints a wgctl list --names
	wgctl 'done' --status 1 a
	exits 1 wgctl wait --any a
	holds out a
}

backend_more_names_than_the_soft_descriptor_limit() {
	seq 150 | xargs -n 1 wgctl create
	wgctl add 77
	ulimit -Sn 32
	spawn wgctl wait --remove {1..150}
	wgctl 'done' 77
	ends $! 0
	no_objects
}

backend_remove_takes_a_finished_group_failed_or_not() {
	wgctl add g
	exits 124 wgctl wait --remove -t 0 g
	spawn wgctl wait --remove g
	local first=$!
	spawn wgctl wait --remove g
	await_waiters g 2
	wgctl 'done' g
	ends $first 0
	ends $! 0
	no_objects
	exits 1 wgctl run g false
	exits 1 wgctl wait --remove g
	matches err 'false   exit status 1'
	no_objects
}

test_remove_spares_a_group_whose_next_round_has_begun() {
	wgctl add g
	spawn wgctl wait --remove g
	await_waiters g 1
	kill -STOP $!
	eventually is_stopped $!
	wgctl 'done' g
	wgctl add g 5
	kill -CONT $!
	ends $! 0
	prints 5 wgctl count g
}

backend_removal_ends_a_wait_with_an_error() {
	wgctl add a
	wgctl add b
	wgctl add c
	spawn wgctl wait a 2>first
	local first=$!
	spawn wgctl wait --progress b c 2>second
	await_waiters a 1
	eventually matches second finished
	wgctl remove --force a
	rm "$WG_DIR/wg.c"
	ends $first 125
	ends $! 125
	matches first "^wgctl: wait: 'a' was removed"
	matches second "^wgctl: wait: 'c' was removed"
}

backend_progress_on_a_pipe_is_a_plain_line_for_each_change() {
	wgctl add g
	start_task g one
	start_task g two
	spawn wgctl wait --progress g 2>lines >printed
	eventually matches lines '^0/3 finished, 2 running, 0 failed, [0-9.]+s$'
	end_job one 1
	eventually matches lines '^1/3 finished, 1 running, 1 failed, '
	wgctl 'done' g
	eventually matches lines '^2/3 finished, 1 running, 1 failed, '
	end_job two
	ends $! 1
	matches lines '^3/3 finished, 0 running, 1 failed, '
	same "$(cut -d , -f 1-3 lines | uniq -d)" ""
	lacks lines '[[:cntrl:]]'
	holds printed ""
}

test_progress_does_not_count_a_cancel_as_failed_work() {
	wgctl run -b g job a
	wgctl cancel g
	exits 1 wgctl wait --progress g
	matches err '^1/1 finished, 0 running, 1 failed, '
}

test_watch_on_a_pipe_prints_a_line_for_each_change() {
	wgctl add b
	spawn wgctl watch >lines
	eventually matches lines '^b: '
	wgctl create --type sem a 2
	eventually matches lines '^a: '
	wgctl 'done' --status 1 b
	eventually matches lines '^b: .*failed=1'
	wgctl remove a
	eventually matches lines removed
	kill -INT $!
	ends $! 130
	same "$(grep -v 'count=1 .*failed=1' lines | sed 's/ ended=[0-9]*//')" "\
b: group pending count=1 running=0 failed=0 waiters=0
a: sem idle count=2 holders=0 waiters=0
b: group failed count=0 running=0 failed=1 waiters=0
a: removed"
}

test_watch_follows_a_name_through_removal() {
	wgctl create --type mutex m
	wgctl create other
	spawn wgctl watch m >lines
	eventually matches lines '^m: mutex idle holders=0 waiters=0$'
	wgctl remove m
	eventually matches lines '^m: removed$'
	spawn wgctl lock m job holder
	eventually matches lines '^m: mutex held holders=1 waiters=0$'
	lacks lines other
}

test_watch_ends_when_its_reader_does() {
	wgctl create g
	exits 0 bash -c 'wgctl watch | head -n 1'
	matches out '^g: group idle'
}

run_tests
