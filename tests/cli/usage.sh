#!/usr/bin/env bash
# SPDX-License-Identifier: MIT
# The command line: help, options, and the forms of numbers, durations and names.
. "$(dirname "$0")/common.sh"

commands=(create add 'done' wait run count status list watch clear remove gc lock
	unlock join leave cancel each limit 'sem run' 'sem wait' 'sem post')

test_every_command_has_help_that_fits_80_columns() {
	local command words
	exits 0 wgctl --help
	mv out overview
	lacks overview '.{81}'
	for command in "${commands[@]}"; do
		read -ra words <<<"$command"
		matches overview "^  $command "
		exits 0 wgctl "${words[@]}" --help
		matches out "^Usage: wgctl $command "
		matches out ' --dir DIR'
		matches out ' --any-owner'
		lacks out '.{81}'
		tail -1 out >example
		matches example "^  .*wgctl $command"
	done
	no_objects
}

test_the_manual_has_every_option() {
	local command words option
	for command in "${commands[@]}"; do
		read -ra words <<<"$command"
		wgctl "${words[@]}" --help
	done | sed -n 's/^  ....-\(-[a-z-]*\).*/\1/p' | sort -u >options
	matches options '^-conflict-exit-code$'
	while read -r option; do
		matches "$top/man/wgctl.1" "^\.It Fl (.* )?$option( |\$)"
	done <options
}

backend_version_names_the_back_end_and_why() {
	exits 0 wgctl --version
	matches out '^wgctl [0-9]+\.[0-9]+\.[0-9]+ \(libwaitgroup [0-9.]+\)$'
	matches out "^back end: $WG_BACKEND \(.+\)\$"
}

test_an_unknown_back_end_is_an_error() {
	errs 'no back end: .*WG_BACKEND' env WG_BACKEND=epoll wgctl add g
	exits 125 env WG_BACKEND=epoll wgctl --version
	no_objects
}

test_bad_usage_is_explained_and_changes_nothing() {
	errs "no command given \(see 'wgctl --help'\)" wgctl
	errs "unknown command 'ad'" wgctl ad g
	errs "unknown command ''" wgctl ''
	errs "sem: no command given \(see 'wgctl sem --help'\)" wgctl sem
	errs "sem: unknown command 'lock'" wgctl sem lock s
	errs "add: no name given \(see 'wgctl add --help'\)" wgctl add
	errs "unknown option '--json'" wgctl add --json g
	errs "unknown option '--time'" wgctl wait --time 1 g
	errs "unknown option '-z'" wgctl run -bz g true
	errs "unexpected argument '2'" wgctl add g 1 2
	errs "unexpected argument 'h'" wgctl 'done' g h
	errs "unexpected argument 'g'" wgctl gc g
	errs "--timeout lacks its DURATION" wgctl wait g -t
	errs "--force takes no value" wgctl remove --force=yes g
	errs "no command to run" wgctl run g
	errs "no command to run" wgctl lock l --
	errs "option '-n' must come before the name" wgctl lock l -n true
	errs "--if-missing and --reset exclude" wgctl create --reset --if-missing g
	errs "--shared and --exclusive exclude" wgctl lock -sx l true
	errs "--type 'queue' is unknown" wgctl create --type queue g
	errs "a mutex takes no count" wgctl create --type mutex m 1
	errs "--dir '' is empty" wgctl list --dir ''
	no_objects
}

test_a_long_list_of_options_is_grouped_and_fits_a_screen() {
	exits 0 wgctl run --help
	same "$(grep ':$' out | xargs)" \
		'Options: Waiting for a turn: Ending: Input and output: For every command: Example:'
	(($(wc -l <out) <= 36))
}

test_help_ls_and_rm_are_understood() {
	prints "$(wgctl --help)" wgctl help
	prints "$(wgctl sem run --help)" wgctl help sem run
	wgctl create help
	prints help wgctl ls --names
	quietly wgctl rm help
	no_objects
}

test_a_slip_gets_the_nearest_command_option_or_name() {
	errs "unknown command 'wiat' \(did you mean 'wait'\?\)" wgctl wiat g
	errs "did you mean 'status'" wgctl stat g
	errs "did you mean 'sem post'" wgctl post s
	errs "did you mean 'sem run'" wgctl sem rnu s
	errs "unknown command 'frobnicate' \(see 'wgctl --help'\)" wgctl frobnicate
	errs "'--failfast' \(did you mean '--fail-fast'" wgctl wait --failfast g
	errs "'--timout' \(did you mean '--timeout'" wgctl wait --timout=5 g
	errs "did you mean '--json'" wgctl status -json g
	errs "unknown option '--jsno' \(see 'wgctl add --help'\)" wgctl add --jsno g
	no_objects
	wgctl create build
	wgctl create --type mutex biulds
	errs "^wgctl: wait: no group named 'biuld' \(did you mean 'build'\?\)$" wgctl wait biuld
	errs "did you mean 'build'" wgctl status BUILD
	errs "no semaphore named 'biuld' \(see 'wgctl list'\)" wgctl sem post biuld
	errs "no group named 'deploy' \(see 'wgctl list'\)" wgctl wait deploy
}

