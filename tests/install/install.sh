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
	(
		PATH=/usr/sbin:/usr/bin
		without "$(realpath -es /usr/bin/python3 /usr/bin/autoconf /usr/bin/autoreconf \
			/usr/bin/automake* /usr/bin/aclocal* /usr/bin/*++ "$(pkg-config --path check)" \
			"$(pkg-config --path libuv)")" quickstart_then_usual_commands
	)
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

write_plugin() {
	cat <<'EOF'
#include <errno.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>
#include <waitgroup.h>

/* Waits behind another process for long enough to start the watcher, and then outlives it. */
static int contend(wg_mutex *mutex)
{
	int ends[2];
	char byte;
	const pid_t holder = pipe(ends) == 0 ? fork() : -1;

	if (holder < 0)
		return 1;
	if (holder == 0) {
		if (wg_mutex_lock(mutex) == 0 && write(ends[1], "", 1) == 1)
			sleep(60);
		_exit(1);
	}
	close(ends[1]);
	const int waited = read(ends[0], &byte, 1) == 1 &&
	                   wg_mutex_timedlock(mutex, 200000000, 0) == -ETIMEDOUT;

	close(ends[0]);
	kill(holder, SIGKILL);
	waitpid(holder, NULL, 0);
	return !waited || wg_mutex_lock(mutex) != WG_OWNER_DIED || wg_mutex_unlock(mutex);
}

int lock_and_close(void)
{
	wg_mutex *mutex;

	if (wg_mutex_open(NULL, WG_ANONYMOUS, 0600, &mutex) || contend(mutex))
		return 1;
	wg_mutex_close(mutex);
	return 0;
}

int lock_and_leave_open(void)
{
	wg_mutex *mutex;

	return wg_mutex_open(NULL, WG_ANONYMOUS, 0600, &mutex) || contend(mutex);
}

/* wg_fork() is the call that needs the library's pthread key. */
int fork_a_task(void)
{
	wg_group *group;
	wg_task *task;

	if (wg_open(NULL, WG_ANONYMOUS, 0600, 0, &group))
		return 1;
	const pid_t child = wg_fork(group, "child", WG_FOREVER, 0, &task);

	if (child == 0)
		_exit(wg_leave(task, 0));
	const int failed = child < 0 || wg_wait(group) || waitpid(child, NULL, 0) != child;

	wg_close(group);
	return failed;
}
EOF
}

write_plugin_host() {
	cat <<'EOF'
#include <dlfcn.h>
#include <err.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static void *load_and_call(void *name)
{
	void *const plugin = dlopen("./plugin.so", RTLD_NOW);

	if (!plugin)
		errx(1, "%s", dlerror());
	if (((int (*)(void))dlsym(plugin, name))() != 0)
		errx(1, "%s failed", (char *)name);
	if (dlclose(plugin) != 0 || dlopen("./plugin.so", RTLD_NOW | RTLD_NOLOAD))
		errx(1, "the plugin is still loaded");
	return NULL;
}

/* The end of a thread and a fork would each run any handler that the plugin had left behind. */
int main(int argc, char **argv)
{
	pthread_t thread;
	pthread_key_t key;
	int status = 1;

	for (int times = atoi(argv[argc - 1]); times > 0; times--)
		if (pthread_create(&thread, NULL, load_and_call, argv[1]) ||
		    pthread_join(thread, NULL))
			errx(1, "no thread");
	if (pthread_key_create(&key, NULL))
		errx(1, "no pthread key is left");
	if (fork() == 0)
		_exit(0);
	/* The process lasts for as long as any thread that was left running in unmapped code. */
	if (wait(&status) > 0 && status == 0)
		pthread_exit(NULL);
	return 1;
}
EOF
}

# plugin_unloads FUNCTION TIMES: a host loads the plugin, calls that and unloads it, so many times.
plugin_unloads() {
	cd "$(mktemp -d -p "$scratch")"
	write_plugin >plugin.c
	write_plugin_host >host.c
	# shellcheck disable=SC2046 # one word a flag
	cc -Wall -Wextra -Werror -shared -fPIC -o plugin.so plugin.c \
		$(pkg-config --static --cflags --libs waitgroup | sed 's/-lwaitgroup/-l:libwaitgroup.a/')
	! readelf -d plugin.so | grep libwaitgroup || fail "the plugin needs the shared library"
	cc -Wall -Wextra -Werror -pthread -o host host.c -ldl
	timeout 120 ./host "$@"
}

uninstalls() {
	case $origin in
	packages) dpkg --purge python3-waitgroup libwaitgroup-dev wgctl libwaitgroup0 ;;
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
check "$origin: a plugin with the static library unloads after a contended lock" \
	plugin_unloads lock_and_close 3
check "$origin: such a plugin unloads with its handle open" plugin_unloads lock_and_leave_open 3
check "$origin: such a plugin loads more times than there are pthread keys" \
	plugin_unloads fork_a_task $(($(getconf PTHREAD_KEYS_MAX) + 1))
[ "$origin" != packages ] ||
	check "$origin: a Python program recovers from a kill" /usr/bin/python3 -B "$here/consumer.py"
check "$origin: uninstalls" uninstalls
umount --lazy "$layers"
finish
