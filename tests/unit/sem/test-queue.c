/* SPDX-License-Identifier: MIT */
/* The order in which a semaphore serves its waiters, and those that it passes. */
#include "support/suite.h"

#include "wait/handle.h"

enum { WAITERS = 8 };

static actor *waiters[WAITERS];

static void queue_up(actor *(*make)(void), step_fn *step)
{
	for (int i = 0; i < WAITERS; i++) {
		waiters[i] = block(make(), step);
		eventually(snapshot(SEM)->waiting_count == (size_t)i + 1);
	}
}

static void expect_next_is(int next)
{
	expect_ok(wg_sem_post(sem, 1));
	expect_ok(result_of(waiters[next]));
	for (int i = next + 1; i < WAITERS; i++)
		expect(is_busy(waiters[i]));
}

static void expect_served_in_order(actor *(*make)(void), step_fn *step)
{
	make_sem(0);
	queue_up(make, step);
	/* A tick, and a signal, would each send a sleeper to the back of the kernel's own queue. */
	sleep_for(TICKS);
	for (int i = WAITERS; i-- > 0;)
		interrupt(waiters[i]);
	for (int i = 0; i < WAITERS; i++)
		await_sleep(waiters[i]);
	for (int i = 0; i < WAITERS; i++) {
		expect_next_is(i);
		if (i + 1 < WAITERS)
			await_sleep(waiters[i + 1]);
	}
}

TEST(waits_are_served_in_order, BACKENDS)
{
	expect_served_in_order(new_process, do_sem_wait);
}

TEST(acquires_are_served_in_order, BACKENDS)
{
	expect_served_in_order(new_process, do_acquire);
}

TEST(threads_of_one_handle_are_served_in_order, THREADS)
{
	expect_served_in_order(new_thread, do_sem_wait);
}

TEST(snapshot_lists_the_live_waiters_in_order, ONCE)
{
	make_sem(0);
	queue_up(new_process, do_acquire);
	kill_actor(waiters[0]);
	stop(waiters[2]);

	const wg_status *const status = snapshot(SEM);

	expect_eq(status->waiters, WAITERS - 1);
	expect_eq(status->waiting_count, WAITERS - 1);
	for (int i = 1; i < WAITERS; i++)
		expect_eq(status->waiting[i - 1], pid_of(waiters[i]));
}

static int wait_until_interrupted(void)
{
	return wg_sem_wait(sem, WG_FOREVER, WG_INTERRUPTIBLE);
}

static void give_up(actor *waiter)
{
	/* A handler that runs while the waiter is awake for a tick does not end the wait. */
	eventually((interrupt(waiter), !is_busy(waiter)));
	expect_eq(result_of(waiter), -EINTR);
}

TEST(waiters_that_give_up_leave_the_rest_in_order, BACKENDS)
{
	make_sem(0);
	queue_up(new_process, wait_until_interrupted);
	give_up(waiters[2]);
	give_up(waiters[0]);
	give_up(waiters[3]);
	await_sleep(waiters[1]);
	expect_ok(wg_sem_post(sem, 1));
	expect_ok(result_of(waiters[1]));
	for (int i = 4; i < WAITERS; i++)
		expect_next_is(i);
}

TEST(dead_and_stopped_waiters_are_passed, BACKENDS)
{
	make_sem(0);
	queue_up(new_process, do_sem_wait);
	for (int i = 0; i < 5; i++)
		(i % 2 ? stop : kill_actor)(waiters[i]);
	expect_next_is(5);

	/* One that runs again is not sent to the back. */
	stop(waiters[6]);
	resume(waiters[1]);
	await_sleep(waiters[1]);
	expect_ok(wg_sem_post(sem, 2));
	expect_ok(result_of(waiters[1]));
	expect_ok(result_of(waiters[7]));
}

static struct wgi_shared *header(void)
{
	return ((struct wgi_handle *)sem)->segment.shared;
}

