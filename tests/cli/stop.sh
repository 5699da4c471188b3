#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# Stopping a job and all that it started, and nothing else: cancels, time limits and --tree.
# shellcheck disable=SC2016 # scripts for other shells
. "$(dirname "$0")/common.sh"

# A job with a child, an orphan in a session of its own, and a child that is suspended.
family=(sh -c 'job child & (setsid job orphan &); job suspended & exec job command')

family_started() {
	started command child orphan suspended
	kill -STOP "$(<suspended.pid)"
}

# are_gone JOB...: already, with no waiting.
are_gone() {
	local name
	for name; do
		is_gone "$(<"$name.pid")" || fail "$name is still there"
	done
}

# still_runs JOB: it has had no signal, and ends when it is told to.
still_runs() {
	! is_gone "$(<"$1.pid")" || fail "$1 has gone"
	end_job "$1"
	eventually is_gone "$(<"$1.pid")"
}

backend_a_cancel_stops_every_job_and_its_descendants() {
	wgctl run -b --kill-after 1h g "${family[@]}"
	spawn wgctl run g job other
	family_started
	started other
	wgctl cancel g
	exits 1 wgctl wait g
	are_gone command child orphan suspended other
	ends $! 143
	has g '[.failed, [.failures[1:][].status]]' '[3,[143,143]]'
}

test_a_run_that_has_not_started_is_refused_and_records_nothing() {
	wgctl run -b -j 1 g sh -c 'trap "" TERM; exec job a'
	started a
	spawn wgctl run -b g touch ran 2>blocked
	await_waiters g 1
	wgctl cancel g
	ends $! 125
	matches blocked "'g' was canceled"
	errs "'g' was canceled" wgctl run g touch ran
	wgctl add g
	errs "'g' was canceled" wgctl run -b --claim g touch ran
	has g '[.count, .failed]' '[1,1]'
	test ! -e ran
	end_job a
	exits 1 wgctl wait g
	wgctl clear g
	quietly wgctl run g true
}

test_a_stopped_job_that_exits_0_has_still_failed() {
	spawn wgctl run g sh -c 'trap "sleep 0.25 && touch cleaned; exit 0" TERM; job a & wait'
	started a
	wgctl cancel g
	ends $! 143
	test -e cleaned
}

