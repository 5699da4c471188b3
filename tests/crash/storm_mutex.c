/* SPDX-License-Identifier: MIT */
/* The storm on a mutex: exclusion holds, and the mark is set when a writer dies and only then. */
#include <errno.h>

#include "storm.h"

enum { READER = 1, WRITER = 16 };

static wg_mutex *mutex;

static void open_mutex(void)
{
	REQUIRE(wg_mutex_open(OBJECT, WG_CREATE, 0600, &mutex) == 0);
}

static void close_mutex(void)
{
	wg_mutex_close(mutex);
}

static int lock(int64_t timeout, unsigned flags)
{
	const int result = wg_mutex_timedlock(mutex, timeout, flags);

	if (result == 0)
		REQUIRE(arena->first == arena->second);
	else
		REQUIRE(result == WG_OWNER_DIED || (result == -ETIMEDOUT && timeout != WG_FOREVER));
	return result;
}

static void repair(void)
{
	arena->second = arena->first;
	REQUIRE(wg_mutex_consistent(mutex) == 0);
	arena->repairs++;
}

static void write_once(void)
{
	self->writing = true;
	const int result = lock(random_timeout(), 0);

	if (result >= 0) {
		REQUIRE(occupy(WRITER) == WRITER || self->doomed);
		if (result == WG_OWNER_DIED)
			repair();
		arena->first++;
		dawdle();
		arena->second++;
		occupy(-WRITER);
		REQUIRE(wg_mutex_unlock(mutex) == 0);
	}
	self->writing = false;
}

static void read_once(void)
{
	if (lock(random_timeout(), WG_SHARED) < 0)
		return;
	const uint64_t seen = arena->first;

	REQUIRE(occupy(READER) < WRITER);
	dawdle();
	REQUIRE(arena->first == seen);
	occupy(-READER);
	REQUIRE(wg_mutex_runlock(mutex) == 0);
}

static void work(void)
{
	/* Rounds differ: writers alone, then a quarter, a half and three quarters readers. */
	if (random_below(4) < arena->round / 2 % 4)
		read_once();
	else
		write_once();
}

static void probe(void)
{
	if (lock(50 * US, WG_SHARED) >= 0)
		REQUIRE(wg_mutex_runlock(mutex) == 0);
}

static void audit(void)
{
	wg_status *status = snapshot();
	uint32_t dead_writers = 0;

	REQUIRE(status->holder_count == 0 && status->waiters == 0);
	REQUIRE(lock(PATIENCE, 0) == (status->owner_died ? WG_OWNER_DIED : 0));
	if (status->owner_died)
		repair();
	REQUIRE(wg_mutex_unlock(mutex) == 0);
	wg_status_free(status);

	for (unsigned i = 0; i < WORKERS; i++)
		dead_writers += arena->workers[i].writing;
	REQUIRE(atomic_exchange(&arena->repairs, 0) <= dead_writers);
}

const struct workload mutex_workload = {"mutex", open_mutex, close_mutex, work, probe, audit};
