/* SPDX-License-Identifier: MIT */
/* The choice of back end, and the reason that is given for it. */
#include "support/suite.h"

#include <sys/wait.h>

static void expect_backend(const char *setting, int expected, const char *word_in_reason)
{
	const char *reason = NULL;

	expect_ok(setenv("WG_BACKEND", setting, 1));
	expect_eq(wg_backend(&reason), expected);
	expect(reason && strstr(reason, word_in_reason));
	expect_eq(wg_backend(NULL), expected);
}

TEST(io_uring_is_the_default_where_the_kernel_has_it, ONCE)
{
	need_ring();
	expect_eq(wg_backend(NULL), WG_BACKEND_IO_URING);
	expect_backend("auto", WG_BACKEND_IO_URING, "io_uring");
	expect_backend("io_uring", WG_BACKEND_IO_URING, "io_uring");
}

TEST(futex_back_end_never_tries_io_uring_and_waits_without_a_thread, ONCE)
{
	die_at_call(SYS_io_uring_setup);
	expect_backend("futex", WG_BACKEND_FUTEX, "WG_BACKEND");
	make_group(0);
	process_after(do_join);
	expect_eq(wg_timedwait(group, TICKS, 0), -ETIMEDOUT);
	expect(is_single_threaded());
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

TEST(demand_for_a_denied_io_uring_fails_loudly, ONCE)
{
	deny_call(SYS_io_uring_setup, EPERM);
	expect_backend("auto", WG_BACKEND_FUTEX, "uring");
	expect_backend("io_uring", -EOPNOTSUPP, "uring");
	expect_eq(wg_waitset_new(&set), -EOPNOTSUPP);
	make_all();
	expect_ok(wg_add(group, 1));
	expect_ok(wg_done(group));
	actor *owner = process_after(own_all);

	expect_eq(wg_wait(group), -EOPNOTSUPP);
	expect_eq(do_lock(), -EOPNOTSUPP);
	expect_eq(do_rlock(), -EOPNOTSUPP);
	expect_eq(do_acquire(), -EOPNOTSUPP);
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

static void use_a_set(void)
{
	make_group(1);
	make_set();
	expect_ok(wg_waitset_add(set, group, 0, NULL));
	expect_eq(wg_waitset_next(set, BRIEFLY, 0, NULL, NULL), -ETIMEDOUT);
}

static void finish_the_set(void)
{
	expect_ok(wg_done(group));
	expect_ok(wg_waitset_next(set, PATIENCE, 0, NULL, NULL));
}

TEST(filter_that_kills_for_io_uring_is_found_out_unseen, ONCE)
{
	sigset_t signals;

	need_ring();
	sigfillset(&signals);
	sigdelset(&signals, SIGKILL);
	expect_ok(sigprocmask(SIG_BLOCK, &signals, NULL));
	/* A filter that allows the calls costs nothing, and its answer does not outlast it. */
	deny_call(SYS_acct, EPERM);
	expect_backend("auto", WG_BACKEND_IO_URING, "io_uring");
	die_at_call(SYS_io_uring_enter);
	expect_backend("auto", WG_BACKEND_FUTEX, "not safe under this seccomp filter");
	use_a_set();
	eventually(snapshot(GROUP)->waiters == 1);
	finish_the_set();
	expect_ok(sigpending(&signals));
	expect(sigisemptyset(&signals));
	expect(waitpid(-1, NULL, WNOHANG | __WALL) < 0 && errno == ECHILD);
}

TEST(set_survives_a_filter_that_kills_for_futex_waitv_too, ONCE)
{
	die_at_call(SYS_io_uring_setup);
	die_at_call(SYS_futex_waitv);
	use_a_set();
	finish_the_set();
}
