#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# A job's input and output: --tag, --output-sync and --stdin.
# shellcheck disable=SC2016 # scripts for other shells
. "$(dirname "$0")/common.sh"

# letters LETTER COUNT: with no newline.
letters() {
	head -c "$2" /dev/zero | tr '\0' "$1"
}

test_tag_starts_each_line_and_keeps_the_streams_apart() {
	exits 3 wgctl run --tag --label L g sh -c 'echo one; echo; echo bad >&2; printf last; exit 3'
	cmp out <(printf 'L\tone\nL\t\nL\tlast\n')
	cmp err <(printf 'L\tbad\n')
	prints $'echo a\\x0ab\ta\necho a\\x0ab\tb' wgctl run --tag g echo $'a\nb'
	quietly wgctl run --tag g true
}

test_a_tagged_line_appears_at_once_and_an_unfinished_one_holds_up_nobody() {
	wgctl run -b --tag --label a g sh -c 'printf "1\n2"; job a; echo 3' >>log
	eventually matches log 1
	wgctl run --tag --label b g echo 4 >>log
	end_job a
	quietly wgctl wait g
	holds log $'a\t1\nb\t4\na\t23'
}

test_any_bytes_pass() {
	{
		head -c 600000 /dev/urandom
		printf '\0\r\377'
	} >bytes
	exits 0 wgctl run --output-sync g sh -c 'cat bytes; cat bytes >&2'
	cmp out bytes
	cmp err bytes
	echo >>bytes
	sed -E 's/^/L\t/; s/\r([^\r])/\rL\t\1/g' bytes >tagged
	exits 0 wgctl run --tag --label L g cat bytes
	cmp out tagged
	exits 0 wgctl run --tag --output-sync --label L g cat bytes
	cmp out tagged
}

test_long_lines_of_parallel_jobs_never_mix_in_a_pipe() {
	local name
	for name in a b c; do
		{ letters $name 700000 && echo && letters $name 9000 && echo; } >$name.in
	done
	for name in a b c; do
		wgctl run -b --tag --label $name "group-$name" sh -c "cat $name.in; cat $name.in >&2"
	done 2>&1 | cat >log
	same "$(tr -s abc <log | sort | uniq -c | xargs)" "4 a a 4 b b 4 c c"
	same "$(wc -c <log)" $((6 * (709000 + 6)))
}

test_output_sync_prints_each_job_in_one_piece_when_it_ends() {
	local name
	for name in a b c; do
		letters $name 400000 >$name.in
	done
	for name in a b c; do
		wgctl run -b --output-sync g sh -c "cat $name.in; job $name; cat $name.in >&2"
	done > >(cat >log && touch copied) 2>&1
	started a b c
	test ! -s log
	for name in a b c; do
		end_job $name
	done
	eventually test -e copied
	same "$(tr -s abc <log | wc -c) $(wc -c <log)" "3 2400000"
}

test_everything_is_printed_when_wait_returns() {
	wgctl run -b --output-sync g seq 200000 >synced
	wgctl run -b --tag --label L g seq 200000 >tagged
	wgctl wait g
	same "$(cat synced tagged | wc -l)" 400000
}

test_memory_does_not_grow_with_the_output() {
	local peak='grep VmHWM /proc/$PPID/status | tr -dc 0-9'
	wgctl run --tag g sh -c "head -c 1000000 /dev/zero; $peak >before
		head -c 20000000 /dev/zero; $peak >after" >/dev/null
	(($(<after) - $(<before) < 4000)) || fail "from $(<before) to $(<after) KiB"
}

test_lost_output_fails_the_job() {
	local option
	for option in --tag --output-sync; do
		exits 125 sh -c "wgctl run $option g echo text >/dev/full"
		matches err '^wgctl: run: output was lost: cannot write to standard output: No space'
		exits 125 sh -c "wgctl run $option g sh -c 'echo text >&2' 2>/dev/full"
		exits 125 env TMPDIR=missing wgctl run $option g head -c 900000 /dev/zero
		matches err "output was lost: cannot hold it in 'missing'"
	done
	exits 3 sh -c "wgctl run --tag g sh -c 'echo text; exit 3' >/dev/full"
	has g '[.failures[].status]' '[125,125,125,125,125,125,3]'
}

test_a_closed_pipe_ends_and_fails_the_job() {
	wgctl run -b --tag --label L g yes 2>said | head -n 1 >first
	exits 1 wgctl wait g
	holds first $'L\ty'
	matches said 'output was lost: .*Broken pipe'
}

test_a_reader_that_never_reads_does_not_defeat_a_stop() {
	mkfifo pipe
	exec 7<>pipe
	spawn wgctl run --tag --kill-after 10ms g sh -c 'head -c 99999 /dev/zero; echo; exec job a' >pipe
	started a
	wgctl cancel g
	ends $! 143
	spawn wgctl run --output-sync h sh -c 'echo text; exec job b' >pipe 2>&1
	started b
	end_job b
	eventually test ! -e "/proc/$(<b.pid)"
	prints 1 wgctl count h
	kill -TERM $!
	ends $! 125
}

test_a_daemon_left_behind_neither_holds_the_task_nor_loses_its_output() {
	prints $'L\tearly' wgctl run --tag --label L g sh -c '(job daemon; echo late) & echo early'
	started daemon
	end_job daemon
	eventually holds out $'L\tearly\nL\tlate'
}

test_a_closed_output_stays_closed() {
	exits 0 sh -c 'wgctl run --tag --label L g sh -c "[ ! -e /proc/\$\$/fd/1 ] && echo e >&2" <&- >&-'
	holds err $'L\te'
}

test_stdin_gives_a_background_job_the_launchers_input() {
	echo input | wgctl run -b --stdin g cat >copy
	quietly wgctl wait g
	holds copy input
	quietly bash -c 'yes 2>&- | wgctl run -b --stdin g sh -c "exec job a <&-"'
}

test_a_daemon_keeps_only_the_output_that_it_has_and_is_not_held_back() {
	local daemon='job a; exec >&-; echo late >&2; exec job b'
	spawn bash -c 'wgctl run --output-sync g sh -c "($0) & echo early" 2>said | cat >copy' "$daemon"
	started a
	eventually holds copy early
	end_job a
	ends $! 0
	eventually holds said late
}

# signal_while_printing SIGNAL [ENV-OPTION]: wgctl is $!, and its output waits on descriptor 7.
signal_while_printing() {
	rm -f pipe
	mkfifo pipe
	env --default-signal "${@:2}" wgctl run --output-sync g seq 50000 >pipe &
	exec 7<pipe
	read -r _ <&7
	kill -"$1" $!
	eventually matches /proc/$!/status '^ShdPnd:.0+$'
}

test_a_signal_loses_no_output_that_is_being_read() {
	signal_while_printing TERM
	same "$(tail -n 1 <&7)" 50000
	ends $! 0
	signal_while_printing HUP --ignore-signal=HUP
	exits 124 wgctl wait -t 1.1 g
	same "$(tail -n 1 <&7)" 50000
	ends $! 0
}

run_tests
