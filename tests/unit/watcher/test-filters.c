/* SPDX-License-Identifier: MIT */
/* A seccomp filter that refuses or traps any one call of the library's threads loses no result. */
#include "watching.h"

#include <pthread.h>

/* `is_sure` says that a long wait through a waitset always makes the call, outside any child. */
static const struct call {
	long number;
	int error;
	bool is_sure;
} calls[] = {
	{SYS_eventfd2, EMFILE, true},        {SYS_pidfd_open, ENFILE, true},
	{SYS_inotify_init1, EMFILE, true},   {SYS_inotify_add_watch, ENOSPC, true},
	{SYS_inotify_rm_watch, EPERM, true}, {SYS_ppoll, EPERM, true},
	{SYS_tgkill, EPERM, true},           {SYS_sched_yield, EPERM, false},
	{SYS_uname, EPERM, false},           {SYS_clone, EPERM, false},
	{SYS_wait4, EPERM, false},           {SYS_prlimit64, EPERM, false},
	{SYS_futex_waitv, EPERM, false},     {SYS_io_uring_setup, EPERM, false},
	{SYS_io_uring_enter, EPERM, false},  {SYS_io_uring_register, EPERM, false},
};

static const struct call *call;
static atomic_int traps;

static void count_the_trap(void)
{
	traps++;
}

static int trap_the_call(void)
{
	trap_call(call->number, count_the_trap);
	return 0;
}

static int refuse_the_call(void)
{
	deny_call(call->number, call->error);
	traps = 1;
	return 0;
}

static bool has_met_the_filter(void)
{
	expect(wg_backend(NULL) > 0);
	expect_eq(wg_timedwait(group, WATCHED, 0), -ETIMEDOUT);
	expect_ok(wg_waitset_add(set, group, 0, NULL));
	expect_eq(wg_waitset_next(set, WATCHED, 0, NULL, NULL), -ETIMEDOUT);
	expect_ok(wg_waitset_remove(set, group));
	return traps > 0 || !call->is_sure;
}

static int start_and_end_the_threads(void)
{
	make_set();
	until_undisturbed(has_met_the_filter());
	return 0;
}

static int wait_through_the_set(void)
{
	expect_ok(wg_waitset_add(set, group, 0, NULL));
	return take_the_report();
}

static void expect_result(actor *sleeper, step_fn *wait, bool by_death)
{
	actor *owner = process_after(do_join);

	block(sleeper, wait);
	expect_eq(wg_timedwait(group, WATCHED, 0), -ETIMEDOUT);
	if (by_death)
		kill_actor(owner);
	else
		expect_ok(run(owner, do_leave));
	expect_eq(result_of(sleeper), by_death ? -EOWNERDEAD : 0);
	expect_ok(wg_clear(group));
}

static void *do_nothing(void *unused)
{
	return unused;
}

/* The C library blocks every signal while it starts a thread, so a trap there kills any program. */
static int starts_threads_without_clone(void)
{
	pthread_t thread;

	deny_call(SYS_clone, ENOSYS);
	return pthread_create(&thread, NULL, do_nothing, NULL) == 0 &&
	       pthread_join(thread, NULL) == 0;
}

static void expect_results_under(step_fn *filter)
{
	const bool has_clone3 = run(new_process(), starts_threads_without_clone);

	make_group(0);
	for (call = calls; call < calls + LENGTH(calls); call++) {
		if (call->number == SYS_clone && !has_clone3)
			continue;
		actor *owner = process_after(do_join), *sleeper = process_after(filter);

		expect_ok(run(sleeper, start_and_end_the_threads));
		expect_ok(run(owner, do_leave));
		expect_result(sleeper, do_wait, true);
		expect_result(sleeper, wait_through_the_set, true);
		expect_result(sleeper, wait_through_the_set, false);
		eventually(count_threads(pid_of(sleeper)) == 1);
		dismiss_actors();
	}
}

TEST(death_and_done_are_reported_whichever_call_is_trapped, NAMED)
{
	expect_results_under(trap_the_call);
}

TEST(death_and_done_are_reported_whichever_call_is_refused, NAMED)
{
	expect_results_under(refuse_the_call);
}

static int refuse_threads(void)
{
	deny_call(SYS_clone3, EAGAIN);
	deny_call(SYS_clone, EPERM);
	expect_eq(add_to_a_new_set(), -EAGAIN);
	return 0;
}

TEST(death_is_found_where_no_thread_can_start, ONCE)
{
	make_group(1);
	actor *sleeper = process_after(refuse_threads);

	expect_ok(wg_done(group));
	expect_result(sleeper, do_wait, true);
}
