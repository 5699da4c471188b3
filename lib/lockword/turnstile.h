/* SPDX-License-Identifier: MIT */
/*
 * A queue in front of a futex, for permits and for vacancies at a group's limit. turnstile.c
 * explains the protocol. A caller that found nothing to take does this:
 *
 *     wgi_turnstile_enter()
 *     do {
 *             rank = wgi_turnstile_check()
 *             if it is WGI_RANK_FIRST, or the park's last check: try to take, and stop if it can
 *             unless it is WGI_RANK_FAR: recover what dead owners hold
 *     } while (wgi_turnstile_sleep() == 0)
 *     wgi_turnstile_leave()
 */
#ifndef WGI_TURNSTILE_H
#define WGI_TURNSTILE_H

#include "segment/snapshot.h"
#include "wait/park.h"

enum wgi_rank {
	WGI_RANK_FIRST, /* admitted: it sleeps on the resource's futex */
	WGI_RANK_NEAR,  /* it follows the owners too, in case those ahead are stopped */
	WGI_RANK_FAR,   /* it minds only the waiters ahead, and ticks slowly */
};

/* A record and the ticket that was in it. The record may since have gone to another waiter. */
struct wgi_ticket {
	struct wgi_place *place; /* NULL for nobody */
	uint64_t number;
};

/* One thread's stay in the queue. Its fields are the turnstile's. */
struct wgi_turnstile {
	struct wgi_park *park;
	struct wgi_ticket self;
	struct wgi_ticket ahead;
	enum wgi_rank rank;
	bool lasting; /* it has slept through a tick */
	int64_t first_since;
};

/* Whether a caller that is able to wait must queue, even if there is something to take. */
static inline bool wgi_turnstile_is_reserved(const struct wgi_shared *shared)
{
	/* This is a hint, so it needs no ordering. */
	return wgi_unlikely(wgi_load_relaxed(&shared->first_starves));
}

static inline enum wgi_rank wgi_turnstile_rank(const struct wgi_turnstile *turnstile)
{
	return turnstile->rank;
}

/* With an owner of 0, or with no room for a record, the caller is first and waits unordered. */
void wgi_turnstile_enter(struct wgi_turnstile *turnstile, struct wgi_park *park, uint64_t owner);
/*
 * `available` says that there is something to take, which those ahead should be taking. `owned`
 * says that an owner's death could free something, so that the waiters ahead are worth following.
 */
enum wgi_rank wgi_turnstile_check(struct wgi_turnstile *turnstile, bool available, bool owned);
/* wgi_park_sleep(), on this futex if the caller is first and on its own record if not. */
int wgi_turnstile_sleep(struct wgi_turnstile *turnstile, const wgi_u32 *futex, uint32_t expected);

/*
 * Admits the next waiter, and wakes it. With a `futex` it is moved there asleep instead, if it can
 * be. The result is then true, and the caller must see to it that the next release wakes that
 * futex, and that a waiter who is woken there and is not first passes the wake on.
 */
bool wgi_turnstile_leave(struct wgi_turnstile *turnstile, const wgi_u32 *futex);

/* For a releaser whose wake of the resource's futex found nobody. Async-signal-safe. */
void wgi_turnstile_hurry(struct wgi_segment *segment);

/* Lists the live waiters in order, and counts them and the other sleepers on the futex. */
void wgi_turnstile_describe(struct wgi_segment *segment, const wgi_u32 *futex,
                            struct wgi_snapshot *snapshot);

#endif
