/* SPDX-License-Identifier: MIT */
/*
 * Releasing the recoverable lock to its queue: by its holder, or by a waiter on behalf of a holder
 * that has died or stalled. lock.c gives the protocol.
 */
#include "lockword/release.h"

#include <waitgroup.h>

#include "base/spin.h"

/*
 * Running processes may pass a waiter until it has been first for this long. Each hand-off costs a
 * sleep and a wake, so a group's table, which promises no order, allows more than a time slice.
 */
#define STARVING_AFTER       WGI_MS
#define GROUP_STARVING_AFTER (20 * WGI_MS)
/* While a waiter is on its way, only one release in so many reads the clock. */
#define CHECK_EVERY 16u
/* Readers pass side by side, so each of them has fewer. */
#define READERS_CHECK_EVERY 4u
/* A lease that ends later than this is corrupt, or from another time namespace. */
#define LONGEST_LEASE (2 * WGI_TICK)
/* What is left of the lease of one that should be asleep and is not, so is most likely stopped. */
#define SHORT_LEASE (250 * WGI_US)
/* A writer that runs has finished its last check for readers in this time. */
#define ENTRY_LEASE          (50 * WGI_US)
#define ENTRY_LEASE_PER_SEAT 50

enum release_result { WORD_CHANGED, RELEASED, UNANSWERED };

static wgi_i64 *lease_of(struct wgi_lock_ref lock, struct wgi_waiter recipient)
{
	return lock.key ? &recipient.entry->table_waiter.lease
	                : &lock.handle->segment.shared->lock.lease;
}

static bool is_starving(struct wgi_handle *handle, struct wgi_waiter first, int64_t now)
{
	const int64_t since = atomic_load(&first.entry->waiter.since);
	const int64_t limit =
		handle->segment.type == WG_TYPE_GROUP ? GROUP_STARVING_AFTER : STARVING_AFTER;

	if (!wgi_within(since, now, limit))
		return true;
	/* This hint orders nothing. */
	wgi_store_relaxed(&handle->queue_check_at, since + limit);
	return false;
}

/*
 * A recipient that did not answer may only be between two sleeps, so it keeps the hand-off for a
 * moment unless it has left or died. The next waiter is woken to revoke the lease.
 */
static bool keeps_handoff(struct wgi_lock_ref lock, struct wgi_waiter recipient, int64_t now)
{
	const struct wgi_queue queue = wgi_lock_queue(lock);
	int64_t lease = now + WGI_LOCK_GRACE;

	if (wgi_queue_find(queue, recipient.ticket).entry != recipient.entry ||
	    wgi_owner_is_dead(queue.segment, atomic_load(&recipient.entry->waiter.owner)))
		return false;
	if (!wgi_waiter_wakes_within(recipient, wgi_now(), 0))
		wgi_cas(lease_of(lock, recipient), &lease, now + SHORT_LEASE);
	wgi_queue_wake_first(queue);
	return true;
}

/*
 * Replaces `*word`, which the caller has the right to, with a free lock or a hand-off to the
 * first waiter, and wakes that waiter. *handoff is the claim that it left in the word.
 */
static enum release_result release_and_wake(struct wgi_lock_ref lock, uint64_t *word, uint64_t mark,
                                            uint64_t *handoff)
{
	const struct wgi_queue queue = wgi_lock_queue(lock);
	const struct wgi_waiter first = wgi_queue_first(queue);
	const int64_t now = first.entry ? wgi_now() : 0;
	uint64_t next = (*word & WGI_LOCK_STICKY) | mark;

	if (first.entry && is_starving(lock.handle, first, now)) {
		next |= WGI_LOCK_QUEUED | wgi_lock_handoff_to(first.ticket);
		atomic_store(lease_of(lock, first), now + WGI_LOCK_GRACE);
	} else if (first.entry) {
		next |= WGI_LOCK_QUEUED | WGI_LOCK_WOKEN;
	}
	if (!wgi_cas(lock.word, word, next))
		return WORD_CHANGED;
	*handoff = next & WGI_LOCK_GRANT;
	/* A waiter enters the queue and then reads the word, so one of us sees the other. */
	if (!first.entry)
		return wgi_queue_first(queue).entry ? UNANSWERED : RELEASED;
	if (wgi_waiter_wake(first) || (*handoff && keeps_handoff(lock, first, now)))
		return RELEASED;
	return UNANSWERED;
}

