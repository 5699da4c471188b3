/* SPDX-License-Identifier: MIT */
/* The shared side of the mutex. rwlock.h gives the protocol. */
#include "rwmutex/reader.h"

#include "base/checkers.h"
#include "lockword/release.h"
#include "rwmutex/reader-map.h"

/* Half of the field, so that the threads that overshoot cannot carry out of it. */
#define MOST_READ_LOCKS (WGI_HOLDS_COUNT / 2)

#define SHUT_OUT (WGI_PENDING + 1)

/* Nothing is touched after the store: the writer that it lets in may close the handle. */
static inline int leave(wgi_u64 *field)
{
	/* This load is only a guess, which the compare-and-swap confirms. */
	uint64_t holds = wgi_load_relaxed(field);
	uint64_t next = 0;

	do {
		if (wgi_unlikely(!(holds & WGI_HOLDS_COUNT)))
			return -EPERM;
		next = holds - 1;
		if (!(next & WGI_HOLDS_COUNT))
			next &= ~WGI_HOLDS_AWAITED;
	} while (wgi_unlikely(!wgi_cas(field, &holds, next)));
	if (wgi_unlikely(holds & ~next & WGI_HOLDS_AWAITED))
		wgi_futex_wake(wgi_low_half(field), WGI_EVERYONE);
	return 0;
}

/* Returns how many read locks the seat had before. */
static inline uint64_t add_hold(wg_mutex *mutex)
{
	return atomic_fetch_add(&mutex->handle.seat.record->holds, 1) & WGI_HOLDS_COUNT;
}

/* Whether a reader that has added its hold may keep it. *word is the lock word that decides. */
static inline bool is_let_in(const wg_mutex *mutex, uint64_t *word)
{
	return wgi_reader_is_registered(mutex, word) && wgi_lock_holder(*word) == 0;
}

/* For a reader whose hold has joined `held` others. Returns a lock call's result, or SHUT_OUT. */
static int stay_or_leave(wg_mutex *mutex, uint64_t held)
{
	struct wgi_handle *const handle = &mutex->handle;
	uint64_t word = 0;
	int result = SHUT_OUT;

	if (held >= MOST_READ_LOCKS)
		result = -EOVERFLOW;
	else if (is_let_in(mutex, &word))
		result = wgi_admit(&handle->segment, WGI_REMOVAL_BARS_OWN);
	if (result == 0) {
		wgi_note_acquire(handle->segment.inode, WGI_CHANNEL_WRITERS);
		return wgi_mutex_result(word);
	}
	leave(&handle->seat.record->holds);
	return result;
}

static int register_and_enter(wg_mutex *mutex)
{
	uint64_t word = 0;

	if (!wgi_reader_is_registered(mutex, &word))
		wgi_reader_register(mutex);
	return stay_or_leave(mutex, add_hold(mutex));
}

/* For a reader that is not in the queue. Returns a lock call's result, or SHUT_OUT. */
static int pass_the_queue(wg_mutex *mutex, const struct wgi_lock_wait *wait)
{
	struct wgi_spin spin = wgi_lock_spin(wait, true);
	int result = SHUT_OUT;

	while (result == SHUT_OUT) {
		if (wgi_lock_holder(atomic_load(wait->lock.word)) != 0) {
			if (!wgi_spin_again(&spin))
				return SHUT_OUT;
		} else if (wait->park.ending || wgi_lock_may_pass_queue(wait->lock)) {
			result = register_and_enter(mutex);
		} else {
			/* A writer that is asleep in the queue cannot hold us back itself. */
			return SHUT_OUT;
		}
	}
	wgi_spin_finish(&spin);
	return result;
}

static int enter_in_turn(wg_mutex *mutex, struct wgi_lock_wait *wait)
{
	uint64_t word = 0;
	int result = SHUT_OUT;

	while (result == SHUT_OUT) {
		result = wgi_lock_await_turn(wait, mutex->handle.seat.owner, &word);
		/* A reader waits behind a hand-off, but does not time out for one. */
		if (result == 0 || (result == -ETIMEDOUT && (word & WGI_LOCK_HANDOFF)))
			result = register_and_enter(mutex);
	}
	if (result != WGI_PENDING)
		wgi_lock_leave_queue(wait);
	return result;
}

int wgi_reader_step(struct wgi_park *park)
{
	wg_mutex *const mutex = wgi_container(park->handle, wg_mutex, handle);
	struct wgi_lock_wait *const wait = &wgi_mutex_wait_of(park)->lock;
	int result = SHUT_OUT;

	if (!wait->stay.has_entered && (result = wgi_park_attach(park)) == 0)
		result = pass_the_queue(mutex, wait);
	return result == SHUT_OUT ? enter_in_turn(mutex, wait) : result;
}

static WGI_SLOW_PATH int finish_rlock(wg_mutex *mutex, int64_t timeout, unsigned flags,
                                      uint64_t held)
{
	const int result = stay_or_leave(mutex, held);

	return result == SHUT_OUT || result == -EBUSY
	               ? wgi_mutex_block(mutex, timeout, flags, wgi_reader_step)
	               : result;
}

static inline int rlock(wg_mutex *mutex, int64_t timeout, unsigned flags)
{
	if (wgi_unlikely(!mutex) || !wgi_seat_is_taken(&mutex->handle.seat))
		return wgi_mutex_block(mutex, timeout, flags, wgi_reader_step);

	struct wgi_handle *const handle = &mutex->handle;
	uint64_t word = atomic_load(wgi_lock_word(handle));

	if (wgi_unlikely(!(word & WGI_LOCK_READERS) || wgi_lock_holder(word) != 0 ||
	                 ((word & WGI_LOCK_QUEUED) && !wgi_lock_ignores_queue(handle, word))))
		return wgi_mutex_block(mutex, timeout, flags, wgi_reader_step);

	const uint64_t held = add_hold(mutex);

	if (wgi_likely(held < MOST_READ_LOCKS && is_let_in(mutex, &word) &&
	               !wgi_removal_pending(&handle->segment) && !wgi_under_tsan()))
		return wgi_mutex_result(word);
	return finish_rlock(mutex, timeout, flags, held);
}

int wgi_mutex_rlock(wg_mutex *mutex, int64_t timeout, unsigned flags)
{
	return rlock(mutex, timeout, flags);
}

int wg_mutex_rlock(wg_mutex *mutex)
{
	return rlock(mutex, WG_FOREVER, 0);
}

static WGI_SLOW_PATH int note_and_leave(wg_mutex *mutex)
{
	wgi_note_release(mutex->handle.segment.inode, WGI_CHANNEL_READERS);
	return leave(&mutex->handle.seat.record->holds);
}

int wg_mutex_runlock(wg_mutex *mutex)
{
	const int error = wgi_handle_check_holder(mutex);

	if (error)
		return error;
	return wgi_under_tsan() ? note_and_leave(mutex) : leave(&mutex->handle.seat.record->holds);
}

void wgi_mutex_drop_holds(struct wgi_segment *segment, uint32_t index)
{
	wgi_u64 *const field = &segment->shared->entries[index].seat.holds;
	uint64_t holds = atomic_load(field);

	/* The holds are read before the seat, so their version protects a later owner's. */
	while (!wgi_holds_is_empty(holds) && wgi_seat_owner(segment, index) == 0) {
		if (wgi_cas(field, &holds, wgi_holds_next(holds, 0))) {
			if (holds & WGI_HOLDS_AWAITED)
				wgi_futex_wake(wgi_low_half(field), WGI_EVERYONE);
			return;
		}
	}
}
