/* SPDX-License-Identifier: MIT */
/* Semaphores: plain P and V, and owned permits. */
#include "support/suite.h"

#include <waitgroup-private.h>

/* Counts the free permits by taking them. */
static int drain(void)
{
	int taken = 0, result;

	while ((result = wg_sem_wait(sem, 0, 0)) == 0)
		taken++;
	expect_eq(result, -ETIMEDOUT);
	return taken;
}

TEST(wait_takes_what_post_gives, BACKENDS)
{
	make_sem(2);
	expect_eq(drain(), 2);
	expect_eq(wg_sem_wait(sem, BRIEFLY, 0), -ETIMEDOUT);
	expect_ok(wg_sem_post(sem, 0));
	expect_ok(wg_sem_post(sem, 3));
	expect_eq(drain(), 3);
}

TEST(post_out_of_range_changes_nothing, ONCE)
{
	make_sem(INT32_MAX - 1);
	expect_eq(wg_sem_post(sem, -1), -EINVAL);
	expect_eq(wg_sem_post(sem, 2), -EOVERFLOW);
	expect_ok(wg_sem_post(sem, 1));
	expect_eq(wg_sem_post(sem, INT32_MAX), -EOVERFLOW);
	expect_eq(snapshot(SEM)->count, INT32_MAX);
}

TEST(release_into_a_full_semaphore_does_not_wrap, ONCE)
{
	make_sem(INT32_MAX);
	expect_ok(do_acquire());
	expect_ok(wg_sem_post(sem, 1));
	expect_eq(do_release(), -EOVERFLOW);
	expect_ok(do_sem_wait());
	expect_ok(do_release());
	expect_eq(snapshot(SEM)->count, INT32_MAX);
}

TEST(dead_holders_permit_does_not_wrap_a_full_semaphore, ONCE)
{
	make_sem(INT32_MAX);
	expect_ok(do_acquire());
	expect_ok(wg_sem_post(sem, 1));
	reopen_objects();
	expect_eq(snapshot(SEM)->count, INT32_MAX);
}

static int count_finished(actor *const *actors, int count)
{
	int finished = 0;

	for (int i = 0; i < count; i++)
		finished += !is_busy(actors[i]);
	return finished;
}

TEST(post_releases_as_many_waiters_as_it_has_permits, BACKENDS)
{
	actor *waiters[6];

	make_sem(0);
	for (int i = 0; i < LENGTH(waiters); i++)
		waiters[i] = block(new_process(), i % 2 ? do_sem_wait : do_acquire);
	for (int posted = 2; posted <= LENGTH(waiters); posted += 2) {
		expect_ok(wg_sem_post(sem, 2));
		eventually(count_finished(waiters, LENGTH(waiters)) == posted);
		expect_eq(drain(), 0);
	}
	for (int i = 0; i < LENGTH(waiters); i++)
		expect_ok(result_of(waiters[i]));
}

TEST(permit_taken_by_wait_does_not_come_back, BACKENDS)
{
	make_sem(2);
	actor *taker = process_after(do_sem_wait);

	expect_eq(run(taker, do_release), -EPERM);
	kill_actor(taker);
	expect_eq(drain(), 1);
}

TEST(releasing_what_is_not_held_changes_nothing, ONCE)
{
	make_sem(2);
	expect_eq(do_release(), -EPERM);
	process_after(do_acquire);
	expect_eq(do_release(), -EPERM);
	expect_ok(do_acquire());
	expect_ok(do_release());
	expect_eq(do_release(), -EPERM);
	expect_eq(drain(), 1);
}

TEST(any_thread_may_release_a_permit, BACKENDS | THREADS)
{
	make_sem(1);
	expect_ok(do_acquire());
	actor *second = block(new_thread(), do_acquire);

	expect_ok(run(new_thread(), do_release));
	expect_ok(result_of(second));
	expect_ok(do_release());
	expect_eq(drain(), 1);
}

TEST(dead_holders_permits_come_back_exactly_once, BACKENDS)
{
	actor *waiters[6];

	make_sem(4);
	actor *holder = new_process();

	for (int i = 0; i < 4; i++)
		expect_ok(run(holder, do_acquire));
	expect_ok(run(holder, do_release));
	expect_eq(drain(), 1);
	for (int i = 0; i < LENGTH(waiters); i++)
		waiters[i] = block(new_process(), do_sem_wait);
	kill_actor(holder);
	eventually(count_finished(waiters, LENGTH(waiters)) == 3);
	expect_eq(wg_sem_wait(sem, TICKS, 0), -ETIMEDOUT);
	expect_eq(count_finished(waiters, LENGTH(waiters)), 3);
}

