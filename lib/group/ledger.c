/* SPDX-License-Identifier: MIT */
/*
 * Failures and cancels, as readers find them.
 *
 * Failures are numbered from 1, and a clear raises `cleared` to the latest. A cancel is
 * a failure whose number is also kept in `cancel`, and the group is canceled while that number is
 * above `cleared`. So any wait fails after a cancel and any clear ends it, even in a process of
 * release 0.1, which knows nothing of cancels.
 *
 * The number is stored before the failure takes place, and counts once the total has reached it.
 * One journalled step therefore makes both the failure and the cancel:
 *
 *     cancel, with the table locked           if it is killed there
 *     1. previous_cancel = the latest         nothing has changed
 *     2. cancel = failed + 1                  readers use previous_cancel, and whoever records
 *                                             the next failure first puts that back
 *     3. commits the failure (table.c)        the group is canceled; ticks stand in for the wakes
 *
 * Release 0.1 does not put the old number back. If it records the next failure, the cancel of a
 * caller that was killed after step 2 takes place with that failure.
 *
 * Nor does 0.1 write a record's reason. So that its failure cannot inherit one, a reason is tagged
 * with the number and the pid of the failure that it was written for.
 *
 * Model: tests/model/cancel.pml. Crash scenarios: tests/crash/scenarios_group.c.
 */
#include "group/ledger.h"

#include "group/mailbox.h"

/* A change goes through no more states than this, after which the ledger has it. */
#define STATES_OF_A_CHANGE 4

#define TAG_REASON ((1u << WGI_TAG_REASON_BITS) - 1)
#define TAG_SPREAD 0x9e3779b1u

bool wgi_journal_counts(const struct wgi_journal *journal, uint64_t step, uint64_t word)
{
	if ((step & WGI_STEP_STATE) == WGI_STEP_IF_PARITY)
		return !atomic_load(&journal->parity) == !(word & WGI_WORD_PARITY);
	return (step & WGI_STEP_STATE) == WGI_STEP_REDO;
}

struct wgi_totals wgi_journal_totals(const struct wgi_shared *shared)
{
	struct wgi_totals totals = wgi_ledger_read(&shared->journal.ledger);

	/* In a change by release 0.1, the journal's count may be left over from a dropped one. */
	if (atomic_load(&shared->journal.task) != WGI_POSTS_TASK)
		totals.recorded = atomic_load(&shared->ledger.recorded);
	return totals;
}

void wgi_totals_complete(const struct wgi_shared *shared, struct wgi_totals *totals)
{
	const struct wgi_posts posts = wgi_mailbox_read(shared, totals->recorded);

	totals->last_cancel = wgi_ledger_last_cancel(shared, totals->failed);
	/*
	 * A posted cancel counts as one failure, unless the group is canceled already:
	 *
	 *     the ledger's latest cancel   so the post
	 *     was cleared, or is none      is the latest cancel
	 *     is among these totals        is a repeat, which will be dropped: it does not count
	 *     is beyond these totals       may be that very cancel, recorded since the caller read
	 *                                  them: it counts, once
	 */
	if (posts.cancel && totals->last_cancel <= totals->cleared)
		totals->last_cancel = totals->failed + posts.cancel;
	else if (posts.cancel && totals->last_cancel <= totals->failed)
		totals->failed--;
	totals->failed += posts.count;
}

static struct wgi_totals read_through_journal(const struct wgi_shared *shared)
{
	const struct wgi_journal *const journal = &shared->journal;

	for (int i = 0; i < STATES_OF_A_CHANGE; i++) {
		const uint64_t step = atomic_load(&journal->step);

		if ((step & WGI_STEP_STATE) == WGI_STEP_IDLE)
			break;

		const bool counts = wgi_journal_counts(journal, step, atomic_load(&shared->word));
		const struct wgi_totals totals =
			counts ? wgi_journal_totals(shared) : wgi_ledger_read(&shared->ledger);

		if (atomic_load(&journal->step) == step)
			return totals;
	}
	return wgi_ledger_read(&shared->ledger);
}

struct wgi_totals wgi_totals_now(const struct wgi_shared *shared)
{
	struct wgi_totals totals = read_through_journal(shared);

	wgi_totals_complete(shared, &totals);
	return totals;
}

static uint32_t tag_for(uint64_t number, pid_t pid)
{
	return ((uint32_t)number + (uint32_t)pid * TAG_SPREAD) << WGI_TAG_REASON_BITS;
}

/* The partners of these releases are the loads in wgi_failure_read(). */
void wgi_failure_write(struct wgi_failure *record, uint64_t number, const wg_failure_info *failure)
{
	wgi_store_release(&record->pid, failure->pid);
	wgi_store_release(&record->status, failure->status);
	wgi_store_release(&record->died, failure->died != 0);
	wgi_store_release(&record->tag, tag_for(number, failure->pid) | (uint32_t)failure->reason);
	wgi_label_write(record->label, failure->label);
}

wg_failure_info wgi_failure_read(const struct wgi_failure *record, uint64_t number,
                                 char label[WGI_LABEL_SIZE])
{
	wg_failure_info failure = {label, atomic_load(&record->pid), atomic_load(&record->status),
	                           atomic_load(&record->died) != 0, WG_REASON_NONE};
	const uint32_t tag = atomic_load(&record->tag);

	if ((tag & ~TAG_REASON) == tag_for(number, failure.pid) &&
	    (tag & TAG_REASON) <= WG_REASON_STOPPED)
		failure.reason = (enum wg_reason)(tag & TAG_REASON);
	wgi_label_read(record->label, label);
	return failure;
}
