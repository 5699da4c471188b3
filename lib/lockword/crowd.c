/* SPDX-License-Identifier: MIT */
/* A leaky bucket: each turn moves a time further ahead of the clock, which catches up with it. */
#include "lockword/crowd.h"

#define PER_TURN     (2 * WGI_MS)
#define CROWDED_LEAD (6 * WGI_MS)
#define LONGEST_LEAD (48 * WGI_MS)

/* An owner that is in the way for this long is worth a watcher even in a crowd. */
#define POLL_FOR (10 * WGI_MS)

static int64_t lead_of(const struct wgi_shared *shared, int64_t now)
{
	const int64_t time = atomic_load(&shared->lock.crowding);

	return wgi_within(now, time, 2 * LONGEST_LEAD) ? time - now : 0;
}

void wgi_crowd_note_turn(struct wgi_shared *shared, int64_t now)
{
	atomic_store(&shared->lock.crowding,
	             now + wgi_min(lead_of(shared, now) + PER_TURN, LONGEST_LEAD));
}

bool wgi_is_crowded(const struct wgi_shared *shared, int64_t now)
{
	return lead_of(shared, now) > CROWDED_LEAD;
}

void wgi_crowd_watch(struct wgi_park *park, uint64_t owner, int64_t since, int64_t now)
{
	if (now - since < POLL_FOR && wgi_is_crowded(wgi_park_handle(park)->segment.shared, now))
		wgi_park_limit(park, now + WGI_SHORT_WAIT);
	else
		wgi_park_watch(park, owner);
}
