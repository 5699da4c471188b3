/* SPDX-License-Identifier: MIT */
/* Telling which of the supervisor's children belong to which job. */
#ifndef WGCTL_FAMILIES_H
#define WGCTL_FAMILIES_H

#include "children/tree.h"

#define JOB_VARIABLE "WG_JOB"

/* The value of that variable is the supervisor's pid, a dot and the number of the try. */
#define JOB_VALUE_FORMAT "%d.%" PRIu64

/* The caller sets the first two members, and leaves the rest zero. */
struct families {
	bool (*is_command)(void *context, pid_t pid);
	void *context;

	bool is_current;
	struct buffer children; /* of struct relative */
	struct buffer pids;     /* those of `roots` */
	struct roots roots;
};

/* Call it after reaping, and after starting a command. */
void families_outdate(struct families *families);

/*
 * The children that belong to the try with that number. With `takes_strays`, those that belong to
 * no known job do too. The result lasts until the next call.
 */
const struct roots *families_find(struct families *families, const struct tree *tree,
                                  uint64_t number, bool takes_strays);

void families_free(struct families *families);

#endif
