/* SPDX-License-Identifier: MIT */
/*
 * Views: a group's true count and failures, for a reader that takes no lock and may not write.
 *
 * The table alone can be behind: a change may be in the journal only, a failure in the mailbox, and
 * a task's owner may be dead though nobody has reaped it. A view lays these over what it reads:
 *
 *   1. It probes the owners, and notes the tasks of the dead in a bitmap. This is the slow part,
 *      and the table may change meanwhile.
 *   2. It reads the table between two loads of the journal's step, and again if they differ.
 *
 * The bitmap is on the stack, so that a view with no snapshot needs no memory and cannot fail. But
 * a bit does not name an owner, and by step 2 its record may hold another task. So a noted task
 * counts as a death only if its owner is dead, and still has the task after that verdict. Without
 * that last check, a reading could report a death that never was:
 *
 *     reader                                  worker
 *     reads the table: the task is running
 *                                             leaves with status 0, and exits
 *     probes its owner: dead
 *
 * A reader writes nothing, except to make an owner that it finds dead known dead. So its own death
 * needs no recovery, and a stopped writer cannot hold it up.
 *
 * Model: the Auditor in tests/model/tasks.pml. Every crash scenario checks a view after each kill.
 */
#include "group/view.h"

#include <string.h>

#include "base/label.h"
#include "group/mailbox.h"

/* A table that does not hold still within WGI_SEARCH_LIMIT, and this many readings, is torn. */
#define FEWEST_RETRIES 16u

/* The tasks whose owners step 1 found dead. */
struct suspects {
	bool any;
	uint64_t bits[WGI_ENTRIES_MAX / 64];
};

/* The table, with the change in the journal laid over it. */
struct reading {
	struct wgi_segment *segment;
	enum wgi_view_depth depth;
	uint64_t step;
	uint32_t changed_task;
	uint64_t changed_owner;
	uint32_t top;
};

static uint64_t owner_at(const struct reading *reading, uint32_t index)
{
	return index == reading->changed_task ? reading->changed_owner
	                                      : wgi_table_owner(reading->segment, index);
}

static void begin_reading(struct reading *reading, struct wgi_view *view)
{
	const struct wgi_shared *const shared = reading->segment->shared;
	const struct wgi_journal *const journal = &shared->journal;

	reading->step = atomic_load(&journal->step);
	view->word = atomic_load(&shared->word);
	view->dead = 0;
	view->finishing = false;
	reading->changed_task = WGI_NO_TASK;
	reading->top = wgi_table_top(reading->segment);
	if (!wgi_journal_counts(journal, reading->step, view->word)) {
		view->totals = wgi_ledger_read(&shared->ledger);
		return;
	}
	view->totals = wgi_journal_totals(shared);
	reading->changed_task = atomic_load(&journal->task);
	reading->changed_owner = atomic_load(&journal->owner);
	if (reading->changed_task >= reading->top &&
	    wgi_segment_entry(reading->segment, reading->changed_task))
		reading->top = reading->changed_task + 1;
}

static bool is_dead(const struct reading *reading, uint64_t owner)
{
	return reading->depth == WGI_VIEW_PROBED ? wgi_owner_is_dead(reading->segment, owner)
	                                         : wgi_owner_is_known_dead(reading->segment, owner);
}

static void find_suspects(struct reading *reading, struct suspects *suspects)
{
	struct wgi_view view;

	begin_reading(reading, &view);
	for (uint32_t index = 0; index < reading->top; index++) {
		const uint64_t owner = owner_at(reading, index);

		if (owner != 0 && is_dead(reading, owner)) {
			suspects->any = true;
			suspects->bits[index / 64] |= WGI_BIT(index % 64);
		}
	}
}

static bool died_in_task(const struct reading *reading, uint32_t index, uint64_t owner)
{
	struct reading afterwards = *reading;
	struct wgi_view view;

	if (!is_dead(reading, owner))
		return false;
	/* The journal is read again too, since the owner may have died halfway through leaving. */
	begin_reading(&afterwards, &view);
	return owner_at(&afterwards, index) == owner;
}

static void list_failures(const struct wgi_shared *shared, const struct wgi_totals *totals,
                          struct wgi_snapshot *snapshot)
{
	char label[WGI_LABEL_SIZE];

	for (uint32_t i = 0; i < WGI_FAILURES_KEPT && i < totals->failed - totals->cleared; i++) {
		const wg_failure_info failure =
			wgi_failure_read(&shared->failures[i], totals->cleared + i + 1, label);

		/* Only after a clear can a record be written again. */
		if (atomic_load(&shared->ledger.cleared) != totals->cleared)
			return;
		wgi_snapshot_add_failure(snapshot, failure);
	}
}

