/* SPDX-License-Identifier: MIT */
/*
 * Lock tables: millions of recoverable locks, at one word each.
 *
 * Each word follows the protocol of lockword/lock.c. All else that a lock needs is needed only
 * while somebody waits for it, and so belongs to the waiter: the table has one queue, in which a
 * record's *key* names the lock that it waits for, and a release sees only the records with its own
 * key.
 *
 * Nothing lists the locks that an owner holds, and nobody sweeps the table after a death. A word
 * names its holder by seat and serial, and the serial is never used again, so the word of a dead
 * holder is known for one by whoever meets it, however much later:
 *
 *     first to meet it                       second to meet it
 *     reads holder h                         reads holder h
 *     the seat says dead, has a new          likewise
 *       owner, or its file lock has gone
 *     swaps h for free, with DIED set
 *     takes it, repairs, clears DIED
 *                                            its swap fails, since h cannot come back
 *
 * That one swap both releases and marks, so each happens exactly once, and a process that is killed
 * before or after it leaves nothing to finish. A snapshot draws the same conclusion without
 * writing.
 *
 * The model is tests/model/locks.pml, and the crash points are in tests/crash/scenarios_table.c.
 */
#include "locktable/locktable.h"

#include "base/checkers.h"

struct wg_locks {
	struct wgi_handle handle;
};

/* The index must be below the count that was read when the table was opened. */
static wgi_u64 *word_at(const wg_locks *locks, uint32_t index)
{
	return &locks->handle.segment.prefix->words[index];
}

/* Key 0 is the lock in the segment's header, which a table does not use. */
static struct wgi_lock_ref lock_at(wg_locks *locks, uint32_t index)
{
	return (struct wgi_lock_ref){&locks->handle, word_at(locks, index), index + 1};
}

static int check_index(const wg_locks *locks, uint32_t index)
{
	if (wgi_unlikely(!locks))
		return -EINVAL;
	return wgi_likely(index < locks->handle.segment.locks) ? 0 : -ERANGE;
}

static int check_holder(const wg_locks *locks, uint32_t index)
{
	const int error = check_index(locks, index);

	return error ? error : wgi_handle_check_holder(locks);
}

int wg_locks_open(const char *name, unsigned flags, mode_t mode, uint32_t count, wg_locks **locks)
{
	/* The common open refuses a negative count if it may have to create. */
	const int32_t initial = count >= 1 && count <= WG_LOCKS_MAX ? (int32_t)count : -1;
	const struct wgi_open_request request = {WG_TYPE_LOCKS, flags, mode, initial, 0};
	struct wgi_handle *handle = NULL;

	if (!locks)
		return -EINVAL;

	const int error = wgi_handle_open(name, &request, sizeof(**locks), NULL, &handle);

	if (!error)
		*locks = (wg_locks *)handle;
	return error;
}

/*
 * A close is a death that no exit reports, so it frees those of the owner's locks that have a
 * waiter. One that joins the queue after this has passed finds the owner known to be dead.
 */
static void recover_awaited(wg_locks *locks, uint64_t owner)
{
	struct wgi_segment *const segment = &locks->handle.segment;
	const uint32_t top =
		wgi_segment_bound(segment, atomic_load(&segment->shared->lock.queue_top));

	for (uint32_t record = 0; record < top; record++) {
		const uint32_t index =
			atomic_load(&segment->shared->entries[record].table_waiter.key) - 1;

		if (index < segment->locks)
			wgi_lock_recover(lock_at(locks, index), owner);
	}
}

void wg_locks_close(wg_locks *locks)
{
	if (!locks)
		return;

	const uint64_t owner = wgi_handle_retire(&locks->handle);

	if (owner)
		recover_awaited(locks, owner);
	wgi_handle_free(&locks->handle);
}

int wg_locks_attach(wg_locks *locks)
{
	return wgi_handle_attach(locks);
}

int wg_locks_export(wg_locks *locks)
{
	return wgi_handle_export(locks);
}

int64_t wg_locks_count(wg_locks *locks)
{
	return locks ? (int64_t)locks->handle.segment.locks : -EINVAL;
}

static WGI_SLOW_PATH int release(wg_locks *locks, uint32_t index)
{
	struct wgi_handle *const handle = &locks->handle;

	wgi_handle_pin(handle);

	const uint64_t released =
		wgi_lock_release(lock_at(locks, index), wgi_lock_grant(handle->seat.owner));

	wgi_handle_unpin(handle);
	return released ? 0 : -EPERM;
}

