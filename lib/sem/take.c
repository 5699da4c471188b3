/* SPDX-License-Identifier: MIT */
/*
 * Taking a permit: at once, after a spin, or in turn (queue/stay.c).
 *
 * A waiter sets SLEEPERS in the semaphore word before it sleeps. Whoever adds permits clears the
 * flag in the same swap, and wakes only the first waiter. So each waiter that leaves answers for
 * those behind it: it wakes the next if permits are left, and otherwise sets the flag again.
 *
 * A waiter for many permits takes none until there are enough, so two cannot deadlock. Permits
 * gather meanwhile, and a stream of small takers would never let them. So once it has been first
 * for 1 ms, it puts their number in `first_starves`. Every later taker then leaves that many alone,
 * even one that only tries or is at its deadline.
 */
#include "base/checkers.h"
#include "base/spin.h"
#include "sem/permit.h"
#include "sem/sem.h"

static inline int try_plain(struct wgi_handle *handle, uint32_t permits)
{
	wgi_u64 *const field = &handle->segment.shared->word;
	/* The exchange confirms this load, and no caller sleeps on the strength of it. */
	uint64_t word = wgi_load_relaxed(field);

	if (wgi_admit(&handle->segment, 0))
		return -EIDRM;
	do
		if (wgi_sem_value(word) < permits)
			return -EAGAIN;
	while (!wgi_cas(field, &word, word - permits));
	return 0;
}

static int try_owned(struct wgi_handle *handle, uint32_t permits)
{
	struct wgi_segment *const segment = &handle->segment;

	if (!wgi_seat_is_taken(&handle->seat) ||
	    wgi_sem_value(atomic_load(&segment->shared->word)) < permits)
		return -EAGAIN;

	int error = wgi_permit_take(segment, &handle->seat, permits);

	if (!error && (error = wgi_admit(segment, WGI_REMOVAL_BARS_OWN)) != 0)
		wgi_permit_give(segment, &handle->seat, permits);
	return error;
}

/* It is wrongly false for one move in 2^32, which the next check makes up for. */
static bool has_been_borrowed(const struct wgi_shared *shared)
{
	return atomic_load(&shared->word) >> WGI_SEM_STAMP_SHIFT != 0 ||
	       atomic_load(&shared->stamps) != 0;
}

/* A wgi_next_owner. A vacant seat with permits in it gives an owner that always counts as dead. */
static uint64_t next_holder(struct wgi_segment *segment, uint32_t *index)
{
	for (const uint32_t top = wgi_seat_top(segment); *index < top;) {
		const uint32_t seat = (*index)++;

		if (!wgi_holds_is_empty(atomic_load(&segment->shared->entries[seat].seat.holds))) {
			const uint64_t owner = wgi_seat_owner(segment, seat);

			return owner ? owner : WGI_SEAT_DEAD;
		}
	}
	return 0;
}

/* Returns whether any holder was dead. */
static bool recover_permits(struct wgi_park *park)
{
	struct wgi_segment *const segment = &park->handle->segment;

	if (!has_been_borrowed(segment->shared) || !wgi_park_sweep(park, next_holder))
		return false;
	for (uint32_t index = 0, top = wgi_seat_top(segment); index < top; index++)
		wgi_permit_reclaim(segment, index);
	return true;
}

/* Has the next post wake the first waiter. false if there are enough permits already. */
static bool expect_post(wgi_u64 *field, uint32_t enough, uint64_t *word)
{
	for (*word = atomic_load(field); wgi_sem_value(*word) < enough;)
		if ((*word & WGI_SEM_SLEEPERS) || wgi_cas(field, word, *word | WGI_SEM_SLEEPERS))
			return true;
	return false;
}

/* Whether there are still too few permits once those of dead holders have come back. */
static bool has_too_few(struct wgi_sem_wait *wait, uint32_t enough, uint64_t *word)
{
	wgi_u64 *const field = &wait->park.handle->segment.shared->word;

	if (wait->stay.rank.is_front && recover_permits(&wait->park))
		return false;
	/* Another process may have recovered them since the caller read the word. */
	return wait->park.ending ? wgi_sem_value(atomic_load(field)) < enough
	                         : expect_post(field, enough, word);
}

