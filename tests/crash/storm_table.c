/* SPDX-License-Identifier: MIT */
/* The storm on a lock table: each lock excludes, and is marked once for a holder that dies. */
#include "storm.h"

/* The locks in use lie on different pages. */
enum { SPACING = 1000 };

static wg_locks *table;

static void open_table(void)
{
	REQUIRE(wg_locks_open(OBJECT, WG_CREATE, 0600, TABLE_LOCKS * SPACING, &table) == 0);
}

static void close_table(void)
{
	wg_locks_close(table);
}

static bool lock(uint32_t i, int64_t timeout)
{
	const int result = tries_something_new()
	                           ? await_request(wg_waitset_lock_index(request_set(), table,
	                                                                 i * SPACING, NULL),
	                                           timeout)
	                           : wg_locks_lock(table, i * SPACING, timeout, 0);

	if (result == WG_OWNER_DIED) {
		arena->guarded[i].torn = false;
		REQUIRE(wg_locks_consistent(table, i * SPACING) == 0);
		arena->repairs++;
	}
	return guard_enter(&arena->guarded[i], result, timeout);
}

static void unlock(uint32_t i)
{
	if (tries_something_new()) {
		arena->abandoned++;
		arena->guarded[i].torn = true;
		REQUIRE(wg_locks_abandon(table, i * SPACING) == 0);
	} else {
		REQUIRE(wg_locks_unlock(table, i * SPACING) == 0);
	}
}

/* Two locks are always taken in ascending order. */
static void work(void)
{
	const uint32_t first = random_below(TABLE_LOCKS), second = random_below(TABLE_LOCKS);

	self->writing = second > first ? 2 : 1;
	if (lock(first, random_timeout())) {
		if (second > first && lock(second, random_timeout())) {
			guard_change(&arena->guarded[second], 1);
			unlock(second);
		}
		guard_change(&arena->guarded[first], 1);
		unlock(first);
	}
	self->writing = 0;
}

static void probe(void)
{
	const uint32_t i = random_below(TABLE_LOCKS);

	if (lock(i, 50 * US))
		unlock(i);
}

static void audit(void)
{
	wg_status *status = snapshot();
	const uint32_t repairs = arena->repairs;

	REQUIRE(status->holder_count == 0 && status->waiters == 0 && status->waiting_count == 0);
	for (uint32_t i = 0; i < TABLE_LOCKS; i++) {
		REQUIRE(lock(i, PATIENCE));
		unlock(i);
	}
	REQUIRE((arena->repairs != repairs) == (status->owner_died != 0));
	wg_status_free(status);
	guard_audit();
}

const struct workload table_workload = {"table", open_table, close_table, work,
                                        probe,   audit,      .spared = 0};
