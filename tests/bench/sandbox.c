/* SPDX-License-Identifier: MIT */
/* Runs measurements so that nothing outlives them. */
#include "sandbox.h"

#include <errno.h>
#include <ftw.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/sem.h>
#include <sys/wait.h>
#include <unistd.h>
#include <waitgroup.h>

#include "process.h"

static int sysv_set;

int sysv_change(uint32_t index, int delta, int flags)
{
	struct sembuf change = {
		.sem_num = (unsigned short)index, .sem_op = (short)delta, .sem_flg = (short)flags};

	return semop(sysv_set, &change, 1) < 0 ? -errno : 0;
}

int sysv_value(uint32_t index)
{
	int value = semctl(sysv_set, (int)index, GETVAL);

	return value < 0 ? -errno : value;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
	(void)status, (void)type, (void)place;
	return remove(path);
}

/* Returns 0 or the signal that cut the wait short. A zombie is left, to keep its number ours. */
static int await_end(pid_t child, const sigset_t *signals)
{
	for (;;) {
		siginfo_t end = {0};
		int signal = sigwaitinfo(signals, NULL);

		if (signal > 0 && signal != SIGCHLD)
			return signal;
		if (waitid(P_PID, (id_t)child, &end, WEXITED | WNOHANG | WNOWAIT) < 0 || end.si_pid)
			return 0;
	}
}

static enum outcome end_session(pid_t child)
{
	int status = 0;

	/* In this order, because the child may not have made its session yet. */
	kill(child, SIGKILL);
	kill(-child, SIGKILL);
	waitpid(child, &status, 0);
	while (wait(NULL) > 0)
		continue;

	if (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_SKIPPED)
		return OUTCOME_SKIPPED;
	if (WIFSIGNALED(status) && WTERMSIG(status) != SIGKILL)
		fprintf(stderr, "wgbench: %s\n",
		        WTERMSIG(status) == SIGALRM ? "a sample hung"
		                                    : strsignal(WTERMSIG(status)));
	return status == 0 ? OUTCOME_MEASURED : OUTCOME_FAILED;
}

static void enter_session(const char *directory, const sigset_t *mask)
{
	must_libc(setsid(), "setsid");
	must_libc(prctl(PR_SET_PDEATHSIG, SIGKILL), "prctl");
	must_libc(setenv("WG_DIR", directory, 1), "setenv");
	sigprocmask(SIG_SETMASK, mask, NULL);
	lead_descendants();
}

enum outcome sandbox_run(void (*body)(void *context), void *context)
{
	static const int awaited[] = {SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGPIPE};
	enum outcome outcome = OUTCOME_FAILED;
	int semaphores = (int)(CROWD_FACTOR * core_count()), interruption = 0;
	char directory[PATH_MAX];
	sigset_t signals, mask;

	sigemptyset(&signals);
	for (size_t i = 0; i < sizeof(awaited) / sizeof(*awaited); i++)
		sigaddset(&signals, awaited[i]);
	sigprocmask(SIG_BLOCK, &signals, &mask);
	signal(SIGCHLD, SIG_DFL);
	must_libc(prctl(PR_SET_CHILD_SUBREAPER, 1), "prctl");

	snprintf(directory, sizeof(directory), "%s/wgbench.XXXXXX", wg_directory());
	if (!mkdtemp(directory))
		fail("cannot make a directory in %s: %s", wg_directory(), strerror(errno));
	sysv_set = semget(IPC_PRIVATE, semaphores, 0600);

	pid_t child = sysv_set < 0 ? -1 : fork();
	if (child == 0) {
		enter_session(directory, &mask);
		body(context);
		_exit(EXIT_SUCCESS);
	} else if (child > 0) {
		interruption = await_end(child, &signals);
		outcome = end_session(child);
	} else {
		perror(sysv_set < 0 ? "wgbench: semget" : "wgbench: fork");
	}

	if (sysv_set >= 0)
		semctl(sysv_set, 0, IPC_RMID);
	must_libc(nftw(directory, remove_entry, 8, FTW_DEPTH | FTW_PHYS), directory);
	if (interruption) {
		signal(interruption, SIG_DFL);
		raise(interruption);
	}
	sigprocmask(SIG_SETMASK, &mask, NULL);
	return outcome;
}
