# SPDX-License-Identifier: MIT
# shellcheck shell=sh
# What the stages share. A stage runs in the top directory, and builds under build/ci.

cd "$(dirname "$0")/../.." || exit
top=$PWD
. tests/tap.sh

MAKEFLAGS="--no-print-directory -j$(nproc)"
export MAKEFLAGS

# configure_in NAME CONFIGURE-ARG...: ends in build/ci/NAME, which stages may share.
configure_in() {
	mkdir -p "$top/build/ci/$1"
	cd "$top/build/ci/$1" || exit
	shift
	[ -f Makefile ] || ../../../configure --enable-werror "$@"
}

# run_tests DIRECTORY COMMAND...: automake's lines are the results. The logs of what failed
# follow, indented so that they are not counted again.
run_tests() {
	directory=$1
	shift
	env -u MAKEFLAGS -u WG_DIR "$@" && return
	find "$directory" -path "$directory/ci" -prune -o -name '*.trs' \
		-exec grep -lE '^:test-result: (FAIL|XPASS|ERROR)' {} + |
		while read -r result; do
			echo "---- ${result%.trs}.log"
			grep -avE '^(ok|PASS:) ' "${result%.trs}.log" | tail -n 200 | sed 's/^/    /'
		done
	tap_status=1
}

# The files in the tree, committed or not, that match the patterns.
sources() {
	git ls-files --cached --others --exclude-standard -- "$@"
}
