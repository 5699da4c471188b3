/* SPDX-License-Identifier: MIT */
/*
 * The mailbox: a cancel or a failed launch from a caller that cannot get a seat.
 *
 * A "failed launch" is a job that wgctl could not start, and so never became a task.
 *
 * The table's lock names its holder by seat, and a seat takes a descriptor and room in the file.
 * A launch often fails for want of just those, and must fail the wait all the same. So the caller
 * posts its failure with one compare-and-swap on a count. Readers add the posts to the ledger's
 * total, and every holder of the lock first records them, each in a journalled change that also
 * advances the ledger's count of recorded posts.
 *
 *     poster                                  next holder of the lock
 *     1. posts = n: the failure counts
 *     2. writes its details, numbered n
 *     3. wakes waiters and supervisors        copies the details, if they are numbered n
 *     4. waits up to a tick for them          failed + 1 and recorded = n, in one change
 *
 * A poster that is killed after 1 leaves a failure with no pid or label, and ticks stand in for
 * its wakes. So does one that finds no record free: there are two. A poster cannot wait for
 * the lock, so a join that already has it goes through, even after a posted cancel has returned.
 *
 * Release 0.1 ignores the mailbox, and learns of a post when it has been recorded, which step 4 is
 * there to hasten. Nothing can tell it sooner: its waits read only the ledger, which every holder
 * of the lock overwrites. It never writes the count of recorded posts, so the journal's copy is
 * believed only in a change whose task is WGI_POSTS_TASK. If 0.1 finishes such a change for a dead
 * holder, the post is recorded a second time. It is never lost.
 *
 * Model: tests/model/cancel.pml. Crash scenarios: tests/crash/scenarios_group.c.
 */
#include "group/mailbox.h"

#include "group/table.h"
#include "group/word.h"

wg_failure_info wgi_mailbox_details(const struct wgi_shared *shared, const struct wgi_posts *posts,
                                    uint32_t position, char label[WGI_LABEL_SIZE])
{
	const uint32_t ordinal = posts->recorded + position;
	const struct wgi_failure *const record = &shared->posts[ordinal % WGI_MAILBOX_RECORDS];
	/* A post is never a death, so that field holds its ordinal. */
	const bool written = atomic_load(&record->died) == ordinal;
	wg_failure_info failure = wgi_failure_read(record, ordinal, label);

	if (!written || atomic_load(&record->died) != ordinal) {
		label[0] = '\0';
		failure.pid = 0;
		failure.status = WGI_NO_STATUS;
	}
	failure.died = 0;
	failure.reason = position == posts->cancel ? WG_REASON_CANCEL : WG_REASON_NOT_STARTED;
	return failure;
}

static bool is_canceled(const struct wgi_shared *shared)
{
	const struct wgi_totals totals = wgi_totals_now(shared);

	return totals.last_cancel > totals.cleared;
}

/* Returns whether a supervisor woke. It has a seat, and will record the post. */
static bool wake_everyone(struct wgi_segment *segment, bool cancel)
{
	struct wgi_shared *const shared = segment->shared;

	if (wgi_word_notify(&shared->word))
		wgi_word_wake(&shared->word);
	wgi_table_wake_joiners(segment);
	return wgi_table_wake_supervisors(segment, cancel) > 0 ||
	       wgi_futex_wake(&shared->on_cancel, 1) > 0;
}

void wgi_mailbox_post(struct wgi_segment *segment, const wg_failure_info *failure)
{
	struct wgi_shared *const shared = segment->shared;
	const bool cancel = failure->reason == WG_REASON_CANCEL;
	uint64_t word = atomic_load(&shared->mailbox);
	uint32_t ordinal = 0;
	uint64_t latest_cancel = 0;

	do {
		if (cancel && is_canceled(shared))
			return;
		ordinal = (uint32_t)word + 1;
		latest_cancel = cancel ? ordinal : word >> WGI_MAILBOX_CANCEL_SHIFT;
	} while (!wgi_cas(&shared->mailbox, &word,
	                  latest_cancel << WGI_MAILBOX_CANCEL_SHIFT | ordinal));

	if (ordinal - atomic_load(&shared->ledger.recorded) - 1 < WGI_MAILBOX_RECORDS) {
		struct wgi_failure *const record = &shared->posts[ordinal % WGI_MAILBOX_RECORDS];

		atomic_store(&record->died, 0);
		wgi_failure_write(record, ordinal, failure);
		atomic_store(&record->died, ordinal);
	}
	if (!wake_everyone(segment, cancel))
		return;
	for (const int64_t deadline = wgi_now() + WGI_TICK;
	     wgi_mailbox_has_posts(shared) && wgi_now() < deadline;)
		wgi_sleep(WGI_MOMENT);
}
