/* SPDX-License-Identifier: MIT */
/*
 * Supervisors: processes that each run one job, and sleep until they should stop it.
 *
 * A group may have a thousand, so they keep off the group word, which joins and leaves wake. They
 * sleep on one of two futexes, which only a cancel or only a failure changes.
 *
 *     supervisor                              recorder
 *     sets the futex's flag                   commits the failure
 *     reads the totals: nothing               swaps the futex
 *     futex_wait: it differs                  the flag was set: futex_wake(all)
 *
 * A death is no failure until somebody finds it, and if every supervisor followed every owner the
 * cost would be the square of their number. So one of them, the sweeper, follows the owners for
 * all, and stamps the time at each tick. Any other that wakes to a stale stamp takes over. The
 * stamp is only a hint: two sweepers do no harm.
 *
 *     killed or stopped                       what follows
 *     a recorder, before its wake             the first supervisor to tick wakes the rest
 *     the sweeper                             another takes over within a second
 *
 * Release 0.1 wakes no supervisor, so its failures too are found by a tick.
 *
 * Model: tests/model/cancel.pml. Crash scenarios: tests/crash/scenarios_group.c.
 */
#include <waitgroup-private.h>

#include "group/group.h"
#include "group/mailbox.h"

#define STALE_AFTER (2 * WGI_TICK)
/* Among more tasks than this, some supervisor is always about to tick, so each can do so seldom. */
#define CROWD 16u

struct supervisor {
	struct wgi_park park;
	struct wgi_handle *handle;
	bool fail_fast;
	uint64_t cleared; /* later failures are ours to report */
	int64_t stamp;    /* the last that we wrote, or 0 */
};

static int outcome(const struct supervisor *self)
{
	const struct wgi_totals totals = wgi_totals_now(self->handle->segment.shared);

	if (totals.last_cancel > self->cleared)
		return -ECANCELED;
	return self->fail_fast ? wgi_totals_outcome(&totals, self->cleared) : 0;
}

/* Not before the first sleep, so that a short job pays for no probe and no watcher. */
static bool is_sweeper(struct supervisor *self)
{
	wgi_i64 *const field = &self->handle->segment.shared->swept_at;

	if (!wgi_park_may_sleep(&self->park))
		return true;
	if (!wgi_park_has_slept(&self->park))
		return false;

	int64_t stamp = atomic_load(field);
	const int64_t now = wgi_now();
	const bool ours = stamp != 0 && stamp == self->stamp;

	if ((!ours && wgi_within(stamp, now, STALE_AFTER)) || !wgi_cas(field, &stamp, now))
		return false;
	self->stamp = now;
	if (!ours)
		wgi_park_check_all(&self->park);
	return true;
}

/* Returns -EOWNERDEAD for a death that we know of and cannot record, and otherwise 0. */
static int sweep(struct supervisor *self)
{
	struct wgi_segment *const segment = &self->handle->segment;
	struct wgi_view view;

	if (!wgi_table_sweep(&self->park) || wgi_group_recover(self->handle) == 0 ||
	    wgi_view_read(segment, WGI_VIEW_KNOWN, &view, NULL) < 0 || view.torn || view.dead == 0)
		return 0;
	/* The others cannot read it from the totals, so the next must become the sweeper. */
	atomic_store(&segment->shared->swept_at, 0);
	wgi_futex_wake(&segment->shared->on_failure, 1);
	return -EOWNERDEAD;
}

/* Ticks are all that an idle supervisor costs. A sweeper's death must still be seen in a second. */
static void tick_seldom(struct supervisor *self)
{
	const struct wgi_shared *const shared = self->handle->segment.shared;
	const int64_t stamp = atomic_load(&shared->swept_at);

	if (self->fail_fast) {
		if (atomic_load(&shared->ledger.running) <= CROWD ||
		    !wgi_within(stamp, wgi_now(), STALE_AFTER))
			return;
		wgi_park_limit(&self->park, stamp + WGI_SECOND);
	}
	wgi_park_tick_slowly(&self->park);
}

static int check(struct supervisor *self)
{
	if (wgi_mailbox_has_posts(self->handle->segment.shared))
		wgi_group_recover(self->handle);

	int result = outcome(self);

	if (result)
		return result;
	if (!self->fail_fast || !is_sweeper(self)) {
		tick_seldom(self);
		return 0;
	}
	result = sweep(self);
	return result ? result : outcome(self);
}

int wgp_await_failure(wg_group *group, int64_t timeout_ns, unsigned flags)
{
	if (timeout_ns < 0 || (flags & ~(WG_FAIL_FAST | WG_INTERRUPTIBLE)))
		return -EINVAL;

	int result = wgi_handle_check(group);

	if (result || (result = wgi_admit(&group->handle.segment, 0)) != 0)
		return result;

	struct wgi_shared *const shared = group->handle.segment.shared;
	struct supervisor self = {.handle = &group->handle, .fail_fast = flags & WG_FAIL_FAST};
	wgi_u32 *const futex = self.fail_fast ? &shared->on_failure : &shared->on_cancel;
	const uint64_t from = atomic_load(&group->supervised_from);

	self.cleared = from ? from - 1 : atomic_load(&shared->ledger.cleared);
	wgi_park_begin(&self.park, self.handle, timeout_ns, flags & WG_INTERRUPTIBLE);
	while (!result) {
		const uint32_t expected =
			atomic_fetch_or(futex, WGI_VACANCY_SLEEPERS) | WGI_VACANCY_SLEEPERS;

		result = check(&self);
		/* If a tick found it, no wake was sent, so the others need one. */
		if (result && wgi_park_depth(&self.park) == WGI_CHECK_ALL && outcome(&self))
			wgi_table_wake_supervisors(futex);
		if (!result)
			result = wgi_park_sleep(&self.park, futex, expected);
	}
	wgi_park_end(&self.park);
	return result;
}
