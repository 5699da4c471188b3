#!/bin/sh
# SPDX-License-Identifier: MIT
# Shows that every row of the benchmark runs and does its work. No figure is judged.
. "$(dirname "$0")/../tap.sh"

# The lines of one row in a saved table.
row_of() {
	awk -v heading="$2:" '/^[^ ]/ { inside = $1 == heading } inside' "$1"
}

whole_run_succeeds_and_leaves_nothing() {
	./wgbench --quick --output "$scratch" >"$scratch/table"
	same "$(ls -A "$WG_DIR")" ""
}

row_runs() {
	row_of "$scratch/table" "$1" | tee "$scratch/row"
	if grep -qx '  skipped' "$scratch/row"; then
		skip "this machine has too few cores, processes or descriptors"
	fi
	grep -Eq '^  (libwaitgroup|wgctl) +[0-9]' "$scratch/row"
	grep -q "^| .$1. | .* | [0-9]" "$scratch/bench.md"
}

chart_has_a_bar_for_each_aim_against_a_peer() {
	same "$(grep -Ec '>(met|missed)</text>' "$scratch/bench.svg")" \
		"$(grep -Ev '^  (growth|limit) ' "$scratch/table" | grep -Ec '^  .* (met|MISSED)$')"
	same "$(tail -n 1 "$scratch/bench.svg")" "</svg>"
}

rows_are_selected_by_name_prefix_or_pattern() {
	same "$(./wgbench --list death wgctl 'release-1*0' | cut -d ' ' -f 1 | xargs)" \
		"death wgctl-add wgctl-lock release-100 release-1000"
	refuses "no row matches 'loc'" ./wgbench loc
}

# Makes $scratch/path, a PATH with none of the optional commands.
make_bare_path() {
	rm -rf "$scratch/path"
	mkdir "$scratch/path"
	printf '#!/bin/sh\nexit 0\n' >"$scratch/path/true"
	printf '#!/bin/sh\nexit 1\n' >"$scratch/path/false"
	chmod +x "$scratch/path/true" "$scratch/path/false"
}

absent_peer_is_skipped_with_a_word() {
	make_bare_path
	env PATH="$scratch/path" ./wgbench --quick wgctl-lock >"$scratch/bare"
	grep -q 'GNU sem  *skipped: not installed' "$scratch/bare"
}

peer_that_does_nothing_fails_its_row() {
	make_bare_path
	cp "$scratch/path/true" "$scratch/path/flock"
	refuses 'failed rows: 1' env PATH="$scratch/path" ./wgbench --quick wgctl-lock
}

# In an IPC namespace of its own, every SysV object is the benchmark's. Every process that it
# starts has its standard error, so the pipe closes only when the last has gone.
interrupt_leaves_nothing() {
	unshare --ipc true || skip "cannot make an IPC namespace"
	# shellcheck disable=SC2016 # the inner shell's variables
	timeout 60 unshare --ipc sh -ec '
		sets() { sed 1d /proc/sysvipc/sem | wc -l; }
		./wgbench --alone --rounds 99 --time 30000 tasks-100-join >/dev/null &
		until [ -e "$WG_DIR"/*/wg.tasks ]; do sleep 0.01; done
		sets
		kill -INT $!
		wait $! || echo $?
		sets' 2>&1 | timeout 60 xargs >"$scratch/seen"
	same "$(cat "$scratch/seen")" "1 130 0"
	same "$(ls -A "$WG_DIR")" ""
}

check "the whole run succeeds and leaves nothing" whole_run_succeeds_and_leaves_nothing
for row in $(./wgbench --list | cut -d ' ' -f 1); do
	check "row $row runs" row_runs "$row"
done
check "the chart has a bar for each aim against a peer" chart_has_a_bar_for_each_aim_against_a_peer
check "rows are selected by name, prefix or pattern" rows_are_selected_by_name_prefix_or_pattern
check "an absent peer is skipped with a word" absent_peer_is_skipped_with_a_word
check "a peer that does nothing fails its row" peer_that_does_nothing_fails_its_row
check "an interrupt leaves no process, file or SysV object" interrupt_leaves_nothing
finish
