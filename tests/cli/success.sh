#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# The ways in which a wait could pass for work that failed or never ran, and the warnings of slips.
# shellcheck disable=SC2016 # scripts for other shells
. "$(dirname "$0")/common.sh"

test_a_wait_covers_a_job_that_one_group_starts_in_another() {
	wgctl create parse
	start_task fetch first
	spawn wgctl wait fetch parse 2>report
	await_waiters fetch 1
	start_task parse second
	end_job first
	await_waiters parse 1
	end_job second 3
	ends $! 1
	matches report 'second +exit status 3'
}

test_a_wait_reports_a_failure_in_a_finished_group_before_it_removes_that() {
	wgctl create parse
	start_task fetch first
	spawn wgctl wait --remove fetch parse 2>report
	await_waiters fetch 1
	exits 1 wgctl run --label late parse -- false
	end_job first
	ends $! 1
	matches report 'late +exit status 1'
	no_objects
}

test_a_wait_does_not_lose_a_failure_in_a_finished_group_to_a_clear() {
	wgctl create parse
	start_task fetch first
	spawn wgctl wait fetch parse 2>report
	await_waiters fetch 1
	exits 1 wgctl run parse -- false
	wgctl clear parse
	end_job first
	ends $! 1
	matches report "'parse': a task failed, and its record is no longer there"
}

test_fail_fast_hears_of_a_failure_in_a_group_that_had_finished() {
	wgctl create parse
	start_task fetch first
	spawn wgctl wait --fail-fast --remove fetch parse 2>report
	await_waiters fetch 1
	exits 1 wgctl run --label late parse -- false
	ends $! 1
	matches report 'late +exit status 1'
	has fetch .count 1
}

test_a_wait_names_each_failure_once_however_often_it_goes_back() {
	exits 1 wgctl run --label early parse -- false
	start_task fetch first
	spawn wgctl wait fetch parse 2>report
	await_waiters fetch 1
	start_task parse second
	end_job first
	await_waiters parse 1
	end_job second
	ends $! 1
	same "$(grep -c early report)" 1
}

test_a_timeout_reports_what_has_come_to_a_group_that_had_finished() {
	wgctl create busy
	wgctl create broken
	start_task fetch first
	spawn wgctl wait -t 3 busy broken fetch 2>report
	await_waiters fetch 1
	kill -STOP $!
	eventually is_stopped $!
	start_task busy second
	exits 1 wgctl run --label late broken -- false
	kill -CONT $!
	ends $! 124
	matches report 'second +running'
	matches report 'late +exit status 1'
}

test_a_wait_follows_counts_that_pass_to_and_fro() {
	wgctl create a 1
	wgctl create b
	spawn wgctl wait a b
	for _ in {1..100}; do
		wgctl add b && wgctl "done" a && wgctl add a && wgctl "done" b
	done
	await_waiters a 1
	wgctl "done" a
	ends $! 0
}

test_waiters_that_all_remove_their_groups_all_succeed() {
	local pids pid
	for _ in {1..25}; do
		pids=()
		rm -f first.*
		wgctl run -b -j 1 a -- job first
		wgctl create b
		for _ in {1..8}; do
			spawn wgctl wait --remove b a
			pids+=($!)
		done
		await_waiters a 8
		end_job first
		for pid in "${pids[@]}"; do
			ends "$pid" 0
		done
		no_objects
	done
}

test_a_wait_does_not_take_a_finished_group_for_the_one_that_has_replaced_it() {
	local removal
	for removal in 'wait --remove' remove; do
		rm -f first.*
		wgctl create --reset parse
		start_task fetch first
		spawn wgctl wait fetch parse 2>report
		await_waiters fetch 1
		# shellcheck disable=SC2086 # two words
		wgctl $removal parse
		exits 1 wgctl run parse -- false
		end_job first
		ends $! 125
		matches report "'parse' was removed"
	done
}

