/* SPDX-License-Identifier: MIT */
/* How a keeper that waits for its turn learns that its launcher no longer wants the result. */
#ifndef WGCTL_LAUNCHER_H
#define WGCTL_LAUNCHER_H

#include <signal.h>

#include "children/detach.h"

/* The one signal that a keeper does not block. It ends a sleep, and never the keeper. */
#define WAKE_SIGNAL SIGUSR1

struct launcher {
	struct handshake handshake;
	sigset_t mask; /* as wgctl was given it */
	pid_t keeper;
};

/* Returns as fork() does. The handshake must have been prepared. */
pid_t launcher_fork(struct launcher *launcher);

/* In the keeper: whether the launcher has gone, or is being ended by a signal. */
bool launcher_has_given_up(const struct launcher *launcher);

/*
 * In the launcher: the exit status that the keeper gives, or -1 if it was killed first. A signal
 * that asks wgctl to end does so once the keeper has given up, unless it came too late for that.
 */
int launcher_await(struct launcher *launcher);

#endif
