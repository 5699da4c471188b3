#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# each: its jobs, their output, its result and its group. And limit.
# shellcheck disable=SC2016 # scripts for other shells
. "$(dirname "$0")/common.sh"

test_every_item_runs_once_and_the_group_goes() {
	seq 300 >list
	exits 0 wgctl each -j 4 echo <list
	same "$(sort -n out)" "$(<list)"
	holds err ""
	no_objects
}

test_no_items_is_a_success() {
	quietly wgctl each false </dev/null
	quietly wgctl each false ::: <<<unread
	no_objects
}

test_a_job_reads_nothing_of_the_list() {
	prints $'a\nb' wgctl each -j 1 sh -c 'cat; echo "$1"' sh <<<$'a\nb'
}

test_every_failure_is_named_with_its_cause() {
	exits 1 wgctl each sh -c 'exit 3' sh < <(seq 200)
	same "$(grep -c "^wgctl: each: '[0-9]*' failed: exit status 3$" err)" 200
	same "$(tail -1 err)" 'wgctl: each: 200 of 200 items failed'
	exits 1 wgctl each -j 1 sh -c '[ "$1" = good ] || kill -KILL $$' sh ::: $'bad\e[m' good
	holds err "wgctl: each: 'bad\\x1b[m' failed: died of signal 9: Killed
wgctl: each: 1 of 2 items failed"
	exits 1 wgctl each ./missing ::: a
	matches err "'a' failed: cannot run './missing': No such file"
	exits 1 wgctl each -n 2 false ::: a b
	matches err "'a' failed: exit status 1"
	matches err "'b' failed: exit status 1"
	no_objects
}

test_the_default_limit_is_the_cores_and_slots_stay_below_it() {
	prints "$(nproc)" wgctl each sh -c 'wgctl limit "$(wgctl list --names)"' sh ::: a
	exits 0 wgctl each -j 3 sh -c 'mkdir "$WG_SLOT" && sleep 0.01 && echo "$WG_SLOT" &&
		rmdir "$WG_SLOT"' sh < <(seq 40)
	same "$(sort -u out | xargs)" '0 1 2'
	prints none env WG_SLOT=7 wgctl each -j 0 sh -c 'echo "${WG_SLOT-none}"' sh ::: a
}

test_items_start_as_they_come() {
	mkfifo list
	spawn sh -c 'exec wgctl each touch <list'
	exec 7>list
	echo a >&7
	eventually test -e a
	echo b >&7
	exec 7>&-
	ends $! 0
	test -e b
}

test_only_the_last_try_counts() {
	local script='echo x >>"$1"; [ "$(wc -l <"$1")" -ge "$1" ]'
	quietly wgctl each --name g --fail-fast --retries 2 --log log sh -c "$script" sh ::: 1 2 3
	same "$(jq -c '[.items[0], .tries, .status]' log | sort | xargs)" '[1,1,0] [2,2,0] [3,3,0]'
	has g '[.ended, .failed]' '[3,0]'
	exits 1 wgctl each --retries 2 sh -c "$script" sh ::: 4
	matches err "'4' failed 3 times: exit status 1"
	same "$(wc -l <./4)" 3
}

test_tagged_lines_are_whole_and_the_streams_stay_apart() {
	exits 0 wgctl each -j 8 --tag sh -c 'printf a; sleep 0.01; echo b; printf "e$1" >&2' sh < <(seq 40)
	same "$(sort -n out)" "$(seq 40 | sed 's/$/\tab/')"
	same "$(sort -n err)" "$(seq 40 | sed 's/.*/&\te&/')"
	wgctl each -j 4 --tag sh -c 'head -c 300000 /dev/zero | tr "\0" "$1"' sh ::: a b c d | cat >long
	same "$(tr -s a-d <long | sort | xargs)" 'a a b b c c d d'
}

test_a_meter_and_another_jobs_line_stay_apart() {
	local script='case $1 in
		a) printf "1%%\r2%%"; job a; echo " done" ;;
		b) until grep -qs 2% seen; do sleep 0.02; done; echo hello ;;
	esac'
	spawn bash -o pipefail -c 'wgctl each -j 2 --tag sh -c "$0" sh ::: a b | cat >seen' "$script"
	eventually matches seen hello
	end_job a
	ends $! 0
	holds seen $'a\t1%\ra\t2%\nb\thello\na\t done'
}

