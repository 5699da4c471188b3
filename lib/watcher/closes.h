/* SPDX-License-Identifier: MIT */
/*
 * Hearing that a segment has been closed, through the process's one inotify instance. Every death
 * closes the file that held the owner's lock, whatever its namespace and whether by exit or exec.
 */
#ifndef WGI_CLOSES_H
#define WGI_CLOSES_H

#include "segment/segment.h"
#include "watcher/watcher.h"

/* Begin with zeros and `closed`. */
struct wgi_subscriber {
	void (*closed)(struct wgi_subscriber *subscriber);
	struct wgi_list link;
	int watch; /* inotify's number for the file, or 0 */
};

/* `urgent` says that no pidfd will do instead, and draws on a reserve of instances. */
bool wgi_closes_subscribe(struct wgi_subscriber *subscriber, struct wgi_segment *segment,
                          bool urgent);
/* It is quick, and leaves the instance open. */
void wgi_closes_unsubscribe(struct wgi_subscriber *subscriber);
/* Closes the instance unless it has subscribers. It may sleep for a moment. */
void wgi_closes_tidy(void);
/* Whether the subscription still works: the host may have closed the instance. */
bool wgi_closes_are_heard(const struct wgi_subscriber *subscriber);
/* Whether an urgent subscriber would get an instance. */
bool wgi_closes_are_available(void);

/*
 * Any process can close the file at any rate, so the work that closes cause is rationed. A charge
 * is for the processor time since wgi_closes_meter(), and keeps it to one part in `share` after a
 * burst.
 */
static inline int64_t wgi_closes_meter(void)
{
	return wgi_read_clock(CLOCK_THREAD_CPUTIME_ID);
}

#define WGI_CLOSES_SHARE 40
void wgi_closes_charge(int64_t meter, int64_t share);
/* Gives back about what one death costs, since that work was not wasted. */
void wgi_closes_refund(void);
/* When there is time for more such work. */
int64_t wgi_closes_next_turn(void);

#endif
