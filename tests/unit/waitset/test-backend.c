/* SPDX-License-Identifier: MIT */
/* The choice of back end, and the reason that is given for it. */
#include "support/suite.h"

#include <sys/prctl.h>

static void expect_backend(const char *setting, int expected, const char *word_in_reason)
{
	const char *reason = NULL;

	expect_ok(setenv("WG_BACKEND", setting, 1));
	expect_eq(wg_backend(&reason), expected);
	expect(reason && strstr(reason, word_in_reason));
	expect_eq(wg_backend(NULL), expected);
}

TEST(io_uring_is_the_default_where_the_kernel_has_it_and_there_is_no_filter, ONCE)
{
	const int usual = prctl(PR_GET_SECCOMP) == 0 ? WG_BACKEND_IO_URING : WG_BACKEND_FUTEX;

	need_ring();
	expect_eq(wg_backend(NULL), usual);
	expect_backend("auto", usual, "io_uring");
	expect_backend("io_uring", WG_BACKEND_IO_URING, "io_uring");
	expect(is_single_threaded());
}

TEST(io_uring_is_tried_under_a_filter_only_on_demand, ONCE)
{
	need_ring();
	deny_call(SYS_acct, EPERM);
	expect_backend("io_uring", WG_BACKEND_IO_URING, "sleep in io_uring");
	die_at_call(SYS_io_uring_setup);
	expect_backend("auto", WG_BACKEND_FUTEX, "not tried under a seccomp filter");
}

TEST(futex_back_end_never_tries_io_uring_and_waits_without_a_thread, ONCE)
{
	die_at_call(SYS_io_uring_setup);
	expect_backend("futex", WG_BACKEND_FUTEX, "WG_BACKEND");
	make_group(0);
	process_after(do_join);
	actor *waiter = block(new_process(), do_wait);

	expect_eq(wg_timedwait(group, TICKS, 0), -ETIMEDOUT);
	expect_eq(count_threads(pid_of(waiter)), 1);
	make_set();
	expect_ok(wg_waitset_add(set, group, 0, NULL));
}

TEST(unknown_back_end_is_refused, ONCE)
{
	expect_backend("epoll", -EINVAL, "WG_BACKEND");
	expect_eq(try_open(GROUP, WG_CREATE), -EINVAL);
	expect_eq(wg_waitset_new(&set), -EINVAL);
	expect_eq(count_entries("."), 0);
}

TEST(demand_for_a_denied_io_uring_fails_waitsets_and_no_blocking_call, ONCE)
{
	deny_call(SYS_io_uring_setup, EPERM);
	expect_backend("auto", WG_BACKEND_FUTEX, "uring");
	expect_backend("io_uring", -EOPNOTSUPP, "uring");
	expect_eq(wg_waitset_new(&set), -EOPNOTSUPP);
	make_all();
	expect_ok(wg_add(group, 1));
	expect_ok(wg_done(group));
	actor *owner = process_after(own_all);

	expect_eq(wg_timedwait(group, 4 * BRIEFLY, 0), -ETIMEDOUT);
	expect_eq(wg_mutex_timedlock(mutex, 4 * BRIEFLY, 0), -ETIMEDOUT);
	expect_eq(wg_mutex_timedlock(mutex, 4 * BRIEFLY, WG_SHARED), -ETIMEDOUT);
	expect_eq(wg_sem_acquire(sem, 4 * BRIEFLY, 0), -ETIMEDOUT);
	expect_ok(run(owner, release_all));
	expect_ok(own_all());
}

TEST(reason_says_why_io_uring_is_unusable, ONCE)
{
	need_ring();
	deny_call(SYS_io_uring_enter, EACCES);
	expect_backend("io_uring", -EOPNOTSUPP, "denied");
	deny_call(SYS_io_uring_register, EINVAL);
	expect_backend("io_uring", -EOPNOTSUPP, "too old");
	deny_call(SYS_io_uring_setup, ENOMEM);
	expect_backend("io_uring", -EOPNOTSUPP, "memory");
	deny_call(SYS_io_uring_setup, ENOSYS);
	expect_backend("io_uring", -EOPNOTSUPP, "missing");
}

TEST(reason_says_how_deaths_are_seen, ONCE)
{
	need(syscall(SYS_pidfd_open, -1, 0) < 0 && errno == EINVAL, "there are no pidfds");
	deny_call(SYS_io_uring_setup, EPERM);
	expect_backend("futex", WG_BACKEND_FUTEX, "within 100 ms");
	expect_backend("auto", WG_BACKEND_FUTEX, "at once, by pidfds and inotify");
	deny_call(SYS_pidfd_open, ENOSYS);
	expect_backend("auto", WG_BACKEND_FUTEX, "at once by inotify, though pidfds are missing");
	deny_call(SYS_inotify_init1, EMFILE);
	expect_backend("auto", WG_BACKEND_FUTEX, "deaths are seen within 100 ms");
}
