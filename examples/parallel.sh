#!/bin/sh
# SPDX-License-Identifier: MIT
# Runs a command on each file, a few at a time, and names every run that failed or was killed.
# A signal stops the runs, and the script ends once they have.
# For example: parallel.sh 4 gzip ./*.log
set -u

if [ $# -lt 2 ]; then
	echo "usage: parallel.sh JOBS COMMAND [FILE...]" >&2
	exit 2
fi
jobs=$1
command=$2
shift 2

run_all() {
	launch=0
	for file; do
		# This blocks while all the places are taken, and returns once the job is counted.
		wgctl run -b -j "$jobs" --label "$file" "$group" -- "$command" "$file"
		launch=$?
		[ $launch = 0 ] || break
	done
	wgctl wait "$group" && exit $launch
}

# stop SIGNAL STATUS
stop() {
	trap '' HUP INT TERM
	wgctl cancel --label "SIG$1" "$group"
	wait
	exit "$2"
}

# Created here, so that the wait has a group to find even with no files.
group=$(wgctl create --unique parallel) || exit
trap 'wgctl wait --remove "$group" 2>/dev/null' EXIT
trap 'stop HUP 129' HUP
trap 'stop INT 130' INT
trap 'stop TERM 143' TERM

# A shell puts off its traps while a command runs in the foreground, but not during its own wait.
run_all "$@" &
wait $!
