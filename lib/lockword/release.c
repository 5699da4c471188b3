/* SPDX-License-Identifier: MIT */
/*
 * Releasing the recoverable lock to its queue: by its holder, or by a waiter on behalf of a holder
 * that has died or stalled. lock.c gives the protocol.
 */
#include "lockword/release.h"

#include <waitgroup.h>

/* While a waiter is on its way, only one release in so many reads the clock. */
#define CHECK_EVERY 16u
/* Readers pass side by side, so each of them has fewer. */
#define READERS_CHECK_EVERY 4u
/* A writer that runs can search this many seats for readers in a WGI_MOMENT. */
#define SEATS_PER_MOMENT 2048u

static bool is_starving(struct wgi_handle *handle, struct wgi_waiter first)
{
	const int64_t since = atomic_load(&first.record->since);
	const int64_t limit = handle->segment.type == WG_TYPE_GROUP ? WGI_TABLE_STARVING_AFTER
	                                                            : WGI_STARVING_AFTER;
	const int64_t now = wgi_now();

	/* One whose lease has ended is most likely dead, and thousands more may be behind it. */
	if (!wgi_within(since, now, limit))
		return wgi_waiter_lease_left(first, now) > 0;
	/* This hint orders nothing. */
	wgi_store_relaxed(&handle->queue_check_at, since + limit);
	return false;
}

bool wgi_lock_release_to_queue(struct wgi_lock_ref lock, uint64_t *word, uint64_t mark)
{
	const struct wgi_queue queue = wgi_lock_queue(lock);
	const struct wgi_waiter first = wgi_queue_first(queue);
	uint64_t next = (*word & WGI_LOCK_STICKY) | mark;

	if (first.record)
		next |= WGI_LOCK_QUEUED |
		        (is_starving(lock.handle, first) ? wgi_lock_handoff_to(first.ticket)
		                                         : WGI_LOCK_WOKEN);
	if (!wgi_cas(lock.word, word, next))
		return false;
	/* A hand-off that is not answered stands for now, and the next waiter times its lease. */
	if (!first.record || !wgi_waiter_wake(first))
		wgi_queue_wake_first(queue);
	return true;
}

static bool must_search_queue(struct wgi_handle *handle, uint64_t word, uint32_t check_every)
{
	if (!(word & WGI_LOCK_QUEUED) || wgi_lock_ignores_queue(handle, word))
		return false;
	/* These hints order nothing, and threads may race on them. */
	wgi_store_relaxed(&handle->unlocks, check_every - 1);
	return !(word & WGI_LOCK_WOKEN) ||
	       !wgi_within(wgi_now(), wgi_load_relaxed(&handle->queue_check_at),
	                   WGI_TABLE_STARVING_AFTER);
}

uint64_t wgi_lock_release(struct wgi_lock_ref lock, uint64_t grant)
{
	uint64_t word = atomic_load(lock.word);

	while ((word & WGI_LOCK_GRANT) == grant)
		if (must_search_queue(lock.handle, word, CHECK_EVERY)
		            ? wgi_lock_release_to_queue(lock, &word, 0)
		            : wgi_cas(lock.word, &word, word & ~WGI_LOCK_GRANT))
			return word;
	return 0;
}

bool wgi_lock_may_pass_queue(struct wgi_lock_ref lock)
{
	uint64_t word = atomic_load(lock.word);

	if (wgi_lock_is_free(word) && must_search_queue(lock.handle, word, READERS_CHECK_EVERY))
		wgi_lock_release_to_queue(lock, &word, 0);
	return !(atomic_load(lock.word) & WGI_LOCK_HANDOFF);
}

static bool release_for_dead(struct wgi_lock_ref lock, uint64_t *word)
{
	return wgi_lock_release_to_queue(lock, word, *word & WGI_LOCK_OUTSIDE ? 0 : WGI_LOCK_DIED);
}

void wgi_lock_recover(struct wgi_lock_ref lock, uint64_t owner)
{
	uint64_t word = atomic_load(lock.word);

	while (wgi_lock_holder(word) == owner && !release_for_dead(lock, &word))
		continue;
}

static bool handoff_stands(struct wgi_park *park, struct wgi_lock_ref lock, uint64_t ticket)
{
	const struct wgi_waiter recipient = wgi_queue_find(wgi_lock_queue(lock), ticket);

	if (!recipient.record)
		return false;

	/* The releaser may have been killed before it got to this. */
	const bool answers = wgi_waiter_wake(recipient);
	const int64_t now = wgi_now();
	const int64_t left = wgi_waiter_lease_left(recipient, now);

	/* A caller that cannot wait out the lease is not refused for a waiter that is absent. */
	if (left == 0 || (!answers && park->ending))
		return false;
	if ((!answers || park->depth != WGI_CHECK_MEMORY) &&
	    wgi_owner_is_dead(&lock.handle->segment, atomic_load(&recipient.record->owner))) {
		/* The next release must not choose it again. */
		wgi_waiter_renew(recipient, now - WGI_LEASE);
		return false;
	}
	/* It is about to be the holder, and we shall have that to watch. */
	wgi_park_limit(park, now + wgi_min(left, WGI_POLL));
	return true;
}

/* A tentative writer's lease is in the lock itself. One of 0 starts now. */
static bool tentative_grant_stands(struct wgi_park *park, struct wgi_lock_ref lock)
{
	wgi_i64 *const field = &lock.handle->segment.shared->lock.lease;
	int64_t lease = atomic_load(field);
	const int64_t now = wgi_now();

	if (lease == 0 && wgi_cas(field, &lease, now + WGI_WRITER_LEASE))
		lease = now + WGI_WRITER_LEASE;
	/* One that ends any later is spoiled, or from another time namespace. */
	if (!wgi_within(now, lease, 2 * WGI_TICK))
		return false;
	wgi_park_limit(park, lease);
	return true;
}

/* Nobody sleeps on an entry, or is refused for it: it ends at once, or has stalled. */
static bool entry_ends(struct wgi_lock_ref lock, uint64_t word)
{
	const int64_t lease = wgi_now() + WGI_MOMENT * (1 + wgi_seat_top(&lock.handle->segment) /
	                                                            SEATS_PER_MOMENT);

	while (atomic_load(lock.word) == word) {
		if (wgi_now() > lease)
			return false;
		wgi_spin_pause();
	}
	return true;
}

/* A loan keeps an owner alive, but the borrower will never finish the lender's bookkeeping. */
bool wgi_lock_holder_has_gone(struct wgi_park *park, uint64_t holder)
{
	struct wgi_segment *const segment = &park->handle->segment;

	return wgi_park_finds_dead(park, holder) ||
	       (segment->type == WG_TYPE_GROUP && park->depth != WGI_CHECK_MEMORY &&
	        wgi_owner_has_exited(segment, holder));
}

bool wgi_lock_free_if_abandoned(struct wgi_park *park, struct wgi_lock_ref lock, uint64_t word)
{
	if (word & WGI_LOCK_HANDOFF) {
		if (handoff_stands(park, lock, word >> WGI_LOCK_HOLDER_SHIFT))
			return false;
	} else if (word & WGI_LOCK_ENTERING) {
		if (entry_ends(lock, word))
			return true;
	} else if (wgi_lock_holder_has_gone(park, wgi_lock_holder(word))) {
		release_for_dead(lock, &word);
		return true;
	} else if (!(word & WGI_LOCK_TENTATIVE) || tentative_grant_stands(park, lock)) {
		wgi_park_watch(park, wgi_lock_holder(word));
		return false;
	}
	wgi_lock_release_to_queue(lock, &word, 0);
	return true;
}
