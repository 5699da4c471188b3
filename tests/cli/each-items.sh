#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# each: from a list and a command to the arguments of the jobs.
# shellcheck disable=SC2016,SC2059,SC2094 # other shells' scripts, lists as formats, a changing list
. "$(dirname "$0")/common.sh"

# gives LIST ITEMS [OPTION...]: from a file and from a pipe. Both are formats for printf.
gives() {
	printf "$1" >list
	prints "$(printf "$2")" wgctl each -j 1 "${@:3}" printf '<%s>' <list
	prints "$(printf "$2")" wgctl each -j 1 "${@:3}" printf '<%s>' < <(dd bs=1 status=none <list)
}

# refused PATTERN [OPTION...]: the file list is, and nothing runs.
refused() {
	errs "$1" wgctl each --log log "${@:2}" echo <list
	test ! -e log
	errs "$1" wgctl each "${@:2}" echo < <(cat list)
	no_objects
}

test_what_an_editor_adds_is_dropped() {
	gives 'a\nb' '<a><b>'
	gives '\xef\xbb\xbfa\r\nb\r\n' '<a><b>'
	gives '\n\r\na\n\n\nb\r' '<a><b>'
	gives '\xef\xbb\xbf\r\na\n\xef\xbb\xbfb\n' '<a><b>'
	gives '\xef\xbb\xbf' ''
}

test_all_other_bytes_are_kept() {
	gives ' a b \n"c",d\n\x27\n\\\\\n*\n$(x)\n{}\n \n' '< a b ><"c",d><\x27><\\\\><*><$(x)><{}>< >'
	gives 'caf\xe9\na\rb\n\t\n' '<caf\xe9><a\rb><\t>'
	gives 'a\nb\0\0c\r\0d' '<a\nb><c\r><d>' -0
	prints '<><-x><a b>' wgctl each -j 1 printf '<%s>' ::: '' -x 'a b'
}

test_a_file_that_is_no_list_of_lines_is_refused_with_the_cause() {
	local encoding
	need iconv
	for encoding in UTF-16 UTF-16LE UTF-16BE; do
		printf 'a.c\r\nb.c\r\n' | iconv -t $encoding >list
		refused 'in UTF-16 \(save it as UTF-8'
	done
	printf 'a.c\n' | iconv -t UTF-16 >list
	refused 'is in UTF-16' -0
	printf './a\0./b\0' >list
	refused 'line 1 of the list has a NUL byte \(give -0'
	printf 'PK\3\4\24\0\6\0' >list
	refused 'is a spreadsheet'
	printf 'a\rb\rc\r' >list
	refused 'carriage returns alone'
	errs 'cannot read the list .*Is a directory' wgctl each echo <.
}

test_a_fault_late_in_a_file_is_found_before_any_job() {
	{ seq 100000 && printf 'x\0'; } >list
	errs 'line 100001 ' wgctl each echo <list
}

test_a_fault_late_in_a_pipe_lets_the_running_job_finish() {
	mkfifo list
	spawn sh -c 'exec wgctl each -j 1 --log log job <list' 2>report
	exec 7>list
	printf 'a\nb\n' >&7
	started a
	printf '\0' >&7
	eventually matches report 'line 3 .* NUL'
	end_job a
	ends $! 125
	same "$(jq -c '[.items, .status]' log)" '[["a"],0]'
}

test_a_file_that_changes_before_it_has_been_read_is_an_error() {
	local change
	for change in ': >list' 'seq -f %039.0f 90000 >list'; do
		seq -f %040.0f 20000 >list
		exits 125 wgctl each -j 1 -n 1000 sh -c "$change"'; printf "%s\n" "$@"' sh <list
		matches err 'the list has changed'
		matches err 'of 20000 items failed, 0 were stopped and [1-9][0-9]+ never ran'
		same "$(grep -cv '^[0-9]\{40\}$' out)" 0
	done
	echo a >list
	quietly wgctl each sh -c 'echo b >>list' sh <list
}

test_an_endless_line_is_refused_at_the_limit() {
	errs 'line 1 .* longer than the limit of 1 MiB' wgctl each echo < <(yes | tr -d '\n')
}

test_an_item_that_is_too_long_for_the_kernel_fails_alone() {
	local count
	{ echo a && head -c 200000 /dev/zero | tr '\0' x && printf '\nb\n'; } >list
	for count in 1 5; do
		exits 1 wgctl each -j 1 -n $count echo <list
		holds out $'a\nb'
		matches err "'x+\.\.\.x+' failed: it is too long for the kernel"
		matches err '1 of 3 items failed'
	done
}

