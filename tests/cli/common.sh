# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# What the tests of wgctl share. WGCTL is the program to test: see Makefile.am.
# A test is a function named test_*, backend_* to run on both back ends, or shell_* to run with
# $sh set to bash and to dash. Each starts in an empty directory. A script ends with run_tests.
# ONLY=PATTERN runs just the functions that match.

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
export top=$here/../..
. "$here/../tap.sh"

PATIENCE=${PATIENCE:-30} # seconds until something that should happen is taken never to
mkdir "$scratch/bin"
ln -s "${WGCTL:?is the path of the wgctl to test}" "$scratch/bin/wgctl"
ln -s "$here/job.sh" "$scratch/bin/job"
export PATH=$scratch/bin:$PATH LC_ALL=C
unset NO_COLOR WG_BACKEND WG_OWNER_DIED TMUX

need() {
	local program
	for program; do
		command -v "$program" >/dev/null || skip "$program is not installed"
	done
}

# eventually COMMAND...: polls until the command succeeds.
eventually() {
	local deadline=$((SECONDS + PATIENCE))
	until ("$@") >"$scratch/poll" 2>&1; do
		((SECONDS < deadline)) || fail "never true: $*: $(cat "$scratch/poll")"
		sleep 0.02
	done
}

# exits STATUS COMMAND...: leaves the command's output in the files out and err. A hang ends in
# a signal that no test expects, because timeout's own 124 is one of wgctl's answers.
exits() {
	local expected=$1 status=0
	shift
	timeout --preserve-status -s USR2 "$PATIENCE" "$@" >out 2>err || status=$?
	((status == expected)) || fail "'$*' exited $status, not $expected: $(cat out err)"
}

# holds FILE TEXT
holds() {
	same "$(cat "$1")" "$2"
}

# matches FILE PATTERN
matches() {
	grep -Eq -e "$2" "$1" || fail "no /$2/ in $1: $(cat "$1")"
}

# lacks FILE PATTERN
lacks() {
	! grep -Eq -e "$2" "$1" || fail "/$2/ in $1: $(cat -v "$1")"
}

# prints TEXT COMMAND...: it succeeds with exactly that output, and no message.
prints() {
	exits 0 "${@:2}"
	holds out "$1"
	holds err ""
}

quietly() {
	prints "" "$@"
}

# errs PATTERN COMMAND...: wgctl's own error, which is one line that ends in a remedy.
errs() {
	exits 125 "${@:2}"
	holds out ""
	same "$(wc -l <err)" 1
	matches err '^wgctl: .* \(.+\)$'
	matches err "$1"
}

# has NAME FILTER VALUE: what jq makes of the object's status.
has() {
	same "$(wgctl status --json -- "$1" | jq -c "$2")" "$3"
}

# Without jq, which is slow to start.
has_waiters() {
	[[ $(wgctl status "$1") == *"waiters:  $2"$'\n'* ]] || fail "not $2 waiters"
}

# await_waiters NAME COUNT
await_waiters() {
	eventually has_waiters "$@"
}

no_objects() {
	same "$(ls -A "$WG_DIR")" ""
}

# spawn COMMAND...: in the background as $!, without the ignored signals that & brings.
spawn() {
	env --default-signal "$@" &
}

# is_gone PID: a zombie counts, since an orphan may never be reaped in a container.
is_gone() {
	! grep -Eqs '^State:.[^ZX]' "/proc/$1/status"
}

is_stopped() {
	matches "/proc/$1/status" '^State:.T'
}

# ends PID STATUS: for a process from spawn.
ends() {
	local status=0
	eventually is_gone "$1"
	wait "$1" || status=$?
	same "$status" "$2"
}

# started JOB...: see job.sh.
started() {
	local name
	for name; do
		eventually test -e "$name.pid"
	done
}

# end_job JOB [STATUS]
end_job() {
	echo "${2:-0}" >"$1.end"
}

# start_task GROUP JOB: a background task, labelled JOB.
start_task() {
	wgctl run -b --label "$2" "$1" -- job "$2"
	started "$2"
}

# owner_of GROUP LABEL: the pid of the wgctl that owns the task.
owner_of() {
	wgctl status --json "$1" | jq --arg name "$2" '.tasks[] | select(.label == $name).pid'
}

# with_mounts FUNCTION: calls it in a mount namespace of its own.
with_mounts() {
	local unshare=(unshare --mount)
	((EUID == 0)) || unshare+=(--map-root-user)
	"${unshare[@]}" mount -t tmpfs none "$WG_DIR" || skip "cannot mount in a new namespace"
	scratch=$scratch PATIENCE=$PATIENCE "${unshare[@]}" bash -ec "$(declare -f); $1"
}

# Sets contained to a prefix that makes a command PID 1.
need_pid_namespace() {
	export ASAN_OPTIONS=${ASAN_OPTIONS-}:detect_leaks=0 # the leak checker needs its own /proc
	contained=(unshare --map-root-user --pid --kill-child)
	"${contained[@]}" --mount-proc true || skip "cannot make a PID namespace"
}

# child_of PID: its only child, once it has one.
child_of() {
	eventually pgrep -P "$1"
	pgrep -P "$1"
}

clean_up() {
	local pid
	[[ ! -S $scratch/tmux ]] || tmux -S "$scratch/tmux" kill-server 2>/dev/null || true
	for pid in $(jobs -pr); do
		kill -KILL "$pid" 2>/dev/null || true
	done
	rm -rf "$scratch/work" "$scratch/tmux"
}

# isolated FUNCTION [BACKEND]
isolated() {
	trap clean_up EXIT
	mkdir -p "$scratch/work"
	cd "$scratch/work" || exit
	need jq ${sh:+"$sh"}
	if (($# > 1)); then
		export WG_BACKEND=$2
		wgctl --version || skip "the $2 back end is unusable here"
	fi
	"$1"
}

# A shell_* test runs once for each of these lines, which it is to put ahead of its script.
preludes=('')

run_tests() {
	local function words backend sh='' prelude=''
	while read -r function <&3; do
		[[ $function =~ ${ONLY:-.} ]] || continue
		words=${function#*_} sh=''
		if [[ $function == test_* ]]; then
			check "${words//_/ }" isolated "$function" 3<&- </dev/null
			continue
		fi
		if [[ $function == shell_* ]]; then
			for sh in bash dash; do
				for prelude in "${preludes[@]}"; do
					check "${words//_/ } ($sh${prelude:+, $prelude})" isolated "$function" \
						3<&- </dev/null
				done
			done
			continue
		fi
		for backend in futex io_uring; do
			check "${words//_/ } ($backend)" isolated "$function" "$backend" 3<&- </dev/null
		done
	done 3< <(sed -En 's/^((test|backend|shell)_[a-zA-Z0-9_]+)\(\) \{$/\1/p' "$0")
	finish
}
