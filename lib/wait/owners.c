/* SPDX-License-Identifier: MIT */
/*
 * What a park learns of the owners that stand in its way: whether they are dead, by as much as the
 * depth of the current check allows, and how to be woken when they die. park.h declares all of it.
 */
#include "wait/park.h"

/*
 * What one sweep may spend on probes, each of which costs in proportion to the locks on the file.
 * Where pidfds follow every owner, only an exec is left for it to find.
 */
#define SWEEP_WATCHED   (2 * WGI_MS)
#define SWEEP_UNWATCHED (20 * WGI_MS)

/*
 * While the watcher hears of every close, it does the probing. With more than a few records, a park
 * then spends only this in each long tick, so that even a close that went unheard is found in the
 * end. It is spent all at once, because the first probe of a run costs the most.
 */
#define SWEEP_BACKSTOP (150 * WGI_US)
#define FEW_RECORDS    32u

static void lock_watchers(const struct wgi_park *park)
{
	if (!(park->flags & WGI_PARK_LOCKED))
		wgi_process_lock(WGI_LOCK_WATCHERS);
}

static void unlock_watchers(const struct wgi_park *park)
{
	if (!(park->flags & WGI_PARK_LOCKED))
		wgi_process_unlock(WGI_LOCK_WATCHERS);
}

void wgi_park_end(struct wgi_park *park)
{
	if (!park->listening)
		return;
	lock_watchers(park);
	wgi_deathwatch_leave(park->handle->deathwatch, &park->listener);
	park->listening = false;
	unlock_watchers(park);
}

static bool is_ours(const struct wgi_park *park, uint64_t owner)
{
	return wgi_seat_is_taken(&park->handle->seat) && park->handle->seat.owner == owner;
}

bool wgi_park_finds_dead(struct wgi_park *park, uint64_t owner)
{
	struct wgi_segment *const segment = &park->handle->segment;
	const bool probe = park->depth != WGI_CHECK_MEMORY && !is_ours(park, owner);
	struct stat file;

	/* A lock on some other file that has our descriptor's number would pass for life. */
	if (probe && park->timeout == 0 && !park->probed) {
		wgi_segment_fd(segment, &file);
		park->probed = true;
	}

	const bool dead =
		probe ? wgi_owner_is_dead(segment, owner) : wgi_owner_is_known_dead(segment, owner);

	park->owners |= !dead;
	return dead;
}

/* A wait that may yet be short starts no watcher, unless its next check is a long tick away. */
static bool is_too_early(const struct wgi_park *park)
{
	return park->depth == WGI_CHECK_MEMORY && !park->slow;
}

/* true with WGI_LOCK_WATCHERS held, if this check is to have owners followed and they can be. */
static bool begin_watching(struct wgi_park *park)
{
	struct wgi_handle *const handle = park->handle;

	if (is_too_early(park) || park->ending || handle->backend == WGI_ONLY_FUTEX ||
	    (park->flags & WGI_PARK_NESTED))
		return false;
	lock_watchers(park);

	wgi_deathwatch_open(&handle->deathwatch, &handle->segment, handle->backend);

	const int error = handle->deathwatch
	                          ? wgi_deathwatch_listen(handle->deathwatch, &park->listener)
	                          : -ENOMEM;

	if (error) {
		unlock_watchers(park);
		/* Any other lack leaves the wait to its ticks. */
		if (error == -EOPNOTSUPP && !(park->flags & WGI_PARK_IGNORE_REMOVAL))
			park->ending = error;
		return false;
	}
	park->listening = true;
	return true;
}

static enum wgi_sight watch_owner(struct wgi_park *park, uint64_t owner)
{
	const enum wgi_sight sight = wgi_deathwatch_add(park->handle->deathwatch, owner);

	/* Ever less often, since the parent that is to tell the pid may be stopped. */
	if (sight == WGI_NO_PID_YET) {
		wgi_park_limit(park, wgi_now() + park->pid_retry);
		park->pid_retry = wgi_min(2 * park->pid_retry, WGI_TICK);
	}
	/* A verdict from before we listened alerted nobody. */
	if (wgi_owner_is_known_dead(&park->handle->segment, owner))
		wgi_park_limit(park, 0);
	return sight;
}

