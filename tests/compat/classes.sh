#!/bin/sh
# SPDX-License-Identifier: MIT
# usage: classes.sh [PROGRAM.cc]
# <waitgroup.hpp> compiles with strict warnings, and its classes work across processes.
here=$(dirname "$0")
. "$here/../tap.sh"

program=${1-$here/classes.cc}

# shellcheck disable=SC2086 # a compiler and its flags are lists of words
builds() {
	${CXX:-c++} --version || skip "there is no C++ compiler"
	../../libtool --quiet --tag=CC --mode=link ${CXX:-c++} ${CFLAGS-} -O0 -std=c++17 -Wall -Wextra \
		-Wpedantic -Wshadow -Wconversion -Wsign-conversion -Wold-style-cast -Wcast-qual -Werror \
		-I"$here/../../include" -no-install -o "$scratch/classes" "$program" \
		../../lib/libwaitgroup.la
}

check "the C++ header builds with strict warnings" builds
if [ -x "$scratch/classes" ]; then
	for name in $("$scratch/classes"); do
		check "$name" "$scratch/classes" "$name"
	done
fi
finish
