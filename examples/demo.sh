#!/bin/sh
# SPDX-License-Identifier: MIT
# A short tour: processes meet at a group, and then a worker is killed and named.
# usage: [WGCTL=path/to/wgctl] demo.sh
set -eu

[ -z "${WGCTL-}" ] || PATH=$(dirname "$WGCTL"):$PATH
WG_DIR=$(mktemp -d)
export WG_DIR
trap 'rm -rf "$WG_DIR"' EXIT
trap 'exit 130' HUP INT TERM

# Shows a command, and runs it.
show() {
	echo "\$ $*"
	"$@" 2>&1
}

echo "1. Three processes arrive at different times, and none goes on until all are there."
echo
show wgctl create meeting 3
for delay in 0.2 0.5 0.8; do
	# shellcheck disable=SC2016 # each process expands its own pid
	sh -c 'sleep "$1"
		echo "  pid $$ arrives: wgctl done meeting; wgctl wait meeting"
		wgctl done meeting && wgctl wait meeting && echo "  pid $$ goes on"' sh "$delay" &
done
wait

echo
echo "2. Three workers run as tasks, and one of them is killed."
echo
show wgctl run -b --label api build -- sleep 2
show wgctl run -b --label docs build -- sleep 2
show wgctl run -b --label web build -- sleep 30
show wgctl status build
victim=$(wgctl status build | awk '$1 == "pid" && $3 == "web" { print $2 }')
show kill -9 "$victim"
status=0
show wgctl wait build || status=$?
echo "\$ echo \$?"
echo "$status"
[ "$status" = 1 ]

echo
echo "The wait neither hung nor took the killed worker for a success."
