/* SPDX-License-Identifier: MIT */
/* Tasks: joining, claiming, limits and wg_fork(). */
#include "support/suite.h"

#include <sys/wait.h>

TEST(task_is_a_unit_until_it_leaves, BACKENDS)
{
	make_group(0);
	actor *worker = process_after(do_join);
	actor *waiter = block(new_process(), do_wait);

	expect_eq(wg_count(group), 1);
	expect_ok(run(worker, do_leave));
	expect_ok(result_of(waiter));
	kill_actor(worker);
	expect_ok(wg_wait(group));
	expect_eq(wg_count(group), 0);
}

TEST(done_cannot_take_a_tasks_unit, BACKENDS)
{
	make_group(0);
	expect_ok(do_join());
	expect_eq(wg_done(group), -ERANGE);
	expect_eq(wg_fail(group, LABEL, 1), -ERANGE);
	expect_eq(wg_count(group), 1);
	expect_ok(do_leave());
	expect_ok(wg_wait(group));
}

TEST(round_needs_both_the_counter_and_the_tasks_to_end, BACKENDS | THREADS)
{
	make_group(1);
	actor *waiter = block(new_thread(), do_wait);

	expect_ok(do_join());
	expect_ok(wg_done(group));
	expect_eq(wg_timedwait(group, BRIEFLY, 0), -ETIMEDOUT);
	expect_ok(wg_add(group, 1));
	expect_ok(do_leave());
	expect_eq(wg_timedwait(group, BRIEFLY, 0), -ETIMEDOUT);
	expect(is_busy(waiter));
	expect_ok(wg_done(group));
	expect_ok(result_of(waiter));
}

TEST(claim_takes_its_unit_from_the_counter, BACKENDS)
{
	wg_task *second;

	make_group(1);
	actor *waiter = block(new_process(), do_wait);

	expect_ok(do_claim());
	expect_eq(wg_count(group), 1);
	expect_eq(wg_join(group, LABEL, 0, WG_CLAIM, &second), -ERANGE);
	expect_eq(wg_timedwait(group, BRIEFLY, 0), -ETIMEDOUT);
	expect(is_busy(waiter));
	expect_ok(do_leave());
	expect_ok(result_of(waiter));
}

TEST(claimed_unit_is_released_by_a_death, BACKENDS)
{
	make_group(2);
	kill_actor(process_after(do_claim));
	expect_eq(wg_count(group), 1);
	expect_ok(wg_done(group));
	expect_eq(wg_wait(group), -EOWNERDEAD);
}

static atomic_int *tally;

static void claim_until_none_is_left(int index)
{
	int result;

	while ((result = index % 2 ? do_claim() : wg_done(group)) == 0) {
		++*tally;
		if (index % 2)
			expect_ok(do_leave());
	}
	expect_eq(result, -ERANGE);
}

TEST(racing_claims_and_dones_take_each_unit_once, BACKENDS)
{
	tally = share(sizeof(*tally));
	make_group(200000);
	together(3, 2, claim_until_none_is_left);
	expect_eq(*tally, 200000);
	expect_ok(wg_timedwait(group, 0, 0));
}

static int written;

static int write_and_leave(void)
{
	written++;
	return do_leave();
}

TEST(writes_before_a_leave_are_seen_after_the_wait, BACKENDS | THREADS)
{
	make_group(0);
	actor *worker = new_thread();

	for (int i = 1; i <= 100; i++) {
		expect_ok(run(worker, do_join));
		begin(worker, write_and_leave);
		expect_ok(wg_wait(group));
		expect_eq(written, i);
		expect_ok(result_of(worker));
	}
}

TEST(join_blocks_at_the_limit_until_a_task_leaves, BACKENDS)
{
	make_group(1);
	expect_ok(wg_set_limit(group, 2));
	actor *first = process_after(do_join);

	process_after(do_join);
	expect_eq(wg_join(group, LABEL, 0, 0, &task), -ETIMEDOUT);
	expect_eq(wg_join(group, LABEL, BRIEFLY, WG_CLAIM, &task), -ETIMEDOUT);
	expect_eq(wg_count(group), 3);
	expect_ok(wg_done(group));
	actor *third = block(new_process(), do_join);

	expect_ok(run(first, do_leave));
	expect_ok(result_of(third));
	expect_eq(wg_count(group), 2);
}

