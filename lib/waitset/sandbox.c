/* SPDX-License-Identifier: MIT */
/*
 * A process cannot read its own seccomp filter, so the only safe way to learn what it does to a
 * call is to have a child make that call. Containers all have a filter, and their waitsets would
 * otherwise have to poll.
 *
 * The child shares the host's memory and descriptors, so nothing is copied. It runs no fork
 * handler, sends no SIGCHLD, is invisible to the host's wait() and leaves no core. It cannot be the
 * first process of a new PID namespace, because a thread that has asked for one can start no
 * driver.
 */
#include "waitset/sandbox.h"

#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/utsname.h>
#include <sys/wait.h>

#include "base/checkers.h"
#include "base/futex.h"
#include "segment/file.h"

#define CHILD_STACK (32 * 1024)

bool wgi_sandbox_has_filter(void)
{
	static const char field[] = "\nSeccomp:\t";
	char status[4096];

	wgi_file_read_text("/proc/thread-self/status", status, sizeof(status));

	const char *const line = strstr(status, field);

	return line ? line[sizeof(field) - 1] != '0' : prctl(PR_GET_SECCOMP) != 0;
}

/* Before Linux 5.16, which brought futex_waitv, a child that a filter killed took us along. */
static bool kernel_has_waitv(void)
{
	struct utsname system;
	char *rest = NULL;

	if (uname(&system) < 0)
		return false;

	const long major = strtol(system.release, &rest, 10);

	return major > 5 || (major == 5 && *rest == '.' && strtol(rest + 1, NULL, 10) >= 16);
}

static int try_waitv(void *unused)
{
	sigset_t all;

	(void)unused;
	/* With SIGSYS blocked, a filter that traps ends the child and runs no handler of the
	 * host's. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, NULL);
	/* This very limit also stops a dump that would go to a pipe. */
	setrlimit(RLIMIT_CORE, &(struct rlimit){1, 1});
	wgi_futex_waitv(NULL, 0, 0);
	return 0;
}

static bool child_survives(void)
{
	_Alignas(16) char stack[CHILD_STACK];
	const pid_t child = clone(try_waitv, stack + sizeof(stack),
	                          CLONE_VM | CLONE_VFORK | CLONE_FILES | CLONE_FS, NULL);
	int status = 0;

	return child > 0 && waitpid(child, &status, (int)__WCLONE) == child && status == 0;
}

bool wgi_sandbox_allows_waitv(void)
{
	/* No filter is ever taken away, and each kill leaves a line in the system's log. */
	static _Atomic bool has_failed;

	if (!wgi_sandbox_has_filter())
		return true;
	/* ThreadSanitizer takes every clone() for a fork(). */
	if (atomic_load(&has_failed) || wgi_tsan_acquire || !kernel_has_waitv() ||
	    !child_survives())
		atomic_store(&has_failed, true);
	return !atomic_load(&has_failed);
}
