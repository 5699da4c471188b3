/* SPDX-License-Identifier: MIT */
/* What a check learns of the owners in its way, as far as its depth allows. park.h declares it. */
#include "wait/park.h"

/* A sleeper that hears no closes spends up to this part of its time on sweeps. */
#define SHARE_OF_A_CORE 5

static uint64_t own_owner(const struct wgi_park *park)
{
	return wgi_seat_is_taken(&park->handle->seat) ? park->handle->seat.owner : 0;
}

/*
 * A lock on some other file that has our descriptor's number would pass for life. Each tick finds
 * that out, but a call that only tries has no tick.
 */
static void check_descriptor(struct wgi_park *park)
{
	struct stat file;

	if (park->timeout == 0)
		wgi_segment_fd(&park->handle->segment, &file);
}

bool wgi_park_finds_dead(struct wgi_park *park, uint64_t owner)
{
	struct wgi_segment *const segment = &park->handle->segment;

	if (wgi_owner_is_known_dead(segment, owner))
		return true;
	if (owner == own_owner(park))
		return false;
	wgi_park_expect_deaths(park);
	if (park->depth == WGI_CHECK_MEMORY)
		return false;
	check_descriptor(park);
	return wgi_owner_is_dead(segment, owner);
}

void wgi_park_watch(struct wgi_park *park, uint64_t owner)
{
	if (owner == 0 || owner == own_owner(park))
		return;
	wgi_park_expect_deaths(park);
	park->suspects = (struct wgi_suspects){.segment = &park->handle->segment, .one = owner};
}

/* Where the watcher hears every close, it does the sweeping, and ours is only a backstop. */
static int64_t time_for_sweep(const struct wgi_park *park, int64_t now)
{
	if (park->depth == WGI_CHECK_THOROUGH)
		return WGI_SEARCH_LIMIT;
	if (park->hears_closes)
		return WGI_SLICE;
	return wgi_min((now - park->swept_at) / SHARE_OF_A_CORE, WGI_SEARCH_LIMIT);
}

/* Takes up where the handle's last sweep stopped, so that every owner is probed in the end. */
static bool sweep_in_turn(struct wgi_park *park)
{
	const int64_t now = wgi_now();
	const int64_t stop = now + time_for_sweep(park, now);
	const uint32_t start = atomic_load(&park->handle->sweep_from);
	uint32_t index = start;

	check_descriptor(park);

	bool found = wgi_suspects_sweep(&park->suspects, &index, stop);

	if (index == 0 && start != 0)
		found |= wgi_suspects_sweep(&park->suspects, &index, stop);
	atomic_store(&park->handle->sweep_from, index);
	park->swept_at = now;
	return found;
}

bool wgi_park_sweep(struct wgi_park *park, wgi_next_owner *table)
{
	const struct wgi_suspects suspects = {&park->handle->segment, 0, table, own_owner(park)};
	uint32_t index = 0;
	uint64_t owner = wgi_suspects_next(&suspects, &index);

	/* There may be none only for the moment, and nothing wakes us when a new owner comes. */
	wgi_park_expect_deaths(park);
	if (owner == 0)
		return false;
	park->suspects = suspects;
	if (park->depth == WGI_CHECK_MEMORY)
		return false;
	for (; owner != 0; owner = wgi_suspects_next(&suspects, &index))
		if (wgi_owner_is_known_dead(suspects.segment, owner))
			return true;
	return sweep_in_turn(park);
}