# queue_launcher [OPTION...]: one job runs at a limit of 1, and $! is blocked behind it.
queue_launcher() {
	rm -f first.*
	wgctl run -b -j 1 g -- job first
	started first
	spawn wgctl run "$@" --label queued g -- sh -c 'touch ran; exit 3'
	await_waiters g 1
}

# The launcher is let in when the only task ends, and is refused then.
test_a_launcher_that_is_refused_after_its_wait_in_the_queue_fails_the_wait() {
	local launch launcher
	for _ in {1..10}; do
		for launch in 'run --claim g true' 'run -b --claim g true' "join --claim --pid $BASHPID g"; do
			rm -f first.*
			wgctl create --reset g 1
			wgctl run -b -j 1 g -- job first
			# shellcheck disable=SC2086 # several words
			spawn wgctl $launch 2>said
			launcher=$!
			await_waiters g 1
			spawn wgctl wait g 2>report
			await_waiters g 2
			wgctl "done" g
			end_job first
			ends $! 1
			ends $launcher 125
			has g '[.count, .failed]' '[0,1]'
		done
	done
}

test_a_launcher_that_cannot_fork_after_its_wait_in_the_queue_fails_the_wait() {
	need strace
	local launcher
	export ASAN_OPTIONS=detect_leaks=0 # the leak checker cannot run under strace
	strace -o /dev/null true || skip "cannot trace a process"
	wgctl run -b -j 1 g -- job first
	# Threads are refused too, which the library can do without. The waiter runs after each wake.
	spawn strace -o /dev/null -e 'inject=/^(clone3?|fork)$:error=EAGAIN' \
		-e 'inject=/^futex:delay_exit=100000' wgctl run -b g true 2>said
	launcher=$!
	await_waiters g 1
	spawn wgctl wait g 2>report
	await_waiters g 2
	end_job first
	ends $! 1
	ends $launcher 125
	has g '[.count, .failed]' '[0,1]'
}

test_a_wait_covers_a_launcher_in_the_queue_even_if_it_is_stopped() {
	local launcher option
	for option in --progress --any --remove; do
		queue_launcher
		launcher=$!
		kill -STOP $launcher
		end_job first
		eventually has g .count 0
		exits 124 wgctl wait -t 50ms $option g
		matches err "pid $launcher +is waiting"
		spawn wgctl wait $option g >/dev/null 2>report
		kill -CONT $launcher
		ends $launcher 3
		ends $! 1
		matches report 'queued +exit status 3'
		wgctl create --reset g
	done
}

test_a_wait_covers_a_launcher_that_is_still_queued_after_the_limit_was_lifted() {
	queue_launcher
	kill -STOP $!
	eventually is_stopped $!
	wgctl run -j 0 g -- true
	end_job first
	eventually has g .count 0
	exits 124 wgctl wait -t 50ms g
	matches err "pid $! +is waiting"
}

# failed_with_a_queue: g is idle and has failed, and $! is stopped in its queue.
failed_with_a_queue() {
	queue_launcher --fail-fast
	kill -STOP $!
	eventually is_stopped $!
	end_job first 3
	eventually has g .count 0
}

test_a_wait_that_fails_fast_does_not_remove_a_group_from_under_its_queue() {
	failed_with_a_queue
	exits 1 wgctl wait --fail-fast --remove g
	kill -CONT $!
	ends $! 125
	test ! -e ran
}

test_a_wait_for_any_group_has_the_status_of_the_one_that_it_prints() {
	failed_with_a_queue
	wgctl create other 1
	spawn wgctl wait --any g other >winner 2>report
	await_waiters other 1
	eventually matches report 'exit status 3'
	wgctl "done" other
	ends $! 0
	holds winner other
}

