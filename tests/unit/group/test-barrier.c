/* SPDX-License-Identifier: MIT */
/* A group as a barrier. */
#include "steps.h"

static int arrive(void)
{
	return wg_arrive(task, WG_FOREVER, WG_INTERRUPTIBLE);
}

static int try_arrive(void)
{
	return wg_arrive(task, 0, 0);
}

static actor *arrived_process(void)
{
	return block(process_after(do_join), arrive);
}

enum { MEMBERS = 6, PHASES = 2000 };

static atomic_int *phases;

static void keep_in_step(int index)
{
	expect_ok(do_claim());
	for (int phase = 1; phase <= PHASES; phase++) {
		phases[index] = phase;
		expect_ok(arrive());
		for (int other = 0; other < MEMBERS; other++) {
			const int seen = phases[other];

			expect(seen == phase || seen == phase + 1);
		}
	}
	expect_ok(do_leave());
}

static void run_in_step(int processes, int threads)
{
	phases = share(MEMBERS * sizeof(*phases));
	make_group(MEMBERS);
	together(processes, threads, keep_in_step);
	expect_ok(do_wait());
}

TEST(processes_keep_in_step, BACKENDS)
{
	run_in_step(MEMBERS / 2, 2);
}

TEST(threads_of_one_handle_keep_in_step, THREADS)
{
	run_in_step(0, MEMBERS);
}

TEST(phase_waits_for_the_counter_and_for_a_task_that_leaves, BACKENDS)
{
	make_group(1);
	actor *leaver = process_after(do_join), *member = arrived_process();

	expect_ok(run(leaver, do_leave));
	expect_eq(wg_timedwait(group, TICKS, 0), -ETIMEDOUT);
	expect(is_busy(member));
	expect_ok(do_done());
	expect_ok(result_of(member));
	expect_ok(do_join());
	block(member, arrive);
	expect_ok(do_leave());
	expect_ok(result_of(member));
}

TEST(timeout_or_signal_takes_the_arrival_back, ONCE)
{
	make_group(0);
	expect_ok(do_join());
	actor *member = arrived_process();

	while (is_busy(member))
		interrupt(member);
	expect_eq(result_of(member), -EINTR);
	expect_eq(wg_arrive(task, BRIEFLY, 0), -ETIMEDOUT);
	expect_eq(run(member, try_arrive), -ETIMEDOUT);
	block(member, arrive);
	expect_ok(try_arrive());
	expect_ok(result_of(member));
	expect_eq(try_arrive(), -ETIMEDOUT);
}

TEST(death_of_a_missing_task_fails_every_arrival, BACKENDS)
{
	make_group(0);
	actor *missing = process_after(do_join);
	actor *members[] = {arrived_process(), arrived_process()};

	kill_actor(missing);
	for (int i = 0; i < LENGTH(members); i++)
		expect_eq(result_of(members[i]), -EOWNERDEAD);
	expect_eq(run(members[0], arrive), -EOWNERDEAD);
	expect_ok(wg_clear(group));
	block(members[0], arrive);
	expect_ok(run(members[1], arrive));
	expect_ok(result_of(members[0]));
}

TEST(late_arrivals_find_a_death_when_the_first_are_stopped, BACKENDS)
{
	make_group(0);
	actor *missing = process_after(do_join);

	for (int i = 0; i < 3; i++)
		stop(arrived_process());
	actor *late = arrived_process();

	kill_actor(missing);
	expect_eq(result_of(late), -EOWNERDEAD);
}

TEST(death_after_arriving_fails_the_phase_although_nobody_has_noticed, ONCE)
{
	make_group(0);
	expect_ok(do_join());
	kill_actor(arrived_process());
	expect_eq(try_arrive(), -EOWNERDEAD);
}

TEST(stopped_member_learns_how_its_own_phase_ended, ONCE)
{
	make_group(0);
	expect_ok(do_join());
	actor *member = arrived_process();

	stop(member);
	expect_ok(arrive());
	expect_ok(wg_cancel(group, NULL));
	resume(member);
	expect_ok(result_of(member));

	expect_ok(wg_clear(group));
	stop(block(member, arrive));
	expect_ok(wg_cancel(group, NULL));
	expect_ok(wg_clear(group));
	expect_eq(wg_arrive(task, BRIEFLY, 0), -ETIMEDOUT);
	resume(member);
	expect_eq(result_of(member), -ECANCELED);
}

TEST(task_keeps_its_pid_and_a_removal_ends_its_arrival, ONCE)
{
	make_group(1);
	actor *member = arrived_process();

	expect_eq(snapshot(GROUP)->tasks[0]->pid, pid_of(member));
	expect_ok(wg_unlink(GROUP));
	expect_eq(result_of(member), -EIDRM);
}

TEST(spoiled_lock_does_not_make_an_arrival_overstay, ONCE)
{
	make_group(0);
	expect_ok(do_join());
	header()->lock.word = header()->entries[0].seat.owner << WGI_LOCK_HOLDER_SHIFT;
	expect_eq(try_arrive(), -ETIMEDOUT);
	header()->lock.word = 0;
	expect_ok(try_arrive());
}

static wg_task *shared_task;

static int arrive_with_the_shared_task(void)
{
	return wg_arrive(shared_task, WG_FOREVER, 0);
}

TEST(arrival_needs_a_running_task_of_this_process_that_is_not_arriving, ONCE)
{
	make_group(1);
	expect_ok(do_join());
	shared_task = task;
	expect_eq(wg_arrive(NULL, 0, 0), -EINVAL);
	expect_eq(wg_arrive(task, -1, 0), -EINVAL);
	expect_eq(wg_arrive(task, 0, WG_CLAIM), -EINVAL);
	expect_eq(run(new_process(), arrive_with_the_shared_task), -EPERM);
	actor *thread = block(new_thread(), arrive_with_the_shared_task);

	expect_eq(try_arrive(), -EALREADY);
	expect_eq(wg_leave(task, 0), -EBUSY);
	expect_ok(do_done());
	expect_ok(result_of(thread));
	expect_ok(do_leave());
	expect_eq(arrive_with_the_shared_task(), -EPERM);
}
