/* SPDX-License-Identifier: MIT */
/*
 * Readers and writers: the protocol, and what both sides need.
 *
 * The problem. A count of readers in one word cannot be repaired when one of them dies, so each
 * reader counts in the holds of its own seat. A writer has the recoverable lock (lockword/lock.c),
 * and must find every seat empty. A writer that dies while it only waits must leave no mark.
 *
 * A writer that has the lock but has yet to see the readers leave is "tentative". It holds back new
 * readers, who wait in the lock's queue among the writers. At its turn a reader takes no grant. It
 * adds its hold and leaves the queue, which wakes the next, so a run of readers all get in.
 *
 *     lock word   meaning                                     a reader
 *     free        there is no writer                          enters, unless it makes a hand-off
 *     hand-off    a waiter has been first for 1 ms            queues, unless it has no time left
 *     tentative   a writer waits for the readers to leave     queues
 *     entering    a writer makes its final search for readers spins, and revokes it if it stalls
 *     held        a writer is inside                          queues
 *
 * The race is between a reader and a writer that enter at once. All of these steps are seq_cst.
 *
 *     reader                                writer
 *     registers (reader-map.h)              free or tentative -> entering
 *     holds += 1                            reads the seats' holds: the final search
 *     reads the lock word                   none: entering -> held, unless it has been revoked
 *     entering or held: holds -= 1          any: entering -> tentative, or free if it only tries
 *
 * The threads of a handle share one owner, so their grants look alike. A latch in the handle lets
 * only one of them at a time be entering. Otherwise a thread whose grant had been revoked could
 * take another's for its own, and trust a search that is out of date.
 *
 * At least one side sees the other, and exclusion rests on that alone. Nobody is refused for a
 * writer that is entering, and one that only tries is never tentative. So a reader's try fails only
 * for a writer that holds the lock or is waiting for it.
 *
 * A tentative writer takes the readers one at a time. It sets AWAITED in a reader's holds and
 * sleeps on them, and the reader that brings them to 0 wakes it. Before each sleep it renews its
 * lease, to end 50 ms after that sleep. If it finds its grant revoked, it asks for the lock again.
 *
 *     killed or stopped                     who finishes
 *     a reader with holds (killed only)     the writer that waits for it drops its holds
 *     a reader, before its wake             the writer, at its next tick
 *     a tentative or entering writer        a waiter revokes its grant, and leaves no mark
 *     a writer inside (killed only)         any waiter frees the lock, and sets DIED
 *
 * The model is tests/model/rwlock.pml, and the crash points are in tests/crash/scenarios_mutex.c.
 */
#ifndef WGI_RWLOCK_H
#define WGI_RWLOCK_H

#include <waitgroup.h>

#include "lockword/lock.h"

/* For ThreadSanitizer, which must not take one reader to be ordered after another. */
enum { WGI_CHANNEL_WRITERS, WGI_CHANNEL_READERS };

struct wg_mutex {
	struct wgi_handle handle;
	wgi_u64 registration; /* see reader-map.h */
};

/* A wait for either side. */
struct wgi_mutex_wait {
	struct wgi_lock_wait lock;
	bool is_tentative;
};

static inline struct wgi_mutex_wait *wgi_mutex_wait_of(struct wgi_park *park)
{
	return wgi_container(park, struct wgi_mutex_wait, lock.park);
}

static inline void wgi_mutex_wait_begin(struct wgi_mutex_wait *wait, wg_mutex *mutex,
                                        int64_t timeout, unsigned flags)
{
	wgi_lock_wait_begin(&wait->lock, wgi_lock_of(&mutex->handle), timeout, flags);
	wait->is_tentative = false;
}

/* Runs the step of a reader or of a writer until it has a result. */
int wgi_mutex_block(wg_mutex *mutex, int64_t timeout, unsigned flags, wgi_step *step);

/* What a lock call returns when it has succeeded on this lock word. */
static inline int wgi_mutex_result(uint64_t word)
{
	return word & WGI_LOCK_DIED ? WG_OWNER_DIED : 0;
}

#endif
