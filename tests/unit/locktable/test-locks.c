/* SPDX-License-Identifier: MIT */
/* Locking and waiting in a table, among processes that neither die nor stop. */
#include "table.h"

TABLE_TEST(each_index_excludes_by_itself, BACKENDS)
{
	make_table(8);
	actor *other = process_after(reopen_table);

	expect_ok(lock_first());
	expect_ok(run(other, lock_second));
	expect_eq(try_index(SECOND_LOCK), -ETIMEDOUT);
	block(other, lock_first);
	expect_ok(unlock_first());
	expect_ok(result_of(other));
	expect_eq(wg_locks_lock(table, FIRST_LOCK, BRIEFLY, 0), -ETIMEDOUT);
	expect_ok(try_index(0));
	expect_ok(try_index(7));
}

TABLE_TEST(lock_is_not_recursive_and_any_thread_unlocks, THREADS)
{
	make_table(8);
	expect_ok(lock_first());
	expect_eq(wg_locks_lock(table, FIRST_LOCK, BRIEFLY, 0), -ETIMEDOUT);
	actor *second = block(new_thread(), lock_first);

	expect_ok(run(new_thread(), unlock_first));
	expect_ok(result_of(second));
	expect_ok(unlock_first());
	expect_eq(unlock_first(), -EPERM);
}

TABLE_TEST(releasing_what_is_not_held_changes_nothing, ONCE)
{
	make_table(8);
	expect_eq(unlock_first(), -EPERM);
	actor *holder = process_after(lock_first);

	expect_ok(lock_second());
	expect_eq(unlock_first(), -EPERM);
	expect_eq(wg_locks_consistent(table, FIRST_LOCK), -EPERM);
	expect_eq(wg_locks_consistent(table, 0), -EPERM);
	expect_eq(run(new_process(), unlock_second), -EPERM);
	expect_ok(run(holder, unlock_first));
	expect_ok(unlock_second());
}

TABLE_TEST(bad_arguments_are_refused, ONCE)
{
	static const uint32_t beyond[] = {8, WG_LOCKS_MAX, UINT32_MAX};

	make_table(8);
	expect_ok(wg_locks_attach(table));
	for (int i = 0; i < LENGTH(beyond); i++) {
		expect_eq(try_index(beyond[i]), -ERANGE);
		expect_eq(wg_locks_unlock(table, beyond[i]), -ERANGE);
		expect_eq(wg_locks_consistent(table, beyond[i]), -ERANGE);
	}
	expect_eq(wg_locks_lock(table, 0, -1, 0), -EINVAL);
	expect_eq(wg_locks_lock(table, 0, 0, WG_SHARED), -EINVAL);
	expect_eq(wg_locks_lock(NULL, 0, 0, 0), -EINVAL);
	expect_eq(wg_locks_unlock(NULL, 0), -EINVAL);
	expect_eq(wg_locks_consistent(NULL, 0), -EINVAL);
	expect_eq(wg_locks_count(NULL), -EINVAL);
	expect_eq(wg_locks_attach(NULL), -EINVAL);
	expect_eq(wg_locks_open(TABLE, 0, 0, 0, NULL), -EINVAL);
	wg_locks_close(NULL);
	expect_eq(snapshot(TABLE)->holder_count, 0);
}

TABLE_TEST(release_serves_the_waiter_for_its_own_index, BACKENDS)
{
	make_table(8);
	expect_ok(lock_first());
	expect_ok(lock_second());
	actor *older = start_waiter(lock_first);
	actor *younger = start_waiter(lock_second);

	sleep_for(BRIEFLY);
	expect_ok(unlock_second());
	expect_ok(result_of(younger));
	expect(is_busy(older));
	expect_ok(unlock_first());
	expect_ok(result_of(older));
}

TABLE_TEST(holder_that_locks_again_at_once_starves_no_waiter, ONCE)
{
	make_table(8);
	expect_ok(lock_first());
	actor *waiter = start_waiter(lock_first);

	eventually(unlock_first() == 0 && try_index(FIRST_LOCK) == -ETIMEDOUT);
	expect_ok(result_of(waiter));
}

TABLE_TEST(handler_ends_an_interruptible_wait, BACKENDS)
{
	make_table(8);
	expect_ok(lock_first());
	actor *waiter = start_waiter(lock_first);

	eventually((interrupt(waiter), !is_busy(waiter)));
	expect_eq(result_of(waiter), -EINTR);
	expect_ok(unlock_first());
	expect_ok(try_index(FIRST_LOCK));
}

TABLE_TEST(uncontended_calls_make_no_system_call, ONCE)
{
	need(!SANITIZED, "a sanitizer makes system calls of its own");
	make_table(10000);
	const pid_t child = spawn();

	if (child == 0) {
		expect_ok(wg_locks_attach(table));
		forbid_calls();
		for (uint32_t index = 0; index < wg_locks_count(table); index++) {
			expect_ok(wg_locks_lock(table, index, WG_FOREVER, 0));
			expect_ok(wg_locks_consistent(table, index));
			expect_ok(wg_locks_unlock(table, index));
		}
		_exit(0);
	}
	expect_ok(reap(child));
}

enum { BUCKETS = 3 };

static struct bucket {
	long total; /* plain memory, so only the lock orders its use */
	atomic_long expected;
	atomic_int inside;
} * buckets;

static void hammer(int worker)
{
	static const int64_t timeouts[] = {WG_FOREVER, WG_FOREVER, 0, MS / 50, 2 * MS};
	uint64_t seed = (uint64_t)worker;

	for (int i = 0; i < 5000; i++) {
		const uint32_t index = random_below(&seed, BUCKETS);
		const int64_t timeout = timeouts[random_below(&seed, LENGTH(timeouts))];
		const int result = wg_locks_lock(table, index, timeout, 0);
		struct bucket *const bucket = &buckets[index];

		if (result == -ETIMEDOUT && timeout != WG_FOREVER)
			continue;
		expect_ok(result);
		expect_eq(atomic_fetch_add_explicit(&bucket->inside, 1, memory_order_relaxed), 0);
		bucket->total++;
		if (random_below(&seed, 500) == 0)
			sleep_for(MS);
		atomic_fetch_add_explicit(&bucket->expected, 1, memory_order_relaxed);
		atomic_fetch_sub_explicit(&bucket->inside, 1, memory_order_relaxed);
		expect_ok(wg_locks_unlock(table, index));
	}
}

static void expect_exclusion(int processes, int threads)
{
	buckets = share(BUCKETS * sizeof(*buckets));
	make_table(BUCKETS);
	together(processes, threads, hammer);
	for (uint32_t index = 0; index < BUCKETS; index++) {
		expect(buckets[index].total > 0);
		expect_eq(buckets[index].total, buckets[index].expected);
		expect_ok(try_index(index));
	}
}

TABLE_TEST(processes_and_threads_exclude_each_other, BACKENDS)
{
	expect_exclusion(6, 4);
}

TABLE_TEST(threads_exclude_each_other, THREADS)
{
	expect_exclusion(0, 6);
}
