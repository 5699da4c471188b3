/* SPDX-License-Identifier: MIT */
/* Reading a group's totals and failure records without the lock. ledger.c gives the rules. */
#ifndef WGI_LEDGER_H
#define WGI_LEDGER_H

#include <errno.h>
#include <sys/types.h>
#include <waitgroup.h>

#include "segment/format.h"

/* The ledger, outside shared memory. */
struct wgi_totals {
	uint64_t failed;
	uint64_t last_death;
	uint64_t cleared;
	uint64_t ended;
	uint32_t running;
	uint32_t recorded;
	uint64_t last_cancel; /* not in the ledger: see wgi_ledger_last_cancel() */
};

/* The reverse of the order of writing, so that a death never passes for a mere failure. */
static inline struct wgi_totals wgi_ledger_read(const struct wgi_ledger *ledger)
{
	struct wgi_totals totals = {0};

	totals.recorded = atomic_load(&ledger->recorded);
	totals.running = atomic_load(&ledger->running);
	totals.ended = atomic_load(&ledger->ended);
	totals.cleared = atomic_load(&ledger->cleared);
	totals.failed = atomic_load(&ledger->failed);
	totals.last_death = atomic_load(&ledger->last_death);
	return totals;
}

/* The number of the latest cancel, or 0. `failed` must have been read before the call. */
static inline uint64_t wgi_ledger_last_cancel(const struct wgi_shared *shared, uint64_t failed)
{
	const uint64_t cancel = atomic_load(&shared->cancel);

	return cancel <= failed ? cancel : atomic_load(&shared->previous_cancel);
}

/* Whether the change in the journal has taken place, given its step and the group word. */
bool wgi_journal_counts(const struct wgi_journal *journal, uint64_t step, uint64_t word);
/* The totals after that change. */
struct wgi_totals wgi_journal_totals(const struct wgi_shared *shared);

/* Completes totals just read from a ledger, with the latest cancel and the mailbox's posts. */
void wgi_totals_complete(const struct wgi_shared *shared, struct wgi_totals *totals);
/* Every failure that has taken place, but for deaths that nobody has reaped. No system call. */
struct wgi_totals wgi_totals_now(const struct wgi_shared *shared);

/* What the failures after number `cleared` make of a wait: 0, -ECANCELED or -EOWNERDEAD. */
static inline int wgi_totals_outcome(const struct wgi_totals *totals, uint64_t cleared)
{
	if (totals->last_death > cleared)
		return -EOWNERDEAD;
	return totals->failed > cleared ? -ECANCELED : 0;
}

void wgi_failure_write(struct wgi_failure *record, uint64_t number, const wg_failure_info *failure);
/* The result's label is `label`. */
wg_failure_info wgi_failure_read(const struct wgi_failure *record, uint64_t number,
                                 char label[WGI_LABEL_SIZE]);

#endif