/* The result of a lock call that has left `taken` in the word. */
static int report_taken(const wg_locks *locks, uint32_t index, uint64_t taken)
{
	wgi_note_acquire(locks->handle.segment.inode, index);
	return taken & WGI_LOCK_DIED ? WG_OWNER_DIED : 0;
}

/* We have the lock, and keep it unless a remover that has not seen this hold is under way. */
static int keep_or_release(wg_locks *locks, uint32_t index, uint64_t taken)
{
	const int error = wgi_admit(&locks->handle.segment, WGI_REMOVAL_BARS_OWN);

	if (!error)
		return report_taken(locks, index, taken);
	release(locks, index);
	return error;
}

int wgi_locks_step(struct wgi_park *park)
{
	struct wgi_lock_wait *const wait = wgi_container(park, struct wgi_lock_wait, park);
	wg_locks *const locks = wgi_container(park->handle, wg_locks, handle);
	int result = wait->stay.has_entered ? 0 : wgi_park_attach(park);

	if (!result)
		result = wgi_lock_take(wait, locks->handle.seat.owner);
	return result ? result : keep_or_release(locks, wait->lock.key - 1, wait->taken);
}

int wgi_locks_wait_begin(struct wgi_lock_wait *wait, wg_locks *locks, uint32_t index)
{
	const int error = check_index(locks, index);

	if (!error)
		wgi_lock_wait_begin(wait, lock_at(locks, index), WG_FOREVER, 0);
	return error;
}

/* Goes on from a word that the fast path has `taken`, or from 0 if it took none. */
static WGI_SLOW_PATH int lock_slowly(wg_locks *locks, uint32_t index, int64_t timeout,
                                     unsigned flags, uint64_t taken)
{
	int result = wgi_handle_check(locks);
	struct wgi_lock_wait wait;

	if (result || (taken && (result = keep_or_release(locks, index, taken)) != -EBUSY))
		return result;
	wgi_lock_wait_begin(&wait, lock_at(locks, index), timeout, flags);
	return wgi_park_run(&wait.park, wgi_locks_step);
}

int wg_locks_lock(wg_locks *locks, uint32_t index, int64_t timeout_ns, unsigned flags)
{
	if (wgi_unlikely(timeout_ns < 0 || (flags & ~WG_INTERRUPTIBLE)))
		return -EINVAL;

	const int error = check_index(locks, index);

	if (error)
		return error;
	if (!wgi_seat_is_taken(&locks->handle.seat))
		return lock_slowly(locks, index, timeout_ns, flags, 0);

	/* Another core is likely to have the cache line, and a load first would fetch it twice. */
	const uint64_t grant = wgi_lock_grant(locks->handle.seat.owner);
	uint64_t word = 0;
	const uint64_t taken =
		wgi_likely(wgi_cas(word_at(locks, index), &word, grant))
			? grant
			: wgi_lock_try(word_at(locks, index), locks->handle.seat.owner);

	if (wgi_likely(taken) && !wgi_removal_pending(&locks->handle.segment))
		return report_taken(locks, index, taken);
	return lock_slowly(locks, index, timeout_ns, flags, taken);
}

int wg_locks_unlock(wg_locks *locks, uint32_t index)
{
	const int error = check_holder(locks, index);

	if (error)
		return error;
	wgi_note_release(locks->handle.segment.inode, index);
	if (wgi_lock_try_release(lock_at(locks, index), wgi_lock_grant(locks->handle.seat.owner)))
		return 0;
	return release(locks, index);
}

static int set_mark(wg_locks *locks, uint32_t index, uint64_t mark)
{
	const int error = check_holder(locks, index);

	return error ? error
	             : wgi_lock_set_mark(word_at(locks, index), locks->handle.seat.owner, mark);
}

int wg_locks_consistent(wg_locks *locks, uint32_t index)
{
	return set_mark(locks, index, 0);
}

int wg_locks_abandon(wg_locks *locks, uint32_t index)
{
	const int error = set_mark(locks, index, WGI_LOCK_DIED);

	return error ? error : wg_locks_unlock(locks, index);
}

void wgi_locks_wake_all(struct wgi_segment *segment)
{
	wgi_queue_wake_all((struct wgi_queue){segment, WGI_FOR_LOCK, 0});
}
