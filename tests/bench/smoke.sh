#!/bin/sh
# SPDX-License-Identifier: MIT
# Shows that every row of the benchmark runs and does its work. No figure is judged.
. "$(dirname "$0")/../tap.sh"

whole_run_succeeds_and_leaves_nothing() {
	./wgbench --quick --output "$scratch" >"$scratch/table"
	same "$(ls -A "$WG_DIR")" ""
}

# A row may be skipped for want of cores, processes, a privilege or a function.
every_row_has_a_figure_or_is_skipped() {
	./wgbench --list | cut -d ' ' -f 1 >"$scratch/rows"
	awk '/^  (libwaitgroup|wgctl) +([0-9]|skipped)|^  skipped$/ { print row }
		{ row = $1; sub(/:$/, "", row) }' "$scratch/table" | diff "$scratch/rows" -
	awk -F '`' 'NF > 1 { print $2 }' "$scratch/bench.md" | diff "$scratch/rows" -
	grep -Eq '^  (met   |MISSED) trip-1: ' "$scratch/table"
}

report_has_a_bar_for_each_ratio_and_no_targets() {
	same "$(grep -c "text-anchor='end'" "$scratch/bench.svg")" \
		"$(grep -Ec '[|] [0-9.e+-]+ [|]$' "$scratch/bench.md")"
	same "$(tail -n 1 "$scratch/bench.svg")" "</svg>"
	same "$(grep -Eihw 'aim|target|missed' "$scratch/bench.md" "$scratch/bench.svg")" ""
}

# The other build is a copy of this one. With false(1) for its wgctl, only that row fails.
another_build_runs_beside_this_one() {
	mkdir -p "$scratch/other/lib/.libs" "$scratch/other/tools/.libs"
	cp ../../lib/.libs/libwaitgroup.so "$scratch/other/lib/.libs"
	cp ../../tools/.libs/wgctl "$scratch/other/tools/.libs"
	set -- ./wgbench --quick --against "$scratch/other" lock-1 wgctl-add death-1000-tasks
	"$@" >"$scratch/both"
	same "$(grep -Ec '^  the other build +[0-9]' "$scratch/both")" 3
	same "$(grep -Ec '^  (met   |MISSED) .* the other build[)]$' "$scratch/both")" 2
	cp /bin/false "$scratch/other/tools/.libs/wgctl"
	refuses 'failed rows: 1$' "$@"
	refuses 'no shared library is built in' ./wgbench --against "$scratch" lock-1
}

rows_are_selected_by_name_prefix_or_pattern() {
	same "$(./wgbench --list add-1 wgctl 'crowd-*-64' | cut -d ' ' -f 1 | xargs)" \
		"add-1 wgctl-add wgctl-lock crowd-mutex-64 crowd-rwlock-64"
	same "$(./wgbench --list level | cut -d ' ' -f 1 | grep -Ec '^(add-1|trip-1|trip-busy)$')" 2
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
	grep -q 'flock(1)  *skipped: not installed' "$scratch/bare"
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
		./wgbench --alone --rounds 99 --time 30000 join-1 >/dev/null &
		until [ -e "$WG_DIR"/*/0/wg.team ]; do sleep 0.01; done
		sets
		kill -INT $!
		wait $! || echo $?
		sets' 2>&1 | timeout 60 xargs >"$scratch/seen"
	same "$(cat "$scratch/seen")" "1 130 0"
	same "$(ls -A "$WG_DIR")" ""
}

check "the whole run succeeds and leaves nothing" whole_run_succeeds_and_leaves_nothing
check "every row has a figure or is skipped" every_row_has_a_figure_or_is_skipped
check "the report has a bar for each ratio, and no targets" \
	report_has_a_bar_for_each_ratio_and_no_targets
check "another build runs beside this one" another_build_runs_beside_this_one
check "rows are selected by name, prefix or pattern" rows_are_selected_by_name_prefix_or_pattern
check "an absent peer is skipped with a word" absent_peer_is_skipped_with_a_word
check "a peer that does nothing fails its row" peer_that_does_nothing_fails_its_row
check "an interrupt leaves no process, file or SysV object" interrupt_leaves_nothing
finish
