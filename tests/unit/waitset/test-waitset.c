/* SPDX-License-Identifier: MIT */
/* Waitsets. */
#include "support/suite.h"

#include <sys/epoll.h>
#include <sys/statvfs.h>

#define EVERYWHERE (BACKENDS | WAITV)

static void watch_group(int32_t count, unsigned flags)
{
	make_group(count);
	make_set();
	expect_ok(wg_waitset_add(set, group, flags, &group));
}

static int next_report_within(int64_t timeout)
{
	void *cookie = NULL;
	int report = 1;

	expect_ok(wg_waitset_next(set, timeout, 0, &cookie, &report));
	expect(cookie == &group);
	return report;
}

static int next_report(void)
{
	return next_report_within(PATIENCE);
}

static void expect_no_report(void)
{
	void *cookie;
	int report;

	expect_eq(wg_waitset_next(set, BRIEFLY, 0, &cookie, &report), -ETIMEDOUT);
}

TEST(finished_group_is_ready_at_once_and_reported_once, EVERYWHERE | THREADS)
{
	watch_group(0, 0);
	expect_ok(next_report_within(0));
	expect_no_report();
	expect_eq(wg_waitset_remove(set, group), -ENOENT);
	expect_ok(wg_add(group, 1));
	expect_ok(wg_done(group));
	expect_no_report();
}

TEST(cookie_and_result_are_optional, ONCE)
{
	watch_group(0, 0);
	expect_ok(wg_waitset_next(set, 0, 0, NULL, NULL));
	expect_no_report();
}

TEST(group_is_reported_when_its_round_ends_and_can_be_added_again, EVERYWHERE | THREADS)
{
	watch_group(2, 0);
	expect_ok(wg_done(group));
	expect_no_report();
	for (int round = 0; round < 20; round++) {
		expect_ok(wg_done(group));
		expect_ok(wg_add(group, 1));
		expect_ok(next_report());
		expect_ok(wg_waitset_add(set, group, 0, &group));
	}
	expect_no_report();
}

TEST(report_is_what_a_wait_would_return, EVERYWHERE)
{
	watch_group(2, 0);
	expect_ok(wg_fail(group, LABEL, 1));
	expect_no_report();
	expect_ok(wg_done(group));
	expect_ok(wg_clear(group));
	expect_eq(next_report(), -ECANCELED);

	actor *worker = process_after(do_join);

	expect_ok(wg_waitset_add(set, group, 0, &group));
	expect_no_report();
	kill_actor(worker);
	expect_eq(next_report(), -EOWNERDEAD);
}

TEST(group_whose_last_task_died_is_ready_at_once, EVERYWHERE)
{
	make_group(0);
	make_set();
	kill_actor(process_after(do_join));
	expect_ok(wg_waitset_add(set, group, 0, &group));
	expect_eq(next_report_within(0), -EOWNERDEAD);
}

TEST(fail_fast_reports_the_first_failure, EVERYWHERE)
{
	watch_group(2, WG_FAIL_FAST);
	process_after(do_join);
	actor *late = process_after(do_join);

	expect_no_report();
	kill_actor(late);
	expect_eq(next_report(), -EOWNERDEAD);
	expect_ok(wg_clear(group));
	expect_ok(wg_waitset_add(set, group, WG_FAIL_FAST, &group));
	expect_ok(wg_fail(group, LABEL, 1));
	expect_eq(next_report(), -ECANCELED);
}

TEST(cancel_is_reported_at_once_to_a_member_that_asks, EVERYWHERE | THREADS)
{
	watch_group(2, WG_ON_CANCEL);
	expect_ok(wg_fail(group, LABEL, 1));
	expect_no_report();
	expect_ok(wg_cancel(group, LABEL));
	expect_eq(next_report(), -ECANCELED);
	expect_ok(wg_waitset_add(set, group, WG_ON_CANCEL, &group));
	expect_eq(next_report_within(0), -ECANCELED);
	expect_ok(wg_waitset_add(set, group, 0, &group));
	expect_no_report();
}

TEST(unnamed_group_is_reported, BACKENDS)
{
	expect_ok(wg_open(NULL, WG_ANONYMOUS, 0600, 1, &group));
	make_set();
	expect_ok(wg_waitset_add(set, group, 0, &group));
	expect_no_report();
	kill_actor(process_after(do_claim));
	expect_eq(next_report(), -EOWNERDEAD);
}

TEST(set_notices_an_owner_that_closes_without_dying, EVERYWHERE)
{
	watch_group(1, 0);
	actor *worker = process_after(do_claim);

	expect_no_report();
	expect_ok(run(worker, close_objects));
	expect_eq(next_report(), -EOWNERDEAD);
}

