/* SPDX-License-Identifier: MIT */
/*
 * The recoverable lock: a mutex's writer side, the guard of a group's table, and each lock of a
 * lock table. lock.c gives the protocol. Taking it acquires what the last holder released.
 */
#ifndef WGI_LOCK_H
#define WGI_LOCK_H

#include "lockword/queue.h"
#include "wait/park.h"

/* The flags that outlast a holder. */
#define WGI_LOCK_STICKY (WGI_LOCK_DIED | WGI_LOCK_READERS | WGI_LOCK_GATED)

/* A holder with either of these flags is not inside, so its death leaves no mark. */
#define WGI_LOCK_OUTSIDE (WGI_LOCK_TENTATIVE | WGI_LOCK_ENTERING)

/* The bits that say who has the lock and on what terms. */
#define WGI_LOCK_GRANT (UINT64_MAX << WGI_LOCK_HOLDER_SHIFT | WGI_LOCK_HANDOFF | WGI_LOCK_OUTSIDE)

/* A tentative holder's lease outlasts its coming sleep by this much. */
#define WGI_LOCK_LEASE_SLACK (WGI_TICK / 2)

struct wgi_lock_ref {
	struct wgi_handle *handle;
	wgi_u64 *word;
	uint32_t key; /* 0 for the segment's own lock, or 1 + an index in a lock table */
};

static inline wgi_u64 *wgi_lock_word(const struct wgi_handle *handle)
{
	return &handle->segment.shared->lock.word;
}

static inline struct wgi_lock_ref wgi_lock_of(struct wgi_handle *handle)
{
	return (struct wgi_lock_ref){handle, wgi_lock_word(handle), 0};
}

static inline struct wgi_queue wgi_lock_queue(struct wgi_lock_ref lock)
{
	return (struct wgi_queue){&lock.handle->segment, lock.key};
}

static inline bool wgi_lock_is_free(uint64_t word)
{
	return word >> WGI_LOCK_HOLDER_SHIFT == 0;
}

/* The owner that has it, inside or not, or 0 if it is free or handed off. */
static inline uint64_t wgi_lock_holder(uint64_t word)
{
	return word & WGI_LOCK_HANDOFF ? 0 : word >> WGI_LOCK_HOLDER_SHIFT;
}

static inline uint64_t wgi_lock_grant(uint64_t owner)
{
	return owner << WGI_LOCK_HOLDER_SHIFT;
}

static inline uint64_t wgi_lock_handoff_to(uint64_t ticket)
{
	return wgi_lock_grant(ticket) | WGI_LOCK_HANDOFF;
}

/* Where there may be readers, a writer is not inside until it has searched for them. */
static inline uint64_t wgi_lock_taken(uint64_t word, uint64_t owner)
{
	return (word & ~WGI_LOCK_GRANT) | wgi_lock_grant(owner) |
	       (word & WGI_LOCK_READERS ? WGI_LOCK_TENTATIVE : 0);
}

/* One attempt. Returns the new word, or 0. */
static inline uint64_t wgi_lock_try_at(wgi_u64 *field, uint64_t owner)
{
	/* This load is only a guess, which the compare-and-swap confirms. */
	uint64_t word = wgi_load_relaxed(field);
	const uint64_t taken = wgi_lock_taken(word, owner);

	return wgi_likely(wgi_lock_is_free(word) && wgi_cas(field, &word, taken)) ? taken : 0;
}

/* While a woken waiter is on its way, most releases leave the queue alone. This counts them. */
static inline bool wgi_lock_ignores_queue(struct wgi_handle *handle, uint64_t word)
{
	/* The count orders nothing, and threads may race on it. */
	const uint32_t left = wgi_load_relaxed(&handle->unlocks);

	if (!(word & WGI_LOCK_WOKEN) || left == 0)
		return false;
	wgi_store_relaxed(&handle->unlocks, left - 1);
	return true;
}

/* Clears DIED. Gives -EPERM unless the owner is inside. */
static inline int wgi_lock_clear_mark_at(wgi_u64 *field, uint64_t owner)
{
	uint64_t word = atomic_load(field);

	do
		if ((word & WGI_LOCK_GRANT) != wgi_lock_grant(owner))
			return -EPERM;
	while (!wgi_cas(field, &word, word & ~WGI_LOCK_DIED));
	return 0;
}

/* Waits for as long as the park allows. On success *taken is the new word. */
int wgi_lock_acquire_at(struct wgi_park *park, struct wgi_lock_ref lock, uint64_t owner,
                        uint64_t *taken);

/*
 * Waits in the queue without taking the lock. Whenever it is free or handed to the caller, enter()
 * is called, and the wait ends once that returns true. At the last check any hand-off will do.
 */
int wgi_lock_await_turn(struct wgi_park *park, bool (*enter)(void *arg), void *arg);

/* The handle must be pinned. Returns the word that it replaced, or 0 if the claim was not in it. */
uint64_t wgi_lock_release_at(struct wgi_lock_ref lock, uint64_t claim);

/* Frees the lock if this owner, who is dead, has it. */
void wgi_lock_recover_at(struct wgi_lock_ref lock, uint64_t owner);

/* The same calls for the segment's own lock. */

static inline uint64_t wgi_lock_try(struct wgi_handle *handle, uint64_t owner)
{
	return wgi_lock_try_at(wgi_lock_word(handle), owner);
}

/* The release that needs nothing else. After it the handle may already be closed. */
static inline bool wgi_lock_try_release(struct wgi_handle *handle, uint64_t claim)
{
	/* This load is only a guess, which the compare-and-swap confirms. */
	uint64_t word = wgi_load_relaxed(wgi_lock_word(handle));

	return wgi_likely(
		(word & (WGI_LOCK_GRANT | WGI_LOCK_GATED)) == claim &&
		(wgi_likely(!(word & WGI_LOCK_QUEUED)) || wgi_lock_ignores_queue(handle, word)) &&
		wgi_cas(wgi_lock_word(handle), &word, word & ~WGI_LOCK_GRANT));
}

static inline int wgi_lock_acquire(struct wgi_park *park, uint64_t owner, uint64_t *taken)
{
	return wgi_lock_acquire_at(park, wgi_lock_of(wgi_park_handle(park)), owner, taken);
}

static inline uint64_t wgi_lock_release_slowly(struct wgi_handle *handle, uint64_t claim)
{
	return wgi_lock_release_at(wgi_lock_of(handle), claim);
}

#endif
