/* SPDX-License-Identifier: MIT */
/* What one run of each is to do, as it stands before any job starts. */
#ifndef WGCTL_WORK_H
#define WGCTL_WORK_H

#include <limits.h>

#include "each/log.h"
#include "each/pattern.h"
#include "objects/object.h"

struct work {
	const struct request *request;
	struct pattern pattern;
	struct successes successes;
	struct list list;
	struct log log;
	struct object object;
	char name[PATH_MAX]; /* of the group */
};

/* Opens or makes the group, and sets its limit. Returns 0, or complains and returns EXIT_ERROR. */
int work_open_group(struct work *work);

/* Puts on the group's record that not all items will run, so that no wait for it succeeds. */
void work_record_failure(const struct work *work);

/* Removes the group unless --name gave it. */
void work_remove_group(const struct work *work);

#endif
