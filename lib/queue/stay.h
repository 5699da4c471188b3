/* SPDX-License-Identifier: MIT */
/*
 * One wait's stay in a queue. stay.c gives the protocol. The step of a wait that has found nothing
 * to take does this:
 *
 *     wgi_stay_enter(), the first time
 *     wgi_stay_check()
 *     if there is something to take and wgi_stay_has_turn(): take it, and wgi_stay_leave()
 *     if there is not, and the stay is at the front: probe and watch the owners
 *     return wgi_stay_sleep()
 */
#ifndef WGI_STAY_H
#define WGI_STAY_H

#include "queue/queue.h"
#include "wait/park.h"

/* Begin with zeros, `park` and `queue`. */
struct wgi_stay {
	struct wgi_park *park;
	struct wgi_queue queue;
	uint32_t wanted; /* how much room it waits for; 0 means 1 */
	bool has_entered;
	bool is_earliest; /* once true, the queue is not searched again; that costs only order */
	uint64_t owner;
	struct wgi_waiter self;
	struct wgi_rank rank; /* as of the last check */
};

/* Whether a caller that is able to wait for room must queue, even if there is some. */
static inline bool wgi_room_is_reserved(const struct wgi_shared *shared)
{
	/* This is a hint, so it needs no ordering. */
	return wgi_unlikely(wgi_load_relaxed(&shared->first_starves));
}

/* With an owner of 0, no room for a record or no time to sleep, the caller waits out of turn. */
void wgi_stay_enter(struct wgi_stay *stay, uint64_t owner);
/* Comes before the step reads the object. A caller at its last check is first, and at the front. */
void wgi_stay_check(struct wgi_stay *stay);
/* How much room a waiter ahead is gathering, if it needs more than 1. At most INT32_MAX. */
uint32_t wgi_stay_room_to_leave(const struct wgi_stay *stay);
/* For a caller that has found something to take. If it is another's turn, this wakes that one. */
bool wgi_stay_has_turn(struct wgi_stay *stay);
/* wgi_park_on() the caller's record. One that waits out of turn sleeps on the object's futex. */
int wgi_stay_sleep(struct wgi_stay *stay, const wgi_u32 *futex, uint32_t expected);
/*
 * `has_owners` says that a death could help those behind. Returns whether there are any, and the
 * caller must then wake the first if there is something to take, or have the next release do so.
 */
bool wgi_stay_leave(struct wgi_stay *stay, bool has_owners);

#endif
