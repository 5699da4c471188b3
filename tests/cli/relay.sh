#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# Output that is shared with other jobs, with a progress bar, or with a reader that is slow.
# shellcheck disable=SC2016 # scripts for other shells
. "$(dirname "$0")/common.sh"
. "$here/screen.sh"

# Descriptor 7 writes to a pipe that nobody reads yet, and descriptor 8 can read it.
open_pipe() {
	rm -f pipe
	mkfifo pipe
	# shellcheck disable=SC2094 # both ends are wanted
	exec 9<>pipe 7>pipe 8<pipe 9<&-
}

# Copies the pipe to the file log. The reader is $reader.
start_reading() {
	cat <&8 >log 7>&- &
	reader=$!
}

finish_reading() {
	exec 7>&-
	ends "$reader" 0
}

# This also leaves descriptor 7 non-blocking.
fill_pipe() {
	refuses 'temporarily unavailable' sh -c 'dd if=/dev/zero bs=4096 oflag=nonblock >&7'
}

# long_line LETTER: more than a pipe holds.
long_line() {
	head -c 200000 /dev/zero | tr '\0' "$1"
	echo
}

has_turn() {
	matches /proc/locks "^[0-9]+: POSIX +ADVISORY +WRITE $1 "
}

awaits_turn() {
	matches /proc/locks "^[0-9]+: +-> POSIX +ADVISORY +WRITE $1 "
}

# is_stuck PID: it has the turn, and sleeps after filling the 16 pages of the pipe.
is_stuck() {
	local start end
	read -r start end < <(awk -v pid="$1" '$5 == pid { print $7, $8 }' /proc/locks)
	((end - start >= 16)) && ! grep -q '^State:.[^S]' "/proc/$1/task/"*/status
}

suspend_job() {
	kill -STOP "$1"
	eventually is_stopped "$1"
}

# read_slowly BYTES: that many at a time, for longer than the second that a stopped job waits.
read_slowly() {
	for _ in {1..25}; do
		dd bs="$1" count=1 status=none
		sleep 0.1
	done
	cat
}

test_CtrlZ_on_one_tagged_job_holds_up_no_other() {
	open_shell 80 24
	enter 'wgctl run --tag --label A g yes'
	shows '^A\s+y$'
	screen send-keys C-z
	shows Stopped
	enter 'wgctl run --tag --label B g echo hello; echo "status $?"; kill -KILL %1'
	shows '^status 0$'
	matches seen '^B\s+hello$'
}

test_a_job_that_is_suspended_in_a_line_is_passed_and_repeats_its_tag() {
	long_line a >a.in
	open_pipe
	spawn wgctl run --tag --label A g cat a.in >&7
	local first=$!
	eventually is_stuck $first
	suspend_job $first
	start_reading
	exits 0 sh -c 'for n in B C; do wgctl run --tag --label $n g echo text; done >&7'
	kill -CONT $first
	ends $first 0
	finish_reading
	same "$(tr -s a <log)" $'A\ta\nB\ttext\nC\ttext\nA\ta'
	same "$(tr -dc a <log | wc -c)" 200000
}

test_a_job_that_resumes_waits_for_the_one_that_passed_it() {
	long_line a >a.in
	long_line b >b.in
	open_pipe
	spawn wgctl run --tag --label A g cat a.in >&7
	local first=$!
	eventually is_stuck $first
	spawn wgctl run --tag --label B g cat b.in >&7
	local second=$!
	eventually awaits_turn $second
	suspend_job $first
	eventually has_turn $second
	timeout "$PATIENCE" head -c 80000 <&8 >early
	kill -CONT $first
	start_reading
	ends $first 0
	ends $second 0
	finish_reading
	same "$(cat early log | tr -s ab)" $'A\ta\nB\tb\nA\ta'
}

# A write to a file never waits, so it takes a few tries to suspend a job during its turn.
caught_with_the_turn() {
	: >log
	kill -CONT "$1"
	eventually test -s log
	suspend_job "$1"
	has_turn "$1"
}

test_a_suspended_job_holds_up_no_other_at_a_file() {
	spawn wgctl run --tag --label A g sh -c 'while [ -e log ]; do seq 50000; done' >>log
	eventually caught_with_the_turn $!
	exits 0 sh -c 'wgctl run --tag --label B g echo text >>log'
	matches log $'^B\ttext$'
}

