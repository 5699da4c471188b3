/* SPDX-License-Identifier: MIT */
/* What each says of a job that failed, and of the whole run. */
#ifndef WGCTL_REPORT_H
#define WGCTL_REPORT_H

#include "each/job.h"

/* Counts of items. */
struct tally {
	uint64_t succeeded;
	uint64_t failed;
	uint64_t stopped;
	uint64_t never_ran;
};

/* A line for each of its items, with the cause. */
void report_failed_job(const struct job *job);

/* Says why a group has refused a job, or has had the jobs stopped. */
void report_refusal(const char *name, wg_group *group);

/* Sums up a run in which not all items succeeded. `is_all` says that no item went uncounted. */
void report_tally(const struct tally *tally, bool is_all);

#endif
