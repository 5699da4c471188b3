#!/bin/sh
# SPDX-License-Identifier: MIT
# Runs a command on each file, a few at a time, and names every run that failed or was killed.
# For example: parallel.sh 4 gzip ./*.log
set -eu

if [ $# -lt 2 ]; then
	echo "usage: parallel.sh JOBS COMMAND [FILE...]" >&2
	exit 2
fi
jobs=$1
command=$2
shift 2

# Created here, so that the wait has a group to find even with no files.
group=parallel.$$
wgctl create --reset "$group"
trap 'wgctl remove --force "$group"' EXIT
trap 'exit 130' HUP INT TERM

for file; do
	# This blocks while all the places are taken, and returns once the job is counted.
	wgctl run -b -j "$jobs" --label "$file" "$group" -- "$command" "$file"
done
wgctl wait "$group"
