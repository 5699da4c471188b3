#!/bin/sh
# SPDX-License-Identifier: MIT
# usage: install.sh tarball FILE | clone URL | packages DIRECTORY
# Installs as a user would, builds a program against the result, and has it meet wgctl. All this
# happens in a mount namespace where changes to the system directories are thrown away.

if [ "${1-}" != --unshared ]; then
	unshare --mount true 2>/dev/null && exec unshare --mount "$0" --unshared "$@"
	printf 'ok 1 - installing # SKIP no privilege to make a mount namespace\n1..1\n'
	exit
fi
origin=$2
source=$3
here=$(cd "$(dirname "$0")" && pwd)
. "$here/../tap.sh"

# Every step is checked by hand: after a failure here, an installation would be for good.
cover_system_directories() {
	layers=$scratch/layers
	mkdir "$layers" && mount -t tmpfs tmpfs "$layers" || return
	for directory in /etc /usr /var; do
		upper=$layers/upper$directory work=$layers/work$directory
		mkdir -p "$upper" "$work" || return
		mount -t overlay -o "lowerdir=$directory,upperdir=$upper,workdir=$work" overlay \
			"$directory" || return
	done
}

# without FILES COMMAND...: runs the command on a machine that lacks the files.
without() {
	files=$1
	shift
	for file in $files; do mv "$file" "$file.absent"; done
	"$@"
	for file in $files; do mv "$file.absent" "$file"; done
}

usual_commands() {
	./configure
	make
	make install
	ldconfig
}

quickstart_then_usual_commands() {
	./quickstart demo --disable-static 2>"$scratch/said" || fail "$(cat "$scratch/said")"
	! grep 'quickstart: installing' "$scratch/said" || fail "the demo needs none of those"
	usual_commands
}

install_tarball() {
	tar -xf "$source" --strip-components=1
	without "$(realpath -es /usr/bin/autoconf /usr/bin/autoreconf /usr/bin/automake* \
		/usr/bin/aclocal* /usr/bin/*++ "$(pkg-config --path check)" \
		"$(pkg-config --path libuv)")" quickstart_then_usual_commands
}

install_clone() {
	git clone "$source" .
	autoreconf -i
	usual_commands
	same "$(git status --porcelain)" ""
}

install_packages() {
	dpkg --install "$source"/*.deb
}

installs() {
	refuses waitgroup pkg-config --print-errors --exists waitgroup
	"install_$origin"
	same "$(wgctl --version | grep -Eo '[0-9]+\.[0-9]+\.[0-9]+' | head -n 1)" \
		"$(pkg-config --modversion waitgroup)"
}

# meets_wgctl COMPILER SUFFIX [--static]
meets_wgctl() {
	cd "$(mktemp -d -p "$scratch")"
	cp "$here/consumer.c" "consumer.$2"
	# shellcheck disable=SC2046 # one word a flag
	$1 -Wall -Wextra -Werror ${3:+-static} -o consumer "consumer.$2" \
		$(pkg-config ${3:+"$3"} --cflags --libs waitgroup)
	case ${3-}$(readelf -d consumer) in
	*'[libwaitgroup.so.0]'*) same "${3-}" "" ;;
	*) same "${3-}" --static ;;
	esac

	wgctl create from-program 1
	wgctl create from-shell 1
	./consumer >version &
	refuses from-program wgctl wait -t 100ms from-program
	wgctl 'done' from-shell
	wgctl wait -t 60s from-program
	wait $!
	same "$(cat version)" "$(pkg-config --modversion waitgroup)"
}

uninstalls() {
	case $origin in
	packages) dpkg --purge libwaitgroup-dev wgctl libwaitgroup0 ;;
	*) make uninstall ;;
	esac
	same "$(find "$layers/upper/usr" ! -type d \
		\( -name '*waitgroup*' -o -name '*wgctl*' -o -name 'wg_*' \))" ""
}

if ! cover_system_directories; then
	umount --lazy "$layers"
	check installing skip "overlayfs cannot be mounted"
	finish
	exit
fi
mkdir "$scratch/source" && cd "$scratch/source" || exit
check "$origin: installs" installs
check "$origin: a C program on the shared library meets wgctl" meets_wgctl cc c
check "$origin: a static C program meets wgctl" meets_wgctl cc c --static
check "$origin: a C++ program on the shared library meets wgctl" meets_wgctl c++ cc
check "$origin: a static C++ program meets wgctl" meets_wgctl c++ cc --static
check "$origin: uninstalls" uninstalls
umount --lazy "$layers"
finish