test_a_launcher_that_a_signal_ends_in_the_queue_records_a_failure_and_takes_its_unit() {
	local signal number
	for signal in HUP INT TERM USR1; do
		number=$(kill -l $signal)
		wgctl create --reset g 1
		queue_launcher -b --claim
		kill -$signal $!
		ends $! $((128 + number))
		end_job first
		exits 1 wgctl wait g
		matches err "queued +exit status $((128 + number)) \(could not be started\)"
		test ! -e ran
	done
}

test_a_second_signal_does_not_end_a_launcher_before_it_has_recorded_the_first() {
	queue_launcher
	kill -STOP $!
	eventually is_stopped $!
	kill -HUP $!
	kill -TERM $!
	kill -CONT $!
	ends $! 129
	end_job first
	exits 1 wgctl wait g
	matches err 'queued +exit status 129'
}

test_a_signal_that_comes_just_before_the_launcher_forks_ends_the_job_too() {
	need strace
	local signaled=(strace -o /dev/null -e 'inject=/^(clone3?|fork)$:signal=TERM')
	"${signaled[@]}" true || skip "cannot trace"
	exits 143 "${signaled[@]}" wgctl run -b g -- job a
	exits 1 wgctl wait g
}

test_a_launcher_in_the_queue_goes_on_through_a_signal_that_it_was_to_ignore() {
	wgctl run -b -j 1 g -- job first
	spawn nohup wgctl run g -- true
	await_waiters g 1
	kill -HUP $!
	exits 124 wgctl wait -t 300ms g
	end_job first
	ends $! 0
	quietly wgctl wait g
}

# refused WORD...: the line is refused in one message, and the group g has that on record.
refused() {
	wgctl create --reset g
	exits 125 wgctl "$@"
	same "$(wc -l <err)" 1
	has g '[.failures[] | .status, .reason] | join(" ")' '"125 not-started"'
}

test_a_launch_with_a_bad_command_line_is_a_failure_of_its_group() {
	refused run -b -j '' g -- true
	refused run -b -j g -- true
	refused run -b -j many --time-limit 0 g true
	refused run -t soon g -- true
	refused run -b --bogus g -- true
	refused run -b g
	refused run -b g --tag true
	refused --dir "$WG_DIR" join -j many g
	refused join g --timeout soon
	wgctl create --reset g 1
	exits 125 wgctl run -b -j '' --claim g -- true
	has g .count 0
}

# unheard WORD...: wgctl, with a standard error whose reader has gone.
unheard() {
	rm -f pipe
	mkfifo pipe
	# shellcheck disable=SC2094 # the reader is there only so that the open does not block
	env --default-signal wgctl "$@" 8<>pipe 2>pipe 8<&-
}

test_a_message_that_nobody_reads_does_not_end_a_launcher() {
	local status=0
	wgctl create g
	unheard run -b -j '' g -- true || status=$?
	same $status 125
	has g .failed 1
	unheard run -b -- g false
	exits 1 wgctl wait g
	has g .failed 2
}

test_a_bad_command_line_makes_no_group_and_blames_none_that_it_cannot_be_sure_of() {
	exits 125 wgctl run -b -j '' g -- true
	no_objects
	wgctl create now
	exits 125 wgctl run --halt now g -- true
	exits 125 wgctl lock -t soon now -- true
	exits 125 wgctl wait -t soon now
	(cd "$WG_DIR" && ! wgctl run --dir '' now -- true)
	quietly wgctl wait now
}

test_a_job_that_changes_directory_keeps_a_relative_folder_of_objects() {
	local inner='cd sub && wgctl run -b g -- false'
	mkdir sub
	wgctl --dir . run g -- sh -c "$inner"
	exits 1 wgctl --dir . wait --remove g
	WG_DIR=. wgctl lock l -- sh -c "$inner"
	exits 1 wgctl --dir . wait g
	same "$(ls sub)" ""
}

