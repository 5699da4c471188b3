/* SPDX-License-Identifier: MIT */
/* What a waiter needs of the releasing side of the lock. lock.h has the release itself. */
#ifndef WGI_RELEASE_H
#define WGI_RELEASE_H

#include "lockword/lock.h"

/*
 * Deals with whatever keeps a lock that was `word` from being free: a dead holder, or a lease
 * that has run out. Returns true if the caller should read the word again, and otherwise limits
 * the park's next sleep to the lease.
 */
bool wgi_lock_free_if_abandoned(struct wgi_park *park, struct wgi_lock_ref lock, uint64_t word);

/*
 * For when a waiter that was woken, or was given `stale_handoff`, will not come. It wakes the next
 * waiter, if there is one. Returns false if another has the lock, whose release will do that.
 */
bool wgi_lock_wake_another(struct wgi_lock_ref lock, uint64_t stale_handoff);

/*
 * For a reader, which passes the queue without ever releasing the lock. It makes the hand-off that
 * a release would, and returns false if the lock is reserved for a waiter.
 */
bool wgi_lock_may_pass_queue(struct wgi_lock_ref lock);

#endif
