/* SPDX-License-Identifier: MIT */
/* How far some work has come. */
#include "objects/totals.h"

/* A group counts its ended tasks but not its dones, so those are inferred from what is missing. */
void totals_add_group(struct totals *totals, wg_group *group, struct followed *followed)
{
	wg_status *status;

	if (wg_group_status(group, &status) != 0)
		return;

	uint64_t units = (uint64_t)status->count + status->ended;
	uint64_t before = followed->seen ? followed->units : (uint64_t)status->initial;

	if (units < before)
		followed->done += before - units;
	followed->units = units;
	followed->seen = true;
	totals->finished += status->ended + followed->done;
	totals->running += status->task_count;
	totals->pending += (uint64_t)status->count - status->task_count;
	/* The ledger counts a cancel as a failure, but it is no unit of work. */
	totals->failed += status->failed - (status->canceled && status->failed);
	wg_status_free(status);
}