test_a_job_that_gives_up_leaves_only_whole_lines() {
	open_pipe
	spawn wgctl run --tag --label A --kill-after 10ms g sh -c 'seq 1000000 1100000' >pipe 2>said
	eventually has_turn $!
	wgctl cancel g
	ends $! 143
	matches said 'output was lost'
	start_reading
	finish_reading
	matches log 1000000
	same "$(grep -Evc $'^A\t[0-9]{7}$' log)" 0
}

test_a_long_line_that_is_given_up_or_killed_is_ended_by_the_next_job() {
	local signal
	long_line a >a.in
	for signal in TERM KILL; do
		open_pipe
		spawn wgctl run --tag --label A --kill-after 10ms g cat a.in >&7
		eventually is_stuck $!
		kill -$signal $!
		eventually is_gone $!
		start_reading
		exits 0 sh -c 'for n in B C; do wgctl run --tag --label $n g echo text; done >&7'
		finish_reading
		same "$(tr -s a <log)" $'A\ta\nB\ttext\nC\ttext'
	done
}

test_a_slow_reader_gets_everything_after_a_stop() {
	local bytes
	for bytes in 10 4096; do
		open_pipe
		spawn wgctl run --output-sync --kill-after 10ms g$bytes \
			sh -c "seq 50000; exec job $bytes" >&7 2>said
		exec 7>&-
		started $bytes
		wgctl cancel g$bytes
		read_slowly $bytes <&8 >log
		ends $! 143
		cmp log <(seq 50000)
		holds said ""
	done
}

test_a_stopped_job_waits_while_another_jobs_output_is_read() {
	long_line a >a.in
	open_pipe
	spawn wgctl run --output-sync g cat a.in >&7
	eventually is_stuck $!
	spawn wgctl run --output-sync --kill-after 10ms h sh -c 'echo text; exec job b' >&7
	exec 7>&-
	started b
	wgctl cancel h
	read_slowly 4096 <&8 >log
	ends $! 143
	same "$(tr -s a <log)" $'a\ntext'
}

test_errors_are_printed_although_nobody_reads_the_output() {
	open_pipe
	spawn wgctl run --output-sync --kill-after 10ms g \
		sh -c 'seq 50000; echo cause >&2; exec job a' >&7 2>said
	started a
	wgctl cancel g
	ends $! 143
	matches said '^cause$'
	matches said 'output was lost: the job had to end before it was read'
}

test_streams_that_lead_to_one_place_keep_their_order() {
	local option steps='echo a; echo b >&2; echo c; echo d >&2'
	for option in --tag --output-sync; do
		wgctl run $option g sh -c "$steps" >file 2>&1
		wgctl run $option g sh -c "$steps" 2>&1 | cat >piped
		wgctl run $option g sh -c "$steps" >>twice$option 2>>twice$option
		same "$(cut -f 2 file piped twice$option | tr -d '\n')" abcdabcdabcd
	done
	open_screen 80 24 sh -c 'wgctl run --output-sync g sh -c "$0" 2>/dev/tty; job a' "$steps"
	started a
	shows d
	same "$(xargs <seen)" 'a b c d'
}

test_a_carriage_return_keeps_the_tag_and_CRLF_gains_none() {
	local sync
	for sync in '' --output-sync; do
		exits 0 wgctl run --tag $sync --label L g printf '1\r2\r\n\r\n3\r\r\n\r4\r'
		cmp out <(printf 'L\t1\rL\t2\r\nL\t\r\nL\t3\r\r\nL\t\rL\t4\r\n')
	done
}

# Standard output must lead to the file log. What that should come to hold is left in expected.
meter_beside_a_job() {
	wgctl run -b --tag --label A g sh -c \
		'printf "1\r"; job a; printf "\n2\r3"; job b; printf "4\r"; job c; echo'
	eventually holds log $'A\t1\r'
	end_job a
	eventually holds log $'A\t1\r\nA\t2\rA\t3'
	wgctl run --tag --label B g echo text
	end_job b
	eventually matches log 4
	wgctl run --tag --label C g echo text
	end_job c
	quietly wgctl wait g
	printf 'A\t1\r\nA\t2\rA\t3\nB\ttext\nA\t4\r\nC\ttext\n' >expected
}

test_a_meter_shows_at_once_and_shares_no_line_in_a_file() {
	meter_beside_a_job >>log
	cmp log expected
}

