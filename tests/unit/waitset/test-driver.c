/* SPDX-License-Identifier: MIT */
/* A driver's thread lasts as long as its members, and never decides how long the process lasts. */
#include "watcher/watching.h"

#include <pthread.h>

/* A driver asks whether the host has ended once in 900 ms. */
#define PAST_A_REVIEW (1200 * MS)

static void expect_no_driver(void)
{
	expect(is_single_threaded());
	expect(!has_a_ring());
}

TEST(driver_has_gone_once_its_last_member_is_taken_removed_or_freed, BACKENDS | WAITV)
{
	make_group(0);
	make_set();
	expect_no_driver();
	for (int round = 0; round < 90; round++) {
		expect_ok(wg_add(group, 1));
		expect_ok(wg_waitset_add(set, group, 0, NULL));
		expect_eq(count_threads(getpid()), 2);
		if (round % 3 == 1) {
			expect_ok(wg_waitset_remove(set, group));
		} else if (round % 3 == 2) {
			wg_waitset_free(set);
			make_set();
		}
		expect_ok(wg_done(group));
		if (round % 3 == 0)
			expect_ok(take_the_report());
		expect_no_driver();
	}
}

TEST(every_driver_of_a_large_set_goes_with_its_members, BACKENDS | WAITV)
{
	wg_group *groups[300];

	make_set();
	for (int i = 0; i < LENGTH(groups); i++) {
		expect_ok(wg_open(NULL, WG_ANONYMOUS, 0600, 1, &groups[i]));
		expect_ok(wg_waitset_add(set, groups[i], 0, NULL));
	}
	for (int i = 0; i < LENGTH(groups); i++) {
		expect_ok(i % 2 ? wg_waitset_remove(set, groups[i]) : wg_done(groups[i]));
		wg_close(groups[i]);
	}
	for (int i = 0; i < LENGTH(groups) / 2; i++)
		expect_ok(take_the_report());
	expect_no_driver();
}

static void start_and_end_drivers(int index)
{
	wg_waitset *own_set;
	wg_group *own;

	expect_ok(wg_waitset_new(&own_set));
	expect_ok(wg_open(NULL, WG_ANONYMOUS, 0600, 0, &own));
	for (int i = 0; i < 200; i++) {
		expect_ok(wg_add(own, 1));
		expect_ok(wg_waitset_add(own_set, own, 0, NULL));
		expect_ok(wg_done(own));
		expect_ok((i + index) % 2 ? wg_waitset_remove(own_set, own)
		                          : wg_waitset_next(own_set, PATIENCE, 0, NULL, NULL));
	}
	wg_close(own);
	wg_waitset_free(own_set);
}

TEST(threads_that_start_and_end_drivers_at_once_lose_no_report, BACKENDS | WAITV | THREADS)
{
	together(0, 3, start_and_end_drivers);
}

static void *start_the_driver(void *unused)
{
	expect_ok(add_to_a_new_set());
	return unused;
}

TEST(driver_outlives_the_thread_that_started_it, BACKENDS | THREADS)
{
	pthread_t thread;

	make_group(1);
	expect_ok(pthread_create(&thread, NULL, start_the_driver, NULL));
	expect_ok(pthread_join(thread, NULL));
	expect_ok(wg_done(group));
	eventually(is_readable(wg_waitset_fd(set)));
}

static void say_goodbye(void)
{
	write_file("goodbye", "", 0);
}

static void expect_end_after_main_exits(step_fn *step)
{
	const pid_t host = spawn();

	if (host == 0) {
		expect_ok(atexit(say_goodbye));
		expect_ok(step());
		pthread_exit(NULL);
	}
	expect_eq(reap(host), 0);
	expect_ok(unlink("goodbye"));
}

static int wait_and_lose_proc(void)
{
	expect_eq(wg_timedwait(group, WATCHED, 0), -ETIMEDOUT);
	mount_tmpfs("/proc", "");
	return 0;
}

static void close_everything(void)
{
	close_objects();
}

static int leave_a_set_that_the_exit_frees(void)
{
	expect_ok(atexit(close_everything));
	return add_to_a_new_set();
}

/* The watcher's thread ends at its first sleep, long before it is joined. */
static int leave_a_set_whose_watcher_has_given_up(void)
{
	deny_call(SYS_ppoll, EPERM);
	return add_to_a_new_set();
}

TEST(process_ends_with_the_last_thread_of_the_host, ONCE)
{
	need(!SANITIZED, "a leak check cannot run once the main thread has gone");
	make_group(0);
	process_after(do_join);
	expect_end_after_main_exits(add_to_a_new_set);
	expect_end_after_main_exits(leave_a_set_that_the_exit_frees);
	expect_end_after_main_exits(leave_a_set_whose_watcher_has_given_up);
	expect_end_after_main_exits(wait_and_lose_proc);
}

static void *outlive_main(void *unused)
{
	eventually(state_of(getpid()) == 'Z');
	expect_eq(wg_waitset_next(set, PAST_A_REVIEW, 0, NULL, NULL), -ETIMEDOUT);
	expect_ok(wg_add(group, 1));
	expect_ok(wg_fail(group, LABEL, 1));
	expect_eq(take_the_report(), -ECANCELED);
	write_file("finished", "", 0);
	return unused;
}

static int leave_the_set_to_another_thread(void)
{
	pthread_t thread;

	make_set();
	expect_ok(wg_waitset_add(set, group, WG_FAIL_FAST, NULL));
	return pthread_create(&thread, NULL, outlive_main, NULL);
}

static void expect_another_thread_to_finish(void)
{
	need(!SANITIZED, "a leak check cannot run once the main thread has gone");
	make_group(0);
	process_after(do_join);
	expect_end_after_main_exits(leave_the_set_to_another_thread);
	expect(exists(by_name("finished")));
}

TEST(set_goes_on_after_main_exits_while_another_thread_lives, BACKENDS)
{
	expect_another_thread_to_finish();
}

TEST(hosts_last_thread_is_not_taken_for_a_watcher_that_has_given_up, ONCE)
{
	deny_call(SYS_ppoll, EPERM);
	expect_another_thread_to_finish();
}
