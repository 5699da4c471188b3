/* SPDX-License-Identifier: MIT */
/*
 * The recoverable lock, and waiting for it. release.c has the other side, and queue.c the records.
 *
 * The problem. A holder, a waiter or a waker may be killed or stopped at any instruction. Only the
 * death of a holder may mark the lock, and no waiter may hold up those behind it.
 *
 * Terms. A "claim" is the part of the word that says who has the lock. A "hand-off" reserves the
 * lock for one waiter, its "recipient". A "lease" is a time after which anyone may revoke a claim.
 * A wake is "unanswered" if the kernel had no sleeper for it: the waiter is dead or stopped, or is
 * between two sleeps. The "front" of the queue is its first 16 waiters.
 *
 *     state      claim              ends when
 *     free       0                  anyone takes it, queued or not
 *     held       owner              it is released, or found dead, which sets DIED
 *     tentative  owner | TENTATIVE  it becomes held, is released or found dead, or its lease ends
 *     entering   owner | ENTERING   the same, with a lease of microseconds (rwmutex/rwlock.h)
 *     hand-off   ticket | HANDOFF   the recipient takes it, leaves or dies, or its lease ends
 *
 * A release normally frees the lock and wakes the first waiter, which then competes with running
 * processes. It makes a hand-off once that waiter has waited for 1 ms. A hand-off leaves the lock
 * idle until a sleeper runs, and in a crowd (crowd.h) every waiter is old. So there the time counts
 * from the last waiter's turn and not from arrival, or every release would be a hand-off.
 *
 * Two flags in the word spare a release the search of the queue:
 *
 *     QUEUED  there may be a waiter. Without it a release is one compare-and-swap.
 *     WOKEN   a waiter has been woken and has yet to read the word. Until it does, each handle lets
 *             15 releases in 16 ignore the queue, and the other asks if a hand-off is due.
 *
 * The race is between a waiter going to sleep and a release. All of these steps are seq_cst.
 *
 *     waiter                                releaser
 *     state = AWAKE                         finds the first waiter, or nobody
 *     word: sets QUEUED, clears WOKEN       word: free or hand-off, by compare-and-swap
 *     state: AWAKE -> ASLEEP                if it found nobody, searches the queue again
 *     futex_wait(state, ASLEEP)             state = NOTIFIED, and futex_wake if it was ASLEEP
 *
 * Either the waiter reads the released word, or the releaser's second search finds the waiter. A
 * waiter that is NOTIFIED fails to become ASLEEP, and reads the word again.
 *
 *     killed or stopped                     who finishes
 *     a holder (killed only)                whoever next finds it dead frees the lock
 *     a sleeping waiter                     the waker, unanswered, skips it and wakes the next
 *     a waiter that has been woken          another waiter, when the lease ends or at its tick
 *     a releaser before its wake            the waiters, at their next tick
 *
 * A dead holder wakes nobody, so waiters probe it and have the watcher follow it. What each does
 * depends on its rank, which counts only those ahead that would answer a wake:
 *
 *     the first 3          watch the holder after 1 ms
 *     the front            watch it after 5 ms, in case those ahead are killed or stopped
 *     the rest             tick slowly after 200 ms, and probe it only if the first is not asleep
 *
 * A new holder wakes the first waiter to watch it, and that one wakes the rest of the front if the
 * hold lasts. In a crowd the first waiter polls instead, and the others leave it to that.
 *
 * The model is tests/model/lock.pml, and the crash points are in tests/crash/scenarios_mutex.c.
 */
#include "lockword/lock.h"

#include "base/spin.h"
#include "lockword/crowd.h"
#include "lockword/release.h"

/* So many waiters watch the holder as soon as their wait has lasted. */
#define FIRST_WATCHERS 3u
/* So many waiters behind the first tick often, in case its wake is lost with it. */
#define BACKUPS 2u
/* The rest of the front joins them after this long, in case those are killed or stopped. */
#define FRONT_WATCHES_AFTER (5 * WGI_MS)
/* A holder that took over from another has the whole front woken to watch it after this long. */
#define FRONT_WOKEN_AFTER (10 * WGI_MS)
/* Behind the front, a wait that has lasted this long ticks slowly. */
#define SLOW_TICK_AFTER (2 * WGI_TICK)
/* In a crowd, each waiter ahead is normally served in less than this. */
#define LONGEST_TURN (2 * WGI_MS)
/* For a waiter that found no room in the queue. */
#define POLL_EVERY WGI_MS

struct wait {
	struct wgi_park *park;
	struct wgi_lock_ref lock;
	uint64_t owner;
	bool (*enter)(void *arg); /* NULL for a waiter that takes the lock */
	void *arg;
	struct wgi_waiter self;
	int64_t began;
	uint64_t holder; /* the one that it last slept on, and since when */
	int64_t holder_since;
	bool front_is_stale; /* the others may still be watching an earlier holder */
	bool far_back;
	struct wgi_waiter first; /* as it was when this one found itself far back */
	bool covered;            /* this check leaves the holder to that waiter */
};