TEST(death_of_any_task_makes_room_under_the_limit, BACKENDS)
{
	actor *workers[3];

	make_group(0);
	expect_ok(wg_set_limit(group, LENGTH(workers)));
	for (int i = 0; i < LENGTH(workers); i++)
		workers[i] = process_after(do_join);
	for (int i = LENGTH(workers); i-- > 0;) {
		actor *next = block(new_process(), do_join);

		kill_actor(workers[i]);
		expect_ok(result_of(next));
	}
	expect_eq(snapshot(GROUP)->failed, LENGTH(workers));
}

TEST(join_that_only_looks_finds_a_dead_tasks_place, BACKENDS)
{
	make_group(0);
	expect_ok(wg_set_limit(group, 1));
	kill_actor(process_after(do_join));
	expect_ok(wg_join(group, LABEL, 0, 0, &task));
}

TEST(raising_or_lifting_the_limit_admits_joiners, BACKENDS | THREADS)
{
	make_group(0);
	expect_ok(wg_set_limit(group, 1));
	expect_ok(do_join());
	actor *joiner = block(new_thread(), do_join);

	expect_ok(wg_set_limit(group, 2));
	expect_ok(result_of(joiner));
	block(joiner, do_join);
	expect_ok(wg_set_limit(group, 0));
	expect_ok(result_of(joiner));
	expect_ok(wg_set_limit(group, 1));
	expect_eq(wg_count(group), 3);
}

TEST(dead_joiner_does_not_swallow_a_vacancy, BACKENDS)
{
	make_group(0);
	expect_ok(wg_set_limit(group, 1));
	expect_ok(do_join());
	kill_actor(block(new_process(), do_join));
	actor *patient = block(new_process(), do_join);

	expect_ok(do_leave());
	expect_ok(result_of(patient));
	expect_eq(snapshot(GROUP)->failed, 0);
}

enum { LIMIT = 3, JOINS = 2000, JOINERS = 8 };

static void join_under_the_limit(int index)
{
	for (int i = 0; i < JOINS; i++) {
		expect_ok(do_join());
		expect(++*tally <= LIMIT);
		if ((i + index) % 200 == 0)
			sleep_for(MS);
		--*tally;
		expect_ok(do_leave());
	}
}

static void contend_for_the_limit(int processes, int threads)
{
	tally = share(sizeof(*tally));
	make_group(0);
	expect_ok(wg_set_limit(group, LIMIT));
	together(processes, threads, join_under_the_limit);
	expect_ok(wg_timedwait(group, 0, 0));
	expect_eq(snapshot(GROUP)->ended, JOINERS * JOINS);
}

TEST(processes_never_exceed_the_limit, BACKENDS)
{
	contend_for_the_limit(JOINERS / 2, 2);
}

TEST(threads_never_exceed_the_limit, BACKENDS | THREADS)
{
	contend_for_the_limit(0, JOINERS);
}

TEST(task_16385_is_refused_until_one_leaves, BACKENDS)
{
	wg_task *extra;

	make_group(1);
	for (int i = 0; i < WG_USERS_MAX; i++)
		expect_ok(do_join());
	expect_eq(wg_join(group, LABEL, WG_FOREVER, WG_CLAIM, &extra), -EUSERS);
	expect_eq(run(new_process(), do_join), -EUSERS);
	expect_eq(wg_count(group), WG_USERS_MAX + 1);
	expect_eq(snapshot(GROUP)->task_count, WG_USERS_MAX);
	expect_ok(do_leave());
	expect_ok(do_claim());
	reopen_objects();
	expect_eq(wg_wait(group), -EOWNERDEAD);
	expect_eq(snapshot(GROUP)->failed, WG_USERS_MAX);
}

static int fill_the_table(void)
{
	for (int i = 0; i < WG_USERS_MAX; i++)
		expect_ok(do_join());
	return 0;
}

TEST(table_full_of_dead_tasks_has_room, BACKENDS)
{
	make_group(0);
	kill_actor(process_after(fill_the_table));
	expect_ok(do_join());
	expect_eq(wg_count(group), 1);
}

