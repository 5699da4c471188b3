/* SPDX-License-Identifier: MIT */
/*
 * Creating the process that runs a user's command.
 *
 * posix_spawn() cannot ask for a signal at the parent's death, and fork() is slower, so this uses
 * vfork(). That is safe because a handler that runs on the shared stack exits or does nothing.
 */
#include "children/spawn.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/common.h"
#include "children/descriptors.h"

/* Runs after vfork(), so it may neither allocate nor return. *error is in the parent's memory. */
static _Noreturn void become_command(const struct launch *launch, pid_t parent, volatile int *error)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);

	/* The parent may have died already. One in an outer PID namespace reads as 0. */
	pid_t found = getppid();

	if (found != parent && found != 0)
		_exit(EXIT_ERROR);
	if (launch->loan != NO_FD)
		fcntl(launch->loan, F_SETFD, 0);
	if (launch->input != NO_FD)
		dup2(launch->input, STDIN_FILENO);
	for (int i = 0; i < 2; i++) {
		if (launch->output[i] != NO_FD)
			dup2(launch->output[i], STDOUT_FILENO + i);
	}
	/* musl's setrlimit() may signal the other threads, which are the parent's. */
	if (launch->descriptor_limit)
		prlimit(0, RLIMIT_NOFILE, launch->descriptor_limit, NULL);
	signals_give_back(launch->signals);
	execvpe(launch->argv[0], launch->argv, launch->environment ? launch->environment : environ);
	*error = errno;
	/* Where vfork() is an ordinary fork(), as under emulators, only this status tells. */
	_exit(errno == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN);
}

static pid_t create(const struct launch *launch, pid_t parent, volatile int *error)
{
	pid_t pid = vfork(); /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */

	if (pid == 0)
		become_command(launch, parent, error); /* NOLINT(clang-analyzer-unix.Vfork) */
	return pid;
}

struct start spawn(const struct launch *launch)
{
	volatile int exec_error = 0;
	pid_t pid = create(launch, getpid(), &exec_error);

	if (pid < 0)
		return (struct start){.error = errno};
	if (!exec_error)
		return (struct start){.pid = pid};
	waitpid(pid, NULL, 0);
	return (struct start){.error = exec_error, .exec_failed = true};
}
