/* SPDX-License-Identifier: MIT */
/* The records of a queue, and waking their waiters. queue.c and stay.c give the protocol. */
#ifndef WGI_QUEUE_H
#define WGI_QUEUE_H

#include "segment/snapshot.h"

/* So many processes watch the owners for a whole queue. */
#define WGI_QUEUE_FRONT 3u

/* What the waiters wait for. */
enum wgi_queue_kind {
	WGI_FOR_LOCK,
	WGI_FOR_ROOM,    /* a permit, or a vacancy under a group's limit */
	WGI_FOR_FAILURE, /* fail-fast supervisors, which queue only to share the watching */
};

struct wgi_queue {
	struct wgi_segment *segment;
	enum wgi_queue_kind kind;
	uint32_t key; /* 1 + the index of a lock in a table, or 0 for every key */
};

/* A record, and the ticket that was in it. The record may since have gone to another waiter. */
struct wgi_waiter {
	struct wgi_waiter_record *record; /* NULL for nobody */
	uint64_t ticket;
};

/* Who is ahead of a waiter, of those whose leases run. */
struct wgi_rank {
	uint32_t ahead; /* how many, counted only up to a limit */
	bool is_front;
	struct wgi_waiter earliest; /* of those counted */
	bool passes_untried; /* an earlier waiter has outrun its lease, but has had no wake */
	bool has_earlier;    /* there is an earlier ticket, whatever has become of its waiter */
};

/* The record is NULL when there is no room for one. */
struct wgi_waiter wgi_queue_enter(struct wgi_queue queue, uint64_t owner, int64_t now);
void wgi_queue_leave(struct wgi_queue queue, struct wgi_waiter waiter, uint64_t owner);

/* The first waiter that is worth a wake. */
struct wgi_waiter wgi_queue_first(struct wgi_queue queue);
struct wgi_waiter wgi_queue_find(struct wgi_queue queue, uint64_t ticket);
/* A caller that has no record gives the greatest ticket. */
struct wgi_rank wgi_queue_rank(struct wgi_queue queue, struct wgi_waiter waiter, uint32_t limit);

/* Goes on down the queue until a waiter answers. Async-signal-safe. */
void wgi_queue_wake_first(struct wgi_queue queue);
/* Wakes all who are ahead of a waiter, have outrun their leases, and have had no wake. */
void wgi_queue_wake_late(struct wgi_queue queue, struct wgi_waiter waiter);
/* Has the front check within WGI_POLL. */
void wgi_queue_wake_front(struct wgi_queue queue);
/* Returns how many answered. */
int wgi_queue_wake_all(struct wgi_queue queue);

/*
 * Adds the live waiters to a snapshot, stopped ones too. `holder` is an owner that the caller lists
 * itself, or 0.
 */
void wgi_queue_describe(struct wgi_queue queue, uint64_t holder, struct wgi_snapshot *snapshot);

/* Has a waiter check again. Returns whether it answered. */
bool wgi_waiter_wake(struct wgi_waiter waiter);
/* Has the waiter's lease run until WGI_LEASE after the time by which it will next be running. */
void wgi_waiter_renew(struct wgi_waiter waiter, int64_t runs_by);
/* What is left of its lease, or 0. */
int64_t wgi_waiter_lease_left(struct wgi_waiter waiter, int64_t now);

static inline bool wgi_waiter_is_absent(struct wgi_waiter waiter)
{
	return atomic_load(&waiter.record->state) == WGI_WAITER_ABSENT;
}

#endif
