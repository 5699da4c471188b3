#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# The recipes of wgctl(1), taken from the page and run as they are written.
# shellcheck disable=SC2016 # scripts for other shells
. "$(dirname "$0")/common.sh"

# extract TITLE: writes the recipe to the file recipe.
extract() {
	sed -n "/^\.Ss $1\$/,/^\.Ed/p" "$top/man/wgctl.1" | sed '1,/^\.Bd/d; $d; s/^\\&//' >recipe
	matches recipe wgctl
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

backend_the_parallel_build_works_twice_in_a_row() {
	extract 'Parallel build'
	make_sources
	for _ in 1 2; do
		rm -f ./*.o program
		quietly sh recipe
		exits 7 ./program
	done
}

test_the_parallel_build_waits_for_nothing_when_there_are_no_files() {
	extract 'Parallel build'
	sed -i '/^cc -o/d' recipe
	quietly bash -O nullglob recipe
	# Without nullglob the loop is given the pattern itself, and the compiler says so.
	need cc
	exits 1 sh recipe
	matches err 'cc -c \*\.c   exit status 1'
}

backend_the_parallel_build_stops_at_a_killed_job_and_then_recovers() {
	extract 'Parallel build'
	make_sources
	mkdir bin
	script bin/cc 'case $2 in
		f2.c) kill -KILL $$ ;;
		f4.c) kill -KILL $PPID ;;
		program) touch linked ;;
	esac'
	exits 1 env PATH="$PWD/bin:$PATH" sh recipe
	matches err "'build': 2 tasks failed"
	matches err 'cc -c f2.c   exit status 137 '
	matches err 'cc -c f4.c   died without finishing'
	test ! -e linked
	quietly sh recipe
}

backend_the_rendezvous_holds_everyone_until_the_last_has_prepared() {
	local name pids=() pid
	extract Rendezvous
	script prepare 'exec job "$ME"'
	script proceed 'echo "$ME" >>proceeded'
	for name in a b c; do
		test ! -e proceeded
		spawn RUN_ID=7 ME=$name sh recipe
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

test_the_cron_lock_skips_an_overlap_and_repairs_after_a_kill() {
	extract 'Cron lock'
	script backup 'echo backup >>log; exec job backup'
	script repair 'echo repair >>log'
	spawn sh recipe
	started backup
	quietly sh recipe
	kill -KILL "$(<backup.pid)"
	ends $! 137
	eventually has backup .holders '[]'
	end_job backup
	exits 0 sh recipe
	quietly sh recipe
	same "$(xargs <log)" "backup repair backup backup"
}

backend_the_daemon_drains_its_jobs_and_reports_the_one_that_crashed() {
	extract 'Draining a daemon'
	script handle 'exec job "$1"'
	mkfifo queue
	exec 8<>queue
	env --default-signal sh recipe <queue 2>report 8>&- &
	printf '%s\n' good bad >&8
	started good bad
	kill -TERM $!
	# Some shells go back to their read after a trap.
	exec 8>&-
	await_waiters jobs 1
	kill -KILL "$(<bad.pid)"
	end_job good
	ends $! 1
	matches report 'bad   exit status 137 '
	lacks report good
	no_objects
}

run_tests
