/* SPDX-License-Identifier: MIT */
/*
 * The one way in which a test signals a process.
 *
 * To kill(2), a pid of -1 means every process and 0 means the caller's whole group. A failed fork
 * or an unset variable gives just those values, so any pid below 2 is refused with EINVAL.
 */
#ifndef TEST_SIGNALS_H
#define TEST_SIGNALS_H

#include <errno.h>
#include <signal.h>
#include <stdbool.h>
#include <sys/types.h>

static inline int signal_target(pid_t pid, bool whole_group, int number)
{
	if (pid < 2) {
		errno = EINVAL;
		return -1;
	}
	return kill(whole_group ? -pid : pid, number);
}

static inline int signal_process(pid_t pid, int number)
{
	return signal_target(pid, false, number);
}

static inline int signal_group(pid_t leader, int number)
{
	return signal_target(leader, true, number);
}

#endif
