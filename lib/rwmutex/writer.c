/* SPDX-License-Identifier: MIT */
/*
 * The exclusive side of the mutex. rwlock.h gives the protocol.
 *
 * A write lock goes through these steps, and the file has them in this order from the bottom up:
 *
 *     lock()               one compare-and-swap, if the lock is free and has had no readers lately
 *     enter_at_once()      the same with a search for readers
 *     wgi_lock_take()      spins, queues and sleeps until it has the lock (lockword/lock.c)
 *     wait_for_readers()   holds back new readers, and waits for those inside
 */
#include "rwmutex/writer.h"

#include "base/checkers.h"
#include "lockword/release.h"
#include "rwmutex/reader-map.h"
#include "rwmutex/reader.h"

#define START_OVER (WGI_PENDING + 1)

static uint64_t own_grant(const struct wgi_handle *handle, uint64_t terms)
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

/* Readers of earlier releases wait for a writer at the gate, and not in the queue. */
static void open_gate(struct wgi_shared *shared)
{
	atomic_fetch_and(&shared->lock.word, ~WGI_LOCK_GATED);
	atomic_store(&shared->word, (uint32_t)(atomic_load(&shared->word) + 1));
	wgi_futex_wake(wgi_low_half(&shared->word), WGI_EVERYONE);
}

/* Returns whether the lock was ours, on the terms of `grant`. */
static WGI_SLOW_PATH bool release(struct wgi_handle *handle, uint64_t grant)
{
	wgi_handle_pin(handle);

	const uint64_t word = wgi_lock_release(wgi_lock_of(handle), grant);

	if (word & WGI_LOCK_GATED)
		open_gate(handle->segment.shared);
	wgi_handle_unpin(handle);
	return word != 0;
}

/*
 * The final search for readers, on which exclusion rests. `word` is free, or our tentative grant.
 * Returns whether we are inside. If it finds a reader, it leaves our grant on the terms `or_else`.
 */
static bool step_inside(struct wgi_handle *handle, uint64_t word, uint64_t or_else)
{
	wgi_u64 *const field = wgi_lock_word(handle);
	const uint64_t entering = own_grant(handle, WGI_LOCK_ENTERING);
	bool inside = false;

	wgi_latch_lock(&handle->seat.latch);
	if (wgi_cas(field, &word, (word & ~WGI_LOCK_GRANT) | entering)) {
		const bool empty = wgi_reader_find(&handle->segment, 0) == WGI_NO_READER;
		const uint64_t grant = own_grant(handle, empty ? 0 : or_else);

		word = (word & ~WGI_LOCK_GRANT) | entering;
		while ((word & WGI_LOCK_GRANT) == entering &&
		       !wgi_cas(field, &word, (word & ~WGI_LOCK_GRANT) | grant))
			continue;
		inside = empty && (word & WGI_LOCK_GRANT) == entering;
	}
	wgi_latch_unlock(&handle->seat.latch);
	if (inside)
		wgi_reader_map_age(&handle->segment);
	return inside;
}

/* Returns START_OVER if the reader has gone, and otherwise as wgi_park_on() does. */
static int await_reader(struct wgi_park *park, uint32_t index)
{
	struct wgi_segment *const segment = &park->handle->segment;
	wgi_u64 *const field = &segment->shared->entries[index].seat.holds;
	uint64_t holds = atomic_load(field);
	const uint64_t owner = wgi_seat_owner(segment, index);

	if (wgi_park_finds_dead(park, owner)) {
		wgi_mutex_drop_holds(segment, index);
		return START_OVER;
	}
	if (!(holds & WGI_HOLDS_COUNT) ||
	    (!park->ending && !wgi_cas(field, &holds, holds | WGI_HOLDS_AWAITED)))
		return START_OVER;
	wgi_park_watch(park, owner);
	wgi_park_tick_within(park, WGI_TICK);
	return wgi_park_on(park, wgi_low_half(field), (uint32_t)(holds | WGI_HOLDS_AWAITED));
}

/* Turns a tentative grant into a real one. START_OVER means that it has been revoked. */
static int wait_for_readers(struct wgi_park *park)
{
	struct wgi_handle *const handle = park->handle;
	const uint64_t tentative = own_grant(handle, WGI_LOCK_TENTATIVE);
	struct wgi_spin spin =
		wgi_spin_start(&handle->wait_spins, WGI_SPIN_FOR_SECTION, wgi_park_may_spin(park));
	uint32_t index = 0;
	int result = START_OVER;

	while (result == START_OVER) {
		const uint64_t word = atomic_load(wgi_lock_word(handle));

		if ((word & WGI_LOCK_GRANT) != tentative)
			return START_OVER;
		if ((index = wgi_reader_find(&handle->segment, index)) != WGI_NO_READER) {
			if (!wgi_spin_again(&spin))
				result = await_reader(park, index);
		} else if (step_inside(handle, word, WGI_LOCK_TENTATIVE)) {
			wgi_spin_finish(&spin);
			return 0;
		} else {
			index = 0;
		}
	}
	if (result == WGI_PENDING)
		atomic_store(&handle->segment.shared->lock.lease,
		             wgi_max(park->until, wgi_now()) + WGI_WRITER_LEASE);
	else
		release(handle, tentative);
	return result;
}

