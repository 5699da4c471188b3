#!/bin/bash
# SPDX-License-Identifier: MIT
# The programs and scripts in examples/, with real crashes.
. "$(dirname "$0")/../tap.sh"

scripts=$TOP_SRCDIR/examples
PATH=$TOP_BUILDDIR/tools:$TOP_BUILDDIR/examples:$PATH

eventually() {
	local deadline=$((SECONDS + 60))

	until "$@"; do
		((SECONDS < deadline)) || fail "gave up waiting for: $*"
		sleep 0.02
	done
}

kill_jobs() {
	local job
	for job in $(jobs -pr); do
		kill -KILL "$job" || true
	done
}

# start COMMAND...: in the background, as $started. Whatever a failed test leaves is killed.
start() {
	command -v "$1" >/dev/null || fail "$1 is not built: run make check in examples/"
	"$@" &
	started=$!
	trap kill_jobs EXIT
}

# ends_with STATUS PID
ends_with() {
	local status=0

	wait "$2" || status=$?
	same "$status" "$1"
}

in_empty_directory() {
	cd "$(mktemp -d -p "$scratch")" || exit
	"$@"
}

demo_meets_and_names_the_killed_worker() {
	mkdir tmp
	TMPDIR=$PWD/tmp WGCTL=$TOP_BUILDDIR/tools/wgctl "$scripts/demo.sh" >out
	same "$(grep -oE 'arrives|goes on$' out | xargs)" \
		"arrives arrives arrives goes on goes on goes on"
	victim=$(sed -n 's/^\$ kill -9 //p' out)
	grep -E "pid $victim +web +died without finishing" out
	same "$(find tmp "$WG_DIR" -mindepth 1)" ""
}

start_prefork() {
	start prefork >out
	eventually grep -q '^listening' out
	port=$(sed -n 's/^listening on port //p' out)
}

# Sets $client to a connection, and $worker to the pid at its other end.
connect() {
	exec {client}<>"/dev/tcp/127.0.0.1/$port"
	read -r -t 60 -u "$client" _ _ _ worker
}

prefork_stops_cleanly() {
	start_prefork
	has_children "$started" 3
	same "$(ls -A "$WG_DIR")" ""
	kill -TERM "$started"
	ends_with 0 "$started"
	same "$(sed 1d out)" $'draining\nstopped: success'
}

prefork_drains_and_reports_the_crash() {
	start_prefork
	connect
	crashed=$worker
	kill -KILL "$crashed"
	connect
	kill -TERM "$started"
	eventually has_children "$started" 1

	echo "still served" >&"$client"
	read -r -t 60 -u "$client" reply
	same "$reply" "still served"
	same "$(sed 1d out)" draining

	exec {client}>&-
	ends_with 1 "$started"
	same "$(sed '1,2d; s/^worker [1-3]/worker/' out)" \
		"worker (pid $crashed) crashed"$'\nstopped: a task died without finishing'
}

has_children() {
	[ "$(pgrep -c -P "$1")" = "$2" ]
}

has_lines() {
	(($(grep -c "$1" out) >= $2))
}

queue_finishes_every_item_despite_kills() {
	local kills=0

	start queue 600 5 >out
	while ((kills < 10)) && eventually has_lines '^started\|^sum' $((kills + 3)) && ! grep -q ^sum out; do
		kill -KILL "$(sed -n 's/^started //p' out | tail -n 1)" || break
		kills=$((kills + 1))
	done
	ends_with 0 "$started"
	has_lines '^lost' 1
	same "$(tail -n 1 out)" "sum $((599 * 600 * 1199 / 6))"
}

start_tickets() {
	[ "$HAVE_LIBUV" = yes ] || skip "libuv is not installed"
	start tickets >out
	server=$started
	eventually grep -q '^listening' out
	port=$(sed -n 's/^listening on port //p' out)
}

# Prints nothing if the worker is killed first.
take_ticket() {
	local number

	read -r -t 60 number <"/dev/tcp/127.0.0.1/$port" && echo "$number"
}

take_tickets_until_told() {
	until [ -e enough ]; do
		take_ticket >>taken || true
	done
}

has_tickets() {
	(($(wc -l <taken) >= $1))
}

tickets_are_never_given_twice_despite_kills() {
	local clients=() kills=0 worker

	start_tickets
	touch taken
	for _ in 1 2 3 4 5 6 7 8; do
		start take_tickets_until_told
		clients+=("$started")
	done
	until ((kills >= 30)) && has_lines '^repaired' 5; do
		((++kills < 1000)) || fail "no kill found the lock held"
		eventually has_tickets $(($(wc -l <taken) + 10))
		worker=$(pgrep -P "$server" | shuf -n 1)
		kill -KILL "$worker"
	done
	touch enough
	wait "${clients[@]}"
	same "$(sort taken | uniq -d)" ""
	# Only a worker that was killed between its unlock and its reply has wasted a number.
	(($(take_ticket) <= $(wc -l <taken) + kills + 1))
}

tickets_go_on_after_clients_that_hang_up() {
	start_tickets
	for _ in $(seq 50); do
		: <"/dev/tcp/127.0.0.1/$port"
	done
	first=$(take_ticket)
	(($(take_ticket) > first))
	same "$(sed 1d out)" ""
	has_children "$server" 3
}

ledger_keeps_racing_transfers_whole() {
	seq 40 | xargs -P 8 -I{} ledger books file 0 1 {} >/dev/null
	same "$(ledger books file)" "-820 820 0 0"
}

file_holds() {
	[ "$(od -An -td8 -N32 file | xargs)" = "$1" ]
}

# A full pipe holds the writer between its debit and its credit.
kill_a_writer_halfway() {
	ledger books file 0 1 100
	mkfifo pipe
	exec {pipe}<>pipe
	refuses 'temporarily unavailable' env LC_ALL=C dd if=/dev/zero of=pipe oflag=nonblock bs=512
	start ledger books file 1 2 30 >&"$pipe"
	eventually file_holds "-100 70 0 0"
	kill -KILL "$started"
	ends_with 137 "$started"
}

ledger_is_repaired_by_a_reader() {
	kill_a_writer_halfway
	same "$(ledger books file 2>err)" "-100 100 0 0"
	grep 'rolled back' err
	same "$(wgctl status --json books | grep -c '"owner_died": *false')" 1
}

ledger_is_repaired_by_a_writer() {
	kill_a_writer_halfway
	ledger books file 1 3 5 2>err
	grep 'rolled back' err
	same "$(ledger books file 2>&1)" "-100 95 0 5"
}

ledger_refuses_another_file() {
	echo precious >file
	refuses 'not a ledger' ledger books file
	same "$(cat file)" precious
}

for name in \
	demo_meets_and_names_the_killed_worker \
	prefork_stops_cleanly \
	prefork_drains_and_reports_the_crash \
	queue_finishes_every_item_despite_kills \
	tickets_are_never_given_twice_despite_kills \
	tickets_go_on_after_clients_that_hang_up \
	ledger_keeps_racing_transfers_whole \
	ledger_is_repaired_by_a_reader \
	ledger_is_repaired_by_a_writer \
	ledger_refuses_another_file; do
	check "$name" in_empty_directory "$name"
done
finish
