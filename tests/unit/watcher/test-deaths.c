/* SPDX-License-Identifier: MIT */
/*
 * A death wakes every kind of sleeper before its tick, wherever the sleeper and the owner run.
 *
 * A busy machine can make any one wake late. But once a sleeper has stopped polling, nothing except
 * the watcher can make one early. So each trial is repeated until it is early, and the benchmark
 * says by how much.
 */
#include "watching.h"

#include <poll.h>
#include <sched.h>

static int do_nothing(void)
{
	return 0;
}

static int poll_a_set(void)
{
	int report;

	expect_ok(add_to_a_new_set());
	expect_eq(poll(&(struct pollfd){wg_waitset_fd(set), POLLIN, 0}, 1, -1), 1);
	expect_ok(wg_waitset_next(set, 0, 0, NULL, &report));
	return report;
}

static const struct kind {
	step_fn *own, *wait;
	int result;
} kinds[] = {
	{own_all, do_wait, -EOWNERDEAD},
	{own_all, do_wait_fail_fast, -EOWNERDEAD},
	{own_all, do_join, 0},
	{own_all, do_lock, WG_OWNER_DIED},
	{own_all, do_rlock, WG_OWNER_DIED},
	{do_rlock, do_lock, 0},
	{own_all, do_acquire, 0},
	{own_all, poll_a_set, -EOWNERDEAD},
};

/* A test changes some of these, and then runs the trials. */
static void (*make_objects)(void) = make_all;
static actor *(*new_owner)(void) = new_process;
static step_fn *prepare_owner = do_nothing, *prepare_sleeper = do_nothing;
static void (*end_owner)(actor *owner) = kill_actor;

static const struct kind *kind;
static int64_t *time_waited;

static int wait_and_time_it(void)
{
	const int64_t start = now();
	const int result = kind->wait();

	*time_waited = now() - start;
	return result;
}

/* Once the watcher sleeps, its first sweep is over, and only a hint or a tick can find a death. */
static void await_watcher(const actor *sleeper)
{
	eventually(count_sleeping_threads(pid_of(sleeper)) == (kind->wait == poll_a_set ? 3 : 2));
}

static void (*before_the_end)(const actor *sleeper) = await_watcher;

static bool wakes_before_a_tick(void)
{
	make_objects();
	expect_ok(wg_set_limit(group, 1));
	actor *owner = new_owner();

	expect_ok(run(owner, kind->own));
	expect_ok(run(owner, prepare_owner));
	actor *sleeper = block(process_after(prepare_sleeper), wait_and_time_it);

	before_the_end(sleeper);
	end_owner(owner);
	expect_eq(result_of(sleeper), kind->result);
	/* A queue's tick is a little shorter, and the grid of a waitset's timers can halve one. */
	const bool early = *time_waited < TICK / 2;

	kill_actor(sleeper);
	if (end_owner != kill_actor)
		kill_actor(owner);
	dismiss_actors();
	close_objects();
	wg_unlink(GROUP);
	wg_unlink(MUTEX);
	wg_unlink(SEM);
	return early;
}

static void expect_early_wakes(void)
{
	time_waited = share(sizeof(*time_waited));
	for (kind = kinds; kind < kinds + LENGTH(kinds); kind++)
		eventually(wakes_before_a_tick());
}

static int deny_inotify(void)
{
	deny_call(SYS_inotify_init1, EMFILE);
	return 0;
}

TEST(exit_is_seen_by_a_pidfd_alone, ONCE)
{
	prepare_sleeper = deny_inotify;
	expect_early_wakes();
}

TEST(exit_is_seen_by_inotify_alone, ONCE)
{
	deny_call(SYS_pidfd_open, ENOSYS);
	expect_early_wakes();
}

