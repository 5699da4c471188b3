#!/bin/sh
# SPDX-License-Identifier: MIT
# usage: build-release.sh COMMIT DIRECTORY
# Builds a released commit's library, wgctl and test programs into the directory, with $CC. Without
# the project's history, as in a tarball, the directory is left empty and the tests that need it skip.
set -eu
top=$(cd "$(dirname "$0")/../.." && pwd)

rm -rf "$2"
mkdir -p "$2"
[ -e "$top/.git" ] || exit 0 # a tarball may have been unpacked inside some checkout
git -C "$top" cat-file -e "$1^{commit}" 2>/dev/null || exit 0
cd "$2"
mkdir source
git -C "$top" archive "$1" include lib tools tests/compat | tar -x -C source

# Compiling by hand takes a fifth of the time that the release's own autotools would.
# shellcheck disable=SC2086 # a compiler may come with options
compile() {
	${CC:-cc} -std=c11 -w -pthread -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -Isource -Isource/include "$@"
}

# The commit stands for the version, so that a test can tell which library it has loaded.
echo "#define PACKAGE_VERSION \"$1\"" >source/config.h
if uring=$(pkg-config --cflags --libs 'liburing >= 2.3' 2>/dev/null); then
	echo '#define HAVE_LIBURING 1' >>source/config.h
	unwanted=no-ring.c
else
	unwanted=ring.c
fi
# shellcheck disable=SC2046,SC2086 # one word a file or a flag
compile -O1 -Isource/lib -shared -fPIC -Wl,-soname,libwaitgroup.so.0 -o libwaitgroup.so.0 \
	-Wl,--version-script=source/lib/waitgroup.map \
	$(find source/lib -name '*.c' ! -name "$unwanted") $uring
# shellcheck disable=SC2046 # one word a file
compile -Isource/tools -o wgctl $(find source/tools -name '*.c') libwaitgroup.so.0
for program in peer make-fixtures read-fixture; do
	compile -o "$program" "source/tests/compat/$program.c" source/tests/compat/expect.c \
		libwaitgroup.so.0
done
# Its tests stay, to be built against today's headers.
mv source/tests/compat tests
rm -rf source
