/* SPDX-License-Identifier: MIT */
/* Requests for locks and permits, and abandoning a lock. */
#include "support/suite.h"

enum { INDEX = 5, MANY = 1000 };

static wg_locks *table;
static int cookies[MANY];

static int lock_index(void)
{
	return wg_locks_lock(table, INDEX, WG_FOREVER, 0);
}

static int try_index(void)
{
	return wg_locks_lock(table, INDEX, 0, 0);
}

static int unlock_index(void)
{
	return wg_locks_unlock(table, INDEX);
}

static int abandon_index(void)
{
	return wg_locks_abandon(table, INDEX);
}

static int abandon_mutex(void)
{
	return wg_mutex_abandon(mutex);
}

static int acquire_two(void)
{
	return wg_sem_acquire_many(sem, 2, WG_FOREVER, 0);
}

static int try_two(void)
{
	return wg_sem_acquire_many(sem, 2, 0, 0);
}

static int release_two(void)
{
	return wg_sem_release_many(sem, 2);
}

static int ask_to_write(void *cookie)
{
	return wg_waitset_lock(set, mutex, 0, cookie);
}

static int ask_to_read(void *cookie)
{
	return wg_waitset_lock(set, mutex, WG_SHARED, cookie);
}

static int ask_for_index(void *cookie)
{
	return wg_waitset_lock_index(set, table, INDEX, cookie);
}

static int ask_for_two(void *cookie)
{
	return wg_waitset_acquire(set, sem, 2, cookie);
}

/* What is asked for and given back, and what another process does to be in the way. */
static const struct kind {
	int (*ask)(void *cookie);
	step_fn *give_back, *hold, *release, *try_all;
	int after_death;
} kinds[] = {
	{ask_to_write, do_unlock, do_lock, do_unlock, try_lock, WG_OWNER_DIED},
	{ask_to_write, do_unlock, do_rlock, do_runlock, try_lock, 0},
	{ask_to_read, do_runlock, do_lock, do_unlock, try_lock, WG_OWNER_DIED},
	{ask_for_index, unlock_index, lock_index, unlock_index, try_index, WG_OWNER_DIED},
	{ask_for_two, release_two, acquire_two, release_two, try_two, 0},
};

static const struct kind *kind;

static void open_unnamed(void)
{
	expect_ok(wg_mutex_open(NULL, WG_ANONYMOUS, 0, &mutex));
	expect_ok(wg_sem_open(NULL, WG_ANONYMOUS, 0, 2, &sem));
	expect_ok(wg_locks_open(NULL, WG_ANONYMOUS, 0, 8, &table));
	make_set();
}

static int close_handles(void)
{
	wg_mutex_close(mutex);
	wg_sem_close(sem);
	wg_locks_close(table);
	mutex = NULL;
	sem = NULL;
	table = NULL;
	return 0;
}

static int free_set(void)
{
	wg_waitset_free(set);
	set = NULL;
	return 0;
}

static void for_each_kind(void (*scene)(void))
{
	for (kind = kinds; kind < kinds + LENGTH(kinds); kind++) {
		open_unnamed();
		scene();
		dismiss_actors();
		close_handles();
		free_set();
		eventually(is_single_threaded());
	}
}

static void expect_report(const void *cookie, int result)
{
	void *reported = NULL;
	int outcome = 0;

	expect_ok(wg_waitset_next(set, WG_FOREVER, 0, &reported, &outcome));
	expect(reported == cookie);
	expect_eq(outcome, result);
}

static void expect_no_report(void)
{
	expect(!is_readable(wg_waitset_fd(set)));
	expect_eq(wg_waitset_next(set, BRIEFLY, 0, NULL, NULL), -ETIMEDOUT);
}

static void wait_for_a_release(void)
{
	actor *holder = process_after(kind->hold);

	expect_ok(kind->ask(cookies));
	expect_no_report();
	expect_ok(run(holder, kind->release));
	eventually(is_readable(wg_waitset_fd(set)));
	expect_report(cookies, 0);
	expect_eq(wg_waitset_withdraw(set, cookies), -ENOENT);
	expect_eq(run(holder, kind->try_all), -ETIMEDOUT);
	expect_ok(kind->give_back());
	expect_no_report();
}

