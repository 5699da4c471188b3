#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# each on a real terminal: the progress bar, Ctrl-C and Ctrl-Z. And its jobs in watch.
# shellcheck disable=SC2016 # scripts for other shells
. "$(dirname "$0")/common.sh"
. "$here/screen.sh"

last_row_is() {
	captured . && tail -1 seen >row && matches row "$1"
}

all_rows_scroll() {
	same "$(screen display-message -p '#{scroll_region_lower} #{cursor_flag}')" "$(($1 - 1)) 1"
}

test_the_bar_stays_below_the_output_and_follows_a_resize() {
	open_shell 100 12
	enter "wgctl each -j 1 --progress --tag sh -c 'seq 30; exec job \$1' sh ::: a b c d e f g h i"
	eventually last_row_is '^\[-+\] 0/9 finished, 1 running, 0 failed, [0-9.]+s$'
	shows '^a\s+30$'
	exits 124 wgctl wait -t 1 "$(wgctl list --names)"
	kill -KILL "$(<a.pid)"
	eventually last_row_is '^\[#+-+\] 1/9 finished, 1 running, 1 failed, [0-9.]+s, [0-9.ms]+ left$'
	screen resize-window -x 30 -y 8
	eventually last_row_is '^1/9 1r 1f [0-9.ms]+( left)?$'
	same "$(grep -c 1/9 seen)" 1
	screen resize-window -x 100 -y 12
	eventually last_row_is '1/9 finished'
	for name in b c d e f g h i; do
		end_job $name
	done
	shows '1 of 9 items failed'
	matches seen '^\[#+\] 9/9 finished, 0 running, 1 failed'
	all_rows_scroll 12
}

test_CtrlC_stops_the_jobs_and_the_script() {
	open_shell 80 24
	enter "bash -c 'wgctl each -j 2 --progress job ::: a b c; touch went-on'; echo"
	started a b
	screen send-keys C-c
	shows '0 of 3 items failed, 2 were stopped and 1 never ran'
	enter 'echo "status $?"'
	shows '^status 130$'
	test ! -e went-on
	all_rows_scroll 24
	no_objects
}

test_a_second_CtrlC_kills_the_jobs() {
	open_shell 80 24
	enter 'wgctl each --kill-after 1h env --ignore-signal=INT,TERM job ::: a'
	started a
	screen send-keys C-c
	shows 'stopping at signal 2'
	screen send-keys C-c
	shows '1 was stopped'
	is_gone "$(<a.pid)"
}

test_CtrlZ_suspends_the_jobs_and_gives_the_row_back() {
	open_shell 80 24
	enter "wgctl each -j 1 --progress sh -c 'echo \$\$ >pid; exec sleep 600' sh ::: a"
	eventually last_row_is '0/1 finished, 1 running'
	eventually test -s pid
	screen send-keys C-z
	shows Stopped
	eventually is_stopped "$(<pid)"
	eventually all_rows_scroll 24
	enter fg
	eventually last_row_is '0/1 finished, 1 running'
	kill -TERM "$(<pid)"
	shows "'a' failed: died of signal 15"
}

test_the_row_is_given_back_after_a_kill() {
	local standby
	open_shell 80 24
	enter 'wgctl each --progress job ::: a'
	eventually last_row_is '1 running'
	standby=$(child_of "$(screen display-message -p '#{pane_pid}')")
	kill -KILL "$(child_of "$standby")"
	shows 'supervisor died'
	all_rows_scroll 24
}

test_watch_shows_the_running_jobs_and_quits_on_q() {
	spawn wgctl each --name g -j 5 job ::: a $'b\e[m' c d e
	open_shell 60 24
	enter 'stty -g >before; wgctl watch; echo "status $?"; stty -g >after'
	shows '^ +[0-9.]+s  e$'
	matches seen '^ +[0-9.]+s  b\\x1b\[m$'
	screen resize-window -x 60 -y 5
	shows '^  and 3 more$'
	screen send-keys x q
	shows '^status 0$'
	modes_are 1 0
	eventually cmp before after
}

run_tests
