#!/bin/bash
# SPDX-License-Identifier: MIT
# The manual, the README and the description of the format agree with the code.
. "$(dirname "$0")/../tap.sh"

header=$TOP_SRCDIR/include/waitgroup.h
installed=$scratch/stage/man
PATH=$TOP_BUILDDIR/tools:$PATH

make_pages() {
	MAKEFLAGS='' "${MAKE:-make}" -s -C "$TOP_BUILDDIR/man" "$1" DESTDIR="$scratch/stage" mandir=/man
}

# Prints the declarations in its input, one to a line and with single spaces.
declarations() {
	tr -s '\n\t ' ' ' | grep -oE '(const )?\w+ \*?wg_\w+\(([^()&]|\([^()]+\))+\);'
}

each_function_has_an_installed_page_with_its_prototype() {
	make_pages install
	declarations <"$header" >"$scratch/declared"
	same "$(grep -oE 'wg_\w+\(' "$scratch/declared" | tr -d '(' | sort)" \
		"$(grep -oE 'wg_\w+' "$TOP_SRCDIR/lib/waitgroup.map" | sort)"
	while read -r declaration; do
		name=${declaration%%(*}
		name=${name##*[ *]}
		sed -n '/^\.nf/,/^\.fi/{s/^\.BI* //; s/" \(\w\)/\1/g; s/ "//g; s/"//g; s/ \([,)]\)/\1/g; p}' \
			"$installed/man3/$name.3" | declarations | grep -Fx "$declaration" ||
			fail "$name(3) does not declare: $declaration"
	done <"$scratch/declared"
}

each_reference_leads_to_an_installed_page() {
	make_pages install
	sed -nE 's/\\-/-/; s/^\.BR (wg\w+|waitgroup[a-z-]*) \(([137])\).*/man\2\/\1.\2/p' \
		"$installed"/man[37]/* |
		sort -u >"$scratch/references"
	test -s "$scratch/references"
	while read -r page; do
		test -e "$installed/$page" || fail "there is no $page"
	done <"$scratch/references"
}

each_constant_is_in_the_manual() {
	grep -oE '\bWG_[A-Z_]+' "$header" | sort -u | while read -r name; do
		grep -qw "$name" "$TOP_SRCDIR"/man/*.[37] || fail "no page mentions $name"
	done
}

pages_use_no_word_of_the_implementation() {
	! grep -niwE 'seats?|ticks?|bookkeeping|watcher|probes?|anchors?|journal|mailbox|segments?' \
		"$TOP_SRCDIR"/man/*.[137] "$TOP_SRCDIR/python/README.md" || fail "say it in the user's words"
}

only_the_page_on_upgrading_names_a_release() {
	same "$(cd "$TOP_SRCDIR" && grep -liE 'releases? 0\.[0-9]' man/*.[137] ./*.md docs/p*.md)" \
		man/waitgroup-upgrade.7
}

# The page's columns are row, work, time, peers and ratio. The README's are work, time, peer, ratio.
readme_has_the_figures_of_the_benchmarks_page() {
	sed -n '/<!-- figures/,/<!-- end/s/^| //p' "$TOP_SRCDIR/README.md" | sed '1d; s/ | /|/g; s/ |$//' \
		>"$scratch/figures"
	test -s "$scratch/figures"
	while IFS='|' read -r work time peer ratio; do
		grep -F "| $work | $time" "$TOP_SRCDIR/docs/performance.md" |
			grep -F "**${peer%%: *}**: ${peer#*: }" | grep -F "| $ratio |" || fail "$work differs"
	done <"$scratch/figures"
}

picture_can_be_made_again() {
	command -v tmux || skip "tmux is not installed"
	command -v python3 || skip "Python is not installed"
	timeout 120 python3 "$TOP_SRCDIR/docs/make-picture.py" >"$scratch/picture"
	same "$(grep -o "wgctl: each: [^<]*" "$scratch/picture")" \
		"$(grep -o "wgctl: each: [^<]*signal 9[^<]*" "$TOP_SRCDIR/docs/progress.svg")"
}

uninstall_removes_every_page() {
	make_pages install
	make_pages uninstall
	same "$(find "$installed" ! -type d)" ""
}

pages_pass_lint() {
	command -v mandoc || skip "mandoc is not installed"
	mandoc -Tlint "$TOP_SRCDIR"/man/*.[37]
}

# shellcheck disable=SC2086 # the compiler and its flags are lists of words
run_c_example() {
	local compiler=$CC source=$1

	if grep -q waitgroup.hpp "$1"; then
		$CXX --version || skip "there is no C++ compiler"
		compiler="$CXX -std=c++17" source=${1}c
		cp "$1" "$source"
	fi
	"$TOP_BUILDDIR/libtool" --quiet --tag=CC --mode=link $compiler $CFLAGS -Wall -Wextra -Werror \
		-I"$TOP_SRCDIR/include" -no-install -o example "$source" $LDFLAGS \
		"$TOP_BUILDDIR/lib/libwaitgroup.la"
	timeout 120 ./example >printed
	diff -u "${1%.c}.expected" printed
}

# stand_in NAME SCRIPT: a program that takes the place of the real one.
stand_in() {
	printf '#!/bin/sh\n%s\n' "$2" >"bin/$1"
	chmod +x "bin/$1"
}

# stops SCRIPT PATTERN: it fails with that report, and neither starts the fifth job nor links.
stops() {
	rm -f ./*.o program started
	PATH=$PWD/bin:$PATH refuses "$2" timeout 120 sh "$1"
	same "$(wgctl list --names)" ""
	! grep -E 'e\.c|program' started || fail "the script went on"
}

# The README's script compiles and links the C files around it.
# shellcheck disable=SC2016 # the stand-ins expand their own arguments
run_shell_example() {
	local script=$PWD/$1

	mkdir -p sources/bin
	cd sources
	echo 'int main(void) { return 0; }' >a.c
	for name in b c d e; do
		echo "int $name;" >"$name.c"
	done
	timeout 120 sh -e "$script"
	same "$(echo ./*.o)" "./a.o ./b.o ./c.o ./d.o ./e.o"
	./program

	# Four at a time, however many cores there are.
	sed 's/wgctl each/& -j 4/' "$script" >four
	script=$PWD/four

	# The other compilers would outlast the timeout, so the script ends only by stopping them.
	stand_in cc 'echo "$*" >>started; [ "$2" != c.c ] || { echo bad; exit 1; }; exec sleep 150'
	stops "$script" '^c\.c[[:blank:]]bad$'
	stops "$script" "'c.c' failed: exit status 1$"
	stand_in cc 'echo "$*" >>started; [ "$2" != c.c ] || kill -KILL $$; exec sleep 150'
	stops "$script" "'c.c' failed: died of signal 9"
	sed '1i set -e' "$script" >strict
	stops strict "'c.c' failed: died of signal 9"

	# A sound run that starts and ends during a broken one changes nothing for it.
	mkdir -p other && cp a.c other
	stand_in cc 'echo "$*" >>started; [ "$2" = c.c ] || exec sleep 150
		(cd other && PATH=${PATH#*:} sh "$script") || exit; exit 7'
	export script
	stops "$script" "'c.c' failed: exit status 7"

	stand_in cc 'echo "$*" >>started; exec sleep 150'
	sed 's/10m/1s/' "$script" >impatient
	stops impatient 'ran out of time'
}

# Each line of the session goes to the shell that its prompt names. The rest is what they print.
run_session() {
	sed -n 's/^first\$ //p' "$1" | timeout 120 sh -e >printed &
	timeout 120 sh -c 'until wgctl status --json uploads | grep -q "waiters.: *1"; do sleep 0.01; done'
	same "$(cat printed)" ""
	sed -n 's/^second\$ //p' "$1" | sh -e
	wait $!
	same "$(cat printed)" "$(grep -vF '$ ' "$1")"
	wgctl remove uploads
}

examples_work() {
	cd "$(mktemp -d -p "$scratch")"
	"$AWK" -v out=. -f "$TOP_SRCDIR/tests/docs/extract.awk" "$1"
	for example in *; do
		case $example in
		*.c) (run_c_example "$example") ;;
		*.console) (run_session "$example") ;;
		*.sh) (run_shell_example "$example") ;;
		*.expected | *.python) ;; # tests/python runs those
		*) fail "no example that can be run: $example" ;;
		esac
	done
}

each_link_leads_to_a_file() {
	for page in "$TOP_SRCDIR"/*.md "$TOP_SRCDIR"/{docs,python}/*.md; do
		grep -oE '\]\([^#:)]+[#)]' "$page" | sed 's/^..//; s/.$//' | while read -r path; do
			test -e "${page%/*}/$path" || fail "$page links to $path"
		done
	done
}

each_protocol_has_the_files_that_the_design_names() {
	sed -n '/^## Where each protocol/,/^## /p' "$TOP_SRCDIR/docs/design.md" |
		grep -oE '[a-z_/-]+\.(c|h|pml|inc)\b' >"$scratch/named"
	while read -r path; do
		test -e "$TOP_SRCDIR/lib/$path" || test -e "$TOP_SRCDIR/tests/model/$path" ||
			test -e "$TOP_SRCDIR/$path" || fail "there is no $path"
	done <"$scratch/named"
}

format_tables_match_the_structures() {
	"$AWK" -f "$TOP_SRCDIR/tests/docs/layout.awk" "$TOP_SRCDIR/docs/format.md" >"$scratch/layout.c"
	$CC -std=c11 -fsyntax-only -I"$TOP_SRCDIR/lib" -I"$TOP_SRCDIR/include" "$scratch/layout.c"
	same "$(grep -oE 'sizeof\(struct \w+\)' "$scratch/layout.c" | grep -oE 'wgi_\w+' | sort)" \
		"$(sed -n 's/^struct \(\w*\) {$/\1/p' "$TOP_SRCDIR"/lib/*/format*.h | sort)"
}

for name in \
	each_function_has_an_installed_page_with_its_prototype \
	each_reference_leads_to_an_installed_page \
	each_constant_is_in_the_manual \
	pages_use_no_word_of_the_implementation \
	only_the_page_on_upgrading_names_a_release \
	readme_has_the_figures_of_the_benchmarks_page \
	picture_can_be_made_again \
	uninstall_removes_every_page \
	pages_pass_lint \
	each_link_leads_to_a_file \
	each_protocol_has_the_files_that_the_design_names \
	format_tables_match_the_structures; do
	check "$name" "$name"
done
for text in "$TOP_SRCDIR"/man/*.[37] "$TOP_SRCDIR/README.md"; do
	[[ $text == *upgrade.7 ]] || check "examples_work_in_${text##*/}" examples_work "$text"
done
finish