bool wgi_lock_wake_another(struct wgi_lock_ref lock, uint64_t stale_handoff)
{
	uint64_t word = atomic_load(lock.word);
	uint32_t unanswered = 0;

	for (;;) {
		if (wgi_lock_is_free(word) || (word & WGI_LOCK_GRANT) == stale_handoff) {
			if (release_and_wake(lock, &word, 0, &stale_handoff) == RELEASED)
				return true;
			wgi_queue_count_unanswered(wgi_lock_queue(lock), &unanswered);
			word = atomic_load(lock.word);
		} else if (wgi_cas(lock.word, &word, (word | WGI_LOCK_QUEUED) & ~WGI_LOCK_WOKEN)) {
			return false;
		}
	}
}

/* Returns false, with the new value in *word, if the word has changed. */
static bool release_to_queue(struct wgi_lock_ref lock, uint64_t *word, uint64_t mark)
{
	uint64_t handoff = 0;
	const enum release_result result = release_and_wake(lock, word, mark, &handoff);

	if (result == UNANSWERED)
		wgi_lock_wake_another(lock, handoff);
	return result != WORD_CHANGED;
}

static bool must_search_queue(struct wgi_handle *handle, uint64_t word, uint32_t check_every)
{
	if (!(word & WGI_LOCK_QUEUED) || wgi_lock_ignores_queue(handle, word))
		return false;
	/* These hints order nothing, and threads may race on them. */
	wgi_store_relaxed(&handle->unlocks, check_every - 1);
	return !(word & WGI_LOCK_WOKEN) ||
	       !wgi_within(wgi_now(), wgi_load_relaxed(&handle->queue_check_at),
	                   GROUP_STARVING_AFTER);
}

uint64_t wgi_lock_release_at(struct wgi_lock_ref lock, uint64_t claim)
{
	uint64_t word = atomic_load(lock.word);

	while ((word & WGI_LOCK_GRANT) == claim) {
		if (!must_search_queue(lock.handle, word, CHECK_EVERY)) {
			if (wgi_cas(lock.word, &word, word & ~WGI_LOCK_GRANT))
				return word;
		} else if (release_to_queue(lock, &word, 0)) {
			return word;
		}
	}
	return 0;
}

bool wgi_lock_may_pass_queue(struct wgi_lock_ref lock)
{
	uint64_t word = atomic_load(lock.word);

	if (wgi_lock_is_free(word) && must_search_queue(lock.handle, word, READERS_CHECK_EVERY))
		release_to_queue(lock, &word, 0);
	return !(atomic_load(lock.word) & WGI_LOCK_HANDOFF);
}

static bool release_for_dead(struct wgi_lock_ref lock, uint64_t *word)
{
	return release_to_queue(lock, word, *word & WGI_LOCK_OUTSIDE ? 0 : WGI_LOCK_DIED);
}

void wgi_lock_recover_at(struct wgi_lock_ref lock, uint64_t owner)
{
	uint64_t word = atomic_load(lock.word);

	while (wgi_lock_holder(word) == owner && !release_for_dead(lock, &word))
		continue;
}

/* A lease of 0 starts now. While the lease lasts, it limits the park's next sleep. */
static bool lease_lasts(struct wgi_park *park, wgi_i64 *field)
{
	int64_t lease = atomic_load(field);
	const int64_t now = wgi_now();

	if (lease == 0 && wgi_cas(field, &lease, now + WGI_LOCK_GRACE))
		lease = now + WGI_LOCK_GRACE;
	if (!wgi_within(now, lease, LONGEST_LEASE))
		return false;
	wgi_park_limit(park, lease);
	return true;
}

