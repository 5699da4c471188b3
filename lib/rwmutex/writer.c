/* SPDX-License-Identifier: MIT */
/*
 * The exclusive side of the mutex. rwlock.h gives the protocol.
 *
 * A write lock goes through these steps, and the file has them in this order from the bottom up:
 *
 *     lock()               one compare-and-swap, if the lock is free and has had no readers lately
 *     enter_at_once()      the same with a search for readers
 *     wgi_lock_acquire()   spins, queues and sleeps until it has the lock (lockword/lock.c)
 *     wait_for_readers()   holds back new readers, and waits for those inside
 */
#include "rwmutex/writer.h"

#include "base/checkers.h"
#include "base/spin.h"
#include "lockword/crowd.h"
#include "lockword/release.h"
#include "rwmutex/gate.h"
#include "rwmutex/reader-map.h"
#include "rwmutex/reader.h"

#define START_OVER 2

static uint64_t own_claim(const struct wgi_handle *handle, uint64_t terms)
{
	return wgi_lock_grant(handle->seat.owner) | terms;
}

static WGI_SLOW_PATH int note_locked(const struct wgi_handle *handle, uint64_t word)
{
	wgi_note_acquire(handle->segment.inode, WGI_CHANNEL_WRITERS);
	wgi_note_acquire(handle->segment.inode, WGI_CHANNEL_READERS);
	return wgi_mutex_result(word);
}

/* The result of a lock call that has succeeded on this lock word. */
static inline int locked(const struct wgi_handle *handle, uint64_t word)
{
	return wgi_under_tsan() ? note_locked(handle, word) : wgi_mutex_result(word);
}

static void reset_lease(struct wgi_shared *shared)
{
	if (atomic_load(&shared->lock.lease) != 0)
		atomic_store(&shared->lock.lease, 0);
}

/* Returns whether the lock was ours, on the terms of `claim`. */
static WGI_SLOW_PATH bool release(struct wgi_handle *handle, uint64_t claim)
{
	struct wgi_shared *const shared = handle->segment.shared;
	uint64_t word = atomic_load(&shared->lock.word);
	bool opened = false;
	uint32_t due = 0;

	wgi_handle_pin(handle);
	/*
	 * The gate opens while we still keep the next writer out, but no longer the readers. A
	 * writer that only tried must not become tentative for that, or a reader's try would fail.
	 */
	while (!opened && (word & WGI_LOCK_GRANT) == claim &&
	       (word & (WGI_LOCK_GATED | WGI_LOCK_ENTERING)) == WGI_LOCK_GATED)
		opened = wgi_cas(&shared->lock.word, &word,
		                 (word | WGI_LOCK_TENTATIVE) & ~WGI_LOCK_GATED);
	if (opened) {
		claim |= WGI_LOCK_TENTATIVE;
		reset_lease(shared);
		due = wgi_gate_open(shared);
	}
	word = wgi_lock_release_slowly(handle, claim);
	if (opened)
		wgi_gate_wake(shared, due);
	if (word & WGI_LOCK_GATED)
		wgi_gate_let_through(shared);
	wgi_handle_unpin(handle);
	return opened || word != 0;
}

/*
 * The last check for readers, on which exclusion rests. `word` is free, or our tentative claim.
 * Returns whether we are inside. If it finds a reader, it leaves our claim on the terms `or_else`.
 *
 * The claim is the same for every thread of a handle. Without the latch, a thread whose claim had
 * been revoked could take another thread's for its own, and trust a search that is out of date.
 */
static bool step_inside(struct wgi_handle *handle, uint64_t word, uint64_t or_else)
{
	wgi_u64 *const field = wgi_lock_word(handle);
	const uint64_t entering = own_claim(handle, WGI_LOCK_ENTERING);
	bool inside = false;

	wgi_latch_lock(&handle->seat.latch);
	if (wgi_cas(field, &word, (word & ~WGI_LOCK_GRANT) | entering)) {
		const bool empty = wgi_reader_find(&handle->segment, 0) == WGI_NO_READER;
		const uint64_t claim = own_claim(handle, empty ? 0 : or_else);

		word = (word & ~WGI_LOCK_GRANT) | entering;
		while ((word & WGI_LOCK_GRANT) == entering &&
		       !wgi_cas(field, &word, (word & ~WGI_LOCK_GRANT) | claim))
			continue;
		inside = empty && (word & WGI_LOCK_GRANT) == entering;
	}
	wgi_latch_unlock(&handle->seat.latch);
	if (inside)
		wgi_reader_map_age(&handle->segment);
	return inside;
}