TEST(forked_child_is_counted_before_the_parent_returns, BACKENDS)
{
	make_group(0);
	make_sem(0);
	for (int i = 0; i < 10; i++) {
		const pid_t child = wg_fork(group, "child", WG_FOREVER, 0, &task);

		if (child == 0) {
			expect_ok(do_sem_wait());
			expect_ok(do_leave());
			end_child();
		}
		expect(child > 0 && !task);
		expect_eq(wg_count(group), 1);
		expect_eq(snapshot(GROUP)->tasks[0]->pid, child);
		expect_ok(wg_sem_post(sem, 1));
		expect_ok(wg_wait(group));
		expect_ok(reap(child));
	}
}

static int fork_a_sleeper(void)
{
	const pid_t child = wg_fork(group, "child", WG_FOREVER, WG_CLAIM, &task);

	if (child == 0)
		idle_until_killed();
	return child;
}

TEST(forked_task_belongs_to_the_child_alone, BACKENDS)
{
	make_group(1);
	actor *parent = new_process();
	const pid_t child = run(parent, fork_a_sleeper);

	expect(child > 0);
	kill_actor(parent);
	expect_eq(wg_count(group), 1);
	expect_ok(signal_process(child, SIGKILL));
	expect_eq(wg_wait(group), -EOWNERDEAD);
	expect_failure(0, child, "child", 0);
	expect_eq(reap(child), 128 + SIGKILL);
}

TEST(forked_child_that_exits_at_once_is_a_death, BACKENDS)
{
	make_group(0);
	const pid_t child = wg_fork(group, "child", WG_FOREVER, 0, &task);

	if (child == 0)
		end_child();
	expect(child > 0);
	expect_eq(wg_wait(group), -EOWNERDEAD);
	expect_ok(reap(child));
}

static bool has_no_child(void)
{
	return waitpid(-1, NULL, WNOHANG) == -1 && errno == ECHILD;
}

TEST(refused_fork_leaves_no_child, BACKENDS)
{
	wg_task *forked;

	make_group(0);
	expect_eq(wg_fork(group, LABEL, 0, WG_CLAIM, &forked), -ERANGE);
	expect(has_no_child());
	expect_ok(wg_set_limit(group, 1));
	expect_ok(do_join());
	expect_eq(wg_fork(group, LABEL, BRIEFLY, 0, &forked), -ETIMEDOUT);
	expect(has_no_child());
	expect_eq(wg_count(group), 1);
	expect_eq(snapshot(GROUP)->failed, 0);
}

static int fork_without_processes(void)
{
	deny_call(SYS_clone, EAGAIN);
	return fork_a_sleeper();
}

TEST(failed_fork_changes_nothing, BACKENDS)
{
	make_group(1);
	expect_eq(run(new_process(), fork_without_processes), -EAGAIN);
	expect_eq(snapshot(GROUP)->failed, 0);
	expect_eq(snapshot(GROUP)->task_count, 0);
	expect_eq(snapshot(GROUP)->ended, 0);
	expect_ok(wg_done(group));
	expect_ok(wg_timedwait(group, 0, 0));
}

TEST(parent_blocks_at_the_limit_and_has_no_child_yet, BACKENDS)
{
	make_group(1);
	expect_ok(wg_set_limit(group, 1));
	expect_ok(do_join());
	actor *parent = block(new_process(), fork_a_sleeper);

	/* A child would be adopted by this process, and would take the place. */
	kill_actor(parent);
	expect(has_no_child());
	parent = block(new_process(), fork_a_sleeper);
	expect_ok(do_leave());
	const pid_t child = result_of(parent);

	expect(child > 0);
	expect_eq(snapshot(GROUP)->tasks[0]->pid, child);
}

TEST(second_leave_is_refused_and_ends_no_later_task, ONCE)
{
	enum { USES = 255 };
	wg_task *stale[USES];

	make_group(0);
	for (int i = 0; i < USES; i++) {
		expect_ok(do_join());
		stale[i] = task;
		expect_ok(do_leave());
		expect_eq(wg_leave(stale[i], 0), -EPERM);
	}
	expect_ok(do_join());
	for (int i = 0; i < USES; i++)
		expect_eq(wg_leave(stale[i], 0), -EPERM);
	expect_eq(wg_count(group), 1);
	expect_ok(do_leave_failing());
	expect_eq(wg_wait(group), -ECANCELED);
}