TEST(set_notices_a_done_that_died_before_its_wake, EVERYWHERE)
{
	watch_group(1, 0);
	expect_no_report();
	begin(new_process(), done_but_die_before_waking);
	expect_ok(next_report());
}

TEST(removal_and_rm_are_reported, EVERYWHERE | THREADS)
{
	watch_group(1, 0);
	expect_ok(wg_unlink(GROUP));
	expect_eq(next_report(), -EIDRM);
	close_objects();
	watch_group(1, 0);
	expect_ok(unlink(FILE_OF(GROUP)));
	expect_eq(next_report(), -EIDRM);
}

TEST(group_taken_out_is_not_reported_even_if_ready, EVERYWHERE | THREADS)
{
	watch_group(1, 0);
	expect_eq(wg_waitset_add(set, group, 0, NULL), -EEXIST);
	expect_no_report();
	expect_ok(wg_waitset_remove(set, group));
	expect_eq(wg_waitset_remove(set, group), -ENOENT);
	expect_ok(wg_done(group));
	expect_no_report();
	expect_ok(wg_waitset_add(set, group, 0, &group));
	expect_eq(wg_waitset_add(set, group, 0, NULL), -EEXIST);
	expect(is_readable(wg_waitset_fd(set)));
	expect_ok(wg_waitset_remove(set, group));
	expect(!is_readable(wg_waitset_fd(set)));
	expect_no_report();
}

TEST(descriptor_is_readable_exactly_while_a_report_is_ready, EVERYWHERE | THREADS)
{
	wg_group *second;

	watch_group(1, 0);
	expect_ok(wg_open(GROUP, 0, 0, 0, &second));
	const int before = count_descriptors(), descriptor = wg_waitset_fd(set);

	expect_eq(wg_waitset_fd(set), descriptor);
	expect_eq(count_descriptors(), before + 1);
	expect_eq(fcntl(descriptor, F_GETFD), FD_CLOEXEC);
	expect(!is_readable(descriptor));
	expect_ok(wg_done(group));
	eventually(is_readable(descriptor));
	expect_ok(wg_waitset_add(set, second, 0, &group));
	for (int left = 2; left > 0; left--) {
		expect(is_readable(descriptor));
		expect_ok(next_report_within(0));
	}
	expect(!is_readable(descriptor));
	wg_close(second);
}

TEST(event_loop_never_sees_eintr, EVERYWHERE | THREADS)
{
	const int loop = epoll_create1(EPOLL_CLOEXEC);
	struct epoll_event event = {.events = EPOLLIN | EPOLLET};
	actor *worker = new_thread();

	for (int life = 0; life < 10; life++) {
		watch_group(1, 0);
		event.events = EPOLLIN | (life % 2 ? EPOLLET : 0);
		expect_ok(epoll_ctl(loop, EPOLL_CTL_ADD, wg_waitset_fd(set), &event));
		for (int round = 0; round < 10; round++) {
			begin(worker, do_done);
			expect_eq(epoll_wait(loop, &event, 1, PATIENCE / MS), 1);
			expect_ok(next_report_within(0));
			expect_ok(result_of(worker));
			expect_ok(wg_add(group, 1));
			expect_ok(wg_waitset_add(set, group, 0, &group));
		}
		close_objects();
		expect_ok(wg_unlink(GROUP));
		expect_eq(epoll_wait(loop, &event, 1, 10), 0);
	}
	close(loop);
}

TEST(next_on_an_empty_set_waits_for_another_thread_to_add, EVERYWHERE | THREADS)
{
	make_group(0);
	make_set();
	actor *taker = block(new_thread(), next_report);

	expect_ok(wg_waitset_add(set, group, 0, &group));
	expect_ok(result_of(taker));
}

TEST(group_in_two_sets_is_reported_by_both, EVERYWHERE | THREADS)
{
	watch_group(1, 0);
	wg_waitset *first = set;

	make_set();
	expect_ok(wg_waitset_add(set, group, 0, &group));
	expect_ok(wg_done(group));
	expect_ok(next_report());
	wg_waitset_free(set);
	set = first;
	expect_ok(next_report());
}

TEST(closed_handle_is_still_reported, EVERYWHERE | THREADS)
{
	watch_group(1, 0);
	expect_ok(do_join());
	reopen_objects();
	expect_no_report();
	expect_ok(wg_done(group));
	expect_eq(next_report(), -EOWNERDEAD);
}