void wgi_park_watch(struct wgi_park *park, uint64_t owner)
{
	park->unwatched = is_too_early(park) ? owner : 0;
	if (!is_ours(park, owner) && begin_watching(park)) {
		watch_owner(park, owner);
		unlock_watchers(park);
	}
}

/* Takes up where the last sweep of this handle stopped. */
static bool probe_in_turn(struct wgi_park *park, uint32_t top, wgi_owner_at *owner_at,
                          int64_t budget)
{
	struct wgi_handle *const handle = park->handle;
	const int64_t stop = wgi_now() + budget;
	uint32_t index = atomic_load(&handle->sweep_from);
	uint64_t previous = 0;
	bool found = false;

	for (uint32_t i = 0; i < top; i++) {
		index = (index + 1) % top;

		const uint64_t owner = owner_at(&handle->segment, index);

		if (owner == 0 || owner == previous)
			continue;
		previous = owner;
		found |= wgi_park_finds_dead(park, owner);
		if (wgi_now() > stop)
			break;
	}
	atomic_store(&handle->sweep_from, index);
	return found;
}

static bool probe_as_backstop(struct wgi_park *park, uint32_t top, wgi_owner_at *owner_at)
{
	park->owners = true;
	if (park->ticked - park->backstopped < WGI_LONG_TICK)
		return false;
	park->backstopped = park->ticked;
	return probe_in_turn(park, top, owner_at, SWEEP_BACKSTOP);
}

/* What a pass over the records in memory has found. */
struct survey {
	bool dead;
	bool others;       /* some owner is not this handle */
	bool all_followed; /* by pidfds */
	bool all_added;    /* to the deathwatch */
	uint32_t version;  /* the deathwatch's, from before the owners were added */
};

static struct survey watch_all(struct wgi_park *park, uint32_t top, wgi_owner_at *owner_at)
{
	struct wgi_segment *const segment = &park->handle->segment;
	struct survey survey = {0};
	bool watching = false;

	for (uint32_t index = 0; index < top && !survey.dead; index++) {
		const uint64_t owner = owner_at(segment, index);

		if (owner == 0)
			continue;
		park->owners = true;
		survey.dead = wgi_owner_is_known_dead(segment, owner);
		if (survey.dead || is_ours(park, owner))
			continue;
		if (!survey.others) {
			survey.others = true;
			survey.all_followed = survey.all_added = watching = begin_watching(park);
			if (watching && top > FEW_RECORDS)
				survey.version = wgi_deathwatch_version(park->handle->deathwatch);
		}
		if (watching) {
			const enum wgi_sight sight = watch_owner(park, owner);

			survey.all_followed &= sight == WGI_FOLLOWED;
			survey.all_added &= sight != WGI_NO_PID_YET;
		}
	}
	if (watching)
		unlock_watchers(park);
	return survey;
}

/* Whether no owner can have died since this park last passed over all the records. */
static bool nothing_has_closed(struct wgi_park *park)
{
	if (park->swept_version == 0 || !begin_watching(park))
		return false;

	const uint32_t version = wgi_deathwatch_version(park->handle->deathwatch);

	unlock_watchers(park);
	return version == park->swept_version;
}

bool wgi_park_sweep(struct wgi_park *park, uint32_t top, wgi_owner_at *owner_at)
{
	/* Anything but a tick may mean new owners, and has cleared park->swept. */
	const bool only_ticked = park->swept == owner_at && park->depth == WGI_CHECK_ALL;

	if (only_ticked && nothing_has_closed(park))
		return probe_as_backstop(park, top, owner_at);

	const struct survey survey = watch_all(park, top, owner_at);

	park->swept = survey.all_added && !survey.dead ? owner_at : NULL;
	park->swept_version = survey.version;
	if (survey.dead || !survey.others || park->depth != WGI_CHECK_ALL)
		return survey.dead;
	if (only_ticked && survey.version != 0)
		return probe_as_backstop(park, top, owner_at);
	return probe_in_turn(park, top, owner_at,
	                     survey.all_followed ? SWEEP_WATCHED : SWEEP_UNWATCHED);
}
