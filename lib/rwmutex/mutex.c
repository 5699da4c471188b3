/* SPDX-License-Identifier: MIT */
/* The mutex handle, and its snapshot. */
#include "rwmutex/mutex.h"

#include "owner/report.h"

int wg_mutex_open(const char *name, unsigned flags, mode_t mode, wg_mutex **mutex)
{
	const struct wgi_open_request request = {WG_TYPE_MUTEX, flags, mode, 0, 0};
	struct wgi_handle *handle = NULL;

	if (!mutex)
		return -EINVAL;

	const int error =
		wgi_handle_open(name, &request, sizeof(**mutex), wgi_mutex_drop_holds, &handle);

	if (!error)
		*mutex = (wg_mutex *)handle;
	return error;
}

void wg_mutex_close(wg_mutex *mutex)
{
	if (!mutex)
		return;

	struct wgi_handle *const handle = &mutex->handle;
	const uint64_t owner = wgi_handle_retire(handle);

	/* Our exit is no part of this death, so no pidfd will tell of it. */
	if (owner)
		wgi_lock_recover(wgi_lock_of(handle), owner);
	wgi_handle_free(handle);
}

int wg_mutex_attach(wg_mutex *mutex)
{
	return wgi_handle_attach(mutex);
}

int wg_mutex_export(wg_mutex *mutex)
{
	return wgi_handle_export(mutex);
}

int wg_mutex_lend(wg_mutex *mutex)
{
	return wgi_handle_lend(mutex);
}

int wgi_mutex_block(wg_mutex *mutex, int64_t timeout, unsigned flags, wgi_step *step)
{
	const int error = wgi_handle_check(mutex);
	struct wgi_mutex_wait wait;

	if (error)
		return error;
	wgi_mutex_wait_begin(&wait, mutex, timeout, flags);
	return wgi_park_run(&wait.lock.park, step);
}

int wg_mutex_timedlock(wg_mutex *mutex, int64_t timeout_ns, unsigned flags)
{
	if (timeout_ns < 0 || (flags & ~(WG_SHARED | WG_INTERRUPTIBLE)))
		return -EINVAL;
	return flags & WG_SHARED ? wgi_mutex_rlock(mutex, timeout_ns, flags)
	                         : wgi_mutex_lock(mutex, timeout_ns, flags);
}

/* Returns the owner that the lock word names, or 0. */
static uint64_t describe_writer(struct wgi_segment *segment, struct wgi_snapshot *snapshot)
{
	wg_status *const status = &snapshot->status;
	const wgi_u64 *const field = &segment->shared->lock.word;
	uint64_t word = atomic_load(field);
	const uint64_t holder = wgi_lock_holder(word);

	if (holder && wgi_owner_is_dead(segment, holder)) {
		/* It may have unlocked before it died. */
		word = atomic_load(field);
		if (wgi_lock_holder(word) == holder && !(word & WGI_LOCK_OUTSIDE))
			word |= WGI_LOCK_DIED;
	} else if (holder && (word & WGI_LOCK_OUTSIDE)) {
		status->waiters++;
		wgi_snapshot_add_waiter(snapshot, wgi_owner_pid(segment, holder));
	} else if (holder) {
		wgi_snapshot_add_seat(snapshot, segment, holder, 1, false);
	}
	status->owner_died = wgi_mutex_result(word);
	return holder;
}

int wgi_mutex_describe(struct wgi_segment *segment, struct wgi_snapshot *snapshot)
{
	const uint32_t top = wgi_seat_top(segment);

	/* Only readers of earlier releases sleep there. */
	snapshot->status.waiters = wgi_futex_sleepers(wgi_low_half(&segment->shared->word));

	const uint64_t holder = describe_writer(segment, snapshot);

	for (uint32_t index = 0; index < top; index++) {
		const uint64_t owner = wgi_seat_owner(segment, index);
		const uint32_t count =
			atomic_load(&segment->shared->entries[index].seat.holds) & WGI_HOLDS_COUNT;

		if (count > 0 && !wgi_owner_is_dead(segment, owner))
			wgi_snapshot_add_seat(snapshot, segment, owner, count, true);
	}
	wgi_queue_describe((struct wgi_queue){segment, WGI_FOR_LOCK, 0}, holder, snapshot);
	return 0;
}

void wgi_mutex_wake_all(struct wgi_segment *segment)
{
	const uint32_t top = wgi_seat_top(segment);

	wgi_queue_wake_all((struct wgi_queue){segment, WGI_FOR_LOCK, 0});
	/*
	 * A writer that waits for a reader sleeps on that reader's seat. If we are killed before
	 * the wake, it sees the removal at its next tick.
	 */
	for (uint32_t index = 0; index < top; index++) {
		wgi_u64 *const holds = &segment->shared->entries[index].seat.holds;

		if (atomic_fetch_and(holds, ~WGI_HOLDS_AWAITED) & WGI_HOLDS_AWAITED)
			wgi_futex_wake(wgi_low_half(holds), WGI_EVERYONE);
	}
}