TEST(freeing_a_set_with_waits_armed_swallows_no_wake, EVERYWHERE | THREADS)
{
	make_group(0);
	actor *waiter = new_thread();

	for (int i = 0; i < 10; i++) {
		expect_ok(wg_add(group, 1));
		make_set();
		expect_ok(wg_waitset_add(set, group, 0, &group));
		expect_no_report();
		block(waiter, do_wait);
		wg_waitset_free(set);
		set = NULL;
		expect_ok(wg_done(group));
		expect_ok(result_of(waiter));
	}
}

static int use_the_parents_set(void)
{
	void *cookie;
	int report;

	expect_eq(wg_waitset_add(set, group, 0, NULL), -EPERM);
	expect_eq(wg_waitset_remove(set, group), -EPERM);
	expect_eq(wg_waitset_fd(set), -EPERM);
	expect_eq(wg_waitset_next(set, 0, 0, &cookie, &report), -EPERM);
	wg_waitset_free(set);
	make_set();
	expect_ok(wg_waitset_add(set, group, 0, &group));
	return 0;
}

TEST(forked_child_cannot_use_the_set_but_can_free_it_and_make_its_own, EVERYWHERE)
{
	watch_group(1, 0);
	const int descriptor = wg_waitset_fd(set);
	actor *child = process_after(use_the_parents_set);

	expect_ok(wg_done(group));
	expect_ok(run(child, next_report));
	expect_ok(run(child, close_objects));
	eventually(is_readable(descriptor));
	expect_ok(run(process_after(use_the_parents_set), close_objects));
	expect(is_readable(descriptor));
	expect_ok(next_report());
}

struct member {
	wg_group *group;
	atomic_int reports;
};

static struct member *members;
static int member_count;

static void fill_the_set(int count)
{
	struct statvfs space;
	char name[16];

	expect_ok(statvfs(".", &space));
	need((uint64_t)space.f_bavail * space.f_frsize > (uint64_t)count * 32768,
	     "/dev/shm is too small");
	set_limit(RLIMIT_NOFILE, (rlim_t)count + 100);
	members = share((size_t)count * sizeof(*members));
	member_count = count;
	make_set();
	for (int i = 0; i < count; i++) {
		snprintf(name, sizeof(name), "%d", i);
		expect_ok(wg_open(name, WG_CREATE, 0600, 1, &members[i].group));
		expect_ok(wg_waitset_add(set, members[i].group, 0, &members[i]));
	}
	expect_no_report();
}

static void take_reports(int count)
{
	for (int i = 0; i < count; i++) {
		void *cookie;
		int report;

		expect_ok(wg_waitset_next(set, PATIENCE, 0, &cookie, &report));
		expect_ok(report);
		struct member *member = cookie;

		expect_ok(wg_timedwait(member->group, 0, 0));
		expect_eq(++member->reports, 1);
	}
}

static void empty_the_set(void)
{
	expect_no_report();
	for (int i = 0; i < member_count; i++)
		wg_close(members[i].group);
}

TEST(set_of_10000_groups_reports_each_once, BACKENDS)
{
	fill_the_set(10000);
	expect_ok(wg_done(members[5000].group));
	take_reports(1);
	expect_no_report();
	for (int i = 0; i < member_count; i++) {
		if (i % 10 == 1)
			expect_ok(wg_waitset_remove(set, members[i].group));
		if (i != 5000)
			expect_ok(wg_done(members[i].group));
	}
	take_reports(8999);
	empty_the_set();
}

static void finish_or_take(int index)
{
	if (index >= 2)
		take_reports(member_count / 3);
	for (int i = index; index < 2 && i < member_count; i += 2)
		expect_ok(wg_done(members[i].group));
}

TEST(threads_share_the_reports_of_one_set, EVERYWHERE | THREADS)
{
	fill_the_set(300);
	together(0, 5, finish_or_take);
	empty_the_set();
}

static void add_and_remove_while_it_finishes(int index)
{
	for (int i = 0; i < 2000; i++) {
		if (index == 0) {
			expect_ok(wg_add(group, 1));
			expect_ok(wg_done(group));
		} else {
			expect_ok(wg_waitset_add(set, members[index].group, 0, NULL));
			expect_ok(wg_waitset_remove(set, members[index].group));
		}
	}
}

TEST(remove_that_races_a_report_leaves_none, EVERYWHERE | THREADS)
{
	make_group(0);
	make_set();
	members = share(3 * sizeof(*members));
	for (member_count = 0; member_count < 3; member_count++)
		expect_ok(wg_open(GROUP, 0, 0, 0, &members[member_count].group));
	together(0, member_count, add_and_remove_while_it_finishes);
	expect(!is_readable(wg_waitset_fd(set)));
	empty_the_set();
}
