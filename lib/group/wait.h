/* SPDX-License-Identifier: MIT */
/* A wait for a group's round, in steps, so that a blocking call or a waitset can drive it. */
#ifndef WGI_WAIT_H
#define WGI_WAIT_H

#include "group/group.h"

/* Beside WG_FAIL_FAST: the wait is also woken when the counter reaches 0. */
#define WGI_WAIT_FOR_COUNTER 0x20000u
/* Likewise: other waits watch the owners, so this one need not until its first tick. */
#define WGI_WAIT_FOLLOWS 0x40000u

struct wgi_wait {
	struct wgi_park park;
	wg_group *group;
	uint64_t cleared; /* later failures are this wait's to report */
	uint64_t epoch;   /* when it began: see count.c */
	uint64_t joined;  /* the word when it began */
	uint32_t watched_task;
	uint64_t watched_owner;
	int64_t retry_after; /* while somebody else has the table */
};

/* Returns the wait's result, or WGI_PENDING with the park begun and ready for wgi_wait_step(). */
int wgi_wait_begin(struct wgi_wait *wait, wg_group *group, int64_t timeout, unsigned flags);
int wgi_wait_step(struct wgi_park *park);

#endif
