/* SPDX-License-Identifier: MIT */
/* The shared side of the mutex. rwlock.h gives the protocol. */
#include "rwmutex/reader.h"

#include "base/checkers.h"
#include "base/spin.h"
#include "lockword/release.h"
#include "rwmutex/gate.h"
#include "rwmutex/reader-map.h"

/* Half of the field, so that the threads that overshoot cannot carry out of it. */
#define MOST_READ_LOCKS (WGI_HOLDS_COUNT / 2)

#define SHUT_OUT 2

/* A reader that has waited out one writer goes ahead of the next, unless that one is inside. */
static inline bool shuts_out(uint64_t word, bool due)
{
	return wgi_lock_holder(word) != 0 && !(due && (word & WGI_LOCK_TENTATIVE));
}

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
static inline bool is_let_in(const wg_mutex *mutex, bool due, uint64_t *word)
{
	return wgi_reader_is_registered(mutex, word) && !shuts_out(*word, due);
}

/* For a reader whose hold has joined `held` others. Returns a lock call's result, or SHUT_OUT. */
static int stay_or_leave(wg_mutex *mutex, uint64_t held, bool due)
{
	struct wgi_handle *const handle = &mutex->handle;
	uint64_t word = 0;
	int result = SHUT_OUT;

	if (held >= MOST_READ_LOCKS)
		result = -EOVERFLOW;
	else if (is_let_in(mutex, due, &word))
		result = wgi_admit(&handle->segment, WGI_REMOVAL_BARS_OWN);
	if (result == 0) {
		wgi_note_acquire(handle->segment.inode, WGI_CHANNEL_WRITERS);
		return wgi_mutex_result(word);
	}
	leave(&handle->seat.record->holds);
	return result;
}

struct reader {
	wg_mutex *mutex;
	struct wgi_park park;
	struct wgi_spin spin;
	bool at_gate;
	bool due;
	uint32_t opening;
	int result; /* of its turn in the queue */
};

static int sleep_at_gate(struct reader *reader, uint64_t word)
{
	struct wgi_handle *const handle = wgi_park_handle(&reader->park);
	struct wgi_shared *const shared = handle->segment.shared;

	if (!wgi_park_is_last_check(&reader->park)) {
		if (reader->at_gate && wgi_gate_has_opened(shared, reader->opening)) {
			wgi_gate_depart(shared, reader->opening);
			reader->at_gate = false;
		}
		if (!reader->at_gate)
			reader->opening = wgi_gate_arrive(shared);
		reader->at_gate = true;
		/*
		 * GATED is set after arriving, and even if it is set already, since the writer
		 * clears it and then opens. READERS has the next writer check for readers that are
		 * due.
		 */
		if (!wgi_cas(wgi_lock_word(handle), &word,
		             word | WGI_LOCK_GATED | WGI_LOCK_READERS))
			return 0;
		wgi_park_watch(&reader->park, wgi_lock_holder(word));
	}
	return wgi_park_sleep(&reader->park, wgi_low_half(&shared->word), reader->opening);
}

static int register_and_enter(const struct reader *reader)
{
	uint64_t word = 0;

	if (!wgi_reader_is_registered(reader->mutex, &word))
		wgi_reader_register(reader->mutex);
	return stay_or_leave(reader->mutex, add_hold(reader->mutex), reader->due);
}

static bool take_turn(void *arg)
{
	struct reader *const reader = arg;

	reader->result = register_and_enter(reader);
	return reader->result != SHUT_OUT;
}

/* Returns a lock call's result. */
static int wait_in_queue(struct reader *reader)
{
	reader->due = true;

	const int error = wgi_lock_await_turn(&reader->park, take_turn, reader);

	return error ? error : reader->result;
}

/* Returns a lock call's result, or SHUT_OUT. */
static int wait_for_writer(struct reader *reader, uint64_t word)
{
	struct wgi_park *const park = &reader->park;
	struct wgi_handle *const handle = wgi_park_handle(park);

	if (wgi_spin_again(&reader->spin) ||
	    wgi_lock_free_if_abandoned(park, wgi_lock_of(handle), word))
		return SHUT_OUT;
	if (!reader->at_gate && !wgi_park_is_last_check(park) &&
	    !wgi_gate_has_room(handle->segment.shared))
		return wait_in_queue(reader);

	const int error = sleep_at_gate(reader, word);

	return error ? error : SHUT_OUT;
}

/* A writer may be asleep behind the first waiter, where it cannot hold readers back itself. */
static bool must_queue(const struct reader *reader)
{
	return !reader->due && !reader->at_gate && !wgi_park_is_last_check(&reader->park) &&
	       !wgi_lock_may_pass_queue(wgi_lock_of(wgi_park_handle(&reader->park)));
}

/* Returns a lock call's result, or SHUT_OUT to be called again. */
static int enter_or_wait(struct reader *reader)
{
	struct wgi_handle *const handle = wgi_park_handle(&reader->park);
	const uint64_t word = atomic_load(wgi_lock_word(handle));

	reader->due |=
		reader->at_gate && wgi_gate_has_opened(handle->segment.shared, reader->opening);

	int result = 0;

	if (shuts_out(word, reader->due))
		result = wait_for_writer(reader, word);
	else if (must_queue(reader))
		result = wait_in_queue(reader);
	else
		result = register_and_enter(reader);
	if (result != -EBUSY)
		return result;
	result = wgi_park_await_remover(&reader->park, WGI_REMOVAL_BARS_OWN);
	return result < 0 ? result : SHUT_OUT;
}

static WGI_SLOW_PATH int rlock_slowly(wg_mutex *mutex, int64_t timeout, unsigned flags)
{
	int result = wgi_handle_attach(mutex);

	if (result)
		return result;

	struct wgi_handle *const handle = &mutex->handle;
	struct reader reader;

	reader.mutex = mutex;
	wgi_park_begin(&reader.park, handle, timeout, flags | WGI_PARK_SHORT_TICK);
	reader.spin = wgi_spin_start(&handle->lock_spins, WGI_SPIN_FOR_LOCK, timeout > 0);
	reader.at_gate = reader.due = false;
	reader.opening = 0;
	do
		result = enter_or_wait(&reader);
	while (result == SHUT_OUT);
	wgi_spin_finish(&reader.spin);
	if (reader.at_gate)
		wgi_gate_depart(handle->segment.shared, reader.opening);
	wgi_park_end(&reader.park);
	return result;
}

static WGI_SLOW_PATH int finish_rlock(wg_mutex *mutex, int64_t timeout, unsigned flags,
                                      uint64_t held)
{
	const int result = stay_or_leave(mutex, held, false);

	return result == SHUT_OUT || result == -EBUSY ? rlock_slowly(mutex, timeout, flags)
	                                              : result;
}

static inline int rlock(wg_mutex *mutex, int64_t timeout, unsigned flags)
{
	if (wgi_unlikely(!mutex) || !wgi_seat_is_taken(&mutex->handle.seat))
		return rlock_slowly(mutex, timeout, flags);

	struct wgi_handle *const handle = &mutex->handle;
	uint64_t word = atomic_load(wgi_lock_word(handle));

	if (wgi_unlikely(!(word & WGI_LOCK_READERS) || shuts_out(word, false) ||
	                 ((word & WGI_LOCK_QUEUED) && !wgi_lock_ignores_queue(handle, word))))
		return rlock_slowly(mutex, timeout, flags);

	const uint64_t held = add_hold(mutex);

	if (wgi_likely(held < MOST_READ_LOCKS && is_let_in(mutex, false, &word) &&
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