TEST(request_is_reported_once_and_then_holds, BACKENDS | WAITV)
{
	for_each_kind(wait_for_a_release);
}

static void outlive_the_holder(void)
{
	actor *holder = process_after(kind->hold), *other = new_process();

	expect_ok(kind->ask(cookies));
	kill_actor(holder);
	eventually(is_readable(wg_waitset_fd(set)));
	expect_ok(wg_waitset_withdraw(set, cookies));
	expect_no_report();
	expect_ok(kind->ask(cookies));
	expect_report(cookies, kind->after_death);
	expect_ok(kind->give_back());
	expect_eq(run(other, kind->try_all), kind->after_death);
}

TEST(request_outlives_a_holder_and_its_withdrawal_keeps_the_mark, BACKENDS | WAITV)
{
	for_each_kind(outlive_the_holder);
}

static int withdraw(void)
{
	return wg_waitset_withdraw(set, cookies);
}

static step_fn *ending;

static void end_two_requests(bool is_granted)
{
	actor *other = is_granted ? new_process() : process_after(kind->hold);

	expect_ok(kind->ask(cookies));
	expect_ok(kind->ask(cookies));
	expect_eq(is_readable(wg_waitset_fd(set)), is_granted);
	expect_ok(ending());
	if (set)
		expect_no_report();
	if (!is_granted)
		expect_ok(run(other, kind->release));
	expect_ok(run(other, kind->try_all));
}

static void end_pending_requests(void)
{
	end_two_requests(false);
}

static void end_granted_requests(void)
{
	end_two_requests(true);
}

TEST(withdrawal_free_and_close_leave_nothing_held_or_marked, BACKENDS | WAITV)
{
	step_fn *const endings[] = {withdraw, free_set, close_handles};

	for (int i = 0; i < LENGTH(endings); i++) {
		ending = endings[i];
		for_each_kind(end_pending_requests);
		for_each_kind(end_granted_requests);
	}
}

static void fork_with_a_request(void)
{
	expect_ok(kind->ask(cookies));
	actor *closes_first = new_process(), *frees_first = new_process();

	expect_eq(run(closes_first, withdraw), -EPERM);
	expect_ok(run(closes_first, close_handles) | run(closes_first, free_set));
	expect_ok(run(frees_first, free_set));
	expect_eq(run(frees_first, kind->try_all), -ETIMEDOUT);
	expect_ok(run(frees_first, close_handles));
	expect_report(cookies, 0);
	expect_ok(kind->give_back());
}

TEST(child_leaves_its_parents_requests_alone, ONCE)
{
	for_each_kind(fork_with_a_request);
}

static int lock_and_unlock(void)
{
	return do_lock() | do_unlock();
}

TEST(request_has_its_place_among_blocked_calls, BACKENDS)
{
	make_mutex();
	make_set();
	expect_ok(do_lock());
	actor *first = block(new_process(), lock_and_unlock), *last = new_process();

	eventually(snapshot(MUTEX)->waiting_count == 1);
	expect_ok(ask_to_write(cookies));
	block(last, lock_and_unlock);
	expect_eq(wg_waitset_next(set, TICKS, 0, NULL, NULL), -ETIMEDOUT);
	eventually(snapshot(MUTEX)->waiting_count == 3);

	const wg_status *const status = snapshot(MUTEX);

	expect(status->waiting[0] == pid_of(first) && status->waiting[1] == getpid());
	expect_ok(do_unlock());
	expect_report(cookies, 0);
	expect_ok(do_unlock());
	expect_ok(result_of(first) | result_of(last));
}

