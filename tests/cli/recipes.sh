#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# The recipes of wgctl(1), taken from the page and run as they are written.
# shellcheck disable=SC2016,SC2154 # scripts for other shells, and $sh from run_tests
. "$(dirname "$0")/common.sh"

preludes+=('set -e')

# extract TITLE: writes the recipe to the file recipe.
extract() {
	echo "$prelude" >recipe
	sed -n "/^\.Ss $1\$/,/^\.Ed/p" "$top/man/wgctl.1" | sed '1,/^\.Bd/d; $d; s/^\\&//; s/\\e/\\/g' \
		>>recipe
	matches recipe wgctl
}

# unique PREFIX: the name of the one group that a recipe has made, once it has.
unique() {
	eventually sh -c "wgctl list --names | grep -q '^$1\\.'"
	wgctl list --names | grep "^$1\\."
}

# script NAME BODY
script() {
	printf '#!/bin/sh\n%s\n' "$2" >"$1"
	chmod +x "$1"
}

make_sources() {
	local i
	need cc
	for i in 1 2 3 4 5; do
		echo "int f$i(void) { return $i; }" >"f$i.c"
	done
	echo 'int f2(void), f5(void); int main(void) { return f2() + f5(); }' >main.c
}

shell_the_parallel_build_works_twice_in_a_row() {
	extract 'Parallel build'
	make_sources
	for _ in 1 2; do
		rm -f ./*.o program
		quietly "$sh" recipe
		exits 7 ./program
	done
}

shell_the_parallel_build_stops_at_a_killed_job_and_then_recovers() {
	extract 'Parallel build'
	make_sources
	mkdir bin
	script bin/cc 'case $2 in f2.c) kill -KILL $$ ;; program) touch linked ;; esac'
	exits 1 env PATH="$PWD/bin:$PATH" "$sh" recipe
	matches err "'f2.c' failed: died of signal 9"
	test ! -e linked
	quietly "$sh" recipe
}

shell_the_output_gets_another_name() {
	extract 'Another name for the output'
	mkdir src objects
	sed -i 's|out/|objects/|' recipe
	(cd src && make_sources)
	quietly "$sh" recipe
	test -s objects/main.o
}

shell_the_commands_side_by_side_fail_if_any_is_killed() {
	local victim
	extract 'Different commands side by side'
	touch a.in
	for victim in docs index handle; do
		script $victim '[ "$0" != "./$VICTIM" ] || kill -KILL $$'
	done
	for victim in docs index handle; do
		exits 1 env VICTIM=$victim "$sh" recipe
		matches err 'signal 9'
	done
	quietly "$sh" recipe
	no_objects
}

shell_the_long_list_goes_on_where_it_failed() {
	extract 'A long list that can be resumed'
	touch a.in 'b c.in'
	script handle 'echo "$1"; [ "$1" = ./a.in ] || [ -e mended ]'
	exits 1 "$sh" recipe
	matches err "'./b c.in' failed 3 times"
	touch mended
	prints './b c.in' "$sh" recipe
}

shell_the_rendezvous_holds_everyone_until_the_last_has_prepared() {
	local name pids=() pid
	extract Rendezvous
	script prepare 'exec job "$ME"'
	script proceed 'echo "$ME" >>proceeded'
	for name in a b c; do
		test ! -e proceeded
		spawn RUN_ID=7 ME=$name "$sh" recipe
		pids+=($!)
		started $name
		[[ $name == c ]] || end_job $name
	done
	await_waiters ready.7 2
	test ! -e proceeded
	end_job c
	for pid in "${pids[@]}"; do
		ends "$pid" 0
	done
	same "$(sort proceeded | xargs)" "a b c"
}

shell_the_cron_lock_skips_an_overlap_and_repairs_after_a_kill() {
	extract 'Cron lock'
	script backup 'echo backup >>log; exec job backup'
	script repair 'echo repair >>log'
	spawn "$sh" recipe
	started backup
	quietly "$sh" recipe
	kill -KILL "$(<backup.pid)"
	ends $! 137
	eventually sh -c 'wgctl --path status --json backup.lock | jq -e ".holders == []"'
	end_job backup
	exits 0 "$sh" recipe
	quietly "$sh" recipe
	same "$(xargs <log)" "backup repair backup backup"
}

shell_the_daemon_drains_its_jobs_and_reports_the_one_that_crashed() {
	extract 'Draining a daemon'
	script handle 'exec job "$1"'
	mkfifo queue
	exec 8<>queue
	env --default-signal "$sh" recipe <queue 2>report 8>&- &
	printf '%s\n' good bad >&8
	started good bad
	kill -TERM $!
	await_waiters "$(unique jobs)" 1
	kill -KILL "$(<bad.pid)"
	end_job good
	ends $! 1
	matches report 'bad   exit status 137 '
	lacks report good
	no_objects
}

shell_the_daemon_stops_a_job_that_outstays_the_drain() {
	extract 'Draining a daemon'
	sed -i 's/30s/10ms/' recipe
	script handle 'exec job "$1"'
	exits 1 "$sh" recipe <<<slow
	matches err 'shutting down   canceled the group'
	no_objects
}

shell_the_daemon_hears_SIGTERM_while_all_its_slots_are_full() {
	extract 'Draining a daemon'
	sed -i 's/-j 8/-j 1/; s/30s/10ms/' recipe
	script handle 'exec job "$1"'
	mkfifo queue
	exec 8<>queue
	env --default-signal "$sh" recipe <queue 2>report 8>&- &
	printf '%s\n' running queued >&8
	started running
	await_waiters "$(unique jobs)" 1
	kill -TERM $!
	ends $! 1
	is_gone "$(<running.pid)"
	test ! -e queued.pid
	no_objects
}

# twice TITLE STATUS: two runs at once share one folder of objects, and only the first has a failure.
twice() {
	local run pids=()
	extract "$1"
	for run in broken sound; do
		rm -rf $run
		mkdir $run
		(cd $run && touch a.c a.in && for name in cc handle prepare step proceed; do
			script $name "[ -e ../$run.pid ] || { cd .. && job $run; }"
		done)
		sed -i 's/ 3 || exit$/ 1 || exit/' recipe
		spawn -C $run RUN_ID="$run.$1" PATH="$PWD/$run:$PATH" sh -c 'echo job | "$0" ../recipe' "$sh"
		pids+=($!)
		started $run
	done
	end_job broken 3
	ends "${pids[0]}" "$2"
	end_job sound
	ends "${pids[1]}" 0
	rm ./*.pid ./*.end
}

shell_two_runs_of_a_recipe_at_once_keep_their_results_apart() {
	twice 'Parallel build' 1
	twice 'Shell functions as tasks' 1
	twice 'Draining a daemon' 1
	twice Rendezvous 3
	twice Barrier 1
}

shell_two_scripts_that_lock_take_turns() {
	local first
	extract 'A lock for part of a script'
	script update 'job "$ME" && echo "$ME" >>log'
	spawn ME=a "$sh" recipe
	first=$!
	started a
	spawn ME=b "$sh" recipe
	await_waiters db 1
	end_job b
	end_job a
	ends $first 0
	ends $! 0
	same "$(xargs <log)" "a b"
}

shell_the_functions_are_waited_for_and_a_killed_one_is_named() {
	extract 'Shell functions as tasks'
	touch good.in bad.in killed.in
	script handle 'case $1 in bad.in) exit 4 ;; killed.in) [ $PPID -lt 2 ] || kill -KILL $PPID ;; esac'
	exits 1 "$sh" recipe
	matches err "2 tasks failed"
	matches err 'bad.in +exit status 4'
	matches err 'killed.in +died without finishing'
}

shell_the_script_that_locks_repairs_after_one_that_did_not_unlock() {
	extract 'A lock for part of a script'
	script repair 'echo repair >>log'
	script update 'echo update >>log; exit "${STATUS:-0}"'
	exits 3 env STATUS=3 "$sh" recipe
	exits 0 "$sh" recipe
	quietly "$sh" recipe
	same "$(xargs <log)" "update repair update update"
}

# start_members NAME...: each runs the recipe, with its pid in members.
start_members() {
	local name
	members=()
	for name; do
		spawn RUN_ID=7 ME="$name" "$sh" recipe 2>"$name.said"
		members+=($!)
	done
}

shell_the_barrier_keeps_the_steps_apart() {
	local pid
	extract Barrier
	script step 'echo "$1" >>log; [ "$ME$1" != c1 ] || { job c; echo late >>log; }'
	start_members a b c
	started c
	await_waiters step1.7 2
	end_job c
	for pid in "${members[@]}"; do
		ends "$pid" 0
	done
	same "$(xargs <log)" "1 1 1 late 2 2 2"
}

shell_the_barrier_fails_when_a_member_dies_between_steps() {
	extract Barrier
	script step '[ "$ME$1" != c1 ] || job c'
	start_members a b c
	await_waiters step1.7 2
	kill -KILL "${members[0]}"
	end_job c
	ends "${members[1]}" 1
	ends "${members[2]}" 1
	matches b.said "pid ${members[0]} .*died without finishing"
}

shell_run_once_starts_afresh_after_a_death_and_then_never_again() {
	local first pid
	extract 'Run once'
	script initialise 'mkdir "$1" && echo "$ME" >>"$1/by" && echo run >>log && [ "$ME" != a ] ||
		exec job a'
	script proceed 'cat data/by >>proceeded'
	start_members a
	first=$!
	started a
	start_members b b b
	await_waiters data.init 3
	kill -KILL "$(<a.pid)"
	ends $first 137
	for pid in "${members[@]}"; do
		ends "$pid" 0
	done
	quietly "$sh" recipe
	same "$(xargs <log) $(xargs <proceeded)" "run run b b b b"
}

shell_the_ready_flag_outlasts_gc() {
	extract 'Ready flag'
	script prepare 'test ! -e proceeded'
	script proceed 'echo client >>proceeded'
	spawn "$sh" recipe client
	await_waiters ready 1
	quietly "$sh" recipe service
	ends $! 0
	wgctl create finished
	eventually sh -c 'wgctl gc --older-than 0; test ! -e "$WG_DIR/wg.finished"'
	quietly "$sh" recipe client
	same "$(xargs <proceeded)" "client client"
}

run_tests
