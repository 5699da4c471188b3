/* SPDX-License-Identifier: MIT */
/* A wait for a group's round, in steps, so that a thread or a watcher can do the sleeping. */
#ifndef WGI_WAIT_H
#define WGI_WAIT_H

#include "group/group.h"

#define WGI_WAIT_PENDING 1

struct wgi_wait {
	struct wgi_park park;
	wg_group *group;
	uint64_t cleared; /* later failures are this wait's to report */
	uint64_t epoch;   /* when it began: see count.c */
	bool on_cancel;
	uint64_t joined;   /* the word when it began */
	uint32_t expected; /* the value to sleep on */
	uint32_t watched_task;
	uint64_t watched_owner;
	uint32_t sample_from;
	int64_t retry_after; /* while somebody else has the table */
};

/*
 * Both return the wait's result or WGI_WAIT_PENDING. After a pending begin the caller checks,
 * sleeps through the park between checks, and ends the park.
 */
int wgi_wait_begin(struct wgi_wait *wait, wg_group *group, int64_t timeout, unsigned flags);
int wgi_wait_check(struct wgi_wait *wait);
/* Whether a failure or a cancel that ends this wait has taken place. It makes no system call. */
bool wgi_wait_ends_early(const struct wgi_wait *wait);

static inline const wgi_u32 *wgi_wait_futex(const struct wgi_wait *wait)
{
	return wgi_low_half(&wait->group->handle.segment.shared->word);
}

#endif