static bool handoff_stands(struct wgi_park *park, struct wgi_lock_ref lock, uint64_t ticket)
{
	const struct wgi_waiter recipient = wgi_queue_find(wgi_lock_queue(lock), ticket);

	if (!recipient.entry)
		return false;

	const struct wgi_waiter_record *const record = &recipient.entry->waiter;

	/* A caller that cannot wait out the lease is not refused for a waiter that is absent. */
	if (wgi_park_is_last_check(park) && atomic_load(&record->state) == WGI_WAITER_ABSENT)
		return false;
	if (!wgi_park_finds_dead(park, atomic_load(&record->owner)) &&
	    lease_lasts(park, lease_of(lock, recipient)))
		return true;
	wgi_waiter_skip(recipient);
	return false;
}

/*
 * A tentative writer sleeps on a reader's holds or on the gate. Returns whether the kernel has it
 * there, and otherwise sets *awaited if a reader that it waits for has yet to leave.
 */
static bool writer_is_asleep(struct wgi_segment *segment, bool *awaited)
{
	const struct wgi_shared *const shared = segment->shared;
	const uint32_t top = wgi_seat_top(segment);

	for (uint32_t index = 0; index < top; index++) {
		const wgi_u64 *const holds = &shared->entries[index].seat.holds;

		if (!(atomic_load(holds) & WGI_HOLDS_AWAITED))
			continue;
		if (wgi_futex_sleepers(wgi_low_half(holds)) > 0)
			return true;
		*awaited = true;
	}
	return wgi_futex_sleepers(wgi_high_half(&shared->word)) > 0;
}

/* One that took a long lease in order to sleep, and is not asleep, is stopped or will renew it. */
static void shorten_lease_unless_asleep(struct wgi_segment *segment)
{
	wgi_i64 *const field = &segment->shared->lock.lease;
	int64_t lease = atomic_load(field);
	const int64_t now = wgi_now();
	bool awaited = false;

	if (!wgi_within(now + WGI_LOCK_GRACE, lease, LONGEST_LEASE) ||
	    writer_is_asleep(segment, &awaited))
		return;

	/* Its reader has not left and its timer has not fired, so nothing has woken it. */
	const bool stopped = awaited && lease - now > WGI_LOCK_LEASE_SLACK;

	wgi_cas(field, &lease, now + (stopped ? SHORT_LEASE : WGI_LOCK_GRACE));
}

static bool tentative_claim_stands(struct wgi_park *park, struct wgi_segment *segment)
{
	wgi_i64 *const field = &segment->shared->lock.lease;
	bool awaited = false;

	if (wgi_park_depth(park) != WGI_CHECK_MEMORY)
		shorten_lease_unless_asleep(segment);
	if (lease_lasts(park, field))
		return true;

	int64_t lease = atomic_load(field);

	if (!writer_is_asleep(segment, &awaited))
		return false;
	/* Its lease was cut while it was on its way into the kernel, where it cannot renew it. */
	wgi_cas(field, &lease, wgi_now() + WGI_TICK);
	return lease_lasts(park, field);
}

/* Nobody sleeps on a writer's last check or is refused for it: it ends at once, or has stalled. */
static bool entry_ends(struct wgi_lock_ref lock, uint64_t word)
{
	const int64_t lease = wgi_now() + ENTRY_LEASE +
	                      (int64_t)wgi_seat_top(&lock.handle->segment) * ENTRY_LEASE_PER_SEAT;

	while (atomic_load(lock.word) == word) {
		if (wgi_now() > lease)
			return false;
		wgi_spin_pause();
	}
	return true;
}

bool wgi_lock_free_if_abandoned(struct wgi_park *park, struct wgi_lock_ref lock, uint64_t word)
{
	if (word & WGI_LOCK_HANDOFF) {
		if (handoff_stands(park, lock, word >> WGI_LOCK_HOLDER_SHIFT))
			return false;
	} else if (word & WGI_LOCK_ENTERING) {
		if (entry_ends(lock, word))
			return true;
	} else if (wgi_park_finds_dead(park, wgi_lock_holder(word))) {
		release_for_dead(lock, &word);
		return true;
	} else if (!(word & WGI_LOCK_TENTATIVE) ||
	           tentative_claim_stands(park, &lock.handle->segment)) {
		return false;
	}
	release_to_queue(lock, &word, 0);
	return true;
}