/* This shows that an early wake in the other tests is the work of a hint. */
TEST(exit_is_left_to_the_tick_with_neither_pidfds_nor_inotify, ONCE)
{
	deny_call(SYS_pidfd_open, ENOSYS);
	prepare_sleeper = deny_inotify;
	time_waited = share(sizeof(*time_waited));
	for (kind = kinds; kind < kinds + LENGTH(kinds); kind++)
		expect(!wakes_before_a_tick());
}

TEST(exit_early_in_a_wait_is_seen_without_the_watcher, ONCE)
{
	expect_ok(setenv("WG_BACKEND", "futex", 1));
	before_the_end = await_sleep;
	expect_early_wakes();
}

/* What Docker's default profile refuses, of the calls that a library like this could want. */
static int enter_dockers_filter(void)
{
	static const long refused[] = {
		SYS_io_uring_setup, SYS_io_uring_enter, SYS_io_uring_register, SYS_unshare,
		SYS_setns,          SYS_mount,          SYS_pidfd_getfd,       SYS_kcmp,
		SYS_fanotify_init,  SYS_userfaultfd,    SYS_perf_event_open,   SYS_bpf,
	};

	for (int i = 0; i < LENGTH(refused); i++)
		deny_call(refused[i], EPERM);
	deny_call(SYS_clone3, ENOSYS);
	return 0;
}

TEST(exit_is_seen_under_dockers_filter, ONCE)
{
	prepare_sleeper = enter_dockers_filter;
	expect_early_wakes();
}

static int enter_an_old_filter_that_kills(void)
{
	for (long call = SYS_io_uring_setup; call <= SYS_futex_waitv + 20; call++)
		if (call != SYS_pidfd_open && call != SYS_clone3)
			die_at_call(call);
	return 0;
}

TEST(exit_is_seen_under_a_filter_that_kills_for_every_newer_call, ONCE)
{
	prepare_sleeper = enter_an_old_filter_that_kills;
	expect_early_wakes();
}

TEST(exit_in_another_pid_namespace_is_seen, ONCE)
{
	new_owner = new_init_process;
	expect_early_wakes();
}

static int enter_user_and_mount_namespaces(void)
{
	need(unshare(CLONE_NEWUSER | CLONE_NEWNS) == 0, "cannot make a user namespace");
	return 0;
}

TEST(exit_is_seen_across_user_mount_and_pid_namespaces, ONCE)
{
	new_owner = new_init_process;
	prepare_owner = prepare_sleeper = enter_user_and_mount_namespaces;
	expect_early_wakes();
}

static int lose_proc(void)
{
	mount_tmpfs("/proc", "");
	return 0;
}

/* The sleeper cannot tell that the owner's pid is not of its own namespace, and follows init. */
TEST(exit_in_another_pid_namespace_is_seen_without_proc, ONCE)
{
	new_owner = new_init_process;
	prepare_sleeper = lose_proc;
	expect_early_wakes();
}

static void make_it_exec(actor *owner)
{
	begin(owner, exec_a_sleeper);
}

TEST(exec_is_seen, ONCE)
{
	end_owner = make_it_exec;
	expect_early_wakes();
}

static void make_unnamed_objects(void)
{
	expect_ok(wg_open(NULL, WG_ANONYMOUS, 0600, 0, &group));
	expect_ok(wg_mutex_open(NULL, WG_ANONYMOUS, 0600, &mutex));
	expect_ok(wg_sem_open(NULL, WG_ANONYMOUS, 0600, 1, &sem));
}

TEST(exec_of_an_unnamed_objects_owner_is_seen, ONCE)
{
	make_objects = make_unnamed_objects;
	end_owner = make_it_exec;
	expect_early_wakes();
}

static int lend_to_a_child(void)
{
	expect(wg_mutex_lend(mutex) >= 0 && wg_sem_lend(sem) >= 0);
	return fork_a_survivor();
}

