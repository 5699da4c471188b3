/* SPDX-License-Identifier: MIT */
/* Monotonic time in nanoseconds. A deadline of WG_FOREVER never comes. */
#ifndef WGCTL_CLOCK_H
#define WGCTL_CLOCK_H

#include <stdint.h>

#define MILLISECOND INT64_C(1000000)
#define SECOND      (1000 * MILLISECOND)

int64_t clock_now(void);
int64_t deadline_after(int64_t timeout_ns);
int64_t time_until(int64_t deadline);

static inline int64_t least(int64_t a, int64_t b)
{
	return a < b ? a : b;
}

/* How long a live view should rest after a refresh that began at the given time. */
int64_t rest_after_refresh(int64_t began);

#endif
