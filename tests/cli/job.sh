#!/bin/sh
# SPDX-License-Identifier: MIT
# job NAME: a command that runs for as long as a test wants.
# It writes its pid to NAME.pid, and exits with the status that is written to NAME.end.
# It also ends when the test's directory is removed, so that a failed test leaves nothing behind.
echo $$ >"$1.new" && mv "$1.new" "$1.pid"
while [ ! -s "$1.end" ]; do
	[ -e "$1.pid" ] || exit 99
	sleep 0.02
done
read -r status <"$1.end"
exit "$status"
