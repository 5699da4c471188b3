/* SPDX-License-Identifier: MIT */
/*
 * The recoverable lock, and waiting for it. release.c has the other side. Waiters sleep in a queue,
 * and queue/stay.c says whose turn it is and who watches the holder.
 *
 * The problem. A holder, a waiter or a releaser may be killed or stopped at any instruction. Only
 * the death of a holder may mark the lock, and nobody but a live holder may keep it from others.
 *
 * The lock is one word, which names its holder. So taking it and saying who has it are one
 * compare-and-swap, and a waiter can probe the holder. The part of the word that says who has the
 * lock, and on what terms, is its "grant":
 *
 *     state      grant              ends when
 *     free       0                  anyone takes it, queued or not
 *     held       owner              it is released, or found dead, which sets the mark (DIED)
 *     hand-off   ticket | HANDOFF   that waiter takes it, leaves or dies, or its lease ends
 *     tentative  owner | TENTATIVE  it becomes held, is released or found dead, or its lease ends
 *     entering   owner | ENTERING   the same, with a lease of microseconds
 *
 * The last two are for a writer that has readers to wait for (rwmutex/rwlock.h). In the last three
 * nobody is inside, so once a lease has ended the front frees the lock, and leaves no mark.
 *
 * A release normally frees the lock and wakes the first waiter, which then competes with running
 * processes. Once that waiter has been first for 1 ms (20 ms at a group's table), the release makes
 * a "hand-off" instead, which reserves the lock for it. Two flags in the word spare most releases
 * the search of the queue:
 *
 *     QUEUED  there may be a waiter. Without it a release is one compare-and-swap.
 *     WOKEN   a waiter has been woken and has yet to read the word. Until it does, each handle lets
 *             15 releases in 16 ignore the queue, and the other asks if a hand-off is due.
 *
 * The race is between a waiter going to sleep and a release. All of these steps are seq_cst.
 *
 *     waiter                                releaser
 *     is in the queue, and AWAKE            finds the first waiter, or nobody
 *     word: sets QUEUED, clears WOKEN       word: free or hand-off, by compare-and-swap
 *     sleeps on its record                  wakes that waiter, or searches the queue again
 *
 * If the waiter's swap comes first, the release cannot ignore the queue, and one of its two
 * searches finds the waiter. Otherwise that swap fails, and the waiter reads the released word.
 *
 *     killed or stopped                     who finishes
 *     a holder (killed only)                whoever next finds it dead frees the lock
 *     a waiter that has a hand-off          the next waiter, which frees the lock
 *     a releaser before its wake            the first waiter, at its next tick
 *
 * The model is tests/model/lock.pml, and the crash scenarios are in tests/crash/scenarios_mutex.c.
 */
#include "lockword/lock.h"

#include "lockword/release.h"

void wgi_lock_wait_begin(struct wgi_lock_wait *wait, struct wgi_lock_ref lock, int64_t timeout,
                         unsigned flags)
{
	wgi_park_begin(&wait->park, lock.handle, timeout, flags);
	wait->stay = (struct wgi_stay){.park = &wait->park, .queue = wgi_lock_queue(lock)};
	wait->lock = lock;
}

/* A hand-off is for another waiter, which has yet to wake, so spinning on one is useless. */
static bool spin_on(struct wgi_spin *spin, uint64_t word)
{
	return !(word & WGI_LOCK_HANDOFF) && wgi_spin_again(spin);
}

static bool is_turn_of(struct wgi_stay *stay, uint64_t word)
{
	if (wgi_lock_is_free(word))
		return wgi_stay_has_turn(stay);
	return (word & WGI_LOCK_GRANT) == wgi_lock_handoff_to(stay->self.ticket);
}

/* Has the next release search the queue. false if the word is no longer `word`. */
static bool expect_release(struct wgi_lock_ref lock, uint64_t word)
{
	const uint64_t wanted = (word | WGI_LOCK_QUEUED) & ~WGI_LOCK_WOKEN;

	return wanted == word || wgi_cas(lock.word, &word, wanted);
}

int wgi_lock_await_turn(struct wgi_lock_wait *wait, uint64_t owner, uint64_t *word)
{
	struct wgi_stay *const stay = &wait->stay;
	/* After a wake, the holder is likely to be running and about to release. */
	struct wgi_spin spin = wgi_lock_spin(wait, wait->park.has_slept);

	if (!stay->has_entered)
		wgi_stay_enter(stay, owner);
	wgi_stay_check(stay);
	while (!is_turn_of(stay, *word = atomic_load(wait->lock.word))) {
		if (!wgi_lock_is_free(*word) && stay->rank.is_front &&
		    ((stay->rank.ahead == 0 && spin_on(&spin, *word)) ||
		     wgi_lock_free_if_abandoned(&wait->park, wait->lock, *word)))
			continue;
		/* No release wakes a waiter that has no record. */
		if (!stay->self.record)
			wgi_park_limit(&wait->park, wgi_now() + WGI_POLL);
		else if (!expect_release(wait->lock, *word))
			continue;
		return wgi_stay_sleep(stay, wgi_low_half(wait->lock.word), (uint32_t)*word);
	}
	wgi_spin_finish(&spin);
	return 0;
}

void wgi_lock_leave_queue(struct wgi_lock_wait *wait)
{
	const uint64_t handoff = wgi_lock_handoff_to(wait->stay.self.ticket);
	const bool others_wait = wgi_stay_leave(&wait->stay, true);

	/* We may have been given a wake or a hand-off that we shall not use. */
	for (uint64_t word = atomic_load(wait->lock.word);
	     others_wait || (word & WGI_LOCK_GRANT) == handoff; word = atomic_load(wait->lock.word))
		if (wgi_lock_is_free(word) || (word & WGI_LOCK_GRANT) == handoff
		            ? wgi_lock_release_to_queue(wait->lock, &word, 0)
		            : expect_release(wait->lock, word))
			return;
}

static uint64_t spin_for(struct wgi_lock_wait *wait, uint64_t owner)
{
	struct wgi_spin spin = wgi_lock_spin(wait, true);
	uint64_t taken = 0;

	do
		taken = wgi_lock_try(wait->lock.word, owner);
	while (!taken && spin_on(&spin, atomic_load(wait->lock.word)));
	if (taken)
		wgi_spin_finish(&spin);
	return taken;
}

int wgi_lock_take(struct wgi_lock_wait *wait, uint64_t owner)
{
	wgi_i64 *const lease = &wait->lock.handle->segment.shared->lock.lease;
	uint64_t word = 0;
	int result = 0;

	wait->taken = wait->stay.has_entered ? 0 : spin_for(wait, owner);
	while (!wait->taken && (result = wgi_lock_await_turn(wait, owner, &word)) == 0) {
		const uint64_t taken = wgi_lock_taken(word, owner) & ~WGI_LOCK_WOKEN;

		if (wgi_cas(wait->lock.word, &word, taken))
			wait->taken = taken;
	}
	/* Before we wake the front, which would revoke our grant by an earlier writer's lease. */
	if ((wait->taken & WGI_LOCK_TENTATIVE) && atomic_load(lease) != 0)
		atomic_store(lease, 0);
	if (result != WGI_PENDING && wait->stay.has_entered)
		wgi_lock_leave_queue(wait);
	return result;
}