static struct wgi_spin start_spin(const struct wait *wait, bool allowed)
{
	return wgi_spin_start(&wait->lock.handle->lock_spins, WGI_SPIN_FOR_LOCK,
	                      allowed && !wgi_park_is_last_check(wait->park));
}

/* A hand-off is for another waiter, which has yet to wake, so spinning on one is useless. */
static bool spin_on(struct wgi_spin *spin, uint64_t word)
{
	return !(word & WGI_LOCK_HANDOFF) && wgi_spin_again(spin);
}

static uint64_t spin_for(const struct wait *wait)
{
	struct wgi_spin spin = start_spin(wait, true);
	uint64_t taken = 0;

	do
		taken = wgi_lock_try_at(wait->lock.word, wait->owner);
	while (!taken && spin_on(&spin, atomic_load(wait->lock.word)));
	if (taken)
		wgi_spin_finish(&spin);
	return taken;
}

/* In a crowd only the first waiter checks on the holder. The rest wake if their turn is overdue. */
static void leave_checks_to_first(const struct wait *wait, int64_t now)
{
	const struct wgi_waiter first = wgi_queue_first(wgi_lock_queue(wait->lock));

	if (first.entry && first.ticket < wait->self.ticket) {
		const uint64_t ahead = wait->self.ticket - first.ticket;

		wgi_park_tick_slowly(wait->park);
		if (ahead < WGI_LONG_TICK / LONGEST_TURN)
			wgi_park_limit(wait->park,
			               now + (ahead < WGI_QUEUE_FRONT
			                              ? WGI_TICK
			                              : WGI_TICK + (int64_t)ahead * LONGEST_TURN));
	}
}

/*
 * A probe costs in proportion to the waiters, so one far back leaves it to the first. The kernel
 * holds no dead or stopped sleeper, so a first waiter that is asleep will make its checks, unless
 * it has overslept: the freezer of cgroup v1 leaves a sleeper where it is.
 */
static bool is_covered(const struct wait *wait, uint64_t holder)
{
	return wait->far_back && wgi_park_depth(wait->park) != WGI_CHECK_MEMORY &&
	       !wgi_owner_is_known_dead(&wait->lock.handle->segment, holder) && wait->first.entry &&
	       wait->first.ticket < wait->self.ticket &&
	       wgi_waiter_wakes_within(wait->first, wgi_now(), WGI_LONG_TICK) &&
	       wgi_waiter_is_asleep(wait->first);
}

/* Returns whether to read the word again. */
static bool check_holder(struct wait *wait, uint64_t word)
{
	wait->covered = is_covered(wait, wgi_lock_holder(word));
	return !wait->covered && wgi_lock_free_if_abandoned(wait->park, wait->lock, word);
}

/* Does this waiter's part, which depends on its place in the queue, in seeing the holder die. */
static void watch_holder(struct wait *wait, uint64_t holder)
{
	const struct wgi_queue queue = wgi_lock_queue(wait->lock);
	const int64_t now = wgi_now();

	if (holder && holder != wait->holder) {
		wait->front_is_stale = wgi_park_has_slept(wait->park);
		wait->holder = holder;
		wait->holder_since = now;
	}
	if (wgi_park_depth(wait->park) == WGI_CHECK_MEMORY) {
		/* Whoever woke this waiter may have found it at the front. */
		wait->far_back = false;
		if (wgi_is_crowded(queue.segment->shared, now))
			leave_checks_to_first(wait, now);
		return;
	}

	const uint32_t rank = wait->covered ? WGI_QUEUE_FRONT : wgi_queue_rank(queue, wait->self);

	wait->far_back = rank == WGI_QUEUE_FRONT;
	if (wait->far_back) {
		if (!wait->covered)
			wait->first = wgi_queue_first(queue);
		if (now - wait->began >= SLOW_TICK_AFTER)
			wgi_park_tick_slowly(wait->park);
		return;
	}
	if (rank >= FIRST_WATCHERS && now - wait->began < FRONT_WATCHES_AFTER)
		wgi_park_limit(wait->park, wait->began + FRONT_WATCHES_AFTER);
	else if (holder)
		wgi_crowd_watch(wait->park, holder, wait->holder_since, now);
	if (rank > 0 || !wait->front_is_stale)
		return;
	if (now - wait->holder_since < FRONT_WOKEN_AFTER) {
		wgi_park_limit(wait->park, wait->holder_since + FRONT_WOKEN_AFTER);
	} else {
		wait->front_is_stale = false;
		wgi_queue_wake_front(queue, WGI_QUEUE_FRONT, 0);
	}
}

