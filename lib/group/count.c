/* SPDX-License-Identifier: MIT */
/*
 * Counts and snapshots, and the rule that a round which they report as over really is.
 *
 * A view leaves out the tasks of dead owners, so it can show 0 while the word still has TASKS. An
 * add makes no probe, and would then prolong the old round instead of beginning the next:
 *
 *     waiter                                  observer
 *     sleeps in round r; its task dies
 *                                             probes the owner, and reports 0
 *                                             adds 1: the word was never idle
 *     reaps the task; still round r: sleeps
 *
 * So while the word says that someone waits, an observer reports 0 only after one of these:
 *
 *   1. It reaps the dead, which ends the round in the word. One that has the group open for
 *      reading opens it again for the purpose, if it is permitted to.
 *   2. It can write but gets no seat, so it declares the round over. It advances the epoch, takes
 *      a view, and publishes that every wait from an earlier epoch has seen a count of 0. Waiters
 *      of release 0.1 do not read this.
 *   3. It cannot write, and no other handle is open, so the waiters have all gone.
 *
 * Otherwise it wakes the waiters, who will reap, and reports 1. An observer that is killed has
 * reported nothing, and at worst is a dead holder of the table.
 *
 * Model: tests/model/observer.pml. Crash scenarios: tests/crash/scenarios_group.c.
 */
#include <fcntl.h>
#include <stdlib.h>
#include <waitgroup-private.h>

#include "base/checkers.h"
#include "group/group.h"
#include "group/word.h"

#include "segment/file.h"

bool wgi_group_declare_over(struct wgi_segment *segment, struct wgi_view *view)
{
	struct wgi_shared *const shared = segment->shared;
	const uint64_t epoch = atomic_fetch_add(&shared->epoch, 1) + 1;

	if (wgi_view_take(segment, view, NULL) < 0 || view->torn || wgi_view_count(view) != 0)
		return false;
	for (uint64_t seen = atomic_load(&shared->ended_before);
	     seen < epoch && !wgi_cas(&shared->ended_before, &seen, epoch);)
		continue;
	if (wgi_word_notify(&shared->word))
		wgi_word_wake(&shared->word);
	return true;
}

/* The dead must be known to be. Returns whether the round of `word` is over for its waiters. */
static bool end_round(struct wgi_handle *handle, uint64_t word)
{
	struct wgi_view view;
	const int error = wgi_group_recover(handle);

	if (wgi_word_round_over(atomic_load(&handle->segment.shared->word), word))
		return true;
	return error && error != -ETIMEDOUT && wgi_group_declare_over(&handle->segment, &view);
}

static bool end_round_through_new_handle(struct wgi_segment *segment, uint64_t word)
{
	const struct wgi_open_request request = {.type = WG_TYPE_GROUP,
	                                         .flags = segment->writable ? WG_ANY_OWNER : 0};
	struct wgi_handle *const handle = calloc(1, sizeof(*handle));
	struct wgi_view view;

	if (!handle || !segment->path ||
	    wgi_segment_open(&handle->segment, segment->path, &request) != 0) {
		free(handle);
		return segment->writable && wgi_group_declare_over(segment, &view);
	}

	const bool ended = handle->segment.device == segment->device &&
	                   handle->segment.inode == segment->inode &&
	                   wgi_view_take(&handle->segment, &view, NULL) == 0 &&
	                   end_round(handle, word);

	wgi_handle_retire(handle);
	wgi_handle_free(handle);
	return ended;
}

/* A waiter needs a writable handle, so it cannot share a read-only one's lock of presence. */
static bool may_have_waiters(struct wgi_segment *segment)
{
	struct stat file;

	return segment->writable ||
	       wgi_file_probe(wgi_segment_fd(segment, &file), F_WRLCK, WGI_BYTE_PRESENCE, 1) != 0;
}

/* A view that may be reported. `handle` is the segment's if the caller has a writable one. */
static int observe(struct wgi_segment *segment, struct wgi_handle *handle, struct wgi_view *view,
                   struct wgi_snapshot *snapshot)
{
	const int error = wgi_view_take(segment, view, snapshot);

	if (error)
		return error;

	const bool overdue = wgi_view_count(view) == 0 && !wgi_word_is_idle(view->word);

	if (!overdue || !(view->word & WGI_WORD_WAITING)) {
		if (handle && (overdue || view->dead > 0))
			wgi_group_recover(handle);
		return 0;
	}
	/* No add can prolong a round of a group that has been removed. */
	if (wgi_is_gone(segment) || !may_have_waiters(segment))
		return 0;
	if (handle ? end_round(handle, view->word)
	           : end_round_through_new_handle(segment, view->word))
		return 0;
	wgi_word_wake(&segment->shared->word);
	view->finishing = !wgi_word_round_over(atomic_load(&segment->shared->word), view->word);
	return 0;
}

int64_t wg_count(wg_group *group)
{
	struct wgi_view view;

	if (!group)
		return -EINVAL;

	struct wgi_segment *const segment = &group->handle.segment;
	int error = wgi_removal_check(segment);

	if (!error)
		error = observe(segment, segment->writable ? &group->handle : NULL, &view, NULL);
	wgi_note_acquire(segment->inode, 0);
	return error ? error : wgi_view_count(&view);
}

static void fill_in(struct wgi_segment *segment, const struct wgi_view *view,
                    struct wgi_snapshot *snapshot)
{
	wg_status *const status = &snapshot->status;

	status->count = wgi_view_count(view);
	status->failed = view->totals.failed - view->totals.cleared;
	status->canceled = view->totals.last_cancel > view->totals.cleared;
	status->ended = view->totals.ended;
	status->limit = atomic_load(&segment->shared->limit);
	status->waiters = wgi_futex_sleepers(wgi_low_half(&segment->shared->word)) +
	                  wgi_futex_sleepers(&segment->shared->vacancy);
	wgi_queue_describe(wgi_table_joiners(segment), 0, snapshot);
}

int wgi_group_describe(struct wgi_segment *segment, struct wgi_snapshot *snapshot)
{
	struct wgi_view view;
	/* A segment with no path cannot be opened again. If it is writable, it is a handle's. */
	struct wgi_handle *const handle =
		segment->path || !segment->writable
			? NULL
			: wgi_container(segment, struct wgi_handle, segment);
	const int error = observe(segment, handle, &view, snapshot);

	if (!error)
		fill_in(segment, &view, snapshot);
	return error;
}

int wgi_group_describe_recorded(struct wgi_segment *segment, struct wgi_snapshot *snapshot)
{
	struct wgi_view view;
	const int error = wgi_view_read(segment, WGI_VIEW_RECORDED, &view, snapshot);

	if (!error)
		fill_in(segment, &view, snapshot);
	return error;
}

uint32_t wgp_round(wg_group *group)
{
	/* On an idle word too, so that the end of the next round is counted. */
	return atomic_fetch_or(&group->handle.segment.shared->word, WGI_WORD_WAITING) &
	       WGI_WORD_ROUND;
}

struct wgp_glance wgp_glance(wg_group *group)
{
	const struct wgi_segment *const segment = &group->handle.segment;
	const bool is_idle = wgi_word_is_idle(atomic_load(&segment->shared->word));
	const struct wgi_totals totals = wgi_totals_now(segment->shared);

	return (struct wgp_glance){
		totals.failed, totals.cleared,       atomic_load(&segment->shared->limit),
		is_idle,       wgi_is_gone(segment), wgi_room_is_reserved(segment->shared)};
}