test_synced_output_comes_in_one_piece_before_its_failure() {
	local status=0
	wgctl each -j 4 --output-sync sh -c 'for i in 1 2 3; do echo $1; echo $1 >&2; sleep 0.01; done
		false' sh ::: a b c d >both 2>&1 || status=$?
	same $status 1
	same "$(grep -v wgctl both | uniq -c | sort -k 2 | xargs)" '6 a 6 b 6 c 6 d'
	same "$(grep -Ee "^a$|'a'" both | tail -1)" "wgctl: each: 'a' failed: exit status 1"
}

test_a_daemon_keeps_its_output_and_holds_up_nothing() {
	exits 0 wgctl each --tag sh -c '(job "$1"; echo late) & echo early' sh ::: a b
	started a b
	end_job a
	end_job b
	eventually sh -c '[ "$(sort out | xargs)" = "a early a late b early b late" ]'
}

test_lost_output_is_an_error_and_no_success_in_the_log() {
	exits 125 sh -c 'wgctl each -j 1 --tag --retries 3 --log log echo ::: a b c >/dev/full'
	matches err 'cannot write to standard output: No space left'
	matches err '1 of 3 items failed, 0 were stopped and 2 never ran'
	same "$(jq -c '[.items, .status, .tries]' log)" '[["a"],125,1]'
	exits 125 bash -o pipefail -c 'yes | wgctl each --tag echo | head -1; exit ${PIPESTATUS[1]}'
	matches err 'Broken pipe'
	exits 125 bash -c 'yes | wgctl each echo | head -1; exit ${PIPESTATUS[1]}'
	matches err 'cannot write to standard output: Broken pipe'
	no_objects
}

test_a_stalled_reader_delays_no_time_limit_and_loses_no_report() {
	mkfifo pipe
	exec 7<>pipe
	spawn sh -c 'exec wgctl each -j 2 --tag --time-limit 1 sh -c "
		[ \$1 = flood ] && exec yes; exec job \$1" sh ::: flood a >pipe 2>&1 7>&-'
	started a
	eventually is_gone "$(<a.pid)"
	exec 8<pipe 7>&-
	grep wgctl <&8 >said
	ends $! 1
	same "$(grep -c 'ran out of time' said)" 2
}

test_closed_standard_streams_stay_closed() {
	exits 0 sh -c 'wgctl each --tag --log log sh -c "! echo x" sh ::: a <&- >&- 2>&-'
	same "$(jq .status log)" 0
	errs 'cannot read the list' sh -c 'wgctl each true <&-'
}

# all_at_once COUNT OPTION...: no job ends until all have started.
all_at_once() {
	mkfifo gate
	exec 7<>gate
	spawn sh -c 'exec wgctl each "$@" 7>&-' sh --name g -j "$@" \
		sh -c 'exec <gate; echo out; echo err >&2; read -r _; true' sh ::: $(seq "$1") >printed 2>said
	eventually sh -c "[ \$(grep -c err said) = $1 ]"
	exec 7>&-
	ends $! 0
	same "$(wc -l <printed) $(wc -l <said)" "$1 $1"
}

test_500_tagged_jobs_run_at_once_with_1024_descriptors() {
	ulimit -n 1024
	all_at_once 500 --tag --log log
}

test_the_soft_limit_on_descriptors_is_raised_for_wgctl_alone() {
	ulimit -Sn 40
	all_at_once 40 --tag
	prints 40 wgctl each sh -c 'ulimit -Sn' sh ::: a
}

test_with_too_few_descriptors_it_runs_fewer_and_says_so() {
	exits 0 sh -c 'ulimit -n 40; seq 60 | wgctl each -j 50 --tag sh -c "sleep 0.1; echo x" sh'
	same "$(wc -l <out)" 60
	same "$(wc -l <err)" 1
	matches err "only [0-9]+ jobs can run at once: .*raise 'ulimit -n'"
}

