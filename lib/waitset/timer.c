/* SPDX-License-Identifier: MIT */
/*
 * Timers in two unsorted lists. Distant ones are rounded down to a grid, so that one pass over
 * their list serves them all and a single event never pays for it.
 */
#include "waitset/timer.h"

#include "base/atomic.h"

void wgi_timers_init(struct wgi_timers *timers)
{
	wgi_list_init(&timers->near);
	wgi_list_init(&timers->distant);
	wgi_list_init(&timers->due);
	timers->distant_due = WGI_NEVER;
}

void wgi_timers_add(struct wgi_timers *timers, struct wgi_timer *timer, int64_t due)
{
	const int64_t grid = WGI_TICK / 2;
	const bool distant = due > wgi_now() + grid;

	timer->due = distant ? due - due % grid : due;
	wgi_list_move(distant ? &timers->distant : &timers->near, &timer->link);
	if (distant)
		timers->distant_due = wgi_min(timers->distant_due, timer->due);
}

/* Moves the timers that are due, and returns the earliest time among the rest. */
static int64_t collect(struct wgi_timers *timers, struct wgi_list *list, int64_t now)
{
	int64_t earliest = WGI_NEVER;

	wgi_list_each (link, list) {
		const int64_t due = wgi_container(link, struct wgi_timer, link)->due;

		if (due <= now)
			wgi_list_move(&timers->due, link);
		else
			earliest = wgi_min(earliest, due);
	}
	return earliest;
}

int64_t wgi_timers_run(struct wgi_timers *timers, void (*fired)(struct wgi_timer *timer))
{
	const int64_t now = wgi_now();

	if (timers->distant_due <= now)
		timers->distant_due = collect(timers, &timers->distant, now);
	collect(timers, &timers->near, now);
	while (!wgi_list_empty(&timers->due)) {
		struct wgi_timer *const timer =
			wgi_container(timers->due.next, struct wgi_timer, link);

		/* A long run of timers stands aside, for long enough that others get the lock. */
		if (wgi_now() - now > WGI_POLL)
			return wgi_now() + WGI_MOMENT;
		wgi_timer_cancel(timer);
		fired(timer);
	}
	if (wgi_list_empty(&timers->distant))
		timers->distant_due = WGI_NEVER;
	return wgi_min(timers->distant_due, collect(timers, &timers->near, INT64_MIN));
}
