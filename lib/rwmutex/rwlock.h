/* SPDX-License-Identifier: MIT */
/*
 * Readers and writers: the protocol, and what both sides need.
 *
 * The problem. A count of readers in one word cannot be repaired when one of them dies, so each
 * reader counts in the holds of its own seat. A writer has the recoverable lock (lockword/lock.c),
 * and must find every seat empty. A writer that dies while it only waits must leave no mark.
 *
 * Readers wait at the gate (gate.h) or in the lock's queue. One that has had its turn there is
 * "due", and goes before a tentative writer.
 *
 *     lock word   meaning                                     a reader
 *     free        there is no writer                          enters, unless it makes a hand-off
 *     hand-off    a waiter in the queue has waited 1 ms       queues, unless it tries or was gated
 *     tentative   a writer waits for the readers to leave     waits, unless it is due
 *     entering    a writer is at its last check for readers   spins, and revokes it if it stalls
 *     held        a writer is inside                          waits
 *
 * The race is between a reader and a writer that enter at once. All of these steps are seq_cst.
 *
 *     reader                                writer
 *     registers (reader-map.h)              free or tentative -> entering
 *     holds += 1                            reads the seats' holds: the last check
 *     reads the lock word                   none: entering -> held, unless it has been revoked
 *     entering or held: holds -= 1          any: entering -> tentative, or free if it only tries
 *
 * At least one sees the other, and exclusion rests on that alone. Nobody is refused for a writer
 * that is entering, and one that only tries is never tentative. So a reader's try fails only for a
 * writer that holds the lock or is waiting for it.
 *
 *     killed or stopped                     who finishes
 *     a reader with holds (killed only)     the writer that waits for it drops its holds
 *     a reader at the gate, or due          the next writer, which waits for it only briefly
 *     a tentative or entering writer        any waiter revokes its claim, and leaves no mark
 *     a writer inside (killed only)         any waiter frees the lock, and sets DIED
 *     a writer before it wakes the gate     the readers, at their next tick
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

/* What a lock call returns when it has succeeded on this lock word. */
static inline int wgi_mutex_result(uint64_t word)
{
	return word & WGI_LOCK_DIED ? WG_OWNER_DIED : 0;
}

#endif
