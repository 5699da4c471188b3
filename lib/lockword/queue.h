/* SPDX-License-Identifier: MIT */
/* A lock's waiters, in order of arrival. Each sleeps on a record of its own. */
#ifndef WGI_QUEUE_H
#define WGI_QUEUE_H

#include "base/clock.h"
#include "segment/snapshot.h"

/* How long a waiter that has been woken is given to come. */
#define WGI_LOCK_GRACE (10 * WGI_MS)

/* The front of a queue is so many waiters. They guard against the holder's death for the rest. */
#define WGI_QUEUE_FRONT 16u

/* The locks of a table share the records of one segment, and a key tells their waiters apart. */
struct wgi_queue {
	struct wgi_segment *segment;
	uint32_t key; /* 0 for the segment's own lock */
};

struct wgi_waiter {
	struct wgi_entry *entry; /* NULL for nobody */
	uint64_t ticket;
};

/* The entry is NULL when there is no room, and such a waiter has to poll. */
struct wgi_waiter wgi_queue_enter(struct wgi_queue queue, uint64_t owner, int64_t now);
void wgi_queue_leave(struct wgi_queue queue, struct wgi_waiter waiter, uint64_t owner);

/* The first waiter that is not absent. */
struct wgi_waiter wgi_queue_first(struct wgi_queue queue);
struct wgi_waiter wgi_queue_find(struct wgi_queue queue, uint64_t ticket);
/* How many are ahead that would answer a wake, up to WGI_QUEUE_FRONT. It asks the kernel. */
uint32_t wgi_queue_rank(struct wgi_queue queue, struct wgi_waiter waiter);

/* Goes on until one answers. */
void wgi_queue_wake_first(struct wgi_queue queue);
/* Has the first `count` waiters check the lock, and so many `backups` after them tick often. */
void wgi_queue_wake_front(struct wgi_queue queue, uint32_t count, uint32_t backups);
/* Counts the unanswered wakes of one search, and keeps a long run of them cheap. */
void wgi_queue_count_unanswered(struct wgi_queue queue, uint32_t *unanswered);

/* These two cover every key. A snapshot has the live waiters, stopped ones too. */
void wgi_queue_wake_all(struct wgi_segment *segment);
/* `holder` is an owner that the caller lists itself, or 0. */
int wgi_queue_describe(struct wgi_segment *segment, uint64_t holder, struct wgi_snapshot *snapshot);

/*
 * Has a waiter check the lock. false if it will not: it has left, or it should be asleep and is
 * not, being stopped or dead. It is then absent until it runs again.
 */
bool wgi_waiter_wake(struct wgi_waiter waiter);
/* It asks the kernel, and disturbs nobody. */
bool wgi_waiter_is_asleep(struct wgi_waiter waiter);
/* For a waiter that was woken and has not come. */
void wgi_waiter_skip(struct wgi_waiter waiter);
/* Tells wakers when the coming sleep will time out. */
void wgi_waiter_set_timer(struct wgi_waiter waiter, int64_t until);
/* Whether its timer has only just fired, or will within the interval. */
bool wgi_waiter_wakes_within(struct wgi_waiter waiter, int64_t now, int64_t interval);

#endif
