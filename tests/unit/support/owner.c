/* SPDX-License-Identifier: MIT */
/* An owner of a task, a lock and a permit, and checks of its life and death. */
#include "suite.h"

int expect_alive(void)
{
	expect_eq(wg_count(group), 1);
	expect_eq(wg_timedwait(group, BRIEFLY, WG_FAIL_FAST), -ETIMEDOUT);
	expect_eq(wg_mutex_timedlock(mutex, BRIEFLY, 0), -ETIMEDOUT);
	expect_eq(wg_sem_wait(sem, BRIEFLY, 0), -ETIMEDOUT);
	return 0;
}

void expect_dead(void)
{
	expect_eq(wg_timedwait(group, PATIENCE, 0), -EOWNERDEAD);
	expect_eq(wg_mutex_timedlock(mutex, PATIENCE, 0), WG_OWNER_DIED);
	expect_ok(wg_sem_wait(sem, PATIENCE, 0));
	expect_eq(wg_sem_wait(sem, 0, 0), -ETIMEDOUT);
	expect_eq(snapshot(GROUP)->failed, 1);
}

void expect_released_cleanly(actor *owner)
{
	expect_ok(run(owner, release_all));
	expect_ok(wg_timedwait(group, 0, 0));
	expect_ok(try_lock());
	expect_ok(wg_sem_wait(sem, 0, 0));
}

actor *start_owner(void)
{
	make_all();
	return process_after(own_all);
}

int fork_a_survivor(void)
{
	const pid_t child = fork();

	expect(child >= 0);
	if (child == 0)
		idle_until_killed();
	return child;
}

void expect_death_despite_a_child(actor *owner)
{
	const pid_t child = run(owner, fork_a_survivor);

	expect(child > 0);
	kill_actor(owner);
	expect_dead();
	expect_ok(signal_process(child, SIGTERM));
	expect_eq(reap(child), 128 + SIGTERM);
}
