/* SPDX-License-Identifier: MIT */
/*
 * The storm on two conditions, around a bounded stock: a wait returns 0 only with the mutex held
 * and its predicate true, a timeout leaves the mutex free, and no item is lost or made.
 */
#include <errno.h>

#include "storm.h"

enum { CAPACITY = 2 };

static wg_mutex *mutex;

static void open_mutex(void)
{
	REQUIRE(wg_mutex_open(OBJECT, WG_CREATE, 0600, &mutex) == 0);
}

static void close_mutex(void)
{
	wg_mutex_close(mutex);
}

static bool entered(int result, int64_t timeout)
{
	if (result == WG_OWNER_DIED) {
		arena->guarded->torn = false;
		REQUIRE(wg_mutex_consistent(mutex) == 0);
		arena->repairs++;
	}
	return guard_enter(arena->guarded, result, timeout);
}

static bool lock(int64_t timeout)
{
	return entered(wg_mutex_timedlock(mutex, timeout, 0), timeout);
}

static bool fits(int change)
{
	const int64_t stock = arena->guarded->value + change;

	return stock >= 0 && stock <= CAPACITY;
}

static int is_ready(void *change)
{
	REQUIRE(!arena->guarded->torn);
	return fits(*(int *)change) || arena->round % 2 == 0;
}

static void announce(wg_cond *cond)
{
	REQUIRE((random_below(8) ? wg_cond_signal(cond) : wg_cond_broadcast(cond)) == 0);
}

/* Called with the mutex held, and returns without it. */
static void trade(int change)
{
	const int64_t timeout = random_timeout();
	const bool signals_inside = random_below(2);
	wg_cond *const other_side = &arena->conds[change < 0];

	self->waiting = true;
	const int result =
		wg_cond_wait(&arena->conds[change > 0], mutex, is_ready, &change, timeout, 0);

	self->waiting = false;
	if (!entered(result, timeout)) {
		REQUIRE(wg_mutex_unlock(mutex) == -EPERM);
		return;
	}
	REQUIRE(result != 0 || is_ready(&change));
	if (fits(change))
		guard_change(arena->guarded, change);
	if (signals_inside)
		announce(other_side);
	REQUIRE(wg_mutex_unlock(mutex) == 0);
	if (!signals_inside)
		announce(other_side);
}

static void work(void)
{
	self->writing = 1;
	if (lock(random_timeout()))
		trade((self - arena->workers) % 2 ? 1 : -1);
	self->writing = 0;
}

/* Nobody who is stopped can hold up a signal. */
static void probe(void)
{
	announce(&arena->conds[random_below(2)]);
}

static void audit(void)
{
	/* The round's end is part of the predicate, and was not made under the mutex. */
	REQUIRE(lock(PATIENCE) && wg_mutex_unlock(mutex) == 0);
	REQUIRE(wg_cond_broadcast(&arena->conds[0]) == 0 &&
	        wg_cond_broadcast(&arena->conds[1]) == 0);
	await_rest(false);

	wg_status *status = snapshot();

	REQUIRE(status->holder_count == 0 && status->waiting_count == 0 && !status->owner_died);
	wg_status_free(status);
	REQUIRE(fits(0));
	guard_audit();
}

const struct workload cond_workload = {"cond", open_mutex, close_mutex, work,
                                       probe,  audit,      .spared = 0};
