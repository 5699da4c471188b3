#!/bin/sh
# SPDX-License-Identifier: MIT
# The public header stands alone as C99 and as C++11, and a cell cannot be copied in C++.
here=$(dirname "$0")
. "$here/../tap.sh"

# compile COMPILER LANGUAGE STANDARD CODE
compile() {
	# shellcheck disable=SC2086 # a compiler may come with options
	printf '#include <waitgroup.h>\n#include <waitgroup.h>\n%s\n' "$4" |
		LC_ALL=C $1 -x "$2" -std="$3" -I"$here/../../include" -fsyntax-only \
			-pedantic-errors -Wall -Wextra -Wundef -Werror -
}

c99() {
	compile "${CC:-cc}" c c99 "$1"
}

cxx11() {
	compile "${CXX:-c++}" c++ c++11 "$1"
}

with_cxx() {
	${CXX:-c++} --version || skip "there is no C++ compiler"
	"$@"
}

layout='struct padded { char before; wg_cell cell; };
	typedef char cell_is_16_bytes[sizeof(wg_cell) == 16 ? 1 : -1];
	typedef char cell_is_8_aligned[offsetof(struct padded, cell) == 8 ? 1 : -1];'

check "the header compiles as C99, with a 16-byte cell aligned to 8" c99 "$layout"
check "the header compiles as C++11, with the same cell" with_cxx cxx11 "$layout"
check "C++ can make a zeroed cell" with_cxx cxx11 'wg_cell one, two{}, *three = new wg_cell();'
check "C++ sees C linkage" with_cxx cxx11 'extern "C" int wg_done(wg_group *);'
check "C++ cannot copy a cell" with_cxx refuses deleted cxx11 'wg_cell one, two(one);'
check "C++ cannot assign a cell" with_cxx refuses deleted cxx11 \
	'void assign(wg_cell &to, const wg_cell &from) { to = from; }'
check "C++ cannot move a cell" with_cxx refuses deleted cxx11 \
	'wg_cell one, two(static_cast<wg_cell &&>(one));'
finish
