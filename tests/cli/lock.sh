#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# lock and sem.
# shellcheck disable=SC2016 # scripts for other shells
. "$(dirname "$0")/common.sh"

show_mark=(sh -c 'echo "${WG_OWNER_DIED-unset}"')

backend_the_lock_excludes() {
	echo 0 >total
	seq 60 | xargs -P 8 -I{} wgctl lock l sh -c 'n=$(cat total); echo $((n + 1)) >total'
	holds total 60
}

test_a_taken_lock_gives_124_or_the_chosen_status() {
	spawn wgctl lock l job a
	started a
	exits 124 wgctl lock -n l touch ran
	matches err "^wgctl: lock: 'l': the lock is taken\$"
	matches err "^  pid $!  holds it exclusively for .*: job a\$"
	exits 124 wgctl lock -s -t 20ms l touch ran
	matches err "timed out waiting for the lock"
	exits 124 wgctl lock -w 0.02 l touch ran
	exits 9 wgctl lock --nonblock --conflict-exit-code 9 l touch ran
	quietly wgctl lock -xn -E 0 l touch ran
	test ! -e ran
}

backend_readers_run_together_and_a_writer_waits() {
	local name
	for name in a b c d; do
		spawn wgctl lock -s l job $name
	done
	started a b c d
	has l '.holders | map(.shared)' '[true,true,true,true]'
	spawn wgctl lock -x l touch written
	await_waiters l 1
	exits 0 wgctl status l
	matches out '^waiters: +1$'
	same "$(grep -c 'holds it shared' out)" 4
	for name in a b c d; do
		test ! -e written
		end_job $name
	done
	ends $! 0
	test -e written
}

backend_a_waiter_takes_over_from_a_killed_holder() {
	spawn wgctl lock l job a
	local holder=$!
	started a
	spawn wgctl lock l "${show_mark[@]}" >mark 2>warning
	await_waiters l 1
	kill -KILL $holder
	ends $! 0
	holds mark 1
	matches warning "^wgctl: lock: warning: a holder of 'l' died"
}

test_the_mark_stays_until_an_exclusive_command_exits_0() {
	exits 1 wgctl lock l false
	prints unset env WG_OWNER_DIED=1 wgctl lock l "${show_mark[@]}"
	exits 143 wgctl lock l sh -c 'kill $$'
	has l '[.owner_died, .holders]' '[true,[]]'
	exits 0 wgctl lock -s l "${show_mark[@]}"
	holds out 1
	exits 1 wgctl lock l false
	exits 127 wgctl lock l no-such-program
	exits 0 wgctl lock l "${show_mark[@]}"
	holds out 1
	prints unset wgctl lock l "${show_mark[@]}"
}

test_a_killed_reader_or_waiter_leaves_no_mark() {
	spawn wgctl lock -s l job a
	local reader=$!
	started a
	spawn wgctl lock l true
	await_waiters l 1
	kill -KILL $!
	ends $! 137
	kill -KILL $reader
	prints unset wgctl lock l "${show_mark[@]}"
}

