/* SPDX-License-Identifier: MIT */
/*
 * Taking a permit: at once, after a spin, or in turn (queue/stay.c).
 *
 * A waiter sets SLEEPERS in the semaphore word before it sleeps. Whoever adds permits clears the
 * flag in the same swap, and wakes only the first waiter. So each waiter that leaves answers for
 * those behind it: it wakes the next if permits are left, and otherwise sets the flag again.
 */
#include "base/checkers.h"
#include "base/spin.h"
#include "sem/permit.h"
#include "sem/sem.h"

/* Returns -EAGAIN if there is no permit. */
typedef int take_fn(struct wgi_handle *handle);

struct wait {
	struct wgi_park park;
	struct wgi_stay stay;
	take_fn *take;
};

static inline int try_plain(struct wgi_handle *handle)
{
	wgi_u64 *const field = &handle->segment.shared->word;
	/* The exchange confirms this load, and no caller sleeps on the strength of it. */
	uint64_t word = wgi_load_relaxed(field);

	if (wgi_admit(&handle->segment, 0))
		return -EIDRM;
	do
		if (wgi_sem_value(word) == 0)
			return -EAGAIN;
	while (!wgi_cas(field, &word, word - 1));
	return 0;
}

static int try_owned(struct wgi_handle *handle)
{
	struct wgi_segment *const segment = &handle->segment;

	if (!wgi_seat_is_taken(&handle->seat) ||
	    wgi_sem_value(atomic_load(&segment->shared->word)) == 0)
		return -EAGAIN;

	int error = wgi_permit_take(segment, &handle->seat);

	if (!error && (error = wgi_admit(segment, WGI_REMOVAL_BARS_OWN)) != 0)
		wgi_permit_give(segment, &handle->seat);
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

/* Has the next post wake the first waiter. false if there is a permit already. */
static bool expect_post(wgi_u64 *field)
{
	uint64_t word = atomic_load(field);

	while (wgi_sem_value(word) == 0)
		if ((word & WGI_SEM_SLEEPERS) || wgi_cas(field, &word, word | WGI_SEM_SLEEPERS))
			return true;
	return false;
}

/* Whether there is still no permit once those of dead holders have come back. */
static bool is_empty(struct wait *wait)
{
	wgi_u64 *const field = &wait->park.handle->segment.shared->word;

	if (wait->stay.rank.is_front && recover_permits(&wait->park))
		return false;
	/* Another process may have recovered them since the caller read the word. */
	return wait->park.ending ? wgi_sem_value(atomic_load(field)) == 0 : expect_post(field);
}

static int take_in_turn(struct wait *wait)
{
	struct wgi_handle *const handle = wait->park.handle;
	const wgi_u64 *const field = &handle->segment.shared->word;
	int result = -EAGAIN;

	wgi_stay_check(&wait->stay);
	while (result == -EAGAIN) {
		const bool has_permit = wgi_sem_value(atomic_load(field)) > 0;

		if (has_permit ? !wgi_stay_has_turn(&wait->stay) : is_empty(wait))
			return wgi_stay_sleep(&wait->stay, wgi_low_half(field), WGI_SEM_SLEEPERS);
		if (has_permit)
			result = wait->take(handle);
	}
	return result;
}

static int spin_and_take(struct wait *wait)
{
	struct wgi_handle *const handle = wait->park.handle;
	struct wgi_spin spin = wgi_spin_start(&handle->wait_spins, WGI_SPIN_FOR_EVENT,
	                                      wgi_park_may_spin(&wait->park));
	int result = -EAGAIN;

	while (!wgi_room_is_reserved(handle->segment.shared) &&
	       (result = wait->take(handle)) == -EAGAIN && wgi_spin_again(&spin))
		continue;
	if (result != -EAGAIN)
		wgi_spin_finish(&spin);
	return result;
}

static int step(struct wgi_park *park)
{
	struct wait *const wait = wgi_container(park, struct wait, park);
	struct wgi_handle *const handle = park->handle;
	struct wgi_shared *const shared = handle->segment.shared;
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
	    !expect_post(&shared->word))
		wgi_queue_wake_first(wait->stay.queue);
	return result;
}

static WGI_SLOW_PATH int take_slowly(struct wgi_handle *handle, int64_t timeout, unsigned flags,
                                     take_fn *take)
{
	struct wait wait;

	wgi_park_begin(&wait.park, handle, timeout, flags);
	wait.stay =
		(struct wgi_stay){.park = &wait.park, .queue = {&handle->segment, WGI_FOR_ROOM, 0}};
	wait.take = take;
	return wgi_park_run(&wait.park, step);
}

static inline int take_permit(wg_sem *sem, int64_t timeout, unsigned flags, take_fn *take)
{
	int error = timeout < 0 || (flags & ~WG_INTERRUPTIBLE) ? -EINVAL : wgi_handle_check(sem);

	if (error)
		return error;

	struct wgi_handle *const handle = &sem->handle;

	error = wgi_room_is_reserved(handle->segment.shared) ? -EAGAIN : take(handle);
	if (wgi_unlikely(error == -EAGAIN || error == -EBUSY))
		error = take_slowly(handle, timeout, flags, take);
	if (!error)
		wgi_note_acquire(handle->segment.inode, 0);
	return error;
}

int wg_sem_wait(wg_sem *sem, int64_t timeout_ns, unsigned flags)
{
	return take_permit(sem, timeout_ns, flags, try_plain);
}

int wg_sem_acquire(wg_sem *sem, int64_t timeout_ns, unsigned flags)
{
	return take_permit(sem, timeout_ns, flags, try_owned);
}