static int take_in_turn(struct wgi_sem_wait *wait)
{
	struct wgi_handle *const handle = wait->park.handle;
	const wgi_u64 *const field = &handle->segment.shared->word;
	int result = -EAGAIN;

	wgi_stay_check(&wait->stay);
	while (result == -EAGAIN) {
		const uint32_t enough = wait->stay.wanted + wgi_stay_room_to_leave(&wait->stay);
		uint64_t word = atomic_load(field);
		const bool has_enough = wgi_sem_value(word) >= enough;

		if (has_enough ? !wgi_stay_has_turn(&wait->stay) : has_too_few(wait, enough, &word))
			return wgi_stay_sleep(&wait->stay, wgi_low_half(field),
			                      (uint32_t)(word | WGI_SEM_SLEEPERS));
		if (has_enough)
			result = wait->take(handle, wait->stay.wanted);
	}
	return result;
}

static int spin_and_take(struct wgi_sem_wait *wait)
{
	struct wgi_handle *const handle = wait->park.handle;
	struct wgi_spin spin = wgi_spin_start(&handle->wait_spins, WGI_SPIN_FOR_EVENT,
	                                      wgi_park_may_spin(&wait->park));
	int result = -EAGAIN;

	while (!wgi_room_is_reserved(handle->segment.shared) &&
	       (result = wait->take(handle, wait->stay.wanted)) == -EAGAIN && wgi_spin_again(&spin))
		continue;
	if (result != -EAGAIN)
		wgi_spin_finish(&spin);
	return result;
}

int wgi_sem_step(struct wgi_park *park)
{
	struct wgi_sem_wait *const wait = wgi_container(park, struct wgi_sem_wait, park);
	struct wgi_handle *const handle = park->handle;
	struct wgi_shared *const shared = handle->segment.shared;
	uint64_t word = 0;
	int result = 0;

	if (!wait->stay.has_entered) {
		result = wait->take == try_owned ? wgi_park_attach(park) : 0;
		if (result || (result = spin_and_take(wait)) != -EAGAIN)
			return result;
		/* A plain wait needs a seat only for its place in the queue, and can do without. */
		wgi_stay_enter(&wait->stay, !park->ending && wgi_park_attach(park) == 0
		                                    ? handle->seat.owner
		                                    : 0);
	}
	result = take_in_turn(wait);
	if (result != WGI_PENDING && wgi_stay_leave(&wait->stay, has_been_borrowed(shared)) &&
	    !expect_post(&shared->word, 1, &word))
		wgi_queue_wake_first(wait->stay.queue);
	return result;
}

static void begin(struct wgi_sem_wait *wait, wg_sem *sem, uint32_t permits, int64_t timeout,
                  unsigned flags, wgi_take *take)
{
	wgi_park_begin(&wait->park, &sem->handle, timeout, flags);
	wait->stay = (struct wgi_stay){.park = &wait->park,
	                               .queue = {&sem->handle.segment, WGI_FOR_ROOM, 0},
	                               .wanted = permits};
	wait->take = take;
}

void wgi_sem_wait_begin(struct wgi_sem_wait *wait, wg_sem *sem, uint32_t permits)
{
	begin(wait, sem, permits, WG_FOREVER, 0, try_owned);
}

static WGI_SLOW_PATH int take_slowly(wg_sem *sem, uint32_t permits, int64_t timeout, unsigned flags,
                                     wgi_take *take)
{
	struct wgi_sem_wait wait;

	begin(&wait, sem, permits, timeout, flags, take);
	return wgi_park_run(&wait.park, wgi_sem_step);
}

static inline int take_permits(wg_sem *sem, uint32_t permits, int64_t timeout, unsigned flags,
                               wgi_take *take)
{
	int error = timeout < 0 || (flags & ~WG_INTERRUPTIBLE) ? -EINVAL : wgi_handle_check(sem);

	if (error)
		return error;

	struct wgi_handle *const handle = &sem->handle;

	error = wgi_room_is_reserved(handle->segment.shared) ? -EAGAIN : take(handle, permits);
	if (wgi_unlikely(error == -EAGAIN || error == -EBUSY))
		error = take_slowly(sem, permits, timeout, flags, take);
	if (!error)
		wgi_note_acquire(handle->segment.inode, 0);
	return error;
}

int wg_sem_wait(wg_sem *sem, int64_t timeout_ns, unsigned flags)
{
	return take_permits(sem, 1, timeout_ns, flags, try_plain);
}

int wg_sem_acquire(wg_sem *sem, int64_t timeout_ns, unsigned flags)
{
	return take_permits(sem, 1, timeout_ns, flags, try_owned);
}

int wg_sem_acquire_many(wg_sem *sem, int32_t permits, int64_t timeout_ns, unsigned flags)
{
	return permits < 1 ? -EINVAL
	                   : take_permits(sem, (uint32_t)permits, timeout_ns, flags, try_owned);
}