TEST(waiter_follows_a_holder_that_came_after_it, BACKENDS)
{
	make_sem(0);
	actor *waiter = block(new_process(), do_sem_wait);

	stop(waiter);
	expect_ok(wg_sem_post(sem, 1));
	actor *holder = process_after(do_acquire);

	resume(waiter);
	await_sleep(waiter);
	kill_actor(holder);
	expect_ok(result_of(waiter));
	expect_eq(drain(), 0);
}

TEST(dead_stopped_or_timed_out_waiters_take_no_permit, BACKENDS)
{
	make_sem(0);
	kill_actor(block(new_process(), do_acquire));
	stop(block(new_process(), do_sem_wait));
	expect_eq(wg_sem_acquire(sem, BRIEFLY, 0), -ETIMEDOUT);
	actor *patient = block(new_process(), do_sem_wait);

	expect_ok(wg_sem_post(sem, 1));
	expect_ok(result_of(patient));
	expect_eq(drain(), 0);
}

static int post_but_die_before_waking(void)
{
	die_at_call(SYS_futex);
	return wg_sem_post(sem, 1);
}

TEST(waiter_returns_when_the_poster_dies_before_its_wake, BACKENDS)
{
	make_sem(0);
	actor *waiter = block(new_process(), do_sem_wait);

	begin(new_process(), post_but_die_before_waking);
	expect_ok(result_of(waiter));
	expect_eq(drain(), 0);
}

static void post_in_handler(int number)
{
	(void)number;
	expect_ok(wg_sem_post(sem, 1));
}

TEST(post_works_from_a_signal_handler, ONCE)
{
	make_sem(0);
	signal(SIGUSR2, post_in_handler);
	actor *waiter = block(new_process(), do_acquire);

	expect_ok(signal_process(pid_of(waiter), SIGUSR2));
	expect_ok(result_of(waiter));
}

static int acquire_a_slot(void)
{
	const int error = do_acquire();

	return error ? error : wgp_sem_slot(sem);
}

TEST(slot_is_free_again_when_its_permit_is, ONCE)
{
	actor *holders[3];

	make_sem(LENGTH(holders));
	expect_eq(wgp_sem_slot(sem), -EPERM);
	for (int i = 0; i < LENGTH(holders); i++)
		expect_eq(run(holders[i] = new_process(), acquire_a_slot), i);
	kill_actor(holders[1]);
	expect_eq(run(new_process(), acquire_a_slot), 1);
	expect_ok(run(holders[2], do_release));
	expect_eq(acquire_a_slot(), 2);
}

enum { PERMITS = 3, ITEMS = 5000 };

static atomic_int *inside;

static void use_permits(int index)
{
	static const int64_t timeouts[] = {WG_FOREVER, WG_FOREVER, 0, MS / 20};
	uint64_t seed = (uint64_t)index;

	for (int i = 0; i < ITEMS; i++) {
		const int64_t timeout = timeouts[random_below(&seed, LENGTH(timeouts))];
		const bool owned = random_below(&seed, 4) != 0;
		const int result = (owned ? wg_sem_acquire : wg_sem_wait)(sem, timeout, 0);

		if (result == -ETIMEDOUT && timeout != WG_FOREVER)
			continue;
		expect_ok(result);
		expect(++*inside <= PERMITS);
		if (random_below(&seed, 200) == 0)
			sleep_for(MS);
		--*inside;
		expect_ok(owned ? do_release() : wg_sem_post(sem, 1));
	}
}

static void expect_permits_conserved(int processes, int threads)
{
	inside = share(sizeof(*inside));
	make_sem(PERMITS);
	together(processes, threads, use_permits);
	expect_eq(drain(), PERMITS);
}

TEST(processes_and_threads_conserve_permits, BACKENDS)
{
	expect_permits_conserved(4, 3);
}

TEST(threads_conserve_permits, BACKENDS | THREADS)
{
	expect_permits_conserved(0, 8);
}

static int items[ITEMS];

static void produce_or_consume(int index)
{
	for (int i = 0; i < ITEMS; i++) {
		if (index == 0) {
			items[i] = i + 1;
			expect_ok(wg_sem_post(sem, 1));
		} else {
			expect_ok(i % 2 ? do_sem_wait() : do_acquire());
			expect_eq(items[i], i + 1);
		}
	}
}

TEST(writes_before_a_post_are_seen_after_the_wait, THREADS)
{
	make_sem(0);
	together(0, 2, produce_or_consume);
}