/* Adds the cancel and, as deep as the reading goes, the mailbox to totals from a ledger. */
static void read_failures(const struct reading *reading, struct wgi_totals *totals,
                          struct wgi_snapshot *snapshot)
{
	const struct wgi_shared *const shared = reading->segment->shared;
	/* Read before the total is, so that no more are listed than counted. */
	const struct wgi_posts posts = wgi_mailbox_read(shared, totals->recorded);
	char label[WGI_LABEL_SIZE];

	totals->last_cancel = wgi_ledger_last_cancel(shared, totals->failed);
	if (snapshot)
		list_failures(shared, totals, snapshot);
	if (reading->depth == WGI_VIEW_RECORDED)
		return;
	for (uint32_t i = 0; snapshot && i < posts.count; i++) {
		if (snapshot->failures.count >= WGI_FAILURES_KEPT || snapshot->error)
			break;
		if (i + 1 != posts.cancel || totals->last_cancel <= totals->cleared)
			wgi_snapshot_add_failure(snapshot,
			                         wgi_mailbox_details(shared, &posts, i + 1, label));
	}
	wgi_totals_complete(shared, totals);
}

/* Even a torn view lists only whole records: one that changes while it is read is left out. */
static void list_task(const struct reading *reading, uint32_t index, bool dead, int64_t now,
                      struct wgi_snapshot *snapshot)
{
	const struct wgi_task_record *const task = &reading->segment->shared->entries[index].task;
	const int64_t started = atomic_load(&task->started);
	const int64_t elapsed = started >= 0 && started < now ? now - started : 0;
	const pid_t pid = wgi_task_pid(task);
	char label[WGI_LABEL_SIZE];
	char again[WGI_LABEL_SIZE];

	wgi_label_read(task->label, label);
	if (atomic_load(&reading->segment->shared->journal.step) != reading->step) {
		const bool in_use = wgi_table_owner(reading->segment, index) != 0;

		wgi_label_read(task->label, again);
		if (!in_use || strcmp(label, again) != 0 || wgi_task_pid(task) != pid)
			return;
	}
	if (!dead)
		wgi_snapshot_add_task(snapshot, (wg_task_info){label, elapsed, pid});
	else if (snapshot->failures.count < WGI_FAILURES_KEPT)
		wgi_snapshot_add_failure(snapshot,
		                         (wg_failure_info){label, pid, 0, 1, WG_REASON_NONE});
}

static void read_tasks(const struct reading *reading, const struct suspects *suspects,
                       struct wgi_view *view, struct wgi_snapshot *snapshot)
{
	/* A join reads the coarse clock, which lags. So no task's time comes out too short. */
	const int64_t now = wgi_now();
	struct wgi_totals *const totals = &view->totals;

	totals->running = 0;
	for (uint32_t index = 0; index < reading->top; index++) {
		const uint64_t owner = owner_at(reading, index);

		if (owner == 0)
			continue;

		const bool dead = (suspects->bits[index / 64] & WGI_BIT(index % 64)) &&
		                  died_in_task(reading, index, owner);

		if (dead) {
			view->dead++;
			totals->ended++;
			totals->last_death = ++totals->failed;
		} else {
			totals->running++;
		}
		if (snapshot)
			list_task(reading, index, dead, now, snapshot);
	}
}

/*
 * Whether a live process has struck off the last task and is about to end the round. A caller that
 * was told 0 now could begin the next round first, and this one's waiters would sleep on. A loan
 * does not count, since a borrower will never end the round.
 */
static bool is_finishing(struct wgi_segment *segment, const struct wgi_view *view)
{
	return wgi_view_count(view) == 0 && view->dead == 0 && (view->word & WGI_WORD_TASKS) &&
	       !wgi_owner_has_exited(segment,
	                             wgi_lock_holder(atomic_load(&segment->shared->lock.word)));
}

int wgi_view_read(struct wgi_segment *segment, enum wgi_view_depth depth, struct wgi_view *view,
                  struct wgi_snapshot *snapshot)
{
	struct reading reading = {.segment = segment, .depth = depth};
	struct suspects suspects = {0};
	int64_t deadline = 0;

	if (depth != WGI_VIEW_RECORDED)
		find_suspects(&reading, &suspects);
	for (uint32_t retries = 0;; retries++) {
		begin_reading(&reading, view);
		if (snapshot)
			wgi_snapshot_restart(snapshot);
		read_failures(&reading, &view->totals, snapshot);
		if (snapshot || suspects.any)
			read_tasks(&reading, &suspects, view, snapshot);
		view->finishing = is_finishing(segment, view);
		view->torn = atomic_load(&segment->shared->journal.step) != reading.step;
		/* A torn reading can miss every task of a table that was never empty. */
		view->finishing |=
			view->torn && wgi_view_count(view) == 0 && (view->word & WGI_WORD_TASKS);
		if (!view->torn)
			break;
		if (deadline == 0)
			deadline = wgi_now() + WGI_SEARCH_LIMIT;
		else if (retries >= FEWEST_RETRIES && wgi_now() > deadline)
			break;
	}
	return 0;
}