/* Takes a lock that was `word`, and free, unless that means waiting for readers. */
static bool enter_at_once(struct wgi_handle *handle, uint64_t word)
{
	const uint64_t entering = own_grant(handle, WGI_LOCK_ENTERING);

	if (!(word & WGI_LOCK_READERS))
		return wgi_cas(wgi_lock_word(handle), &word,
		               wgi_lock_taken(word, handle->seat.owner));
	if (step_inside(handle, word, WGI_LOCK_ENTERING))
		return true;
	if ((atomic_load(wgi_lock_word(handle)) & WGI_LOCK_GRANT) == entering)
		release(handle, entering);
	return false;
}

static int wait_for_lock(struct wgi_mutex_wait *wait)
{
	struct wgi_handle *const handle = wait->lock.park.handle;
	int result = 0;

	if (!wait->is_tentative) {
		result = wgi_lock_take(&wait->lock, handle->seat.owner);
		if (result != 0 || !(wait->lock.taken & WGI_LOCK_TENTATIVE))
			return result;
	}
	result = wait_for_readers(&wait->lock.park);
	wait->is_tentative = result == WGI_PENDING;
	return result;
}

/* A writer that only tries is never tentative, since that would turn readers away for nothing. */
static int try_for_lock(struct wgi_park *park)
{
	struct wgi_handle *const handle = park->handle;
	const uint64_t word = atomic_load(wgi_lock_word(handle));
	const uint32_t reader = wgi_reader_find(&handle->segment, 0);

	if (!wgi_lock_is_free(word) && !wgi_lock_free_if_abandoned(park, wgi_lock_of(handle), word))
		return wgi_park_on(park, wgi_low_half(wgi_lock_word(handle)), (uint32_t)word);
	if (reader != WGI_NO_READER)
		return await_reader(park, reader);
	return wgi_lock_is_free(word) && enter_at_once(handle, word) ? 0 : START_OVER;
}

/* We are inside, and stay unless the mutex is being removed. */
static int stay_or_leave(struct wgi_handle *handle)
{
	const int error = wgi_admit(&handle->segment, WGI_REMOVAL_BARS_OWN);

	if (!error)
		return locked(handle, atomic_load(wgi_lock_word(handle)));
	release(handle, own_grant(handle, 0));
	return error;
}

int wgi_writer_step(struct wgi_park *park)
{
	struct wgi_mutex_wait *const wait = wgi_mutex_wait_of(park);
	int result = wait->lock.stay.has_entered || wait->is_tentative ? 0 : wgi_park_attach(park);

	if (result)
		return result;
	do
		result = park->timeout > 0 ? wait_for_lock(wait) : try_for_lock(park);
	while (result == START_OVER);
	return result ? result : stay_or_leave(park->handle);
}

static WGI_SLOW_PATH int lock_slowly(wg_mutex *mutex, int64_t timeout, unsigned flags, bool inside)
{
	const int result = inside ? stay_or_leave(&mutex->handle) : -EBUSY;

	return result == -EBUSY ? wgi_mutex_block(mutex, timeout, flags, wgi_writer_step) : result;
}

/* For a free lock that has had readers lately. */
static WGI_SLOW_PATH int lock_after_readers(wg_mutex *mutex, int64_t timeout, unsigned flags,
                                            uint64_t word)
{
	const bool inside = wgi_reader_find(&mutex->handle.segment, 0) == WGI_NO_READER &&
	                    enter_at_once(&mutex->handle, word);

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

static WGI_SLOW_PATH int unlock_slowly(struct wgi_handle *handle, uint64_t grant)
{
	wgi_note_release(handle->segment.inode, WGI_CHANNEL_WRITERS);
	return release(handle, grant) ? 0 : -EPERM;
}

int wg_mutex_unlock(wg_mutex *mutex)
{
	const int error = wgi_handle_check_holder(mutex);

	if (error)
		return error;

	const uint64_t grant = own_grant(&mutex->handle, 0);

	if (!wgi_under_tsan() && wgi_lock_try_release(wgi_lock_of(&mutex->handle), grant))
		return 0;
	return unlock_slowly(&mutex->handle, grant);
}

static int set_mark(wg_mutex *mutex, uint64_t mark)
{
	const int error = wgi_handle_check_holder(mutex);

	return error ? error
	             : wgi_lock_set_mark(wgi_lock_word(&mutex->handle), mutex->handle.seat.owner,
	                                 mark);
}

int wg_mutex_consistent(wg_mutex *mutex)
{
	return set_mark(mutex, 0);
}

/* A kill between the two steps has the same effect. */
int wg_mutex_abandon(wg_mutex *mutex)
{
	const int error = set_mark(mutex, WGI_LOCK_DIED);

	return error ? error : wg_mutex_unlock(mutex);
}