TEST(dead_holder_is_found_behind_dead_and_stopped_waiters, BACKENDS)
{
	make_sem(1);
	actor *holder = process_after(do_acquire);

	queue_up(new_process, do_acquire);
	sleep_for(TICKS);
	for (int i = 0; i < WAITERS - 2; i++)
		(i == 3 ? stop : kill_actor)(waiters[i]);
	kill_actor(holder);
	expect_ok(result_of(waiters[WAITERS - 2]));
	expect(is_busy(waiters[WAITERS - 1]));
}

TEST(holder_that_comes_after_a_quiet_hand_over_is_followed, BACKENDS)
{
	make_sem(0);
	actor *first = block(new_process(), do_sem_wait);
	actor *second = block(new_process(), do_sem_wait);

	expect_ok(wg_sem_post(sem, 1));
	expect_ok(result_of(first));
	stop(second);
	expect_ok(wg_sem_post(sem, 1));
	actor *holder = process_after(do_acquire);

	resume(second);
	await_sleep(second);
	kill_actor(holder);
	expect_ok(result_of(second));
}

static bool first_waiter_starves(void)
{
	return header()->first_starves;
}

static int acquire_and_release(void)
{
	const int error = do_acquire();

	return error ? error : do_release();
}

/* We hold the permit before and after. A waiter that takes 10 ms to run may be passed. */
static bool waiter_goes_before_a_running_process(actor *waiter)
{
	block(waiter, acquire_and_release);
	eventually(first_waiter_starves());

	const int64_t start = now();

	expect_ok(do_release());
	expect_ok(do_acquire());

	const bool undisturbed = now() - start < 10 * MS;

	if (!undisturbed)
		expect_ok(do_release());
	expect_ok(result_of(waiter));
	if (!undisturbed)
		expect_ok(do_acquire());
	return undisturbed;
}

TEST(running_process_cannot_starve_the_first_waiter, BACKENDS)
{
	make_sem(1);
	expect_ok(do_acquire());
	actor *waiter = new_process();

	until_undisturbed(waiter_goes_before_a_running_process(waiter));
}

TEST(starving_waiter_that_dies_reserves_nothing, BACKENDS)
{
	make_sem(1);
	expect_ok(do_acquire());
	actor *waiter = block(new_process(), do_acquire);

	eventually(first_waiter_starves());
	kill_actor(waiter);
	expect_ok(do_release());
	expect_ok(wg_sem_acquire(sem, 0, 0));
	expect_ok(do_release());
	expect_ok(do_acquire());
	expect(!first_waiter_starves());
}

static int wait_without_a_seat(void)
{
	exhaust_descriptors();
	return do_sem_wait();
}

TEST(waiter_that_cannot_attach_is_served_too, BACKENDS)
{
	make_sem(0);
	actor *queued = block(new_process(), do_sem_wait);
	actor *unqueued = block(new_process(), wait_without_a_seat);

	eventually(snapshot(SEM)->waiters == 2);
	expect_eq(snapshot(SEM)->waiting_count, 1);
	expect_ok(wg_sem_post(sem, 2));
	expect_ok(result_of(queued));
	expect_ok(result_of(unqueued));
}

TEST(removal_reaches_the_whole_queue, BACKENDS)
{
	make_sem(0);
	queue_up(new_process, do_sem_wait);
	stop(waiters[0]);
	kill_actor(waiters[1]);
	expect_ok(unlink(FILE_OF(SEM)));
	for (int i = 2; i < WAITERS; i++)
		expect_eq(result_of(waiters[i]), -EIDRM);
}

static int post_one(void)
{
	return wg_sem_post(sem, 1);
}

TEST(taker_may_close_the_handle_while_the_poster_is_still_waking, THREADS)
{
	actor *poster = new_thread();

	for (int i = 0; i < 300; i++) {
		make_sem(0);
		/* A wait that times out leaves the flag that sends a post down its slow path. */
		expect_eq(wg_sem_wait(sem, MS / 100, 0), -ETIMEDOUT);
		begin(poster, post_one);
		while (wg_sem_wait(sem, 0, 0) != 0)
			continue;
		wg_sem_close(sem);
		expect_ok(result_of(poster));
		sem = NULL;
		expect_ok(wg_unlink(SEM));
	}
}
