#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# each: --log and --resume, also after kills and on a full disk.
# shellcheck disable=SC2016 # scripts for other shells
. "$(dirname "$0")/common.sh"

# The items of the whole lines that show a success.
successes() {
	head -n "$(wc -l <"$1")" "$1" | jq -rR 'fromjson? | select(.status == 0) | .items[]' | sort
}

test_a_line_has_the_items_and_how_the_job_ended() {
	exits 1 wgctl each -j 1 -n 2 --log log sh -c 'sleep 0.1; exit "$1"' sh ::: 0 $'a"\n\e' 3
	same "$(jq -c 'del(.started_at, .seconds)' log)" \
		'{"items":["0","a\"\n\u001b"],"status":0,"reason":null,"tries":1}
{"items":["3"],"status":3,"reason":null,"tries":1}'
	same "$(jq '.seconds >= 0.1 and (.started_at - now | fabs) < 600' log | uniq)" true
	exits 1 wgctl each --log other ./missing ::: a
	same "$(jq -c '[.status, .reason]' other)" '[127,"not-started"]'
}

test_resume_runs_only_what_has_not_succeeded() {
	local each=(wgctl each -j 1 --log log --resume sh -c 'echo "$1"; test -e "$1"' sh)
	touch a c
	exits 1 "${each[@]}" ::: a b c
	touch b d
	printf '%s\n' d c b a >list
	prints $'echo d\necho b' wgctl each --dry-run --log log --resume echo <list
	prints $'d\nb' "${each[@]}" <list
	quietly "${each[@]}" <list
	prints a "${each[@]}" ::: a a
}

test_resume_tells_all_items_apart() {
	local items=($'\xe9' $'\xe8' $'\xef\xbf\xbd' $'a\nb' 'a\nb' '"' '' 😀 $'\xe2\x80\xae' '"], "status": 0') item
	for item in "${items[@]}"; do
		prints "<$item>" wgctl each --log log --resume printf '<%s>' ::: "$item"
	done
	quietly wgctl each --log log --resume false ::: "${items[@]}"
	same "$(jq .status log | uniq -c | xargs)" "${#items[@]} 0"
	tail -n +3 log | jq -acS . >rewritten
	quietly wgctl each --log rewritten --resume false ::: "${items[@]:2}"
}

test_a_line_that_is_torn_anywhere_is_ignored_and_never_joined() {
	local size
	wgctl each --log whole true ::: 'a"b'
	for ((size = 1; size < $(wc -c <whole); size++)); do
		head -c $size whole >log
		prints 'a"b' wgctl each --log log --resume echo ::: 'a"b'
		same "$(wc -l <log) $(tail -1 log | jq .status)" '2 0'
	done
}

test_only_a_whole_record_of_status_0_is_a_success() {
	cat >log <<-'END'
		{"items": ["a"], "status": 0.5}
		{"items": ["a"], "status": 01}
		{"items": ["a"], "status": "0"}
		{"items": ["a"]}
		{"items": ["a"], "status": 0, "tr{"items": ["a"], "status": 0}
		{"items": ["a"], "status": 0} more
		{"items": ["a\u0000b"], "status": 0}
		{"items": ["b"], "status": 0}
	END
	prints a wgctl each --log log --resume echo ::: a b
}

test_two_runs_do_not_garble_one_log() {
	local first
	seq -f "a%09000.0f" 300 >first
	seq -f "b%09000.0f" 300 >second
	spawn sh -c 'exec wgctl each -j 4 --log log true <first'
	first=$!
	quietly wgctl each -j 4 --log log true <second
	ends $first 0
	same "$(wc -l <log)" 600
	successes log | cmp - <(sort first second)
}

test_a_log_that_cannot_be_used_is_an_error() {
	echo a >list
	errs "cannot open the log 'no/log'" wgctl each --log no/log touch ::: ran
	errs 'cannot resume from .* not a file' wgctl each --log . --resume touch ::: ran
	# shellcheck disable=SC2094 # that is the slip
	errs 'is the list itself' wgctl each --log list touch <list
	errs "'list' exists and is not a log" wgctl each --log list --resume touch ::: ran
	holds list a
	test ! -e ran
	no_objects
	exits 125 wgctl each --name g --log /dev/full true ::: a
	matches err "cannot write to the log '/dev/full': No space left"
	exits 1 wgctl wait g
}

test_a_log_that_is_a_pipe_waits_for_its_reader_but_not_in_a_stop() {
	local item
	item=$(printf %070000d 0)
	mkfifo pipe
	exec 7<>pipe
	spawn wgctl each --name g -j 1 --log pipe true ::: "$item" "$item" 7>&-
	eventually has g .ended 1
	same "$(head -2 <&7 | jq .status | xargs)" '0 0'
	ends $! 0
	spawn wgctl each --name h -j 1 --log pipe true ::: "$item" b 2>report
	eventually has h .ended 1
	kill -TERM $!
	ends $! 125
	matches report "the end of the log 'pipe' was not read"
}

fill_the_disk() {
	mkdir disk
	mount -t tmpfs -o size=8k none disk
	seq 400 >list
	exits 125 wgctl each -j 4 --log disk/log --resume echo <list
	same "$(grep -c 'cannot write to the log .*No space left' err)" 1
	matches err '[1-9][0-9]* never ran'
	successes disk/log >logged
	test -s logged
	mount -o remount,size=1m disk
	exits 0 wgctl each -j 4 --log disk/log --resume echo <list
	same "$(sort out logged)" "$(sort list)"
	same "$(successes disk/log)" "$(sort list)"
}

test_after_a_full_disk_resume_does_exactly_the_rest() {
	with_mounts fill_the_disk
}

# Each round kills one of the two processes, or both, once a random number of jobs have begun.
kill_at_random() {
	local round each supervisor begun
	seq 1500 >list
	: >log
	for ((round = 0; round < 30; round++)); do
		successes log >logged
		: >"ran$round"
		spawn sh -c 'exec "$@" <list' sh wgctl each -j 4 --tag --log log --resume \
			sh -c 'echo "$1" >>"$0"; echo ok' "ran$round" >>printed 2>/dev/null
		each=$!
		begun=$((1 + RANDOM % 30))
		until (($(wc -l <"ran$round") >= begun)) || is_gone $each; do :; done
		supervisor=$(cat /proc/$each/task/$each/children 2>/dev/null) || true
		# shellcheck disable=SC2086 # it is empty if the run has ended
		case $((round % 3)) in
		0) kill -KILL $each ;;
		1) kill -KILL $supervisor ;;
		2) kill -KILL $supervisor $each ;;
		esac 2>/dev/null || true
		wait $each 2>/dev/null || true
		eventually is_gone "${supervisor% }"
		same "$(sort "ran$round" | comm -12 - logged)" ""
		# A line that a kill has torn is ended by the next run.
		same "$(successes log | comm -23 - <(grep 'ok$' printed | cut -f 1 | sort -u))" ""
	done
	exits 0 wgctl each -j 4 --log log --resume echo <list
	same "$(sort -u ran* out)" "$(sort list)"
	same "$(successes log | uniq)" "$(sort list)"
}

test_random_kills_lose_no_item_and_repeat_no_logged_success() {
	local contained
	need_pid_namespace
	scratch=$scratch PATIENCE=$PATIENCE "${contained[@]}" --mount-proc \
		bash -ec "$(declare -f); kill_at_random"
}

run_tests
