/* SPDX-License-Identifier: MIT */
/* The lock table under test, and the steps that its suites share. */
#ifndef TEST_TABLE_H
#define TEST_TABLE_H

#include "support/suite.h"

#define TABLE "table"

/* The lock that the steps take, and its neighbour. */
enum { FIRST_LOCK = 5, SECOND_LOCK = 6 };

static wg_locks *table;

static inline void make_table(uint32_t count)
{
	expect_ok(wg_locks_open(TABLE, WG_CREATE | WG_EXCL, 0600, count, &table));
}

static inline int close_table(void)
{
	wg_locks_close(table);
	table = NULL;
	return 0;
}

/* A test after which the table is closed, as the objects of support/objects.h are. */
#define TABLE_TEST(name, traits)       \
	static void name##_body(void); \
	TEST(name, traits)             \
	{                              \
		name##_body();         \
		close_table();         \
	}                              \
	static void name##_body(void)

static inline int reopen_table(void)
{
	close_table();
	return wg_locks_open(TABLE, 0, 0, 0, &table);
}

static inline int try_index(uint32_t index)
{
	return wg_locks_lock(table, index, 0, 0);
}

static inline int lock_first(void)
{
	return wg_locks_lock(table, FIRST_LOCK, WG_FOREVER, WG_INTERRUPTIBLE);
}

static inline int unlock_first(void)
{
	return wg_locks_unlock(table, FIRST_LOCK);
}

static inline int lock_second(void)
{
	return wg_locks_lock(table, SECOND_LOCK, WG_FOREVER, 0);
}

static inline int unlock_second(void)
{
	return wg_locks_unlock(table, SECOND_LOCK);
}

/* Returns once the new process is in the queue, and asleep. */
static inline actor *start_waiter(step_fn *step)
{
	const uint32_t waiters = snapshot(TABLE)->waiters;
	actor *who = block(new_process(), step);

	eventually(snapshot(TABLE)->waiters > waiters);
	await_sleep(who);
	return who;
}

#endif
