/* SPDX-License-Identifier: MIT */
/* Holding back the signals that would end a launcher while it waits for its turn. */
#include "jobs/queued.h"

#include <stdbool.h>
#include <stddef.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "base/common.h"
#include "children/signals.h"

static void fill_with_fatal(sigset_t *set)
{
	/* A blocked SIGSYS would turn a seccomp filter's trap into a kill. */
	static const int others[] = {SIGCHLD, SIGCONT, SIGSYS, SIGTSTP,
	                             SIGTTIN, SIGTTOU, SIGURG, SIGWINCH};

	sigfillset(set);
	for (size_t i = 0; i < LENGTH(others); i++)
		sigdelset(set, others[i]);
}

void hold_fatal_signals(sigset_t *before)
{
	sigset_t fatal;

	fill_with_fatal(&fatal);
	sigprocmask(SIG_BLOCK, &fatal, before);
}

void release_fatal_signals(const sigset_t *before)
{
	sigprocmask(SIG_SETMASK, before, NULL);
}

/* The kernel keeps a blocked signal pending even if it is to be ignored. */
static bool is_ignored(int number)
{
	struct sigaction action;

	return sigaction(number, NULL, &action) == 0 && action.sa_handler == SIG_IGN;
}

int take_fatal_signal(const sigset_t *before)
{
	sigset_t wanted;
	int number = 0;

	fill_with_fatal(&wanted);
	for (int blocked = 1; blocked < NSIG; blocked++) {
		if (sigismember(before, blocked) == 1)
			sigdelset(&wanted, blocked);
	}
	do
		number = sigtimedwait(&wanted, NULL, &(struct timespec){0});
	while (number > 0 && is_ignored(number));
	return number > 0 ? number : 0;
}

void share_fatal_signal(const sigset_t *before, pid_t child)
{
	const int number = take_fatal_signal(before);
	siginfo_t info;

	if (number == 0)
		return;
	/* With SIGCHLD ignored, a child that has ended no longer has its pid. */
	if (waitid(P_PID, (id_t)child, &info, WEXITED | WNOHANG | WNOWAIT) == 0)
		kill(child, number);
	die_of(number);
}

void die_of(int number)
{
	raise(number);
	signals_let_through(number);
	/* PID 1 lives through it. */
	_exit(EXIT_SIGNAL_BASE + number);
}