test_with_too_few_processes_it_runs_fewer_and_loses_no_output() {
	need setpriv prlimit perl
	((EUID == 0)) || skip "a user with no other processes takes root"
	cp "$WGCTL" copy
	chmod 777 .
	chmod 711 "$scratch"
	setpriv --reuid 54321 ./copy --version >/dev/null || skip "wgctl cannot run as another user"
	ASAN_OPTIONS=${ASAN_OPTIONS-}:detect_leaks=0 exits 0 prlimit --nproc=10 setpriv --reuid 54321 \
		./copy each --dir . -j 20 --tag perl -e 'select undef, undef, undef, 0.2; print "x"' ::: $(seq 30)
	same "$(wc -l <out)" 30
	matches err "only [0-9]+ jobs can run at once: .*raise 'ulimit -u'"
}

test_status_shows_each_job_and_limit_changes_how_many_run() {
	local group
	spawn wgctl each -j 1 job ::: a b c
	started a
	group=$(wgctl list --names)
	eventually has "$group" '[.tasks[] | .label, .pid]' "[\"a\",$(<a.pid)]"
	prints 1 wgctl limit "$group"
	quietly wgctl limit "$group" 2
	started b
	quietly wgctl limit "$group" 1
	end_job a
	eventually has "$group" '[.ended, [.tasks[].label]]' '[1,["b"]]'
	test ! -e c.pid
	end_job b
	end_job c
	ends $! 0
	no_objects
}

test_limit_takes_what_j_takes_and_needs_a_group() {
	errs "no group named 'g'" wgctl limit g 3
	no_objects
	wgctl create g
	prints 0 wgctl limit g
	quietly wgctl limit g +1
	errs "limit 'many'" wgctl limit g many
	prints $(($(nproc) + 1)) wgctl limit g
	quietly wgctl limit g 0
	has g .limit 0
	wgctl create --type mutex m
	errs 'is a mutex, not a group' wgctl limit m
	errs 'is a mutex, not a group' wgctl each --name m true ::: a
}

backend_two_runs_share_a_limit_take_turns_and_keep_their_results_apart() {
	local first
	spawn wgctl each --name g -j 1 job ::: a1 a2 2>report
	first=$!
	started a1
	spawn wgctl each --name g job ::: b1
	# Each run's two processes are listed, and the second run once more while it is in the queue.
	await_waiters g 5
	has g '[.limit, [.tasks[].label]]' '[1,["a1"]]'
	# It has a claim on the next vacancy once it has woken and found none.
	exits 124 wgctl wait -t 0.5 g
	end_job a1 3
	started b1
	test ! -e a2.pid
	end_job b1
	end_job a2
	ends $! 0
	ends $first 1
	has g '[.ended, .failed, .waiters]' '[3,1,0]'
}

test_a_clear_hides_no_failure_and_a_reset_is_refused() {
	spawn wgctl each --name g -j 1 job ::: a b 2>report
	end_job a 3
	started b
	wgctl clear g
	errs 'is in use' wgctl create --reset g
	end_job b
	ends $! 1
	matches report "'a' failed: exit status 3"
}

test_a_group_that_is_removed_by_force_is_no_success() {
	spawn wgctl each --name g -j 1 job ::: a b 2>report
	started a
	wgctl remove --force g
	end_job a
	ends $! 125
	matches report "'g' was removed"
	matches report '1 never ran'
}

test_a_wait_lasts_while_more_items_may_come() {
	local each
	mkfifo list
	spawn sh -c 'exec wgctl each --name g touch <list'
	each=$!
	exec 7>list
	echo a >&7
	eventually has g '[.ended, .count]' '[1,0]'
	exits 124 wgctl wait -t 0.2 g
	errs 'is in use' wgctl remove g
	kill -TERM $each
	exits 1 wgctl wait g
	ends $each 1
}

test_a_run_inside_a_job_of_its_own_group_is_warned() {
	spawn wgctl each --name g -j 1 sh -c 'wgctl each --name g true ::: b' sh ::: a 2>report
	eventually matches report 'an ancestor of this process'
	wgctl cancel g
	ends $! 1
}

test_progress_in_a_pipe_is_a_line_for_each_change() {
	spawn wgctl each -j 1 --progress job ::: a b c 2>report
	eventually matches report '^0/3 finished, 1 running, 0 failed, [0-9.]+s$'
	end_job a 1
	eventually matches report '^1/3 finished, 1 running, 1 failed, [0-9.]+s, [0-9.]+s left$'
	end_job b
	end_job c
	ends $! 1
	matches report '^3/3 finished, 0 running, 1 failed, [0-9.]+s$'
	lacks report $'\e'
}

run_tests
