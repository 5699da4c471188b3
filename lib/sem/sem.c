/* SPDX-License-Identifier: MIT */
/* The semaphore: its handle, posts and releases, and its snapshot. */
#include "sem/sem.h"

#include "base/checkers.h"
#include "owner/report.h"
#include "sem/permit.h"

#define SNAPSHOT_TRIES 8

int wg_sem_open(const char *name, unsigned flags, mode_t mode, int32_t value, wg_sem **sem)
{
	const struct wgi_open_request request = {WG_TYPE_SEM, flags, mode, value, (uint32_t)value};
	struct wgi_handle *handle = NULL;
	const int error =
		sem ? wgi_handle_open(name, &request, sizeof(**sem), wgi_permit_reclaim, &handle)
		    : -EINVAL;

	if (!error)
		*sem = (wg_sem *)handle;
	return error;
}

void wg_sem_close(wg_sem *sem)
{
	if (!sem)
		return;
	for (uint64_t posts; (uint32_t)(posts = atomic_load(&sem->posts)) != 0 &&
	                     wgi_process_is((uint32_t)(posts >> 32));)
		wgi_sleep(WGI_MOMENT);
	wgi_handle_retire(&sem->handle);
	wgi_handle_free(&sem->handle);
}

int wg_sem_attach(wg_sem *sem)
{
	return wgi_handle_attach(sem);
}

int wg_sem_export(wg_sem *sem)
{
	return wgi_handle_export(sem);
}

int wg_sem_lend(wg_sem *sem)
{
	return wgi_handle_lend(sem);
}

/*
 * A post that wakes goes on using the segment after its permit can be taken, and the thread that
 * takes it may close the handle. The count of such posts carries the process's id, since a child
 * inherits the count but not the threads.
 */
static void count_post(wg_sem *sem, int32_t change)
{
	const uint64_t process = (uint64_t)wgi_process_id() << 32;
	uint64_t posts = atomic_load(&sem->posts);
	uint64_t next = 0;

	do
		if ((posts ^ process) >> 32 == 0)
			next = posts + (uint64_t)change;
		else
			next = process + (change > 0);
	while (!wgi_cas(&sem->posts, &posts, next));
}

static WGI_SLOW_PATH int post_and_wake(wg_sem *sem, int32_t permits)
{
	wgi_u64 *const field = &sem->handle.segment.shared->word;
	uint64_t word = atomic_load(field);
	bool fits = false;

	count_post(sem, 1);
	do
		fits = wgi_sem_value(word) <= (uint32_t)(INT32_MAX - permits);
	while (fits && !wgi_cas(field, &word, (word + (uint32_t)permits) & ~WGI_SEM_SLEEPERS));
	if (fits && (word & WGI_SEM_SLEEPERS))
		wgi_sem_wake(&sem->handle.segment);
	count_post(sem, -1);
	return fits ? 0 : -EOVERFLOW;
}

int wg_sem_post(wg_sem *sem, int32_t permits)
{
	int error = permits < 0 ? -EINVAL : wgi_handle_check(sem);

	if (error || (error = wgi_admit(&sem->handle.segment, 0)) != 0 || permits == 0)
		return error;

	wgi_u64 *const field = &sem->handle.segment.shared->word;
	/* The exchange confirms this load. */
	uint64_t word = wgi_load_relaxed(field);

	wgi_note_release(sem->handle.segment.inode, 0);
	/* The low half is that small only if the permits fit and SLEEPERS is clear. */
	while (wgi_likely((uint32_t)word <= (uint32_t)(INT32_MAX - permits)))
		if (wgi_cas(field, &word, word + (uint32_t)permits))
			return 0;
	return post_and_wake(sem, permits);
}

static inline int release(wg_sem *sem, uint32_t permits)
{
	const int error = wgi_handle_check_holder(sem);

	if (error)
		return error;
	if (wgi_unlikely(sem->slot))
		wgi_sem_free_slot(sem);
	wgi_note_release(sem->handle.segment.inode, 0);
	return wgi_permit_give(&sem->handle.segment, &sem->handle.seat, permits);
}

int wg_sem_release(wg_sem *sem)
{
	return release(sem, 1);
}

int wg_sem_release_many(wg_sem *sem, int32_t permits)
{
	return permits < 1 ? -EINVAL : release(sem, (uint32_t)permits);
}

/* Returns whether the word held still meanwhile. */
static bool describe_once(struct wgi_segment *segment, struct wgi_snapshot *snapshot)
{
	const uint64_t word = atomic_load(&segment->shared->word);
	const uint32_t top = wgi_seat_top(segment);
	int64_t value = wgi_sem_value(word);

	wgi_snapshot_restart(snapshot);
	for (uint32_t index = 0; index < top; index++) {
		const uint32_t count = wgi_permit_count(segment->shared, index, word);
		const uint64_t owner = wgi_seat_owner(segment, index);

		if (count > 0 && wgi_owner_is_dead(segment, owner))
			value += count;
		else if (count > 0)
			wgi_snapshot_add_seat(snapshot, segment, owner, count, false);
	}
	snapshot->status.count = wgi_min(value, INT32_MAX);
	return (atomic_load(&segment->shared->word) ^ word) >> WGI_SEM_STAMP_SHIFT == 0;
}

int wgi_sem_describe(struct wgi_segment *segment, struct wgi_snapshot *snapshot)
{

	for (int tries = 0; tries < SNAPSHOT_TRIES && !describe_once(segment, snapshot); tries++)
		continue;
	snapshot->status.waiters = wgi_futex_sleepers(wgi_low_half(&segment->shared->word));
	wgi_queue_describe((struct wgi_queue){segment, WGI_FOR_ROOM, 0}, 0, snapshot);
	return 0;
}

void wgi_sem_wake_all(struct wgi_segment *segment)
{
	atomic_fetch_and(&segment->shared->word, ~WGI_SEM_SLEEPERS);
	wgi_futex_wake(wgi_low_half(&segment->shared->word), WGI_EVERYONE);
	wgi_queue_wake_all((struct wgi_queue){segment, WGI_FOR_ROOM, 0});
}
