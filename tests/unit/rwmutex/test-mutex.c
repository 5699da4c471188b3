/* SPDX-License-Identifier: MIT */
/* The exclusive lock. */
#include "support/suite.h"

static int mark_consistent(void)
{
	return wg_mutex_consistent(mutex);
}

TEST(lock_excludes_until_unlocked, BACKENDS)
{
	make_mutex();
	actor *other = process_after(reopen_objects);

	expect_ok(do_lock());
	expect_eq(run(other, try_lock), -ETIMEDOUT);
	block(other, do_lock);
	expect_ok(do_unlock());
	expect_ok(result_of(other));
	expect_eq(try_lock(), -ETIMEDOUT);
}

TEST(lock_is_not_recursive, ONCE)
{
	make_mutex();
	expect_ok(do_lock());
	expect_eq(try_lock(), -ETIMEDOUT);
	expect_eq(wg_mutex_timedlock(mutex, TICKS, 0), -ETIMEDOUT);
	expect_eq(wg_mutex_timedlock(mutex, BRIEFLY, WG_SHARED), -ETIMEDOUT);
	expect_ok(do_unlock());
	expect_eq(do_unlock(), -EPERM);
}

TEST(second_thread_on_the_handle_blocks_and_any_thread_unlocks, BACKENDS | THREADS)
{
	make_mutex();
	expect_ok(do_lock());
	actor *second = block(new_thread(), do_lock);

	expect_ok(run(new_thread(), do_unlock));
	expect_ok(result_of(second));
	expect_ok(do_unlock());
}

TEST(releasing_what_is_not_held_changes_nothing, ONCE)
{
	wg_mutex *other;

	make_mutex();
	expect_eq(do_unlock(), -EPERM);
	expect_eq(do_runlock(), -EPERM);
	expect_eq(mark_consistent(), -EPERM);
	expect_ok(wg_mutex_open(MUTEX, 0, 0, &other));
	expect_ok(wg_mutex_lock(other));
	expect_eq(try_lock(), -ETIMEDOUT);
	expect_eq(do_unlock(), -EPERM);
	expect_eq(mark_consistent(), -EPERM);
	expect_eq(wg_mutex_runlock(other), -EPERM);
	expect_eq(try_lock(), -ETIMEDOUT);
	expect_ok(wg_mutex_unlock(other));
	wg_mutex_close(other);
	expect_ok(try_lock());
}

TEST(every_locker_is_told_of_a_death_until_a_writer_repairs, BACKENDS)
{
	make_mutex();
	kill_actor(process_after(do_lock));
	expect_eq(do_lock(), WG_OWNER_DIED);
	expect_ok(do_unlock());
	expect_eq(do_rlock(), WG_OWNER_DIED);
	expect_eq(mark_consistent(), -EPERM);
	expect_ok(do_runlock());
	reopen_objects();
	expect_eq(try_lock(), WG_OWNER_DIED);
	expect_ok(mark_consistent());
	expect_ok(do_unlock());
	expect_ok(do_lock());
	expect_ok(mark_consistent());
}

TEST(death_during_repair_marks_the_lock_again, BACKENDS)
{
	make_mutex();
	kill_actor(process_after(do_lock));
	actor *repairer = new_process();

	expect_eq(run(repairer, do_lock), WG_OWNER_DIED);
	expect_ok(run(repairer, mark_consistent));
	kill_actor(repairer);
	expect_eq(do_lock(), WG_OWNER_DIED);
}

static int lock_and_die(void)
{
	expect_eq(do_lock(), WG_OWNER_DIED);
	return raise(SIGKILL);
}

TEST(lock_passes_down_a_queue_of_holders_that_each_die, BACKENDS)
{
	actor *line[4];

	make_mutex();
	actor *holder = process_after(do_lock);

	for (int i = 0; i < LENGTH(line); i++)
		line[i] = block(new_process(), lock_and_die);
	kill_actor(holder);
	for (int i = 0; i < LENGTH(line); i++)
		expect_eq(await_end(line[i]), 128 + SIGKILL);
}

TEST(two_holders_that_are_both_pid_1_exclude_each_other, BACKENDS)
{
	make_mutex();
	actor *first = new_init_process();
	actor *second = new_init_process();

	expect_ok(run(first, do_lock));
	expect_eq(run(second, try_lock), -ETIMEDOUT);
	expect_eq(run(second, do_unlock), -EPERM);
	block(second, do_lock);
	expect_ok(run(first, do_unlock));
	expect_ok(result_of(second));
	expect_eq(run(first, try_rlock), -ETIMEDOUT);
}

