/* SPDX-License-Identifier: MIT */
/* Who watches the owners, in every kind of queue. A waiter that watches has a second thread. */
#include "support/suite.h"

#include <pthread.h>
#include <waitgroup-private.h>

enum { FRONT = 3, OWN_THREADS = 12, FAR_BACK = 70 };

static wg_locks *table;

static int lock_in_table(void)
{
	return wg_locks_lock(table, 3, WG_FOREVER, 0);
}

static int unlock_in_table(void)
{
	return wg_locks_unlock(table, 3);
}

static int supervise(void)
{
	return wg_wait_for_cancel(group, WG_FOREVER, WG_FAIL_FAST);
}

static const struct kind {
	step_fn *hold, *release, *wait;
	int after_death;
} kinds[] = {
	{do_lock, do_unlock, do_lock, WG_OWNER_DIED},
	{do_lock, do_unlock, do_rlock, WG_OWNER_DIED},
	{lock_in_table, unlock_in_table, lock_in_table, WG_OWNER_DIED},
	{do_acquire, do_release, do_acquire, 0},
	{do_join, do_leave, do_join, 0},
	{do_join, NULL, supervise, 0},
};

static const struct kind *kind;

static void for_each_kind(void (*scene)(void))
{
	for (kind = kinds; kind < kinds + LENGTH(kinds); kind++) {
		expect_ok(wg_open(NULL, WG_ANONYMOUS, 0, 0, &group));
		expect_ok(wg_mutex_open(NULL, WG_ANONYMOUS, 0, &mutex));
		expect_ok(wg_sem_open(NULL, WG_ANONYMOUS, 0, 1, &sem));
		expect_ok(wg_locks_open(NULL, WG_ANONYMOUS, 0, 8, &table));
		expect_ok(wg_set_limit(group, 1));
		scene();
		dismiss_actors();
		close_objects();
		wg_locks_close(table);
	}
}

static bool watches(const actor *who)
{
	return count_threads(pid_of(who)) > 1;
}

static void *wait_in_thread(void *unused)
{
	kind->wait();
	return unused;
}

static int start_waiting_threads(void)
{
	pthread_t thread;

	for (int i = 0; i < OWN_THREADS; i++)
		expect_ok(pthread_create(&thread, NULL, wait_in_thread, NULL));
	eventually(!another_thread_runs());
	return 0;
}

static void kill_a_holder_with_its_threads(void)
{
	actor *holder = process_after(kind->hold);

	expect_ok(run(holder, start_waiting_threads));
	actor *next = block(new_process(), kind->wait);

	eventually(watches(next));
	kill_actor(holder);
	expect_eq(result_of(next), kind->after_death);
}

TEST(process_behind_the_holders_own_threads_watches_it, ONCE)
{
	for_each_kind(kill_a_holder_with_its_threads);
}

static void release_behind_stopped_threads(void)
{
	if (!kind->release)
		return;
	actor *holder = process_after(kind->hold), *stopped = process_after(start_waiting_threads);
	actor *next = block(new_process(), kind->wait);

	stop(stopped);
	expect_ok(run(holder, kind->release));
	expect_ok(result_of(next));
	kill_actor(stopped);
}

TEST(release_reaches_the_process_behind_a_stopped_ones_threads, ONCE)
{
	for_each_kind(release_behind_stopped_threads);
}

static int dawdle_if_there_is_a_permit(void *unused)
{
	wg_status *status;

	(void)unused;
	expect_ok(wg_sem_status(sem, &status));
	if (status->count > 0)
		sleep_for(PATIENCE);
	wg_status_free(status);
	return 0;
}

static int wait_and_dawdle(void)
{
	wgp_while_waiting(sem, dawdle_if_there_is_a_permit, NULL);
	return do_sem_wait();
}

/* It may not, if the post comes just as the first waiter ticks and so finds nobody asleep. */
static bool next_waits_for_a_tick(void)
{
	expect_ok(wg_sem_open(NULL, WG_ANONYMOUS, 0, 0, &sem));
	actor *slow = block(new_process(), wait_and_dawdle);
	actor *next = block(new_process(), do_sem_wait);
	const int64_t posted = now();

	expect_ok(wg_sem_post(sem, 1));
	expect_ok(result_of(next));

	const bool waited = now() - posted >= TICK;

	kill_actor(slow);
	dismiss_actors();
	close_objects();
	return waited;
}

