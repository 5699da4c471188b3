/* SPDX-License-Identifier: MIT */
/* Signalling every descendant of this process, and never any other process. */
#ifndef WGCTL_DESCENDANTS_H
#define WGCTL_DESCENDANTS_H

#include <stdbool.h>
#include <sys/types.h>

/* What came of one pass over the descendants. Without /proc, both are zero. */
struct sweep {
	bool reached;  /* some process was signalled */
	pid_t refused; /* the first that we may not signal, or 0 */
};

/* A process that is created meanwhile may be missed. No other thread may reap during a pass. */
struct sweep descendants_signal(int number);

/*
 * Sends SIGTERM, and SIGCONT in case the process is stopped. A later call leaves out those that
 * have had it and all below them, so that the commands which they run to clean up are not
 * disturbed. *done remembers them: it starts as NULL, and the caller frees it.
 */
struct sweep descendants_terminate(unsigned char **done);

#endif