/* The waiter ahead is old enough for a hand-over when mishap() strikes it. */
static actor *pass_a_waiter(void (*mishap)(actor *who))
{
	make_mutex();
	expect_ok(do_lock());
	actor *ahead = block(new_process(), do_lock);
	actor *behind = block(new_process(), do_lock);

	sleep_for(BRIEFLY);
	mishap(ahead);
	expect_ok(do_unlock());
	expect_ok(result_of(behind));
	expect_ok(run(behind, do_unlock));
	expect_ok(wg_mutex_timedlock(mutex, PATIENCE, 0));
	return ahead;
}

TEST(dead_waiter_does_not_wedge_the_lock_or_mark_it, BACKENDS)
{
	pass_a_waiter(kill_actor);
}

TEST(stopped_waiter_is_passed_over_and_served_later, BACKENDS)
{
	actor *late = pass_a_waiter(stop);

	resume(late);
	await_sleep(late);
	expect_ok(do_unlock());
	expect_ok(result_of(late));
}

static int lock_for_a_while(void)
{
	return wg_mutex_timedlock(mutex, TICKS / 5, 0);
}

TEST(timed_out_waiter_does_not_swallow_the_wake, BACKENDS)
{
	make_mutex();
	expect_ok(do_lock());
	actor *ahead = new_process();
	actor *behind = new_process();

	begin(ahead, lock_for_a_while);
	block(behind, do_lock);
	expect_eq(result_of(ahead), -ETIMEDOUT);
	expect_eq(run(ahead, do_unlock), -EPERM);
	expect_ok(do_unlock());
	expect_ok(result_of(behind));
}

TEST(queue_of_dead_waiters_does_not_wedge_the_lock, BACKENDS)
{
	make_mutex();
	expect_ok(do_lock());
	for (int i = 0; i < 40; i++)
		kill_actor(block(new_process(), do_lock));
	expect_ok(do_unlock());
	expect_ok(wg_mutex_timedlock(mutex, PATIENCE, 0));
}

static int unlock_but_die_before_waking(void)
{
	die_at_call(SYS_futex);
	return do_unlock();
}

TEST(waiter_gets_the_lock_when_the_unlocker_dies_before_its_wake, BACKENDS)
{
	make_mutex();
	actor *holder = process_after(do_lock);
	actor *waiter = block(new_process(), do_lock);

	begin(holder, unlock_but_die_before_waking);
	expect(result_of(waiter) >= 0);
}

struct guarded {
	long total; /* plain memory, so only the lock orders its use */
	atomic_long expected;
	atomic_int inside;
};

static struct guarded *guarded;

static void hammer(int index)
{
	static const int64_t timeouts[] = {WG_FOREVER, WG_FOREVER, 0, MS / 50, 2 * MS};
	uint64_t seed = (uint64_t)index;
	long entries = 0;

	for (int i = 0; i < 10000; i++) {
		const int64_t timeout = timeouts[random_below(&seed, LENGTH(timeouts))];
		const int result = wg_mutex_timedlock(mutex, timeout, 0);

		if (result == -ETIMEDOUT && timeout != WG_FOREVER)
			continue;
		expect_ok(result);
		expect_eq(atomic_fetch_add_explicit(&guarded->inside, 1, memory_order_relaxed), 0);
		guarded->total++;
		entries++;
		if (random_below(&seed, 500) == 0)
			sleep_for(MS);
		atomic_fetch_sub_explicit(&guarded->inside, 1, memory_order_relaxed);
		expect_ok(do_unlock());
	}
	guarded->expected += entries;
}

static void expect_exclusion(int processes, int threads)
{
	guarded = share(sizeof(*guarded));
	make_mutex();
	together(processes, threads, hammer);
	expect(guarded->total > 0);
	expect_eq(guarded->total, guarded->expected);
	expect_ok(try_lock());
}

TEST(processes_and_threads_exclude_each_other, BACKENDS)
{
	expect_exclusion(4, 3);
}

TEST(threads_exclude_each_other, BACKENDS | THREADS)
{
	expect_exclusion(0, 6);
}
