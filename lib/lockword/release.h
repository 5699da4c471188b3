/* SPDX-License-Identifier: MIT */
/* What a waiter needs of the releasing side of the lock. lock.h has the release itself. */
#ifndef WGI_RELEASE_H
#define WGI_RELEASE_H

#include "lockword/lock.h"

/*
 * Replaces `*word`, which the caller has the right to, with a free lock or a hand-off, and wakes
 * the first waiter. `mark` is WGI_LOCK_DIED or 0. false, with the new value in *word, if it has
 * changed.
 */
bool wgi_lock_release_to_queue(struct wgi_lock_ref lock, uint64_t *word, uint64_t mark);

/*
 * Deals with whatever keeps a lock that was `word` from being free: a dead holder, or a lease that
 * has ended. Returns true if the caller should read the word again. Otherwise it has the park watch
 * the holder, and limits its sleep to any lease.
 */
bool wgi_lock_free_if_abandoned(struct wgi_park *park, struct wgi_lock_ref lock, uint64_t word);

/* Whether a holder will never release the lock. It asks the kernel if the check allows. */
bool wgi_lock_holder_has_gone(struct wgi_park *park, uint64_t holder);

/*
 * For a reader, which passes the queue without ever releasing the lock. It makes the hand-off that
 * a release would, and returns false if the lock is reserved for a waiter.
 */
bool wgi_lock_may_pass_queue(struct wgi_lock_ref lock);

#endif
