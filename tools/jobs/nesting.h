/* SPDX-License-Identifier: MIT */
/* Noticing that wgctl waits for one of its own ancestors, which is likely to be waiting for it. */
#ifndef WGCTL_NESTING_H
#define WGCTL_NESTING_H

#include "base/clock.h"
#include "objects/object.h"

/* A shell and its background functions may well take turns, and are not warned for that. */
#define NESTING_WARNS_AFTER SECOND

/* One wait for a task, a lock or a permit, which gives -ETIMEDOUT if the turn does not come. */
typedef int attempt_fn(void *context, int64_t timeout_ns);

/*
 * Makes the attempt, and returns what it gave. If an ancestor is in the way for long, or until the
 * deadline, this warns. It does no more, since an ancestor that started us in the background will
 * let go in the end. `interrupt` may be NULL, and is called as wgp_while_waiting() describes.
 */
int await_turn(const struct request *request, const struct object *object, int64_t deadline,
               attempt_fn *attempt, int (*interrupt)(void *context), void *context);

/* One such look, for a caller whose thread waits. Returns false if a later one could see more. */
bool warn_of_deadlock(const char *name, const struct object *object);

/* For a wait on a group: warns if one of its tasks is an ancestor of this process. */
void warn_if_inside(const char *name, wg_group *group);

#endif