test_create_unique_makes_a_new_object_each_time() {
	local first second
	first=$(wgctl create --unique build 2)
	second=$(wgctl create --unique --type sem build)
	[[ $first =~ ^build\.[0-9a-zA-Z]{8}$ && $first != "$second" ]]
	has "$first" .count 2
	has "$second" .type '"sem"'
	wgctl remove "$first" "$second"
	errs 'exclude each other' wgctl create --unique --reset build
	errs 'at most 191 bytes' wgctl create --unique "$(printf 'x%.0s' {1..192})"
	errs 'cannot write' sh -c 'wgctl create --unique build >/dev/full'
	no_objects
}

test_words_that_seem_to_have_moved_are_warned_of_and_still_obeyed() {
	exits 0 wgctl run -- cat true
	matches err "warning: 'cat' follows '--' but is taken as the name"
	exits 0 wgctl lock -- sh -c true
	matches err "warning: 'sh' follows '--' but is taken as the name"
	exits 0 wgctl lock -t 10 min true
	matches err "warning: 'min' is taken as the name, not as part of the duration '10'"
	exits 0 wgctl run --label --fail-fast g true
	matches err "warning: '--fail-fast' is taken as the value of --label"
	exits 0 wgctl cancel --label -- g
	matches err "warning: '--' is taken as the value of --label"
}

test_words_that_are_beyond_doubt_are_not_warned_of() {
	quietly wgctl run -- cat -- true
	quietly wgctl run -- -g true
	quietly wgctl lock -c true -- l
	quietly wgctl lock --pid $BASHPID -- l
	wgctl unlock --pid $BASHPID l
	quietly wgctl lock -t 10 min -- true
	quietly wgctl lock -t 10s min true
	quietly wgctl lock -t 10 min -c true
	quietly wgctl run --label=--fail-fast -j -1 g true
	quietly wgctl run --label '-b is for the background' g true
}

test_jobs_that_fill_the_limit_which_they_wait_for_are_warned() {
	local name
	for name in a b; do
		wgctl run -b -j 2 g -- sh -c 'job $0; wgctl run -b g -- true' $name 2>>said
	done
	end_job a
	await_waiters g 1
	exits 124 wgctl wait -t 1.3 g
	same "$(<said)" ""
	end_job b
	eventually grep -q "warning: 'g' is held by pid.*fill the limit of -j" said
	wgctl cancel g
	exits 1 wgctl wait g
}

test_a_job_that_waits_for_its_own_group_is_warned() {
	local others
	wgctl create other
	for others in '' other; do
		wgctl run -b g -- wgctl wait g $others 2>said
		eventually grep -q "warning: pid .* is a task of 'g'" said
		wgctl cancel g
		exits 1 wgctl wait --remove g
	done
}

test_a_long_label_keeps_both_ends_and_shows_the_cut() {
	local flags name
	flags=$(printf -- '-I/usr/include/é/%d ' {1..300})
	for name in one.c two.c; do
		# shellcheck disable=SC2086 # many words
		exits 1 wgctl run g -- false $flags -c $name
	done
	exits 1 wgctl run --label "start $flags end" g -- false
	exits 1 wgctl wait g
	matches err 'false -I/usr/include/.*\.\.\..* -c one\.c '
	matches err 'false -I/usr/include/.*\.\.\..* -c two\.c '
	matches err 'start -I/usr/include/.*\.\.\..* end '
	lacks err '\\x'
}

test_a_suspended_job_or_holder_is_shown_as_suspended() {
	start_task g task
	spawn wgctl lock --tree l -- job holder
	started holder
	has g '.tasks[0].suspended' false
	has l '.holders[0].suspended' false
	kill -STOP "$(<task.pid)" "$(<holder.pid)"
	eventually has g '.tasks[0].suspended' true
	eventually has l '.holders[0].suspended' true
	exits 0 wgctl status g
	matches out 'task +suspended, started .* ago'
	exits 0 wgctl status l
	matches out 'holds it exclusively for .*, suspended: job holder'
	kill -CONT "$(<task.pid)" "$(<holder.pid)"
	eventually has g '.tasks[0].suspended' false
}

run_tests
