/* SPDX-License-Identifier: MIT */
/* Seats: who owns things, and whether they live. seat.c explains the protocol. */
#ifndef WGI_SEAT_H
#define WGI_SEAT_H

#include "owner/serial.h"

/* Gives back the holds in a vacant seat. Any number of processes may run it at once. */
typedef void wgi_reclaim(struct wgi_segment *segment, uint32_t index);

struct wgi_seat {
	_Atomic uint32_t process; /* the rest is valid in this process only */
	bool lent;
	pid_t pid;
	uint64_t owner;
	struct wgi_seat_record *record;
	wgi_latch latch;      /* lets one thread at a time state an intent in the holds */
	_Atomic int32_t busy; /* threads still at work after a release that they made */
	struct wgi_anchor anchor;
};

static inline bool wgi_seat_is_taken(const struct wgi_seat *seat)
{
	/* Pairs with the store that ends sit(), in seat.c. */
	return wgi_likely(
		wgi_process_is(atomic_load_explicit(&seat->process, memory_order_acquire)));
}

/*
 * Does nothing if the seat is taken. `reclaim` may be NULL. If the table cannot grow, the search
 * for a dead owner's seat ends at the time `until`, and the result is the error of the growth.
 * -EBUSY means that a reader of the file has locked the bytes that we need.
 */
int wgi_seat_take(struct wgi_segment *segment, struct wgi_seat *seat, wgi_reclaim *reclaim,
                  int64_t until);
/* Unless the seat was lent, its owner is dead from here on. */
void wgi_seat_give_up(struct wgi_segment *segment, struct wgi_seat *seat);
/* Returns a descriptor that keeps the owner alive. */
int wgi_seat_lend(struct wgi_segment *segment, struct wgi_seat *seat);
/* Makes reports show the pid of another process, on whose behalf this one owns things. */
void wgi_seat_set_pid(struct wgi_seat *seat, pid_t pid);

/*
 * A seat for a child that is yet to be forked. wgi_seat_fork() returns as fork() does, or a
 * negative errno, and in the child makes `own` that seat. The parent then gives `child` up.
 */
int wgi_seat_take_for_child(struct wgi_segment *segment, struct wgi_seat *child, int64_t until);
pid_t wgi_seat_fork(struct wgi_seat *child, struct wgi_seat *own);

static inline uint32_t wgi_seat_index(uint64_t owner)
{
	return (uint32_t)(owner & WGI_SEAT_MASK);
}

static inline uint32_t wgi_seat_top(struct wgi_segment *segment)
{
	return wgi_segment_bound(segment, atomic_load(&segment->shared->seat_top));
}

static inline bool wgi_holds_is_empty(uint64_t holds)
{
	return !(holds & (WGI_HOLDS_COUNT | WGI_HOLDS_INTENT));
}

/* The next version of a hold count, with this count and intent. */
static inline uint64_t wgi_holds_next(uint64_t holds, uint64_t contents)
{
	return ((holds | (WGI_HOLDS_VERSION_ONE - 1)) + 1) | contents;
}

/* The owner in a seat, or 0 if it is vacant. */
uint64_t wgi_seat_owner(struct wgi_segment *segment, uint32_t index);
/* Whether the owner has been found dead, or has lost its seat. It makes no probe. */
bool wgi_owner_is_known_dead(struct wgi_segment *segment, uint64_t owner);
/* Asks the kernel if need be. In doubt, the owner is alive. */
bool wgi_owner_is_dead(struct wgi_segment *segment, uint64_t owner);

/* Whether the owner's own process has gone, even if a loan keeps the owner alive. */
bool wgi_owner_has_exited(struct wgi_segment *segment, uint64_t owner);

#endif
