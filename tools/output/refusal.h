/* SPDX-License-Identifier: MIT */
/* What wgctl says when it asks for a task, a lock or a permit, or waits for a group. */
#ifndef WGCTL_REFUSAL_H
#define WGCTL_REFUSAL_H

#include "base/request.h"

/* Complains that our turn did not come, names who is in the way, and returns EXIT_TIMED_OUT. */
int report_no_turn(const char *name, const char *what);

/* Explains the result of a call on a semaphore unless it is 0, and returns the exit status. */
int report_sem_result(const char *name, int result);

/* These explain a negative result from the library, and return the exit status. */
int report_join_error(const struct request *request, int error);
int report_lock_error(const struct request *request, int error);

/* Warns of a holder's death and, with --verbose, says how long it has been since began. */
void report_lock_taken(const struct request *request, int64_t began, bool owner_died);

/* Says how many of a group's tasks failed, and names them. It must have some failure. */
void report_group_failures(const char *name, const wg_status *status);

#endif
