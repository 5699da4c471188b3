#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# run: tasks in the foreground and the background.
. "$(dirname "$0")/common.sh"

test_the_task_is_counted_and_labelled_with_its_command_line() {
	exits 0 wgctl run g -- wgctl status --json g
	same "$(jq -c '[.count, .tasks[0].label]' out)" '[1,"wgctl status --json g"]'
	has g '[.count, .failed]' '[0,0]'
}

test_a_long_label_is_cut_between_characters() {
	exits 1 wgctl run g false "x$(printf 'é%.0s' {1..400})" more
	has g '.failures[0].label' "\"false x$(printf 'é%.0s' {1..27})...$(printf 'é%.0s' {1..28}) more\""
	wgctl clear g
	exits 1 wgctl run g false "$(printf 'é%.0s' {1..400})"
	has g '.failures[0].label' "\"false $(printf 'é%.0s' {1..28})...$(printf 'é%.0s' {1..31})\""
}

test_a_background_job_is_counted_before_run_returns() {
	quietly wgctl run -b g job a
	prints 1 wgctl count g
	end_job a 3
	exits 1 wgctl wait g
	matches err 'job a   exit status 3'
}

test_a_background_job_reads_nothing_and_writes_to_the_callers_output() {
	echo input | wgctl run -b g sh -c 'cat; readlink /proc/self/fd/0; echo e >&2' >stdout 2>stderr
	quietly wgctl wait g
	holds stdout /dev/null
	holds stderr e
}

test_a_background_job_that_closes_a_pipe_frees_its_reader() {
	quietly bash -c 'wgctl run -b g sh -c "exec job a >&- 2>&- 7>&-" 2>&1 7>&1 | cat'
	quietly bash -c 'yes 2>&- | wgctl run -b g job b'
	prints 2 wgctl count g
	started a b
}

test_a_command_that_cannot_start_is_a_recorded_failure() {
	touch plain
	exits 127 wgctl run -b g no-such-program
	matches err "cannot run 'no-such-program'"
	exits 126 wgctl run -b g ./plain
	exits 127 wgctl run g no-such-program
	has g '[.count, [.failures[].status]]' '[0,[127,126,127]]'
}

backend_the_limit_blocks_the_launcher() {
	wgctl run -b -j 2 g job a
	wgctl run -b -j 2 g job b
	exits 124 wgctl run -b -j 2 -t 50ms g job never
	matches err "^wgctl: run: 'g': timed out waiting for a task to end\$"
	matches err 'job b   running for'
	exits 124 wgctl run -t 0 g job never
	spawn wgctl run -b -j 2 g job c
	await_waiters g 1
	test ! -e c.pid
	kill -KILL "$(owner_of g 'job a')"
	ends $! 0
	started c
	has g '[.count, .failed]' '[2,1]'
	quietly wgctl run -j 0 g true
	test ! -e never.pid
}

test_a_launcher_killed_at_the_limit_starts_nothing() {
	wgctl run -b -j 1 g job a
	spawn wgctl run -b g touch ran
	await_waiters g 1
	kill -KILL $!
	ends $! 137
	end_job a
	quietly wgctl wait g
	has g .ended 1
	test ! -e ran
}

backend_many_jobs_never_exceed_the_limit() {
	for _ in {1..40}; do
		wgctl run -b -j 3 g wgctl count g >>counts
	done
	quietly wgctl wait g
	same "$(grep -c '^[123]$' counts)" 40
}

test_claim_takes_its_unit_from_the_counter() {
	wgctl create g 2
	prints 2 wgctl run --claim g wgctl count g
	quietly wgctl run -b --claim g job a
	prints 1 wgctl count g
	errs "'g' has nothing left to claim" wgctl run --claim g touch ran
	errs "'g' has nothing left to claim" wgctl run -b --claim g touch ran
	errs "already at 0" wgctl 'done' g
	end_job a
	exits 1 wgctl wait g
	has g '[.failures[].label]' '["touch ran","touch ran"]'
	test ! -e ran
}

backend_a_stopped_task_is_not_taken_for_dead() {
	start_task g a
	local owner
	owner=$(owner_of g a)
	kill -STOP "$owner"
	end_job a
	exits 124 wgctl wait -t 250ms g
	kill -CONT "$owner"
	quietly wgctl wait g
}

test_a_background_job_is_signalled_and_killed_through_its_owner() {
	start_task g a
	start_task g b
	kill -TERM "$(owner_of g a)"
	eventually has g .failed 1
	kill -KILL "$(owner_of g b)"
	exits 1 wgctl wait g
	has g '.failures | map([.status, .died])' '[[143,false],[0,true]]'
	eventually is_gone "$(<b.pid)"
}

test_a_daemon_left_behind_is_not_waited_for() {
	quietly wgctl run g sh -c 'job daemon &'
	started daemon
	quietly wgctl wait -t 0 --remove g
}

test_the_status_passes_through_after_a_forced_removal() {
	exits 5 wgctl run g sh -c 'wgctl remove --force g; exit 5'
	holds err ""
}

launch_without_space() {
	local launched=0
	mount -t tmpfs -o size=16k none "$WG_DIR"
	wgctl create g
	cat /dev/zero >"$WG_DIR/filler" || true
	while wgctl run -b --label "job $launched" g sleep 30 2>said; do
		((++launched < 100)) || fail "the directory never filled"
	done
	matches said 'no space'
	has g '.failures | map([.label, .status])' "[[\"job $launched\",125]]"
	wgctl cancel g
	exits 1 wgctl wait g
}

test_a_launch_that_finds_the_directory_full_fails_the_wait() {
	with_mounts launch_without_space
}

test_a_launch_that_runs_out_of_descriptors_fails_the_wait_once() {
	local limit status recorded=0
	export ASAN_OPTIONS=detect_leaks=0 # the leak checker needs descriptors
	for limit in {5..12}; do
		status=0
		wgctl create --reset g 1
		(ulimit -n "$limit" && exec wgctl run -b --claim --tag g true) 2>said || status=$?
		exits $((status != 0)) wgctl wait g
		has g .failed $((status != 0))
		recorded=$((recorded + (status != 0)))
	done
	((recorded > 0)) || fail "no launch failed"
}

test_a_launch_that_cannot_fork_fails_the_wait_once() {
	need setpriv prlimit
	local user=() option
	export ASAN_OPTIONS=detect_leaks=0 # the leak checker needs a process
	((EUID != 0)) || user=(setpriv --reuid=65534 --{inh,ambient}-caps=+dac_override)
	"${user[@]}" prlimit --nproc=0 wgctl --version || skip "cannot run under a limit on processes"
	! "${user[@]}" prlimit --nproc=0 sh -c 'true & wait' || skip "the limit does not bind"
	for option in -b --tree --stdin; do
		wgctl create --reset g 1
		refuses 'temporarily unavailable' "${user[@]}" prlimit --nproc=0 wgctl run --claim $option g true
		exits 1 wgctl wait g
		has g '[.count, .failed]' '[0,1]'
	done
}

test_launchers_at_the_limit_keep_their_order() {
	local first
	wgctl run -b -j 1 g job a
	spawn wgctl run g true
	first=$!
	await_waiters g 1
	exits 124 wgctl wait -t 0.5 g
	spawn wgctl run g true
	await_waiters g 2
	exits 124 wgctl wait -t 0.6 g
	has g .waiting "[$first,$!]"
}

run_tests
