/* SPDX-License-Identifier: MIT */
/*
 * Whether a lock is crowded: whether sleepers have lately had their turns faster than one in 2 ms.
 *
 * In a crowd a holder that keeps the lock for a millisecond has nearly always been preempted, not
 * killed, and timers and watchers would cost more than the lock's own work. This is a hint only. It
 * decides who checks on the holder and how soon a waiter gets a hand-off, and never whether.
 */
#ifndef WGI_CROWD_H
#define WGI_CROWD_H

#include "wait/park.h"

/* A sleeper has had its turn. */
void wgi_crowd_note_turn(struct wgi_shared *shared, int64_t now);
bool wgi_is_crowded(const struct wgi_shared *shared, int64_t now);

/* Has the death of an owner that has been in the way `since` then end the park's coming sleep. */
void wgi_crowd_watch(struct wgi_park *park, uint64_t owner, int64_t since, int64_t now);

#endif