test_placeholders_stand_for_the_item_and_its_parts() {
	prints 'src/a.c|src/a|a.c
a.tar.gz|a.tar|a.tar.gz
d.x/b|d.x/b|b
d/.rc|d/.rc|.rc
d/e/|d/e/|e
/|/|/
..|..|..
{.}|{|{.}' wgctl each -j 1 echo '{}|{.}|{/}' ::: src/a.c a.tar.gz d.x/b d/.rc d/e/ / .. '{.}'
	prints '{x} {a} aa' wgctl each echo '{x}' '{{}}' '{}{}' ::: a
	exits 0 wgctl each echo '{/.}' ::: a
	matches err 'warning: \{/\.\} is passed on as it is'
}

test_max_args_fills_commands_up_to_the_kernels_limit() {
	prints $'1 2\n3 4\n5' wgctl each -j 1 -n 2 echo < <(seq 5)
	seq -f %0100.0f 100000 >list
	exits 0 wgctl each -j 1 -n 1000000 printf '%s\n' <list
	cmp out list
	errs 'a placeholder has no meaning' wgctl each -n 2 echo {} ::: a
}

test_an_item_is_never_run_as_code() {
	local line
	while read -r line; do
		eval "set -- $line"
		errs 'would run each item as code' wgctl each "$@" ::: 'x; touch ran'
	done <<-'END'
		sh -c 'echo {}'
		/bin/bash -ec 'echo "{.}"' bash
		bash -o pipefail -c -- 'echo {/}'
		bash --norc -c -e {}
		env A=b timeout 5 dash -c 'echo {}'
		sh -c
		python3.11 -W ignore -c 'print("{}")'
		perl -e 1 -le 'print "{}"'
		awk -F : 'BEGIN { print "{}" }'
		flock file -c 'echo {}'
		su nobody --command='echo {}'
		env -S 'echo {}'
		{}
	END
	test ! -e ran
	errs 'sh -c .\.\.\. "\$1" \.\.\.. sh \{\}' wgctl each sh -c 'echo {}' ::: a
	errs "would be the script's \\\$0" wgctl each sh -c 'echo "$1"' ::: a
	errs "would be the script's \\\$0" wgctl each -n 2 sh -c 'for f do echo "$f"; done' ::: a
	errs 'no shell to split it' wgctl each 'gzip -k {}' ::: a
	exits 0 wgctl each -n 2 sh -c 'echo "$1"' sh ::: a --tag
	matches err 'only the first of its items'
	matches err "'--tag' follows ':::'"
	no_objects
}

test_commands_that_only_look_like_that_are_accepted() {
	local line
	while read -r line; do
		eval "set -- $line"
		exits 0 wgctl each --dry-run "$@" ::: a
	done <<-'END'
		sh -c 'echo "$1"' sh {}
		sh -c 'echo "$0"'
		sh -c 'echo "$0" "$1"' {} {.}
		sh tool.sh -c {}
		sh {}
		python3 tool.py -c {}
		python3 -m py_compile {}
		perl -i -pe s/a/b/ {}
		awk -v name={} -f program
		awk '{ print }' {}
		grep awk {}
		flock file cc -c {}
		env {}
	END
}

test_a_dry_run_prints_what_a_shell_would_run_and_makes_nothing() {
	local items=(plain 'a b' "it's" '$(touch ran)' '' $'two\nlines' $'\e[31m\'; touch ran; \\' $'\xff7' é '~')
	exits 0 wgctl each --dry-run --name g --log log printf '<%s>' ::: "${items[@]}"
	same "$(wc -l <out)" ${#items[@]}
	same "$(head -1 out)" "printf '<%s>' plain"
	lacks out $'[\e\xff]'
	same "$(bash out)" "$(printf '<%s>' "${items[@]}")"
	dash out >/dev/null
	test ! -e ran
	test ! -e log
	no_objects
	errs 'cannot write to standard output' sh -c 'yes | wgctl each --dry-run echo >/dev/full'
}

test_bad_usage_is_explained() {
	errs 'no command to run' wgctl each
	errs 'no command to run' wgctl each ::: a
	errs "a second ':::'" wgctl each echo ::: a ::: b
	errs "'::::' is not a separator" wgctl each echo :::: list
	errs '--resume needs' wgctl each --resume echo ::: a
	errs '--null is for standard input' wgctl each -0 echo ::: a
	errs "--max-args '0'" wgctl each -n 0 echo ::: a
	errs "--retries '-1'" wgctl each --retries -1 echo ::: a
	errs 'contains a slash' wgctl each --name a/b echo ::: a
	errs "'-P' \(use -j\)" wgctl each -P 4 echo ::: a
	no_objects
}

run_tests