static bool end_of_a_loan_is_early(void)
{
	make_all();
	actor *lender = process_after(kind->own), *sleeper = new_process();
	const pid_t borrower = run(lender, lend_to_a_child);

	/* The lender goes first, or a sweep that followed its exit could find the next death. */
	kill_actor(lender);
	block(sleeper, wait_and_time_it);
	await_watcher(sleeper);
	expect(is_busy(sleeper));
	expect_ok(signal_process(borrower, SIGKILL));
	expect_eq(result_of(sleeper), kind->result);
	expect_eq(reap(borrower), 128 + SIGKILL);
	dismiss_actors();
	close_objects();
	expect_ok(wg_unlink(GROUP) | wg_unlink(MUTEX) | wg_unlink(SEM));
	return *time_waited < TICK;
}

TEST(end_of_a_loan_is_seen, ONCE)
{
	time_waited = share(sizeof(*time_waited));
	for (kind = kinds; kind < kinds + LENGTH(kinds); kind++)
		if (kind->wait == do_lock || kind->wait == do_acquire)
			eventually(end_of_a_loan_is_early());
}

TEST(exit_of_a_lender_does_not_end_the_wait, ONCE)
{
	actor *lender = start_owner();
	const pid_t borrower = run(lender, lend_to_a_child);
	actor *sleeper = block(new_process(), do_lock);

	eventually(count_links(pid_of(sleeper), "pidfd") == 1);
	kill_actor(lender);
	eventually(count_links(pid_of(sleeper), "pidfd") == 0);
	expect_eq(wg_mutex_timedlock(mutex, WATCHED, 0), -ETIMEDOUT);
	expect(is_busy(sleeper));
	expect_ok(signal_process(borrower, SIGKILL));
	expect_eq(result_of(sleeper), WG_OWNER_DIED);
	expect_eq(reap(borrower), 128 + SIGKILL);
}

static bool second_waiter_wakes_early(void)
{
	make_mutex();
	actor *holder = process_after(do_lock), *second = new_process();

	kill_actor(block(new_process(), do_lock));
	block(second, wait_and_time_it);
	await_watcher(second);
	kill_actor(holder);
	expect_eq(result_of(second), WG_OWNER_DIED);
	dismiss_actors();
	close_objects();
	expect_ok(wg_unlink(MUTEX));
	return *time_waited < TICK;
}

TEST(dead_first_waiter_does_not_leave_the_holder_unwatched, ONCE)
{
	time_waited = share(sizeof(*time_waited));
	kind = &(const struct kind){do_lock, do_lock, WG_OWNER_DIED};
	eventually(second_waiter_wakes_early());
}

enum { MANY = 60 };

static void find_one_exec_among_many(void)
{
	make_group(0);
	for (int i = 0; i < MANY; i++)
		if (wg_fork(group, LABEL, WG_FOREVER, 0, &task) == 0)
			idle_until_killed();
	actor *last = process_after(do_join);
	actor *sleeper = block(process_after(prepare_sleeper), do_wait_fail_fast);

	/* By now the first sweeps are over. */
	expect_eq(wg_timedwait(group, TICKS, 0), -ETIMEDOUT);
	make_it_exec(last);
	expect_eq(result_of(sleeper), -EOWNERDEAD);
	kill_actor(last);
	const wg_status *status = snapshot(GROUP);

	expect_eq(status->task_count, MANY);
	for (int i = 0; i < MANY; i++) {
		expect_ok(signal_process(status->tasks[i]->pid, SIGKILL));
		expect_eq(reap(status->tasks[i]->pid), 128 + SIGKILL);
	}
}

TEST(exec_among_many_owners_is_found, BACKENDS)
{
	find_one_exec_among_many();
}

static int hear_no_closes(void)
{
	/* The subscription works, but nothing ever reaches the watcher. */
	deny_call(SYS_ppoll, EPERM);
	return 0;
}

TEST(exec_among_many_owners_is_found_when_its_close_goes_unheard, ONCE)
{
	prepare_sleeper = hear_no_closes;
	find_one_exec_among_many();
}
