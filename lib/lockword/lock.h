/* SPDX-License-Identifier: MIT */
/*
 * The recoverable lock: a mutex's writer side, the guard of a group's table, and each lock of a
 * lock table. lock.c gives the protocol. Taking it acquires what the last holder released.
 */
#ifndef WGI_LOCK_H
#define WGI_LOCK_H

#include "base/spin.h"
#include "queue/stay.h"

/* The flags that outlast a holder. */
#define WGI_LOCK_STICKY (WGI_LOCK_DIED | WGI_LOCK_READERS | WGI_LOCK_GATED)

/* A holder with either of these flags is not inside, so its death leaves no mark. */
#define WGI_LOCK_OUTSIDE (WGI_LOCK_TENTATIVE | WGI_LOCK_ENTERING)

/* The bits that say who has the lock and on what terms. */
#define WGI_LOCK_GRANT (UINT64_MAX << WGI_LOCK_HOLDER_SHIFT | WGI_LOCK_HANDOFF | WGI_LOCK_OUTSIDE)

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
	return (struct wgi_queue){&lock.handle->segment, WGI_FOR_LOCK, lock.key};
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
static inline uint64_t wgi_lock_try(wgi_u64 *field, uint64_t owner)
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

/* `mark` is DIED or 0. Gives -EPERM unless the owner is inside. */
static inline int wgi_lock_set_mark(wgi_u64 *field, uint64_t owner, uint64_t mark)
{
	uint64_t word = atomic_load(field);

	do
		if ((word & WGI_LOCK_GRANT) != wgi_lock_grant(owner))
			return -EPERM;
	while (!wgi_cas(field, &word, (word & ~WGI_LOCK_DIED) | mark));
	return 0;
}

/* A wait for the lock, which a step drives through the calls below. */
struct wgi_lock_wait {
	struct wgi_park park;
	struct wgi_stay stay;
	struct wgi_lock_ref lock;
	uint64_t taken; /* the word that wgi_lock_take() left */
};

void wgi_lock_wait_begin(struct wgi_lock_wait *wait, struct wgi_lock_ref lock, int64_t timeout,
                         unsigned flags);
/* Returns as a step does. After 0 the owner has the lock. */
int wgi_lock_take(struct wgi_lock_wait *wait, uint64_t owner);

/*
 * For a waiter that will not take the lock. 0 means that *word is free or handed to the caller, who
 * is first. After any result but WGI_PENDING it must call again, or leave the queue.
 */
int wgi_lock_await_turn(struct wgi_lock_wait *wait, uint64_t owner, uint64_t *word);
void wgi_lock_leave_queue(struct wgi_lock_wait *wait);

static inline struct wgi_spin wgi_lock_spin(const struct wgi_lock_wait *wait, bool allowed)
{
	return wgi_spin_start(&wait->lock.handle->lock_spins, WGI_SPIN_FOR_LOCK,
	                      allowed && wgi_park_may_spin(&wait->park));
}

/* The release that needs nothing else. After it the handle may already be closed. */
static inline bool wgi_lock_try_release(struct wgi_lock_ref lock, uint64_t grant)
{
	/* This load is only a guess, which the compare-and-swap confirms. */
	uint64_t word = wgi_load_relaxed(lock.word);

	return wgi_likely((word & (WGI_LOCK_GRANT | WGI_LOCK_GATED)) == grant &&
	                  (wgi_likely(!(word & WGI_LOCK_QUEUED)) ||
	                   wgi_lock_ignores_queue(lock.handle, word)) &&
	                  wgi_cas(lock.word, &word, word & ~WGI_LOCK_GRANT));
}

/* The handle must be pinned. Returns the word that it replaced, or 0 if the grant was not in it. */
uint64_t wgi_lock_release(struct wgi_lock_ref lock, uint64_t grant);

/* Frees the lock if this owner, who is dead, has it. */
void wgi_lock_recover(struct wgi_lock_ref lock, uint64_t owner);

#endif
