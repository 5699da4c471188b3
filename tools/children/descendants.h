/* SPDX-License-Identifier: MIT */
/* Signalling every descendant of this process, and never any other process. */
#ifndef WGCTL_DESCENDANTS_H
#define WGCTL_DESCENDANTS_H

#include <stdbool.h>
#include <sys/types.h>

#include "base/buffer.h"

/* What came of one pass over the descendants. Without /proc, both are zero. */
struct sweep {
	bool reached;  /* some process was signalled */
	pid_t refused; /* the first that we may not signal, or 0 */
};

/* Some children of this process, by the pids that /proc shows. */
struct roots {
	const pid_t *pids;
	size_t count;
};

/* Appends the pid_t of each child of this process. Returns the pid that /proc gives us, or 0. */
pid_t list_own_children(struct buffer *pids);

/*
 * Signals the roots and their descendants, or with NULL all of ours. A process that is created
 * meanwhile may be missed. No other thread may reap during a pass.
 */
struct sweep descendants_signal(const struct roots *roots, int number);

/*
 * Sends SIGTERM, and SIGCONT in case the process is stopped. A later call leaves out those that
 * have had it and all below them, so that the commands which they run to clean up are not
 * disturbed. *done remembers them: it starts as NULL, and the caller frees it.
 */
struct sweep descendants_terminate(const struct roots *roots, unsigned char **done);

/* Whether such a call has reached a process with that pid. `done` may be NULL. */
bool was_terminated(const unsigned char *done, pid_t pid);

#endif
