/* SPDX-License-Identifier: MIT */
/* Holding a task or a lock on behalf of another process. keeper.c has the protocol. */
#ifndef WGCTL_KEEPER_H
#define WGCTL_KEEPER_H

#include "objects/object.h"

struct hold {
	const struct request *request;
	pid_t pid; /* of the process that it is held for */
	const char *label;
	int64_t began;
	struct object object;
	wg_task *task;
	bool is_recorded; /* as a join that failed */
	bool owner_died;
};

/* How tasks and locks differ. */
struct hold_type {
	enum wg_type type;
	const char *noun;
	const char *release_command;
	/* Opens the object. This and the next return 0 or a negative errno. */
	int (*open)(struct hold *hold);
	/* Waits for its turn, and passes interrupt to await_turn(). */
	int (*take)(struct hold *hold, int64_t deadline, int (*interrupt)(void *hold));
	/* If not NULL, is called once when the hold is given up before the process has it. */
	void (*abandon)(struct hold *hold);
	/*
	 * Is told how the attempt ended, and returns the exit status. Besides what open or take
	 * gave, result may be -EINTR if it was abandoned, -ESRCH if the process has gone or cannot
	 * take a hold, or -ECHILD if there could be no keeper. Those three need no message.
	 */
	int (*conclude)(struct hold *hold, int result);
	/* Returns 0 or a negative errno. used is false if the hold was abandoned. */
	int (*release)(struct hold *hold, int status, bool used);
};

/* These return wgctl's exit status. */
int keeper_start(const struct request *request, const struct hold_type *type);
int keeper_release(const struct request *request, const struct hold_type *type);

#endif
