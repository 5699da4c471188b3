/* SPDX-License-Identifier: MIT */
/* A park is the state of one wait, and the one way to sleep. park.c describes the protocol. */
#ifndef WGI_PARK_H
#define WGI_PARK_H

#include "base/clock.h"
#include "wait/handle.h"
#include "watcher/watcher.h"

/* Beside WG_INTERRUPTIBLE: the wait is for bookkeeping, and goes on even after a removal. */
#define WGI_PARK_IGNORE_REMOVAL 0x10000u

/* A step's result when the wait goes on. It is neither an error nor WG_OWNER_DIED. */
#define WGI_PENDING 2

/* How much the current check may cost. */
enum wgi_depth {
	WGI_CHECK_MEMORY,   /* no probe of a suspect */
	WGI_CHECK_PROBE,    /* probes, for a small part of the time since the last */
	WGI_CHECK_THOROUGH, /* probes of every suspect, within WGI_SEARCH_LIMIT */
};

/* Other folders may read the fields. Only this one changes them. */
struct wgi_park {
	struct wgi_handle *handle; /* NULL for a wait on no segment, such as a wg_cell's */
	unsigned flags;
	int64_t timeout;
	enum wgi_depth depth;
	int ending; /* the error that follows this check, which is then the last; or 0 */

	/* What the current check has said about the coming sleep. */
	bool has_owners;
	struct wgi_suspects suspects;
	int64_t tick;
	int64_t until;
	uint32_t expected; /* of watch.futex */

	bool has_slept;
	bool hears_closes;
	int64_t deadline; /* 0 until the clock is first read */
	int64_t ticked_at;
	int64_t swept_at;
	int64_t watch_at; /* 0 until an owner is in the way */
	struct wgi_watch watch;
};

/*
 * One check of a wait. It returns the wait's result, or that of wgi_park_on(). -EBUSY means that
 * another process is in the way and will send no wake, and has the step run again shortly. A step
 * leaves nothing behind in the object unless it returns WGI_PENDING.
 */
typedef int wgi_step(struct wgi_park *park);

void wgi_park_begin(struct wgi_park *park, struct wgi_handle *handle, int64_t timeout,
                    unsigned flags);
/* Steps and sleeps until the wait has a result. It then ends the park. */
int wgi_park_run(struct wgi_park *park, wgi_step *step);

/* The parts of wgi_park_run(), for a caller that sleeps in some other way. */
int wgi_park_step(struct wgi_park *park, wgi_step *step);
void wgi_park_sleep(struct wgi_park *park);
void wgi_park_woke(struct wgi_park *park, bool timed_out);
void wgi_park_end(struct wgi_park *park);
/* Ends a wait that is asleep, by a last check that makes no probe. Returns the wait's result. */
int wgi_park_give_up(struct wgi_park *park, wgi_step *step);

/* Makes the current check thorough, and asks the kernel whether the file has been deleted. */
void wgi_park_check_all(struct wgi_park *park);

/* The rest is for steps. */

/* Plans the coming sleep, which sets `until`. Returns WGI_PENDING, or the error of a last check. */
int wgi_park_on(struct wgi_park *park, const wgi_u32 *futex, uint32_t expected);

/* Keeps the coming sleep from lasting beyond a time. */
static inline void wgi_park_limit(struct wgi_park *park, int64_t until)
{
	park->until = wgi_min(park->until, until);
}

/* Has the next tick come at most this long after the last. */
static inline void wgi_park_tick_within(struct wgi_park *park, int64_t tick)
{
	park->tick = wgi_min(park->tick, tick);
}

/* Says that the wait depends on owners that could die. The next three calls say so themselves. */
static inline void wgi_park_expect_deaths(struct wgi_park *park)
{
	park->has_owners = true;
}

/* It asks the kernel only if the depth of the check allows. */
bool wgi_park_finds_dead(struct wgi_park *park, uint64_t owner);
/* Has this owner's death end the coming sleep. A check names one owner, or one table. */
void wgi_park_watch(struct wgi_park *park, uint64_t owner);
/* Both of those for all the owners in a table, in a bounded time. true if any is dead. */
bool wgi_park_sweep(struct wgi_park *park, wgi_next_owner *table);

/* Whether spinning could help: the wait has just begun, or has just been woken. */
static inline bool wgi_park_may_spin(const struct wgi_park *park)
{
	return park->depth == WGI_CHECK_MEMORY && !park->ending;
}

int64_t wgi_park_deadline(struct wgi_park *park);
int64_t wgi_park_time_left(struct wgi_park *park);
/* Gives the handle a seat unless it has one. That counts against the timeout. */
int wgi_park_attach(struct wgi_park *park);

#endif