/* As on a busy machine, where a waiter that has been woken can be a long time in running. */
TEST(woken_waiter_that_is_slow_to_run_keeps_its_turn_for_a_tick, ONCE)
{
	int kept = 0;

	for (int trial = 0; trial < 8; trial++)
		kept += next_waits_for_a_tick();
	expect(kept > 4);
}

static void (*mishap)(actor *who);

static void lose_the_front(void)
{
	actor *holder = process_after(kind->hold), *front[FRONT];

	for (int i = 0; i < FRONT; i++) {
		front[i] = block(new_process(), kind->wait);
		eventually(watches(front[i]));
	}
	actor *next = block(new_process(), kind->wait);

	for (int i = 0; i < FRONT; i++)
		mishap(front[i]);
	eventually(watches(next));
	kill_actor(holder);
	expect_eq(result_of(next), kind->after_death);
	for (int i = 0; i < FRONT && mishap == stop; i++)
		kill_actor(front[i]);
}

TEST(waiter_behind_dead_ones_watches_the_holder, ONCE)
{
	mishap = kill_actor;
	for_each_kind(lose_the_front);
}

TEST(waiter_behind_stopped_ones_watches_the_holder, ONCE)
{
	mishap = stop;
	for_each_kind(lose_the_front);
}

static pid_t spawn_waiter(void)
{
	const pid_t pid = spawn();

	if (pid == 0)
		_exit(kind->wait());
	eventually(state_of(pid) == 'S');
	return pid;
}

static void end_waiters(const pid_t *waiters, int count)
{
	for (int i = 0; i < count; i++)
		expect_ok(signal_process(waiters[i], SIGKILL));
	for (int i = 0; i < count; i++)
		reap(waiters[i]);
}

/* A waiter that the machine stalls for 10 ms is stood in for, so this is tried until none is. */
static bool only_the_front_watches(void)
{
	pid_t waiters[FRONT + 3];
	int watching = 0;

	for (int i = 0; i < LENGTH(waiters); i++)
		waiters[i] = spawn_waiter();
	for (int i = 0; i < FRONT; i++)
		eventually(count_threads(waiters[i]) > 1);
	sleep_for(TICKS);
	for (int i = 0; i < LENGTH(waiters); i++)
		watching += count_threads(waiters[i]) > 1;
	end_waiters(waiters, LENGTH(waiters));
	return watching == FRONT;
}

static void count_the_watchers(void)
{
	process_after(kind->hold);
	until_undisturbed(only_the_front_watches());
}

TEST(only_the_first_three_processes_watch, ONCE)
{
	for_each_kind(count_the_watchers);
}

static void kill_all_but_the_last(void)
{
	pid_t waiters[FAR_BACK];
	actor *holder = process_after(kind->hold);

	for (int i = 0; i < LENGTH(waiters); i++)
		waiters[i] = spawn_waiter();
	actor *last = block(new_process(), kind->wait);

	end_waiters(waiters, LENGTH(waiters));
	kill_actor(holder);
	expect_eq(result_of(last), kind->after_death);
}

TEST(waiter_far_back_goes_on_when_all_ahead_die_with_the_holder, ONCE)
{
	for_each_kind(kill_all_but_the_last);
}

static int64_t *time_waited;

static int supervise_and_time_it(void)
{
	const int64_t start = now();
	const int result = supervise();

	*time_waited = now() - start;
	return result;
}

/* A busy machine can make any one wake late, but only watching can make one early. */
static bool young_supervisor_hears_before_a_tick(void)
{
	actor *worker = process_after(do_join);
	actor *supervisor = block(new_process(), supervise_and_time_it);

	kill_actor(worker);
	expect_ok(result_of(supervisor));
	dismiss_actors();
	expect_ok(wg_clear(group));
	return *time_waited < TICK / 2;
}

TEST(supervisor_sees_a_death_from_its_start, ONCE)
{
	time_waited = share(sizeof(*time_waited));
	make_group(0);
	eventually(young_supervisor_hears_before_a_tick());
}
