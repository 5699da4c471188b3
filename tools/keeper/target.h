/* SPDX-License-Identifier: MIT */
/* Watching for the end of a process that is not our child. */
#ifndef WGCTL_TARGET_H
#define WGCTL_TARGET_H

#include <stdbool.h>
#include <sys/types.h>

struct target {
	pid_t pid;
	int pidfd; /* -1 where the kernel refuses one */
	int stat;  /* then /proc/PID/stat, or -1 without /proc */
};

/* Returns 0, or -ESRCH if the process has ended. */
int target_open(struct target *target, pid_t pid);
void target_close(const struct target *target);
bool target_has_ended(const struct target *target);

/*
 * Has the calling thread sent a signal when the process ends. It may be called once, and the target
 * must then stay open. Returns 0 or a negative errno.
 */
int target_signal_at_end(const struct target *target, int number);

#endif
