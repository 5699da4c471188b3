/* SPDX-License-Identifier: MIT */
/*
 * A process cannot read its own seccomp filter, so the only safe way to learn what it does to a
 * call is to have a child make that call. The child runs no fork handler, sends no SIGCHLD, is
 * invisible to the host's wait() and leaves no core.
 */
#include "watcher/sandbox.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "watcher/ring.h"
#include "watcher/thread.h"

#define UNCOUNTED (-1L)

/* The number of filters in force, or UNCOUNTED if there are some and the kernel does not say. */
static long count_filters(void)
{
	static const char mode[] = "\nSeccomp:\t";
	static const char filters[] = "\nSeccomp_filters:\t";
	char status[4096];

	wgi_read_proc("/proc/thread-self/status", status, sizeof(status));

	const char *line = strstr(status, mode);

	if (line ? line[sizeof(mode) - 1] == '0' : prctl(PR_GET_SECCOMP) == 0)
		return 0;
	line = strstr(status, filters);

	/* A long list of groups can push the number out of the buffer. */
	return line && strchr(line + 1, '\n') ? strtol(line + sizeof(filters) - 1, NULL, 10)
	                                      : UNCOUNTED;
}

bool wgi_sandbox_has_filter(void)
{
	return count_filters() != 0;
}

/* 1 if the child lived, 0 if it was killed, and -1 if there was none. */
static int try_in_child(enum wgi_calls calls)
{
	sigset_t all;
	sigset_t saved;
	int status = 0;

	/* With SIGSYS blocked, a filter that traps ends the child and runs no handler of the
	 * host's. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &saved);

	const pid_t child = (pid_t)syscall(SYS_clone, 0L, 0L, 0L, 0L, 0L);

	if (child == 0) {
		prctl(PR_SET_DUMPABLE, 0L);
		if (calls == WGI_CALLS_IO_URING)
			wgi_ring_try_calls();
		else
			wgi_futex_waitv(NULL, 0, 0);
		syscall(SYS_exit_group, 0);
	}

	const bool reaped = child > 0 && waitpid(child, &status, (int)__WCLONE) == child;

	pthread_sigmask(SIG_SETMASK, &saved, NULL);
	return reaped ? status == 0 : -1;
}

bool wgi_sandbox_survives(enum wgi_calls calls)
{
	/* Filters can only be added, so an answer holds for as long as their number does. */
	static struct {
		long filters;
		int lived;
	} known[WGI_CALLS_KINDS];
	const long filters = count_filters();

	if (filters == 0)
		return true;
	if (filters == UNCOUNTED || filters != known[calls].filters || known[calls].lived < 0) {
		known[calls].lived = try_in_child(calls);
		known[calls].filters = filters;
	}
	return known[calls].lived > 0;
}
