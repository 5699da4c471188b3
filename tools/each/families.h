/* SPDX-License-Identifier: MIT */
/* Telling which of the supervisor's children belong to which job. */
#ifndef WGCTL_FAMILIES_H
#define WGCTL_FAMILIES_H

#include "children/tree.h"

#define JOB_VARIABLE "WG_JOB"

/*
 * A supervisor adds a part to the value that it inherited, so that an outer one still finds its
 * own: a colon, its pid, a dot and the number of the job.
 */
#define JOB_PART_FORMAT ":%d.%" PRIu64
#define JOB_PART_SIZE   sizeof(":-2147483648.18446744073709551615")

/* The caller sets the first two members, and leaves the rest zero. */
struct families {
	bool (*is_command)(void *context, pid_t pid);
	void *context;

	bool is_current;
	struct buffer children; /* of struct relative */
	struct buffer pids;     /* those of `roots` */
	struct roots roots;
};

/* For an entry of an environment. */
bool is_job_variable(const char *variable);

/* The time, in the unit in which /proc says when a process started. */
uint64_t families_now(void);

/* Call it after reaping, and after starting a command. */
void families_outdate(struct families *families);

/*
 * The children that belong to the job with that number. They include those of no known job that
 * started at `strays_from` or later. The result lasts until the next call.
 */
const struct roots *families_find(struct families *families, const struct tree *tree,
                                  uint64_t number, uint64_t strays_from);

void families_free(struct families *families);

#endif