TEST(thousand_requests_share_a_few_threads_and_are_all_served, BACKENDS | WAITV | THREADS)
{
	int served = 0;

	make_mutex();
	make_set();
	expect_ok(do_lock());

	const int threads = count_threads(getpid());

	for (int i = 0; i < MANY; i++)
		expect_ok(ask_to_write(&cookies[i]));
	/* futex_waitv() takes 127, and ThreadSanitizer may start a thread. */
	expect(count_threads(getpid()) <= threads + MANY / 127 + 2);
	for (int i = 0; i < MANY; i += 2)
		expect_ok(wg_waitset_withdraw(set, &cookies[i]));
	for (void *cookie = NULL; served < MANY / 2; served++) {
		expect_ok(do_unlock());
		expect_ok(wg_waitset_next(set, WG_FOREVER, 0, &cookie, NULL));
		expect_eq(++*(int *)cookie, 1);
	}
	expect_ok(do_unlock());
	expect_no_report();
}

static int ask_many_times(void)
{
	make_set();
	for (int i = 0; i < MANY; i++)
		expect_ok(ask_to_write(&cookies[i]));
	return 0;
}

/* Its ring answers every wake, although it is stopped. */
TEST(stopped_process_is_passed_with_all_its_requests, BACKENDS)
{
	make_mutex();
	expect_ok(do_lock());
	actor *asker = process_after(ask_many_times);

	/* Its thread has this long to put them all to sleep. */
	expect_eq(wg_mutex_timedlock(mutex, TICKS, 0), -ETIMEDOUT);
	stop(asker);
	actor *last = block(new_process(), do_lock);

	expect_ok(do_unlock());
	expect_ok(result_of(last));
}

TEST(removal_is_reported, BACKENDS)
{
	make_mutex();
	make_set();
	process_after(do_lock);
	expect_ok(ask_to_write(cookies));
	expect_ok(wg_unlink(MUTEX));
	expect_report(cookies, -EIDRM);
	expect_eq(ask_to_write(cookies), -EIDRM);
}

TEST(bad_request_is_refused_and_a_group_is_not_withdrawn, ONCE)
{
	wg_mutex *reader = NULL;

	make_all();
	make_set();
	expect_ok(wg_locks_open(TABLE, WG_CREATE, 0600, INDEX, &table));
	expect_ok(wg_mutex_open(MUTEX, WG_RDONLY, 0, &reader));
	expect_eq(wg_waitset_lock(NULL, mutex, 0, NULL), -EINVAL);
	expect_eq(wg_waitset_lock(set, NULL, 0, NULL), -EINVAL);
	expect_eq(wg_waitset_lock(set, reader, 0, NULL), -EBADF);
	expect_eq(wg_waitset_lock_index(set, NULL, 0, NULL), -EINVAL);
	expect_eq(ask_for_index(NULL), -ERANGE);
	expect_eq(wg_waitset_acquire(set, sem, 0, NULL), -EINVAL);
	expect_eq(wg_waitset_withdraw(NULL, NULL), -EINVAL);
	expect_no_report();
	expect_ok(wg_waitset_add(set, group, 0, cookies));
	expect_eq(withdraw(), -ENOENT);
	expect_report(cookies, 0);
	wg_mutex_close(reader);
	wg_locks_close(table);
}

TEST(abandoned_lock_is_free_and_marked_and_only_its_writer_can_do_that, BACKENDS)
{
	open_unnamed();
	actor *other = new_process();

	expect_eq(abandon_mutex(), -EPERM);
	expect_ok(do_rlock());
	expect_eq(abandon_mutex(), -EPERM);
	expect_ok(do_runlock());
	expect_ok(do_lock() | lock_index());
	expect_eq(run(other, abandon_index), -EPERM);
	expect_eq(wg_locks_abandon(table, 8), -ERANGE);
	block(other, do_lock);
	expect_ok(abandon_mutex() | abandon_index());
	expect_eq(result_of(other), WG_OWNER_DIED);
	expect_eq(run(other, try_index), WG_OWNER_DIED);
	expect_ok(wg_locks_lock(table, INDEX + 1, 0, 0));
	close_handles();
}