/* Sleeps once on a lock that was `word`, unless there is a reason to check again. */
static int sleep_in_queue(struct wait *wait, uint64_t word)
{
	wgi_u32 *const state = &wait->self.entry->waiter.state;
	const uint64_t wanted = (word | WGI_LOCK_QUEUED) & ~WGI_LOCK_WOKEN;
	uint32_t awake = WGI_WAITER_AWAKE;

	if (wanted != word && !wgi_cas(wait->lock.word, &word, wanted))
		return 0;
	if (!wgi_park_is_last_check(wait->park)) {
		watch_holder(wait, wgi_lock_holder(word));
		wgi_waiter_set_timer(wait->self, wgi_park_until(wait->park));
	}
	if (!wgi_cas(state, &awake, WGI_WAITER_ASLEEP))
		return 0;
	return wgi_park_sleep(wait->park, state, WGI_WAITER_ASLEEP);
}

static int sleep_outside_queue(const struct wait *wait, uint64_t word)
{
	if (!wgi_park_is_last_check(wait->park))
		wgi_park_limit(wait->park, wgi_now() + POLL_EVERY);
	return wgi_park_sleep(wait->park, wgi_low_half(wait->lock.word), (uint32_t)word);
}

static bool is_turn_of(const struct wait *wait, uint64_t word)
{
	/* A reader waits behind a hand-off, but does not time out for one. */
	if (wait->enter && wgi_park_is_last_check(wait->park))
		return wgi_lock_holder(word) == 0;
	return wgi_lock_is_free(word) ||
	       (word & WGI_LOCK_GRANT) == wgi_lock_handoff_to(wait->self.ticket);
}

static int wait_for_turn(struct wait *wait, uint64_t *taken)
{
	const struct wgi_waiter self = wait->self;
	struct wgi_spin spin = start_spin(wait, false);

	for (;;) {
		if (self.entry)
			atomic_store(&self.entry->waiter.state, WGI_WAITER_AWAKE);

		uint64_t word = atomic_load(wait->lock.word);
		const bool has_turn = is_turn_of(wait, word);

		if (has_turn && wait->enter) {
			if (wait->enter(wait->arg))
				break;
		} else if (has_turn) {
			*taken = wgi_lock_taken(word, wait->owner) & ~WGI_LOCK_WOKEN;
			if (wgi_cas(wait->lock.word, &word, *taken))
				break;
		} else if (!spin_on(&spin, word) && !check_holder(wait, word)) {
			const int error = self.entry ? sleep_in_queue(wait, word)
			                             : sleep_outside_queue(wait, word);

			if (error)
				return error;
			/* After a wake, the holder is likely to be running and about to release. */
			spin = start_spin(wait, wgi_park_depth(wait->park) == WGI_CHECK_MEMORY);
		}
	}
	wgi_spin_finish(&spin);
	return 0;
}

static void leave_queue(const struct wait *wait, bool served)
{
	const struct wgi_queue queue = wgi_lock_queue(wait->lock);

	wgi_queue_leave(queue, wait->self, wait->owner);

	const int64_t now = wgi_now();
	bool front_changed = !wait->far_back;

	if (served) {
		const struct wgi_waiter next = wgi_queue_first(queue);

		wgi_crowd_note_turn(queue.segment->shared, now);
		/* In a crowd the next waiter's time begins now, which rations the hand-offs. */
		if (next.ticket > wait->self.ticket && wgi_is_crowded(queue.segment->shared, now))
			atomic_store(&next.entry->waiter.since, now);
		front_changed = next.entry != NULL;
	}
	/*
	 * Unless we hold the lock, no release of ours will pass on a wake or a hand-off. If the
	 * lock is another's, the new first waiter has to watch that holder or time that hand-off.
	 */
	if ((!served || wait->enter) &&
	    wgi_lock_wake_another(wait->lock, wgi_lock_handoff_to(wait->self.ticket)) && served)
		return;
	if (front_changed)
		wgi_queue_wake_front(queue, 1,
		                     wgi_is_crowded(queue.segment->shared, now) ? 0 : BACKUPS);
}

static int wait_in_queue(struct wait *wait, uint64_t *taken)
{
	if (!wgi_park_is_last_check(wait->park)) {
		wait->began = wgi_now();
		wait->self = wgi_queue_enter(wgi_lock_queue(wait->lock), wait->owner, wait->began);
	}

	const int error = wait_for_turn(wait, taken);

	if (wait->self.entry)
		leave_queue(wait, !error);
	return error;
}

int wgi_lock_acquire_at(struct wgi_park *park, struct wgi_lock_ref lock, uint64_t owner,
                        uint64_t *taken)
{
	struct wait wait = {.park = park, .lock = lock, .owner = owner};

	*taken = spin_for(&wait);
	return *taken ? 0 : wait_in_queue(&wait, taken);
}

int wgi_lock_await_turn(struct wgi_park *park, bool (*enter)(void *arg), void *arg)
{
	struct wgi_handle *const handle = wgi_park_handle(park);
	struct wait wait = {.park = park,
	                    .lock = wgi_lock_of(handle),
	                    .owner = handle->seat.owner,
	                    .enter = enter,
	                    .arg = arg};
	uint64_t taken = 0;

	return wait_in_queue(&wait, &taken);
}