backend_fail_fast_stops_at_a_failure_or_a_death() {
	local cause
	for cause in failure death; do
		rm -f ./*
		wgctl create --reset g
		start_task g first
		start_task g plain
		spawn wgctl run --fail-fast g job fast
		started fast
		if [[ $cause == failure ]]; then end_job first 3; else kill -KILL "$(owner_of g first)"; fi
		ends $! 143
		errs "'g' has a failure" wgctl run --fail-fast g touch ran
		errs "'g' has a failure" wgctl run -b --fail-fast g touch ran
		still_runs plain
		exits 1 wgctl wait g
		has g .failed 2
	done
}

test_a_time_limit_gives_124_and_is_recorded() {
	exits 124 wgctl run --time-limit 30ms g sleep 1000
	matches err "^wgctl: run: 'sleep' ran out of time"
	quietly wgctl run -b --time-limit 30ms g sleep 1000
	exits 1 wgctl wait g
	same "$(grep -c 'sleep 1000 .*ran out of time' err)" 2
	exits 3 wgctl run --time-limit 1h g sh -c 'exit 3'
}

test_a_time_limit_marks_only_an_exclusive_lock() {
	exits 124 wgctl sem run --time-limit 30ms s sleep 1000
	prints 1 wgctl count s
	exits 124 wgctl lock -s --time-limit 30ms l sleep 1000
	has l '[.owner_died, .holders]' '[false,[]]'
	exits 124 wgctl lock --tree --time-limit 30ms l sh -c 'trap "exit 0" TERM; sleep 1000 & wait'
	has l '[.owner_died, .holders]' '[true,[]]'
}

test_the_task_is_held_until_a_descendant_that_ignores_SIGTERM_has_gone() {
	spawn wgctl run --kill-after 1h g sh -c '(trap "" TERM; exec job deaf) & exec job command'
	started deaf command
	wgctl cancel g
	eventually is_gone "$(<command.pid)"
	prints 1 wgctl count g
	still_runs deaf
	ends $! 143
}

test_SIGKILL_follows_and_catches_a_job_that_keeps_forking() {
	touch pids
	spawn wgctl run --kill-after 50ms g sh -c 'trap "" TERM; job deaf &
		while [ -e pids ]; do (sleep 9 & echo $! >>pids); sleep 0.01; done'
	started deaf
	eventually test -s pids
	wgctl cancel g
	ends $! 137
	are_gone deaf
	while read -r pid; do
		test ! -e "/proc/$pid"
	done <pids
}

test_children_that_wgctl_inherited_and_their_orphans_are_left_alone() {
	spawn sh -c 'job stranger & sh -c "job adopted & exec job parent" & exec wgctl run g "$@"' - \
		"${family[@]}"
	family_started
	started stranger adopted parent
	still_runs parent
	wgctl cancel g
	ends $! 143
	are_gone command child orphan suspended
	still_runs stranger
	still_runs adopted
}

test_a_stranger_with_the_pid_of_a_former_descendant_is_left_alone() {
	need_pid_namespace
	"${contained[@]}" --mount-proc sh -c 'echo 9 >/proc/sys/kernel/ns_last_pid' ||
		skip "cannot choose a pid"
	exits 0 "${contained[@]}" --mount-proc bash -ec "$(declare -f); scratch=$scratch PATIENCE=$PATIENCE"'
		wgctl run --tree --kill-after 0.3 g sh -c "(trap \"\" TERM; exec job deaf) & exec job command" &
		runner=$!
		started command deaf
		wgctl cancel g
		eventually test ! -e "/proc/$(<command.pid)"
		echo $(($(<command.pid) - 1)) >/proc/sys/kernel/ns_last_pid
		job stranger &
		same $! "$(<command.pid)"
		started stranger
		ends $runner 143
		still_runs stranger'
}

# The daemon has a session of its own, and none of the descriptors that the command was given.
escape=(bash -c '(for fd in {3..30}; do exec {fd}>&-; done; exec setsid job daemon) & exec job command')

# holds_for_the_tree RUNNER...
holds_for_the_tree() {
	rm -f ./* "$WG_DIR"/*
	spawn "$@" --tree x "${escape[@]}"
	started daemon command
	end_job command 7
	eventually test ! -e "/proc/$(<command.pid)"
	exits 124 "$@" -t 0 x true
	still_runs daemon
	ends $! 7
	quietly "$@" -t 0 x true
}

test_tree_holds_on_until_the_last_descendant_has_gone() {
	holds_for_the_tree wgctl run -j 1
	holds_for_the_tree wgctl lock
	holds_for_the_tree wgctl sem run
}

test_tree_keeps_a_lock_when_wgctl_or_its_reaper_is_killed() {
	local victim
	for victim in wgctl reaper; do
		rm -f ./*
		spawn wgctl lock --tree l "${escape[@]}" 2>/dev/null
		started daemon command
		if [[ $victim == wgctl ]]; then kill -KILL $!; else kill -KILL "$(child_of $!)"; fi
		eventually is_gone "$(<command.pid)"
		exits 124 wgctl lock -n l true
		still_runs daemon
		ends $! 137
		exits 0 wgctl lock l true
		matches err "a holder of 'l' died"
	done
}

test_tree_leaves_no_orphan_working_when_a_task_dies() {
	spawn wgctl run --tree g "${escape[@]}"
	started daemon command
	kill -KILL $!
	eventually is_gone "$(<daemon.pid)"
}

test_tree_frees_a_dead_tasks_slot_only_once_its_orphans_have_gone() {
	local reaper
	spawn wgctl run -j 1 --tree g "${escape[@]}"
	started daemon command
	reaper=$(child_of $!)
	kill -STOP "$reaper"
	eventually is_stopped "$reaper"
	kill -KILL $!
	ends $! 137
	# The reaper is continued whatever the answer, so that it does not outlast the test.
	wgctl run -t 0.1 g touch ran || true
	kill -CONT "$reaper"
	test ! -e ran
	exits 1 wgctl wait g
	matches err 'died without finishing'
	are_gone daemon command
}

test_tree_outlasts_a_kill_of_its_process_group() {
	local runner reaper
	for runner in lock run; do
		rm -f ./*
		spawn setsid wgctl $runner --tree $runner "${escape[@]}"
		started daemon command
		reaper=$(child_of $!)
		eventually pgrep -s "$reaper"
		kill -KILL -- -$!
		ends $! 137
		if [[ $runner == lock ]]; then
			exits 124 wgctl lock -n lock true
			still_runs daemon
		else
			exits 1 wgctl wait run
			are_gone daemon
		fi
	done
}

test_the_holder_that_a_killed_tree_leaves_passes_signals_on() {
	local reaper
	spawn wgctl lock --tree l "${escape[@]}"
	started daemon command
	reaper=$(child_of $!)
	kill -KILL $!
	eventually test ! -e "/proc/$(<command.pid)"
	eventually has l '.holders[0].orphans' "[$reaper]"
	kill -TERM "$reaper"
	exits 0 wgctl lock l true
	are_gone daemon
}

test_tree_passes_SIGTERM_on_to_what_the_command_leaves() {
	spawn wgctl run --tree g "${escape[@]}"
	started daemon command
	kill -TERM $!
	ends $! 143
	are_gone daemon command
}

# leaves_a_worker SCRIPT RUNNER...: returns once the command has gone, with the runner as $!.
leaves_a_worker() {
	rm -f ./*
	spawn setsid "${@:2}" sh -c "env --default-signal sh -c '$1' & exec job command"
	started worker command
	end_job command
	eventually test ! -e "/proc/$(<command.pid)"
}

test_tree_fails_if_a_signal_ends_what_the_command_left() {
	local signal status
	for signal in TERM HUP INT USR1; do
		status=$((128 + $(kill -l $signal)))
		wgctl create --reset g
		leaves_a_worker 'exec job worker' wgctl run --tree g
		kill -$signal $!
		ends $! $status
		has g '[.failures[].status]' "[$status]"
	done
	leaves_a_worker 'trap "exit 1" HUP; job worker & wait' wgctl run --tree g
	kill -HUP $!
	ends $! 129
	leaves_a_worker 'trap "exit 0" TERM; : >worker.pid
		while [ -e worker.pid ]; do sleep 0.02; done' wgctl run --tree g
	kill -TERM $!
	ends $! 143
}

test_tree_fails_if_a_signal_for_the_group_ends_the_rest_before_wgctl_sees_it() {
	local reaper
	leaves_a_worker 'exec job worker' wgctl run --tree g
	reaper=$(child_of $!)
	kill -STOP $!
	eventually is_stopped $!
	kill -WINCH $!
	kill -RTMIN -- -$!
	eventually is_gone "$reaper"
	kill -CONT $!
	ends $! $((128 + $(kill -l RTMIN)))
}

test_tree_fails_if_the_command_exits_0_at_SIGTERM_and_leaves_work() {
	spawn wgctl run --tree g sh -c 'trap "exit 0" TERM; job worker & wait'
	started worker
	kill -TERM $!
	ends $! 143
}

test_tree_keeps_the_mark_if_a_signal_ends_the_repair() {
	exits 137 wgctl lock l sh -c 'kill -KILL $$'
	leaves_a_worker 'exec job worker' wgctl lock --tree l
	kill -TERM $!
	ends $! 143
	has l '[.owner_died, .holders]' '[true,[]]'
}

test_tree_succeeds_if_the_rest_survives_the_signal() {
	leaves_a_worker 'trap "touch got" HUP; : >worker.pid
		while [ -e worker.pid ]; do sleep 0.02 || :; done' wgctl run --tree g
	kill -HUP $!
	eventually test -e got
	rm worker.pid
	ends $! 0
	leaves_a_worker 'exec job worker' wgctl run --tree g
	kill -WINCH $!
	end_job worker 1
	ends $! 0
}

# stops_the_worker SIGNAL TRAP STATUS RUNNER...: the worker is one that ignores SIGTERM.
stops_the_worker() {
	rm -f ./*
	spawn "${@:4}" --time-limit 1h --kill-after 50ms "$1$3" \
		sh -c "trap '$2' $1; (trap '' TERM; exec job worker) & wait"
	started worker
	kill -"$1" $!
	ends $! "$3"
	are_gone worker
}

test_a_signal_that_ends_the_command_does_not_free_its_worker_from_the_time_limit() {
	stops_the_worker TERM - 143 wgctl lock
	stops_the_worker USR1 - 138 wgctl sem run
	stops_the_worker HUP 'exit 1' 1 wgctl lock
	has HUP1 .owner_died true
	rm "$WG_DIR"/*
	stops_the_worker TERM 'exit 0' 0 wgctl run
	stops_the_worker HUP - 129 sh -c 'job stranger & exec wgctl run "$@"' -
	started stranger
	still_runs stranger
}

test_a_time_limit_spares_the_daemon_of_a_command_that_exits_by_itself() {
	exits 3 wgctl lock --time-limit 1h l sh -c 'job daemon & exit 3'
	started daemon
	still_runs daemon
}

test_the_signals_of_a_stop_are_not_named_but_a_crash_during_one_is() {
	local action
	ulimit -Sc 0
	for action in - '' 'kill -SEGV $$'; do
		rm -f ./a.*
		wgctl create --reset g
		spawn wgctl run --kill-after "$([[ $action ]] && echo 1h || echo 50ms)" g \
			sh -c "trap '$action' TERM; job a & wait" 2>>said
		started a
		wgctl cancel g
		eventually is_gone $!
	done
	same "$(wc -l <said)" 1
	matches said 'Segmentation fault'
}

# Sets stranger to a prefix that runs a command as another user, who may use the test's files.
# Sets powerless to one that takes away root's right to signal that user.
need_another_user() {
	need setpriv
	stranger=(setpriv --reuid 61001 --regid 61001 --clear-groups --{inh,ambient}-caps=+dac_override)
	powerless=(setpriv --bounding-set -kill --inh-caps -kill)
	"${powerless[@]}" "${stranger[@]}" true || skip "needs root to act as another user"
}

# Without the right to trace, root is like any user outside the mount's group.
test_a_stop_reaches_a_descendant_that_hidepid_hides() {
	need_another_user
	local level hide=(unshare --mount sh -c 'mount -t proc -o "hidepid=$0,gid=61002" proc /proc &&
		exec setpriv --bounding-set -sys_ptrace --inh-caps -sys_ptrace "$@"')
	"${hide[@]}" 2 true || skip "cannot mount /proc with hidepid"
	for level in 1 2; do
		rm -f ./*
		wgctl create --reset g
		spawn "${hide[@]}" $level wgctl run --kill-after 1h g \
			sh -c '(job seen &); "$@" job below & exec "$@" job command' - "${stranger[@]}"
		started seen below command
		wgctl cancel g
		ends $! 143
		are_gone seen below command
	done
}

test_a_stop_says_so_if_it_cannot_find_what_is_left() {
	local hide=(unshare --mount sh -c 'mount -t tmpfs none /proc && exec "$@"' -)
	"${hide[@]}" true || skip "cannot mount in a new namespace"
	! grep -Eq '__[at]san_init' "$WGCTL" || skip "sanitizers need /proc"
	spawn "${hide[@]}" wgctl run --kill-after 50ms g sh -c 'job worker & wait' 2>said
	started worker
	wgctl cancel g
	eventually matches said "cannot stop what 'sh' left running"
	still_runs worker
	ends $! 143
	has g '.failures[1].reason' null
}

# says_refusal SIGNAL JOB: in the file said.
says_refusal() {
	eventually matches said \
		"^wgctl: [a-z]+: cannot send signal $1 to process $(<"$2.pid") of '.+': Operation not permitted"
}

test_a_job_that_may_not_be_signalled_is_reported_at_once_and_not_as_stopped() {
	need_another_user
	local tree
	for tree in '' --tree; do
		rm -f ./*
		wgctl create --reset g
		spawn "${powerless[@]}" wgctl run $tree --kill-after 0 g "${stranger[@]}" job a 2>said
		started a
		kill -HUP $!
		says_refusal 1 a
		wgctl cancel g
		says_refusal 15 a
		prints 1 wgctl count g
		still_runs a
		ends $! 0
		same "$(wc -l <said)" 2
		has g '[.failures[].reason]' '["cancel"]'
	done
}

test_a_job_that_is_only_partly_stopped_has_failed_and_is_not_called_stopped() {
	need_another_user
	spawn "${powerless[@]}" wgctl run --kill-after 1h g \
		sh -c 'trap "exit 0" TERM; "$@" job a & wait' - "${stranger[@]}" 2>said
	started a
	wgctl cancel g
	says_refusal 15 a
	still_runs a
	ends $! 143
	has g '.failures[1] | [.status, .reason]' '[143,null]'
}

test_a_time_limit_does_not_claim_to_have_stopped_what_it_may_not_signal() {
	need_another_user
	spawn "${powerless[@]}" wgctl lock --time-limit 2 l "${stranger[@]}" job a 2>said
	started a
	eventually matches said 'cannot send signal 15'
	exits 124 wgctl lock -n l true
	still_runs a
	ends $! 124
	matches said 'ran out of time and could not be stopped'
}

test_as_PID_1_it_reaps_orphans_and_obeys_SIGTERM() {
	need_pid_namespace
	local runner init
	for runner in run lock; do
		rm -f ./*
		spawn "${contained[@]}" --mount-proc wgctl $runner $runner sh -c '(true & echo $! >orphan)
			while [ -e "/proc/$(cat orphan)" ]; do sleep 0.02; done; exec job a'
		started a
		kill -TERM "$(child_of $!)"
		ends $! 143
	done
	spawn wgctl lock l job holder
	started holder
	spawn "${contained[@]}" wgctl lock l true
	init=$(child_of $!)
	await_waiters l 1
	kill -TERM "$init"
	ends $! 143
}

test_a_stop_works_with_the_proc_of_an_outer_PID_namespace() {
	need_pid_namespace
	spawn "${contained[@]}" wgctl run --kill-after 1h g sh -c '(job orphan &); job child & job other'
	started orphan child other
	wgctl cancel g
	ends $! 143
}

test_as_PID_1_a_wait_reaps_the_jobs_that_have_ended() {
	need_pid_namespace
	local init
	spawn "${contained[@]}" sh -c 'wgctl add g; wgctl run -b g job a; exec wgctl wait g'
	init=$(child_of $!)
	await_waiters g 1
	end_job a
	eventually exits 1 pgrep -P "$init"
	wgctl 'done' g
	ends $! 0
}

run_tests
