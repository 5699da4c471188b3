#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# What run, lock and sem run have in common: how the command starts, and how it ends.
# shellcheck disable=SC2016 # scripts for other shells
. "$(dirname "$0")/common.sh"

# for_each_runner FUNCTION: calls it with each way of running a command as its arguments.
for_each_runner() {
	"$1" wgctl run g --
	rm -f ./* "$WG_DIR"/*
	"$1" wgctl lock l --
	rm -f ./* "$WG_DIR"/*
	"$1" wgctl sem run s --
}

passes_statuses() {
	quietly "$@" true
	exits 1 "$@" false
	exits 255 "$@" sh -c 'exit 255'
	holds err ""
	exits 138 "$@" sh -c 'kill -USR1 $$'
}

test_the_exit_status_passes_through() {
	for_each_runner passes_statuses
}

names_a_crash() {
	ulimit -Sc 0
	exits 139 "$@" sh -c 'kill -SEGV $$'
	matches err "^wgctl: [a-z ]+: 'sh' died of signal 11: Segmentation fault"
	exits 137 "$@" sh -c 'kill -KILL $$'
	matches err "'sh' died of signal 9: Killed\$"
	exits 130 env --default-signal "$@" sh -c 'kill -INT $$'
	lacks err signal
	exits 141 env --default-signal "$@" sh -c 'kill -PIPE $$'
	lacks err signal
	exits 139 "$@" sh -c 'exit 139'
	lacks err signal
}

test_a_crash_is_named_as_a_shell_names_it() {
	for_each_runner names_a_crash
	names_a_crash wgctl run --tree g
}

test_a_core_dump_is_mentioned() {
	export ASAN_OPTIONS=disable_coredump=0
	[[ $(</proc/sys/kernel/core_pattern) != [/\|@]* ]] || skip "cores are sent elsewhere"
	ulimit -Sc "$(ulimit -Hc)"
	bash -c 'sh -c "kill -ABRT \$\$"; :' 2>&1 | grep 'core dumped' || skip "may not dump core"
	exits 134 wgctl run g sh -c 'kill -ABRT $$'
	holds err "wgctl: run: 'sh' died of signal 6: Aborted (core dumped)"
	ulimit -Sc 0
	exits 134 wgctl run g sh -c 'kill -ABRT $$'
	holds err "wgctl: run: 'sh' died of signal 6: Aborted"
}

passes_arguments() {
	prints '[a  b][][$HOME;*]' "$@" printf '[%s]' 'a  b' '' '$HOME;*'
	prints input "$@" cat <<<input
}

test_arguments_and_input_arrive_untouched() {
	for_each_runner passes_arguments
}

reports_exec_errors() {
	touch plain
	exits 127 "$@" no-such-program
	matches err "^wgctl: [a-z ]+: cannot run 'no-such-program': No such file or directory \(.+\)\$"
	exits 126 "$@" ./plain
	matches err "cannot run './plain': Permission denied"
	exits 126 "$@" /
	quietly "$@" true
}

test_a_command_that_cannot_start_gives_126_or_127_and_holds_nothing() {
	for_each_runner reports_exec_errors
}

forwards_signals() {
	local signal signals=(TERM INT HUP QUIT USR1 USR2 ALRM PIPE WINCH ABRT CONT RTMIN+3)
	spawn "$@" bash -c 'for s; do trap "echo $s >>got" $s; done
		job a & until wait; do :; done' - "${signals[@]}"
	started a
	for signal in "${signals[@]}"; do
		kill -"$signal" $!
		eventually grep -Fx "$signal" got
	done
	end_job a
	ends $! 0
	same "$(xargs <got)" "${signals[*]}"
}

test_signals_are_passed_on_once() {
	for_each_runner forwards_signals
	rm ./*
	forwards_signals wgctl run --tree g
}

test_a_signal_that_kills_the_command_is_its_status_and_no_death() {
	spawn wgctl run g job a
	started a
	kill -USR1 $!
	ends $! 138
	has g '.failures | map([.status, .died])' '[[138,false]]'
}

test_SIGTSTP_suspends_both_and_SIGCONT_resumes_both() {
	set -m # the kernel does not suspend an orphaned process group
	spawn wgctl run g sh -c 'echo $$ >pid; exec sleep 30'
	set +m
	eventually test -s pid
	kill -TSTP $!
	eventually is_stopped $!
	eventually is_stopped "$(<pid)"
	kill -CONT $!
	kill -TERM $!
	ends $! 143
}

# A PATH of long detours keeps the command between its creation and its exec.
test_SIGTSTP_for_the_group_suspends_a_command_that_is_still_being_looked_for() {
	local command detour
	ln -s "$(printf './%.0s' {1..2000})" a
	detour=$(printf 'a/%.0s' {1..30})
	set -m
	spawn PATH="$(yes "$detour" | head -n 500 | tr '\n' :)$PATH" wgctl run g job a
	set +m
	command=$(child_of $!)
	kill -TSTP -- -$!
	eventually is_stopped $!
	eventually is_stopped "$command"
	kill -CONT -- -$!
	end_job a
	ends $! 0
}

dies_with_wgctl() {
	spawn "$@" job a
	started a
	kill -KILL $!
	eventually is_gone "$(<a.pid)"
}

test_the_command_is_killed_if_its_wgctl_is() {
	for_each_runner dies_with_wgctl
}

survives_a_stop() {
	spawn "$@" job a
	started a
	kill -STOP "$(<a.pid)" $!
	eventually is_stopped $!
	kill -CONT $! "$(<a.pid)"
	end_job a 6
	ends $! 6
}

test_a_stop_is_not_taken_for_an_end() {
	for_each_runner survives_a_stop
}

keeps_signal_state() {
	local show=(grep -E '^Sig(Blk|Ign)' /proc/self/status) state
	for state in --default-signal --ignore-signal=CHLD,HUP,INT,PIPE --block-signal=CHLD,TERM,USR1; do
		exits 0 env "$state" "${show[@]}"
		mv out expected
		exits 0 env "$state" "$@" "${show[@]}"
		[[ $3 != -b ]] || wgctl wait g
		holds out "$(<expected)"
	done
}

test_no_signal_mask_or_disposition_leaks() {
	for_each_runner keeps_signal_state
	keeps_signal_state wgctl run -b g --
}

test_the_status_survives_an_ignored_SIGCHLD() {
	exits 7 env --ignore-signal=CHLD wgctl run g sh -c 'exit 7'
}

# descriptors [COMMAND...]: what a program finds open, without the listing's own descriptor.
descriptors() {
	"$@" find /proc/self/fd/ -mindepth 1 ! -lname '/proc/*' ! -lname "$PWD" -printf '%f\n' 7</dev/null |
		sort
}

test_only_a_lock_or_permit_adds_a_descriptor() {
	descriptors >given
	matches given '^7$'
	same "$(descriptors wgctl run g)" "$(<given)"
	same "$(descriptors wgctl run -b g)" "$(<given)"
	descriptors wgctl lock l | comm -3 given - >extra
	descriptors wgctl lock -s l | comm -3 given - >>extra
	descriptors wgctl sem run s | comm -3 given - >>extra
	same "$(wc -l <extra) $(grep -Ec '^.[0-9]{2,}$' extra)" "3 3"
}

keeps_streams_closed() {
	"$@" sh -c 'for fd in 0 1 2; do [ ! -e /proc/$$/fd/$fd ] || exit 9; done' <&- >&- 2>&-
	"$@" no-such-program <&- >&- 2>&- || same $? 127
	quietly "$@" true
}

test_closed_streams_stay_closed_and_spoil_nothing() {
	for_each_runner keeps_streams_closed
	wgctl run -b b sh -c '[ -e /proc/$$/fd/0 ] && [ ! -e /proc/$$/fd/1 ]' <&- >&- 2>&-
	quietly wgctl wait b
	exits 127 sh -c 'wgctl run -b b no-such-program <&- >&- 2>&-'
}

# gives_slots RUNNER...: with room for three.
gives_slots() {
	local name
	rm -f ./* "$WG_DIR"/*
	for name in a b c d; do
		[[ $name != d ]] || end_job b
		spawn "$@" sh -c "echo \$WG_SLOT >$name.slot; exec job $name"
		started $name
	done
	same "$(sort a.slot b.slot c.slot | xargs)" "0 1 2"
	holds d.slot "$(<b.slot)"
}

test_running_jobs_have_different_slots_below_the_limit() {
	gives_slots wgctl run -b -j 3 g
	prints 0 sh -c 'wgctl run -j 1 h true; WG_SLOT=9 wgctl run h printenv WG_SLOT'
	exits 1 env -u WG_SLOT wgctl run unlimited printenv WG_SLOT
	gives_slots wgctl sem run -j 3 s
}

run_tests