static int sleep_on_lease(struct wgi_park *park, const wgi_u32 *futex, uint32_t expected)
{
	if (!wgi_park_is_last_check(park))
		atomic_store(&wgi_park_handle(park)->segment.shared->lock.lease,
		             wgi_park_until(park) + WGI_LOCK_LEASE_SLACK);
	return wgi_park_sleep(park, futex, expected);
}

/* Sleeps at most once. *since is when the first sleep began, or 0. */
static int await_reader(struct wgi_park *park, uint32_t index, int64_t *since)
{
	struct wgi_segment *const segment = &wgi_park_handle(park)->segment;
	wgi_u64 *const field = &segment->shared->entries[index].seat.holds;
	uint64_t holds = atomic_load(field);
	const uint64_t owner = wgi_seat_owner(segment, index);

	if (wgi_park_finds_dead(park, owner)) {
		wgi_mutex_drop_holds(segment, index);
		return 0;
	}
	if (!(holds & WGI_HOLDS_COUNT) ||
	    (!wgi_park_is_last_check(park) && !wgi_cas(field, &holds, holds | WGI_HOLDS_AWAITED)))
		return 0;

	const int64_t now = wgi_now();

	*since = *since ? *since : now;
	wgi_crowd_watch(park, owner, *since, now);
	return sleep_on_lease(park, wgi_low_half(field), (uint32_t)(holds | WGI_HOLDS_AWAITED));
}

/* Turns a tentative claim into a real one. On an error the lock has been released. */
static int wait_for_readers(struct wgi_park *park, uint64_t taken)
{
	struct wgi_handle *const handle = wgi_park_handle(park);
	struct wgi_shared *const shared = handle->segment.shared;
	const uint64_t tentative = own_claim(handle, WGI_LOCK_TENTATIVE);
	struct wgi_spin spin = wgi_spin_start(&handle->wait_spins, WGI_SPIN_FOR_SECTION,
	                                      !wgi_park_is_last_check(park));
	uint32_t index = 0;
	int64_t since = 0;
	int error = 0;

	reset_lease(shared);
	/* The writer that they waited for died, or lost its lease. */
	if (taken & WGI_LOCK_GATED)
		wgi_gate_let_through(shared);
	while (!error) {
		const uint64_t word = atomic_load(&shared->lock.word);
		uint32_t due = 0;

		if ((word & WGI_LOCK_GRANT) != tentative)
			return START_OVER;
		if (wgi_gate_readers_due(park, &due)) {
			if (!wgi_spin_again(&spin))
				error = sleep_on_lease(park, wgi_high_half(&shared->word), due);
		} else if ((index = wgi_reader_find(&handle->segment, index)) != WGI_NO_READER) {
			if (!wgi_spin_again(&spin))
				error = await_reader(park, index, &since);
		} else if (step_inside(handle, word, WGI_LOCK_TENTATIVE)) {
			wgi_spin_finish(&spin);
			return 0;
		} else {
			index = 0;
		}
	}
	release(handle, tentative);
	return error;
}

/* Takes a lock that was `word`, and free, unless that means waiting for readers. */
static bool enter_at_once(struct wgi_handle *handle, uint64_t word)
{
	const uint64_t entering = own_claim(handle, WGI_LOCK_ENTERING);

	if (!(word & WGI_LOCK_READERS))
		return wgi_cas(wgi_lock_word(handle), &word,
		               wgi_lock_taken(word, handle->seat.owner));
	if (step_inside(handle, word, WGI_LOCK_ENTERING))
		return true;
	if ((atomic_load(wgi_lock_word(handle)) & WGI_LOCK_GRANT) == entering)
		release(handle, entering);
	return false;
}

static int wait_for_lock(struct wgi_park *park)
{
	uint64_t taken = 0;
	const int error = wgi_lock_acquire(park, wgi_park_handle(park)->seat.owner, &taken);

	return error || !(taken & WGI_LOCK_TENTATIVE) ? error : wait_for_readers(park, taken);
}

/* A writer that only tries is never tentative, since that would turn readers away for nothing. */
static int try_for_lock(struct wgi_park *park)
{
	struct wgi_handle *const handle = wgi_park_handle(park);
	const uint64_t word = atomic_load(wgi_lock_word(handle));
	const uint32_t reader = wgi_reader_find(&handle->segment, 0);
	uint32_t due = 0;
	int64_t since = 0;
	int error = 0;

	if (wgi_lock_is_free(word) ? wgi_gate_readers_due(park, &due)
	                           : !wgi_lock_free_if_abandoned(park, wgi_lock_of(handle), word))
		error = wgi_park_sleep(park, wgi_low_half(wgi_lock_word(handle)), (uint32_t)word);
	else if (reader != WGI_NO_READER)
		error = await_reader(park, reader, &since);
	else if (wgi_lock_is_free(word) && enter_at_once(handle, word))
		return 0;
	return error ? error : START_OVER;
}

