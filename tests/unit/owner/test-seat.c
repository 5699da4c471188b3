/* SPDX-License-Identifier: MIT */
/* Who counts as alive and who as dead. */
#include "support/suite.h"

#include <linux/sched.h>
#include <pthread.h>

struct sleepers {
	actor *on_group, *on_mutex, *on_sem;
};

static struct sleepers start_sleepers(actor *(*make)(void))
{
	const struct sleepers all = {make(), make(), make()};

	block(all.on_group, do_wait);
	block(all.on_mutex, do_lock);
	block(all.on_sem, do_acquire);
	return all;
}

static void expect_woken_by_death(struct sleepers all)
{
	expect_eq(result_of(all.on_group), -EOWNERDEAD);
	expect_eq(result_of(all.on_mutex), WG_OWNER_DIED);
	expect_ok(result_of(all.on_sem));
}

TEST(killed_owner_wakes_sleepers, BACKENDS)
{
	actor *owner = start_owner();
	const struct sleepers all = start_sleepers(new_process);

	kill_actor(owner);
	expect_woken_by_death(all);
	expect_failure(0, pid_of(owner), LABEL, 0);
}

TEST(calls_that_do_not_wait_see_an_earlier_death, BACKENDS)
{
	kill_actor(start_owner());
	expect_eq(wg_timedwait(group, 0, 0), -EOWNERDEAD);
	expect_eq(try_lock(), WG_OWNER_DIED);
	expect_ok(wg_sem_acquire(sem, 0, 0));
}

static int exit_now(void)
{
	end_child();
}

TEST(exit_without_leaving_is_a_death, BACKENDS)
{
	actor *owner = start_owner();

	begin(owner, exit_now);
	expect_dead();
	expect_ok(await_end(owner));
}

TEST(closing_the_handle_is_a_death, BACKENDS)
{
	actor *owner = start_owner();
	const struct sleepers all = start_sleepers(new_process);

	expect_ok(run(owner, close_objects));
	expect_woken_by_death(all);
}

TEST(closing_another_handle_is_not, BACKENDS)
{
	wg_group *other;

	make_all();
	own_all();
	expect_ok(wg_open(GROUP, 0, 0, 0, &other));
	expect_ok(wg_attach(other));
	wg_close(other);
	close(open(FILE_OF(MUTEX), O_RDWR));
	process_after(expect_alive);
}

static int exec_and_live_on(void)
{
	exec_peer("pause", "");
}

TEST(exec_is_a_death, BACKENDS)
{
	actor *owner = start_owner();
	const struct sleepers all = start_sleepers(new_process);

	begin(owner, exec_and_live_on);
	expect_woken_by_death(all);
	eventually(state_of(pid_of(owner)) == 'S');
}

TEST(stopped_owner_stays_alive, BACKENDS)
{
	actor *owner = start_owner();

	stop(owner);
	expect_eq(wg_timedwait(group, TICKS, 0), -ETIMEDOUT);
	expect_alive();
	resume(owner);
	expect_released_cleanly(owner);
}

TEST(zombie_is_dead, BACKENDS)
{
	actor *owner = start_owner();

	make_zombie(owner);
	expect_dead();
	expect_eq(state_of(pid_of(owner)), 'Z');
}

TEST(reused_pid_does_not_revive_an_owner, BACKENDS)
{
	actor *owner = start_owner();
	pid_t pid = pid_of(owner);
	struct clone_args arguments = {
		.exit_signal = SIGCHLD, .set_tid = (uintptr_t)&pid, .set_tid_size = 1};

	kill_actor(owner);
	const long impostor = syscall(SYS_clone3, &arguments, sizeof(arguments));

	if (impostor == 0)
		idle_until_killed();
	need(impostor > 0, "cannot choose a child's pid");
	expect_eq(impostor, pid);
	expect_dead();
	expect_ok(signal_process(pid, SIGKILL));
	expect_eq(reap(pid), 128 + SIGKILL);
}

static void expect_seen_across_namespaces(actor *(*make_owner)(void), actor *(*make_waiter)(void))
{
	make_all();
	actor *owner = make_owner();

	expect_ok(run(owner, own_all));
	expect_ok(run(make_waiter(), expect_alive));
	const struct sleepers all = start_sleepers(make_waiter);

	kill_actor(owner);
	expect_woken_by_death(all);
}

TEST(owner_in_another_pid_namespace_is_judged_rightly, BACKENDS)
{
	expect_seen_across_namespaces(new_init_process, new_process);
	expect_failure(0, 1, LABEL, 0);
}

TEST(waiter_in_another_pid_namespace_judges_rightly, BACKENDS)
{
	expect_seen_across_namespaces(new_process, new_init_process);
}

TEST(owner_and_waiter_that_are_both_pid_1_are_told_apart, BACKENDS)
{
	expect_seen_across_namespaces(new_init_process, new_init_process);
}

TEST(owner_on_overlayfs_lives_until_it_is_killed, BACKENDS)
{
	mount_overlay(wg_directory());
	actor *owner = start_owner();

	expect_alive();
	expect_death_despite_a_child(owner);
}

static void *own_and_end(void *unused)
{
	(void)unused;
	own_all();
	return task;
}

TEST(thread_that_ends_leaves_its_process_the_owner, BACKENDS | THREADS)
{
	pthread_t thread;
	void *result;

	make_all();
	expect_ok(pthread_create(&thread, NULL, own_and_end, NULL));
	expect_ok(pthread_join(thread, &result));
	expect_alive();
	task = result;
	expect_ok(release_all());
	expect_ok(wg_wait(group));
}

TEST(attached_process_that_owns_nothing_dies_unnoticed, BACKENDS)
{
	make_all();
	kill_actor(process_after(attach_all));
	expect_released_cleanly(process_after(own_all));
}

TEST(seats_of_the_dead_are_used_again, BACKENDS)
{
	make_group(0);
	const uint64_t fresh = snapshot(GROUP)->size;

	for (int i = 0; i < 50; i++) {
		kill_actor(process_after(do_join));
		expect_eq(wg_count(group), 0);
	}
	expect_eq(snapshot(GROUP)->size, fresh);
}

TEST(next_owner_of_a_seat_does_not_hide_a_death, BACKENDS)
{
	kill_actor(start_owner());
	for (int i = 0; i < 20; i++)
		process_after(attach_all);
	expect_dead();
}
