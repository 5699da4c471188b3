#!/bin/sh
# SPDX-License-Identifier: MIT
# usage: mixed.sh NATIVE FOREIGN...
# Builds for different targets share a group, a mutex, a semaphore and a cell. Each argument is
# the command that runs one build's peer, such as "qemu-i386 i386/tests/compat/peer". Without
# arguments the peer in this directory meets itself.
. "$(dirname "$0")/../tap.sh"

[ $# -gt 0 ] || set -- ./peer ./peer

# totals_are_exact CREATOR WORKER...: every worker's build also waits, and audits the result.
totals_are_exact() {
	creator=$1
	shift
	$creator prepare $#
	pids=
	for peer; do
		$peer audit $# &
		pids="$pids $!"
		$peer work &
		pids="$pids $!"
	done
	failures=0
	for pid in $pids; do
		wait "$pid" || failures=$((failures + 1))
	done
	same "$failures" 0
}

# death_is_seen VICTIM SURVIVOR
death_is_seen() {
	$1 hold &
	victim=$!
	$2 outlive "$victim" || {
		kill "$victim"
		exit 1
	}
	wait "$victim" || same $? 137
}

native=$1
shift
for foreign; do
	check "exact totals on objects made by $foreign" totals_are_exact "$foreign" "$native" "$@"
	check "$foreign outlives a native owner" death_is_seen "$native" "$foreign"
	check "a native process outlives $foreign" death_is_seen "$foreign" "$native"
done
check "exact totals on objects made natively" totals_are_exact "$native" "$native" "$@"
finish
