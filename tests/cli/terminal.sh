#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# wgctl on a real terminal: Ctrl-C, hang-up, its modes, the progress bar and the live table.
# shellcheck disable=SC2016 # scripts for other shells
. "$(dirname "$0")/common.sh"
. "$here/screen.sh"

# A command that notes each INT, and ends at TERM. It writes its wgctl's pid to wgctl.pid.
make_listener() {
	cat >listener <<-'END'
		trap 'echo INT >>got' INT
		trap 'echo TERM >>got; exit' TERM
		echo $PPID >wgctl.new && mv wgctl.new wgctl.pid
		while [ -e wgctl.pid ]; do sleep 0.02; done
	END
}

# Two signals that come close together merge. With wgctl stopped until the terminal's has been
# handled, a second one could not hide.
test_CtrlC_reaches_the_command_once() {
	make_listener
	open_screen 80 24 sh -c 'trap : INT; wgctl run g sh listener'
	started wgctl
	eventually matches "/proc/$(<wgctl.pid)/status" '^State:.S' # it has seen the command start
	kill -STOP "$(<wgctl.pid)"
	eventually is_stopped "$(<wgctl.pid)"
	screen send-keys C-c
	eventually matches got INT
	kill -CONT "$(<wgctl.pid)"
	kill -TERM "$(<wgctl.pid)"
	eventually matches got TERM
	holds got $'INT\nTERM'
}

test_CtrlC_reaches_a_command_in_another_process_group() {
	need setsid
	make_listener
	open_screen 80 24 wgctl lock l setsid sh listener
	started wgctl
	screen send-keys C-c
	eventually holds got INT
}

test_CtrlC_stops_a_loop_and_is_recorded() {
	open_shell 80 24
	enter "bash -c 'for j in a b; do wgctl run g job \$j; done'"
	started a
	screen send-keys C-c
	eventually has g '[.count, .failures[0].status]' '[0,130]'
	enter 'echo "status $?"'
	shows '^status 130$'
	test ! -e b.pid
}

test_a_hangup_of_wgctl_as_session_leader_is_passed_on() {
	open_screen 80 24 wgctl run g job a
	started a
	screen kill-server
	exits 1 wgctl wait g
	has g '.failures[0].status' 129
}