test_a_meter_shows_at_once_and_shares_no_line_in_a_pipe() {
	open_pipe
	start_reading
	meter_beside_a_job >&7
	finish_reading
	cmp log expected
}

test_a_job_that_opened_the_pipe_itself_ends_an_open_line_once() {
	open_pipe
	start_reading
	wgctl run -b --tag --label A g sh -c 'printf "1\r"; job a' >pipe
	eventually matches log 1
	wgctl run -b --tag --label B g sh -c 'echo 2; job b; echo 3' >pipe
	eventually matches log 2
	end_job b
	eventually holds log $'A\t1\r\nB\t2\nB\t3'
	end_job a
	quietly wgctl wait g
	finish_reading
}

test_a_job_that_drops_root_can_open_its_outputs() {
	local option drop=(setpriv --reuid 65534 --regid 65534 --clear-groups)
	need setpriv
	"${drop[@]}" true || skip "cannot become another user"
	for option in --tag --output-sync; do
		exits 0 wgctl run $option g "${drop[@]}" \
			sh -c 'echo a >/dev/stdout && echo b >/dev/stderr'
		same "$(cut -f 2 out err | xargs)" 'a b'
	done
}

is_asleep_or_gone() {
	is_gone "$1" || { matches "/proc/$1/comm" wgctl && matches "/proc/$1/status" '^State:.S'; }
}

# survives_a_full_pipe STATUS ARGUMENT...
survives_a_full_pipe() {
	exits "$1" wgctl "${@:2}"
	open_pipe
	fill_pipe
	spawn wgctl "${@:2}" >&7 2>&7
	local pid=$!
	eventually is_asleep_or_gone $pid
	start_reading
	ends $pid "$1"
	finish_reading
	same "$(tr -d '\0' <log | tr -d '0-9. ')" "$(cat out err | tr -d '0-9. ')"
}

test_wgctls_own_output_waits_for_a_full_nonblocking_pipe() {
	wgctl add g
	survives_a_full_pipe 0 --help
	survives_a_full_pipe 0 --version
	survives_a_full_pipe 0 status g
	survives_a_full_pipe 0 status --json g
	survives_a_full_pipe 0 count g
	survives_a_full_pipe 0 list
	survives_a_full_pipe 0 list --names
	survives_a_full_pipe 125 status missing
	survives_a_full_pipe 125 --bad-option
}

test_jobs_lines_stay_clear_of_the_progress_bar() {
	open_shell 80 10
	enter 'clear; wgctl run -b g sh -c "job a; seq 20; printf half; job c"'
	enter 'wgctl run -b --tag --label B g sh -c "job b; echo text"; wgctl wait --progress g'
	shows '0/2 finished'
	end_job b
	shows '1/2 finished'
	matches seen '^B\s+text$'
	end_job a
	shows '^half$'
	same "$(head -n 9 seen | xargs)" '13 14 15 16 17 18 19 20 half'
	end_job c
	shows '^\[#+\] 2/2 finished' -S -
	matches seen '^half$'
	same "$(grep -c finished seen)" 1
}

scrolls_rows() {
	same "$(screen display-message -p '#{scroll_region_lower}')" $(($1 - 1))
}

test_the_bar_follows_a_resize_and_gives_its_row_back() {
	wgctl add g
	open_shell 80 10
	enter 'wgctl wait --progress g'
	eventually scrolls_rows 9
	screen resize-window -x 80 -y 20
	eventually scrolls_rows 19
	shows finished
	same "$(grep -n finished seen | cut -d: -f1)" 20
	screen send-keys C-z
	shows Stopped
	scrolls_rows 20
	lacks seen finished
	enter fg
	eventually scrolls_rows 19
	wgctl 'done' g
	eventually scrolls_rows 20
}

test_giving_up_on_one_output_leaves_a_daemon_the_other() {
	mkfifo pipe
	exec 7<>pipe
	spawn sh -c 'exec "$@" >pipe 2>said 7>&-' sh wgctl run --tag --label x --kill-after 0 g sh -c '
		(echo early >&2; job daemon; echo late >&2) >/dev/null &
		head -c 60000 /dev/zero | tr "\0" "\n"; exec job a'
	started daemon a
	kill -TERM $!
	ends $! 143
	end_job daemon
	eventually matches said '^x\slate$'
}

run_tests