# orphans_hold VICTIM RUNNER...: the victim is wgctl or command.
orphans_hold() {
	local victim=$1
	shift
	rm -f ./*.pid ./*.end "$WG_DIR"/*
	spawn "$@" x sh -c 'job orphan & exec job command'
	started orphan command
	echo $! >wgctl.pid
	kill -KILL "$(<"$victim.pid")"
	ends $! 137
	eventually is_gone "$(<command.pid)"
	exits 124 "${@/-s/-x}" -t 120ms x true
	matches err "^  pid $(<orphan.pid) "
	errs "'x' is in use" wgctl remove x
	end_job orphan
	exits 0 "${@/-s/-x}" x true
}

backend_orphans_keep_the_lock_or_permit() {
	local victim
	for victim in wgctl command; do
		orphans_hold $victim wgctl lock
		matches err "a holder of 'x' died"
		orphans_hold $victim wgctl lock -s
		holds err ""
		orphans_hold $victim wgctl sem run
		prints 1 wgctl count x
	done
}

test_a_daemon_left_behind_holds_nothing() {
	quietly wgctl lock l sh -c 'job a &'
	exits 3 wgctl lock -s l sh -c 'job b & exit 3'
	quietly wgctl sem run s sh -c 'job c &'
	started a b c
	prints unset wgctl lock -n l "${show_mark[@]}"
	quietly wgctl sem run -t 0 s true
	quietly wgctl remove l s
}

test_forced_removal_does_not_start_a_waiter_beside_the_holder() {
	local runner holder
	for runner in lock 'sem run' 'run -j 1'; do
		read -ra runner <<<"$runner"
		rm -f a.*
		spawn wgctl "${runner[@]}" x job a
		holder=$!
		started a
		spawn wgctl "${runner[@]}" x touch ran 2>report
		await_waiters x 1
		wgctl remove --force x
		ends $! 125
		matches report "'x' was removed"
		end_job a
		ends $holder 0
		test ! -e ran
	done
}

backend_a_semaphore_admits_as_many_as_it_has_permits() {
	spawn wgctl sem run -j 2 s job a
	local first=$!
	started a
	spawn wgctl sem run s job b
	started b
	exits 124 wgctl sem run -t 20ms s true
	matches err "^wgctl: sem run: 's': timed out waiting for a permit\$"
	matches err "^  pid $first  holds 1 permit for .*: job a\$"
	spawn wgctl sem run -j 2 s job c
	await_waiters s 1
	has s '[.type, .count, (.holders | length)]' '["sem",0,2]'
	kill -KILL $first
	started c
	end_job b
	end_job c
	eventually has s '[.count, .holders]' '[2,[]]'
}

backend_permits_are_taken_together_and_all_come_back_at_a_kill() {
	spawn wgctl sem run -j 5 --permits 3 s job a
	local first=$!
	started a
	spawn wgctl sem run --permits 4 s job b
	await_waiters s 1
	has s '[.count, .holders[].count]' '[2,3]'
	kill -KILL $first
	started b
	has s '[.count, .holders[].count]' '[1,4]'
	end_job b
	ends $! 0
	prints 5 wgctl count s
}

test_permits_that_could_never_come_are_refused() {
	errs "--permits '0'" wgctl sem run --permits 0 s touch ran
	errs "would be created with fewer than 3 permits" wgctl sem run -j 2 --permits 3 s touch ran
	no_objects
	wgctl create --type sem s 2
	errs "has only 2 permits in all" wgctl sem run --permits 3 s touch ran
	test ! -e ran
	wgctl sem post s
	quietly wgctl sem run --permits 3 s true
}

test_a_different_number_of_permits_is_an_error() {
	wgctl sem run -j 2 s true
	errs "'s' was created with 2 permits, not 3" wgctl sem run -j 3 s touch ran
	test ! -e ran
	prints 2 wgctl count s
}

backend_sem_wait_and_post_outlive_their_process() {
	wgctl create --type sem s 0
	exits 124 wgctl sem wait -t 0 s
	spawn wgctl sem wait s
	await_waiters s 1
	quietly wgctl sem post s
	ends $! 0
	quietly wgctl sem post s 3
	quietly wgctl sem wait s
	errs "would have more than 2147483647 permits" wgctl sem post s 2147483647
	errs "count '-1' is too small" wgctl sem post s -1
	prints 2 wgctl count s
}

test_holders_that_are_both_pid_1_exclude_each_other() {
	need_pid_namespace
	spawn "${contained[@]}" wgctl lock l job a
	started a
	has l '.holders[0].pid' 1
	exits 124 "${contained[@]}" wgctl lock -t 150ms l true
	end_job a
	quietly "${contained[@]}" wgctl lock l true
}

test_a_nested_command_says_that_an_ancestor_is_in_its_way() {
	local runner
	for runner in lock 'sem run' 'run -j 1'; do
		rm -f "$WG_DIR"/*
		# shellcheck disable=SC2086 # several words
		spawn wgctl $runner x sh -c "wgctl $runner x touch ran & exec job a" 2>said
		eventually matches said "warning: 'x' is held by pid $!, an ancestor"
		test ! -e ran
		end_job a
		eventually rm ran
		rm a.*
	done
	quietly wgctl lock -s l wgctl lock -s l true
	quietly wgctl lock l wgctl lock -n -E 0 l false
}

test_a_holder_is_labelled_with_its_command_line() {
	exits 0 wgctl lock l wgctl status --json l
	same "$(jq .holders[0].label out)" '"wgctl status --json l"'
	exits 0 wgctl sem run --label mine s wgctl status --json s
	same "$(jq .holders[0].label out)" '"mine"'
}

test_the_options_of_flock_work() {
	prints $'one\ntwo' wgctl lock l -c 'echo one && echo two'
	exits 0 wgctl lock --verbose l echo text
	holds out text
	matches err '^wgctl: lock: getting lock took [0-9]+\.[0-9]{6} seconds$'
	matches err '^wgctl: lock: executing echo$'
	spawn wgctl lock -o l sh -c 'job orphan & exec job command'
	started orphan command
	kill -KILL $!
	exits 0 wgctl lock l true
}

run_tests