# has_pending PID SIGNAL
has_pending() {
	local set
	set=$(awk '$1 == "ShdPnd:" { print $2 }' "/proc/$1/status")
	((16#${set: -8} >> ($(kill -l "$2") - 1) & 1)) || fail "$2 is not pending"
}

# passes_on_early SIGNAL KEY [OPTION]: a signal that is blocked stays pending through exec, so wgctl
# has the terminal's before its command exists. The command inherits the mask, and keeps its copy.
passes_on_early() {
	local command=(tail "--pid=$BASHPID" -f /dev/null) pid
	rm -f late.pid go
	cat >late <<-'END'
		echo $$ >late.new && mv late.new late.pid
		while [ ! -e go ]; do [ -e late.pid ] || exit; sleep 0.02; done
		exec wgctl run "$@"
	END
	open_screen 80 24 --block-signal=INT,QUIT,TSTP bash -c \
		'env --block-signal=HUP bash late "$@"; :' - "${@:3}" g "${command[@]}"
	started late
	if [[ $1 == HUP ]]; then screen kill-session; else screen send-keys "$2"; fi
	eventually has_pending "$(<late.pid)" "$1"
	touch go
	eventually pgrep -xf "${command[*]}"
	pid=$(pgrep -xf "${command[*]}")
	eventually has_pending "$pid" "$1"
	kill -TERM "$pid"
	eventually is_gone "$(<late.pid)"
}

test_a_signal_from_the_terminal_just_before_the_command_starts_reaches_it() {
	local tree
	open_screen 80 24 cat # keeps the server between sessions
	for tree in '' --tree; do
		passes_on_early INT C-c $tree
		passes_on_early QUIT "C-\\" $tree
		passes_on_early TSTP C-z $tree
		passes_on_early HUP '' $tree
	done
}

# leaves_echo MODE LINE: what stty shows after a script has run that line. The command named editor
# turns echo off and then runs its arguments.
leaves_echo() {
	rm -f modes
	printf '%s\n' '#!/bin/sh' 'trap "" TTOU; stty -echo </dev/tty; eval "$*"' >editor
	chmod +x editor
	open_screen 80 24 sh -c "$2; stty -a >modes.new; mv modes.new modes; exec cat"
	eventually test -e modes
	matches modes " $1 "
}

test_the_modes_are_restored_after_a_command_that_was_killed() {
	leaves_echo echo 'wgctl lock l ./editor kill -KILL \$\$'
	leaves_echo echo 'wgctl run --tree g ./editor kill -TERM \$\$ </dev/null >/dev/null 2>&1'
	leaves_echo echo 'wgctl run g ./editor "trap exit TERM; wgctl cancel g; job a"'
}

test_the_modes_are_left_alone_after_an_exit_and_where_others_may_use_the_terminal() {
	leaves_echo -echo 'wgctl run g ./editor exit 1'
	leaves_echo -echo 'wgctl run -b g ./editor kill -KILL \$\$; wgctl wait g'
	leaves_echo -echo 'wgctl run g ./editor kill -KILL \$\$ & wait'
	leaves_echo -echo 'wgctl run g ./editor kill -KILL \$\$ | cat'
	leaves_echo -echo 'set -m; wgctl run g ./editor kill -KILL \$\$ & wait'
	leaves_echo -echo 'set -m; wgctl run g ./editor "kill -TSTP \$PPID; job a; kill -KILL \$\$"
		bg; echo 0 >a.end; wait'
}

test_the_command_can_read_the_terminal() {
	open_screen 80 24 wgctl lock l sh -c 'head -n 1 >typed'
	enter hello
	eventually holds typed hello
}

test_a_background_job_leaves_the_terminal_to_the_shell() {
	open_shell 80 24
	enter 'wgctl run -b g job a; wgctl wait g'
	await_waiters g 1
	screen send-keys C-c
	await_waiters g 0
	same "$(find "/proc/$(owner_of g 'job a')/fd" -lname '/dev/pts/*')" ""
	end_job a
	quietly wgctl wait g
}

backend_the_bar_advances_and_gives_way_to_the_report() {
	wgctl add g 3
	start_task g a
	open_shell 100 10
	enter 'wgctl wait --progress g; echo "status $?"'
	shows '^\[-{40}\] 0/4 finished, 1 running, 0 failed, [0-9.]+s$'
	modes_are 0 0
	end_job a 2
	shows '^\[#{10}-{30}\] 1/4 finished, 0 running, 1 failed, '
	shows $'\e\\[31m[^ ]*#' -e
	wgctl add g -3
	shows '^status 1$'
	matches seen '^\[#{40}\] 4/4 finished, 0 running, 1 failed, '
	matches seen "^wgctl: wait: 'g': 1 task failed\$"
	same "$(grep -c finished seen)" 1
	modes_are 1 0
}

test_the_bar_fits_a_narrow_terminal_and_CtrlC_restores_it() {
	wgctl add g 1000
	open_shell 24 10
	enter 'clear; wgctl wait --progress g'
	shows '^0/1000 0r 0f 0\.[3-9]s$|^0/1000 0r 0f [1-9]'
	same "$(grep -c . seen)" 1
	screen send-keys C-c
	eventually modes_are 1 0
	enter 'echo "status $?"'
	shows '^status 130$'
}

test_NO_COLOR_removes_the_colours() {
	wgctl add g 2
	wgctl 'done' --status 1 g
	open_shell 80 10
	enter 'export NO_COLOR=1; wgctl wait --progress g'
	shows '#.* 1 failed' -e
	lacks seen $'\e'
	screen send-keys C-c
	eventually modes_are 1 0
	enter 'wgctl watch'
	shows '^g .* failed$' -e
	lacks seen $'\e'
}

test_a_dumb_terminal_gets_plain_lines() {
	wgctl add g
	open_screen 80 10 TERM=dumb wgctl watch
	shows '^g: group pending count=1'
	modes_are 1 0
}

test_watch_keeps_a_table_and_restores_the_screen() {
	wgctl add build 2
	wgctl create --type mutex db
	open_shell 80 10
	enter 'echo before; wgctl watch'
	shows '^build +group +2 +0 +0 +0 +pending$'
	modes_are 0 1
	wgctl remove db
	wgctl 'done' --status 1 build
	shows $'\e\\[31m.*build +group +1 +0 +0 +1 +failed' -e
	lacks seen db
	screen send-keys C-z
	shows Stopped
	modes_are 1 0
	enter fg
	eventually modes_are 0 1
	shows '^NAME '
	screen send-keys C-c
	eventually modes_are 1 0
	shows '^before$'
}

test_watch_fits_a_small_terminal_and_follows_a_resize() {
	seq 6 | xargs -I{} wgctl add '日本語の長い名前 number {}' {}
	open_screen 32 5 wgctl watch
	shows '^and 3 more$'
	holds seen "\
NAME             COUNT  STATE
日本語の長い名~  1      pending
日本語の長い名~  2      pending
日本語の長い名~  3      pending
and 3 more"
	screen resize-window -x 90 -y 10
	shows '^日本語の長い名前 number 6  group  6 .* pending$'
	lacks seen more
}

test_watch_puts_busy_objects_first_when_they_do_not_all_fit() {
	printf '%s\n' a b c d | xargs -n 1 wgctl create
	wgctl add y
	start_task z task
	open_screen 60 5 wgctl watch
	shows '^and 3 more$'
	same "$(cut -d' ' -f1 seen | xargs)" 'NAME z y a and'
	screen resize-window -x 60 -y 10
	shows '^d '
	same "$(cut -d' ' -f1 seen | xargs)" 'NAME a b c d y z'
	matches seen '^ +[0-9.]+s  task$'
}

test_a_name_never_reaches_the_terminal_raw() {
	wgctl create $'a\xc2\x9b2Jb'
	open_shell 80 10
	enter 'wgctl gc --dry-run --older-than 0'
	shows '^a\\xc2\\x9b2Jb$'
}

test_watch_as_PID_1_ends_at_CtrlC() {
	need_pid_namespace
	wgctl create g
	open_shell 80 10
	enter "${contained[*]} wgctl watch; echo \"status \$?\""
	shows '^g +group'
	screen send-keys C-c
	shows 'status 130$'
	modes_are 1 0
}

run_tests
