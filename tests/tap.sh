# SPDX-License-Identifier: MIT
# shellcheck shell=sh
# TAP for shell scripts: source this, call check for each test, and end with finish.
# $scratch is a private directory, removed at exit, and WG_DIR lies inside it.

scratch=$(mktemp -d) || exit
trap 'rm -rf "$scratch"' EXIT
trap 'exit 130' HUP INT TERM
export WG_DIR="$scratch/objects"
tap_count=0
tap_status=0

# check NAME COMMAND...: runs the command under `set -e`, in an empty WG_DIR. The shell ignores
# `set -e` inside a condition, so neither this function nor the command may be part of one.
check() {
	tap_name=$1
	shift
	tap_count=$((tap_count + 1))
	rm -rf "$WG_DIR" && mkdir "$WG_DIR"
	(
		set -e
		"$@"
	) >"$scratch/output" 2>&1
	case $? in
	0) echo "ok $tap_count - $tap_name" ;;
	77) echo "ok $tap_count - $tap_name # SKIP $(tail -n 1 "$scratch/output")" ;;
	*)
		echo "not ok $tap_count - $tap_name"
		tail -n 200 "$scratch/output" | sed 's/^/# /'
		tap_status=1
		;;
	esac
}

finish() {
	echo "1..$tap_count"
	[ "$tap_status" = 0 ]
}

# The rest is for use inside a check.

skip() {
	echo "$*"
	exit 77
}

fail() {
	echo "$*"
	exit 1
}

# kill [-SIGNAL] [--] TARGET...: the shell's own, but it refuses a process or a group below 2. An
# empty variable or a failed lookup could otherwise signal every process, or the caller's group.
kill() {
	tap_options=yes
	for tap_word; do
		case $tap_options:$tap_word in
		yes:-l) break ;;
		*:--) ;;
		yes:-[A-Z]* | yes:-[09]) ;;
		*) [ "${tap_word#-}" -ge 2 ] 2>/dev/null || fail "refusing to signal '$tap_word'" ;;
		esac
		tap_options=no
	done
	command kill "$@"
}

# same ACTUAL EXPECTED
same() {
	[ "$1" = "$2" ] || fail "expected '$2', got '$1'"
}

# refuses PATTERN COMMAND...: the command fails, and its output matches.
refuses() {
	tap_pattern=$1
	shift
	if tap_said=$("$@" 2>&1); then
		fail "'$*' succeeded"
	fi
	printf '%s\n' "$tap_said" | grep -Eq -e "$tap_pattern" ||
		fail "expected /$tap_pattern/, got: $tap_said"
}