test_Windows_line_endings_are_named() {
	errs "'g.x0d' ends in a carriage return .*line endings" wgctl add $'g\r'
	errs "line endings" wgctl $'list\r'
	errs "line endings" wgctl list $'--json\r'
	errs "line endings" wgctl add g -x$'\r'
	no_objects
}

test_jobs_may_be_relative_to_the_cores_that_wgctl_may_use() {
	local cores pair first
	cores=$(env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc)
	for pair in +0=$cores -0=$cores +3=$((cores + 3)) -1=$((cores > 1 ? cores - 1 : 1)) -9999=1 \
		200%=$((2 * cores)) 75%=$(((3 * cores + 3) / 4)) 0%=1 0=0; do
		quietly wgctl run -j "${pair%=*}" g true
		has g .limit "${pair#*=}"
	done
	first=$(sed -En 's/^Cpus_allowed_list:.([0-9]+).*/\1/p' /proc/self/status)
	quietly taskset -c "$first" wgctl run -j+1 g true
	has g .limit 2
	quietly wgctl sem run -j 300% s true
	has s .initial $((3 * cores))
	for pair in +5% % 1.5% ++1; do
		errs "--jobs '.*' is not a whole decimal number" wgctl run -j "$pair" h true
	done
	errs "is too large" wgctl run -j +2147483647 h true
	errs "is too large" wgctl run -j 99999999999999999999% h true
}

# shellcheck disable=SC2016 # lines for other shells
test_the_command_forms_of_flock_work_with_a_name() {
	local form
	for form in 'db -c' 'db --command' '-x db -c' '-en db -c' '-s -w .007 db -c' '--nb db -c' \
		'--nonblocking -o db -c' '--close --timeout 1 -E 9 db -c' '-- -db -c'; do
		# shellcheck disable=SC2086 # the form is several words
		prints $'one\ntwo' wgctl lock $form 'echo one && echo two'
	done
	exits 7 wgctl lock -nc 'exit 7' db
	exits 7 wgctl lock db --command='exit 7'
	prints '-c line' env SHELL=echo wgctl lock db -c line
	prints /bin/sh env -u SHELL wgctl lock db -c 'echo $0'
	echo '[ "$LOCKED" != "$0" ] && exec env LOCKED="$0" wgctl lock -en "$0" sh "$0" || :
		wgctl lock -n -E 3 "$0" true' >script
	exits 3 sh script
}

test_the_forms_of_other_tools_that_cannot_work_get_advice() {
	errs "a name is not a path: try 'db.lock', or wgctl --path" wgctl lock /var/lock/db.lock true
	errs "--command lacks its LINE" wgctl lock db -c
	errs "unexpected argument 'two' .*quote it" wgctl lock db -c echo two
	errs 'no command to run .*--pid \$\$' wgctl lock -n 9
	errs "use 'wgctl unlock'" wgctl lock -u 9
	errs "unknown option '-F' \(drop it" wgctl lock -F db true
	errs "use --fail-fast" wgctl run --halt now,fail=1 g true
	errs "run sh -c LINE" wgctl run g -c true
	errs "--time-limit '0' leaves no time" wgctl run --time-limit 0 g true
	errs "--pid or a command, not both" wgctl lock --pid $$ db true
	errs "--pid and --tree exclude" wgctl lock --pid $$ --tree db
	errs "--pid '' is empty" wgctl lock --pid '' db
	errs "--pid '0' is too small" wgctl join --pid 0 g
	no_objects
}

test_options_may_be_joined_or_follow_the_name() {
	quietly wgctl create g 2 --mode=0640
	has g '[.count, .mode]' '[2,"0640"]'
	exits 124 wgctl wait g -t0
	exits 124 wgctl wait --timeout=0 g
	quietly wgctl run -bj3 h true
	has h .limit 3
	quietly wgctl wait h
}

test_options_end_at_the_command() {
	prints '-n --help -- x' wgctl lock l printf '%s %s %s %s' -n --help -- x
	prints '--dir' wgctl run g -- printf %s --dir
}

