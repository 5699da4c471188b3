/* SPDX-License-Identifier: MIT */
/* Monotonic time in nanoseconds. */
#ifndef WGI_CLOCK_H
#define WGI_CLOCK_H

#include <time.h>

#include "base/times.h"

static inline int64_t wgi_read_clock(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return (int64_t)now.tv_sec * WGI_SECOND + now.tv_nsec;
}

static inline int64_t wgi_now(void)
{
	return wgi_read_clock(CLOCK_MONOTONIC);
}

static inline int64_t wgi_after(int64_t now, int64_t interval)
{
	return interval > WGI_NEVER - now ? WGI_NEVER : now + interval;
}

/* Whether a time from shared memory, which may be any value, lies in the last `interval`. */
static inline int wgi_within(int64_t then, int64_t now, int64_t interval)
{
	return (uint64_t)now - (uint64_t)then < (uint64_t)interval;
}

#endif
