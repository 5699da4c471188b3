/* SPDX-License-Identifier: MIT */
/* A driver's timers, of which there may be one for each of 10,000 groups. */
#ifndef WGI_TIMER_H
#define WGI_TIMER_H

#include "base/clock.h"
#include "base/list.h"

struct wgi_timer {
	struct wgi_list link; /* must be initialised */
	int64_t due;
};

struct wgi_timers {
	struct wgi_list near, distant, due;
	int64_t distant_due;
};

static inline void wgi_timer_cancel(struct wgi_timer *timer)
{
	wgi_list_remove(&timer->link);
}

void wgi_timers_init(struct wgi_timers *timers);
/* A distant timer may fire up to half a tick early. */
void wgi_timers_add(struct wgi_timers *timers, struct wgi_timer *timer, int64_t due);
/* Fires those that are due, for WGI_POLL at most. Returns when to call again, or WGI_NEVER. */
int64_t wgi_timers_run(struct wgi_timers *timers, void (*fired)(struct wgi_timer *timer));

#endif
