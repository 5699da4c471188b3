/* SPDX-License-Identifier: MIT */
/*
 * Supervisors: callers of wg_wait_for_cancel(), which sleep until they should stop their work.
 *
 * A group may have a thousand, so they keep off the group word, which joins and leaves wake. They
 * sleep on one of two futexes, which only a cancel or only a failure changes.
 *
 *     supervisor                              recorder
 *     sets the futex's flag                   commits the failure
 *     reads the totals: nothing               swaps the futex
 *     futex_wait: it differs                  the flag was set: futex_wake(all)
 *
 * A death is no failure until somebody finds it, and if every fail-fast supervisor watched every
 * owner the cost would be the square of their number. So they wait in a queue (queue/stay.c), whose
 * front watches for all. They sleep on their records there, and the recorder wakes those too.
 *
 *     killed or stopped                       what follows
 *     a recorder, before its wake             the first supervisor to tick wakes the rest
 *     a supervisor at the front               the others there go on, and the next takes its place
 *
 * Earlier releases wake no supervisor in the queue, so their failures too are found by a tick.
 *
 * Model: tests/model/cancel.pml. Crash scenarios: tests/crash/scenarios_group.c.
 */
#include "base/checkers.h"
#include "group/group.h"
#include "group/mailbox.h"

struct supervisor {
	struct wgi_park park;
	struct wgi_stay stay;
	bool fail_fast;
	uint64_t cleared; /* later failures are ours to report */
};

static bool is_canceled(const struct supervisor *self)
{
	return wgi_totals_now(self->park.handle->segment.shared).last_cancel > self->cleared;
}

static int outcome(const struct supervisor *self)
{
	const struct wgi_totals totals = wgi_totals_now(self->park.handle->segment.shared);

	if (totals.last_cancel > self->cleared)
		return -ECANCELED;
	return self->fail_fast ? wgi_totals_outcome(&totals, self->cleared) : 0;
}

/* Records the deaths that it finds. Returns whether there is one that it could not record. */
static bool sweep(struct supervisor *self)
{
	struct wgi_handle *const handle = self->park.handle;
	struct wgi_view view;

	return wgi_table_sweep(&self->park) && wgi_group_recover(handle) != 0 &&
	       wgi_view_read(&handle->segment, WGI_VIEW_KNOWN, &view, NULL) == 0 && !view.torn &&
	       view.dead > 0;
}

static int check(struct supervisor *self)
{
	struct wgi_handle *const handle = self->park.handle;

	if (wgi_mailbox_has_posts(handle->segment.shared))
		wgi_group_recover(handle);

	const int result = outcome(self);

	/* If no wake has told us of it, the others need one. */
	if (result && self->park.depth != WGI_CHECK_MEMORY)
		wgi_table_wake_supervisors(&handle->segment, is_canceled(self));
	if (result || !self->fail_fast || !self->stay.rank.is_front)
		return result;
	return sweep(self) ? -EOWNERDEAD : outcome(self);
}

static int step(struct wgi_park *park)
{
	struct supervisor *const self = wgi_container(park, struct supervisor, park);
	struct wgi_shared *const shared = park->handle->segment.shared;
	wgi_u32 *const futex = self->fail_fast ? &shared->on_failure : &shared->on_cancel;

	if (self->fail_fast && !self->stay.has_entered)
		wgi_stay_enter(&self->stay, !park->ending && wgi_park_attach(park) == 0
		                                    ? park->handle->seat.owner
		                                    : 0);
	wgi_stay_check(&self->stay);

	const uint32_t expected =
		atomic_fetch_or(futex, WGI_VACANCY_SLEEPERS) | WGI_VACANCY_SLEEPERS;
	int result = check(self);

	if (!result)
		result = self->fail_fast ? wgi_stay_sleep(&self->stay, futex, expected)
		                         : wgi_park_on(park, futex, expected);
	if (result != WGI_PENDING)
		wgi_stay_leave(&self->stay, true);
	return result;
}

int wg_wait_for_cancel(wg_group *group, int64_t timeout_ns, unsigned flags)
{
	if (timeout_ns < 0 || (flags & ~(WG_FAIL_FAST | WG_INTERRUPTIBLE)))
		return -EINVAL;

	int error = wgi_handle_check(group);

	if (error || (error = wgi_admit(&group->handle.segment, 0)) != 0)
		return error;

	struct wgi_segment *const segment = &group->handle.segment;
	/* A job must hear even of a failure that was cleared between its join and this call. */
	const uint64_t from = atomic_load(&group->supervised_from);
	struct supervisor self = {
		.stay = {.park = &self.park, .queue = {segment, WGI_FOR_FAILURE, 0}},
		.fail_fast = flags & WG_FAIL_FAST,
		.cleared = from ? from - 1 : atomic_load(&segment->shared->ledger.cleared),
	};

	wgi_park_begin(&self.park, &group->handle, timeout_ns, flags & WG_INTERRUPTIBLE);
	error = wgi_park_run(&self.park, step);
	if (error != -ECANCELED && error != -EOWNERDEAD)
		return error;
	wgi_note_acquire(segment->inode, 0);
	return 0;
}