/* We are inside, and stay unless the mutex is being removed. Returns a result, or START_OVER. */
static int finish_locking(struct wgi_park *park)
{
	struct wgi_handle *const handle = wgi_park_handle(park);
	int error = wgi_admit(&handle->segment, WGI_REMOVAL_BARS_OWN);

	if (!error)
		return locked(handle, atomic_load(wgi_lock_word(handle)));
	release(handle, own_claim(handle, 0));
	if (error == -EBUSY)
		error = wgi_park_await_remover(park, WGI_REMOVAL_BARS_OWN);
	return error ? error : START_OVER;
}

static WGI_SLOW_PATH int lock_slowly(wg_mutex *mutex, int64_t timeout, unsigned flags, bool inside)
{
	int result = inside ? 0 : wgi_handle_attach(mutex);

	if (result)
		return result;

	struct wgi_handle *const handle = &mutex->handle;
	struct wgi_park park;

	wgi_park_begin(&park, handle, timeout, flags | WGI_PARK_SHORT_TICK);
	do {
		result = inside ? 0 : timeout > 0 ? wait_for_lock(&park) : try_for_lock(&park);
		if (!result)
			result = finish_locking(&park);
		inside = false;
	} while (result == START_OVER);
	wgi_park_end(&park);
	return result;
}

/* For a free lock that has had readers lately. */
static WGI_SLOW_PATH int lock_after_readers(wg_mutex *mutex, int64_t timeout, unsigned flags,
                                            uint64_t word)
{
	struct wgi_handle *const handle = &mutex->handle;
	const bool inside = !(atomic_load(&handle->segment.shared->word) & WGI_GATE_DUE) &&
	                    wgi_reader_find(&handle->segment, 0) == WGI_NO_READER &&
	                    enter_at_once(handle, word);

	if (inside && !wgi_removal_pending(&handle->segment))
		return locked(handle, atomic_load(wgi_lock_word(handle)));
	return lock_slowly(mutex, timeout, flags, inside);
}

static inline int lock(wg_mutex *mutex, int64_t timeout, unsigned flags)
{
	bool inside = false;

	if (wgi_likely(mutex) && wgi_seat_is_taken(&mutex->handle.seat)) {
		struct wgi_handle *const handle = &mutex->handle;
		/* This load is only a guess, which a compare-and-swap confirms. */
		uint64_t word = wgi_load_relaxed(wgi_lock_word(handle));

		if (wgi_likely(wgi_lock_is_free(word))) {
			if (wgi_unlikely(word & WGI_LOCK_READERS))
				return lock_after_readers(mutex, timeout, flags, word);
			inside = wgi_cas(wgi_lock_word(handle), &word,
			                 wgi_lock_taken(word, handle->seat.owner));
		}
		if (wgi_likely(inside) && !wgi_removal_pending(&handle->segment))
			return locked(handle, word);
	}
	return lock_slowly(mutex, timeout, flags, inside);
}

int wgi_mutex_lock(wg_mutex *mutex, int64_t timeout, unsigned flags)
{
	return lock(mutex, timeout, flags);
}

int wg_mutex_lock(wg_mutex *mutex)
{
	return lock(mutex, WG_FOREVER, 0);
}

static WGI_SLOW_PATH int unlock_slowly(struct wgi_handle *handle, uint64_t claim)
{
	wgi_note_release(handle->segment.inode, WGI_CHANNEL_WRITERS);
	return release(handle, claim) ? 0 : -EPERM;
}

int wg_mutex_unlock(wg_mutex *mutex)
{
	const int error = wgi_handle_check_holder(mutex);

	if (error)
		return error;

	const uint64_t claim = own_claim(&mutex->handle, 0);

	if (!wgi_under_tsan() && wgi_lock_try_release(&mutex->handle, claim))
		return 0;
	return unlock_slowly(&mutex->handle, claim);
}

int wg_mutex_consistent(wg_mutex *mutex)
{
	const int error = wgi_handle_check_holder(mutex);

	return error ? error
	             : wgi_lock_clear_mark_at(wgi_lock_word(&mutex->handle),
	                                      mutex->handle.seat.owner);
}