test_dir_overrides_the_environment_and_reaches_the_command() {
	mkdir other
	quietly wgctl add g --dir other
	prints 1 wgctl --dir other count g
	prints 1 wgctl lock --dir=other l -- wgctl count g
	no_objects
}

test_numbers_are_decimal_and_may_have_blanks_around_them() {
	local pair
	for pair in 08=8 010=10 +3=3 ' 4 =4' $'\t5\r=5' 2147483647=2147483647 -0=0 \
		000000000000000000000000007=7; do
		quietly wgctl create --reset g "${pair%=*}"
		prints "${pair#*=}" wgctl count g
	done
}

test_other_numbers_are_refused_with_their_cause() {
	local text
	for text in 1,000 1e3 3x 0x10 1.0 '1 2' + - +-1 '٣'; do
		errs "delta '.*' is not a whole decimal number" wgctl add g "$text"
	done
	errs "is empty" wgctl add g ''
	errs "is empty" wgctl add g ' '
	for text in 2147483648 4294967297 18446744073709551617; do
		errs "is too large" wgctl add g "$text"
		errs "is too small" wgctl add g "-1$text"
	done
	errs "count '-1' is too small \(use 0 to 2147483647\)" wgctl create g -1
	errs "--jobs '0' is too small" wgctl sem run -j 0 s true
	errs "--conflict-exit-code '256' is too large" wgctl lock -E 256 l true
	errs "--mode '0680' is not an octal number" wgctl create --mode 0680 g
	errs "--mode '4755' has bits beyond 0777" wgctl create --mode 4755 g
	no_objects
}

test_durations_have_their_values() {
	local text
	wgctl create g
	# The time of the last open is at byte 128. Zero makes the object as old as the epoch.
	dd if=/dev/zero of="$WG_DIR/wg.g" bs=8 seek=16 count=1 conv=notrunc status=none
	local now
	now=$(date +%s)
	local hours=$((now / 3600))
	for text in $((now - 9)) "$((now - 9)).5s" "$((now - 9))000ms" "$((now / 60 - 1))m" \
		"$((hours - 2))h59m60s" "$((hours - 1)).9h" "$((hours / 24 - 1))d23h" $' 0\r' .5 \
		"$((now - 9))sec" "$((now / 60 - 1))min" "$((hours - 1)) hours" \
		"$((hours / 24 - 1)) days 1 hour 2 minutes 3 seconds 4 msec"; do
		prints g wgctl gc --dry-run --older-than "$text"
	done
	for text in $((now + 600)) "$((now + 600))000ms" "$((now / 60 + 10))m" "${hours}h70m" \
		"$((hours / 24)).999d1h" 9223372036.854775807 "$((now + 600))sec" \
		"$((now / 60 + 10))min" "$((hours + 2)) hours" "$((hours / 24 + 2)) days"; do
		quietly wgctl gc --dry-run --older-than "$text"
	done
}

test_other_durations_are_refused_with_their_cause() {
	local text
	wgctl create g
	for text in 1,5 '1 2' '1 .5s' . 1. s 1S +1 inf 1.2.3; do
		errs "--timeout '.*' is not a decimal number with a unit" wgctl wait -t "$text" g
	done
	for text in 3x 1e3 5secz '2 weeks' 0x10; do
		errs "has an unknown unit" wgctl wait -t "$text" g
	done
	errs "is empty" wgctl wait -t '' g
	errs "is negative" wgctl wait -t -1 g
	errs "lacks its last unit" wgctl wait -t 1h30 g
	errs "out of order" wgctl wait -t 30m1h g
	errs "repeats a unit" wgctl wait -t 1s1s g
	for text in 9223372036.854775808 2562048h 106751d24h 99999999999999999999999ms; do
		errs "is too large" wgctl wait -t "$text" g
	done
}

test_names_may_hold_spaces_and_UTF8_and_be_200_bytes() {
	local name
	for name in 'two words' 'größe' -x .. '%s%n' "$(printf '%0200d' 0)"; do
		quietly wgctl add -- "$name"
		test -f "$WG_DIR/wg.$name"
		prints 1 wgctl count -- "/$name"
	done
	errs "no object named 'Two words'" wgctl status 'Two words'
}

test_other_names_are_refused_with_their_cause() {
	errs "name '' is empty" wgctl add ''
	errs "name '/' is empty" wgctl add /
	errs "contains a slash" wgctl add ../g
	errs "contains a slash" wgctl add //g
	errs "is too long" wgctl add "$(printf '%0201d' 0)"
	errs "is too long" wgctl add "$(printf '%09999d' 0)"
	errs 'name .a\\x0ab\\x1b\[2J. contains a control character' wgctl add $'a\nb\e[2J'
	no_objects
}

run_tests
