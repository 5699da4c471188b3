/* SPDX-License-Identifier: MIT */
/* Under a seccomp filter a child tries futex_waitv() first, and the host cannot tell. */
#include "watcher/watching.h"

#include <sched.h>
#include <sys/mman.h>
#include <sys/wait.h>

static void use_a_set(void)
{
	make_group(1);
	expect_ok(add_to_a_new_set());
	expect_eq(wg_waitset_next(set, BRIEFLY, 0, NULL, NULL), -ETIMEDOUT);
}

static void finish_the_set(void)
{
	expect_ok(wg_done(group));
	expect_ok(take_the_report());
}

static void block_all_signals(void)
{
	sigset_t signals;

	sigfillset(&signals);
	expect_ok(sigprocmask(SIG_BLOCK, &signals, NULL));
}

static void expect_no_signal_and_no_child(void)
{
	sigset_t signals;

	expect_ok(sigpending(&signals));
	for (int number = 1; number <= SIGSYS; number++)
		expect(!sigismember(&signals, number));
	expect(waitpid(-1, NULL, WNOHANG | __WALL) < 0 && errno == ECHILD);
}

TEST(set_sleeps_on_its_futexes_under_a_filter_that_kills_for_io_uring, ONCE)
{
	need(syscall(SYS_futex_waitv, NULL, 0, 0, NULL, 0) < 0 && errno == EINVAL,
	     "futex_waitv is missing or denied");
	block_all_signals();
	die_at_call(SYS_io_uring_setup);
	use_a_set();
	eventually(snapshot(GROUP)->waiters == 1);
	finish_the_set();
	expect_no_signal_and_no_child();
}

TEST(filter_that_kills_for_futex_waitv_is_found_out_unseen, ONCE)
{
	block_all_signals();
	die_at_call(SYS_io_uring_setup);
	die_at_call(SYS_futex_waitv);
	use_a_set();
	finish_the_set();
	expect_no_signal_and_no_child();
}

enum { PAGES = 4096 };

/* A fork makes every private page read-only, so that the next write to each is a fault. */
static long faults_in_writing(volatile char *memory)
{
	const long page = sysconf(_SC_PAGESIZE);
	struct rusage before, after;

	expect_ok(getrusage(RUSAGE_THREAD, &before));
	for (long i = 0; i < PAGES; i++)
		memory[i * page] = 1;
	expect_ok(getrusage(RUSAGE_THREAD, &after));
	return after.ru_minflt - before.ru_minflt;
}

TEST(trial_copies_none_of_the_hosts_page_tables, ONCE)
{
	const size_t size = PAGES * (size_t)sysconf(_SC_PAGESIZE);
	char *const memory =
		mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	expect(memory != MAP_FAILED);
	madvise(memory, size, MADV_NOHUGEPAGE);
	faults_in_writing(memory);
	deny_call(SYS_io_uring_setup, EPERM);
	expect_eq(wg_backend(NULL), WG_BACKEND_FUTEX);
	expect(faults_in_writing(memory) < PAGES / 2);
	use_a_set();
	expect(faults_in_writing(memory) < PAGES / 2);
	finish_the_set();
	die_at_call(SYS_futex_waitv);
	expect_ok(wg_add(group, 1));
	expect_ok(wg_waitset_add(set, group, 0, NULL));
	expect(faults_in_writing(memory) < PAGES / 2);
	expect_ok(munmap(memory, size));
}

static int unshare_pids(void)
{
	need(unshare(CLONE_NEWPID) == 0, "cannot make a PID namespace");
	return 0;
}

/* No process can be born in a PID namespace whose first has ended. */
static int fork_the_first_process(void)
{
	const pid_t child = spawn();

	if (child == 0)
		_exit(getpid() == 1 ? 0 : 1);
	return reap(child);
}

static int ask_for_the_back_end(void)
{
	return wg_backend(NULL) == WG_BACKEND_FUTEX ? 0 : -1;
}

/* The kernel lets a thread that has unshared its PID namespace start no other. */
static int add_without_a_thread(void)
{
	expect_eq(add_to_a_new_set(), -EAGAIN);
	return 0;
}

static int wait_for_long(void)
{
	expect_eq(wg_timedwait(group, WATCHED, 0), -ETIMEDOUT);
	return 0;
}

static int do_nothing(void)
{
	return 0;
}

static void expect_the_namespace_to_last(step_fn *before, step_fn *after)
{
	actor *host = process_after(before);

	expect_ok(run(host, unshare_pids));
	expect_ok(run(host, after));
	expect_ok(run(host, fork_the_first_process));
	kill_actor(host);
}

TEST(trial_does_not_end_a_pid_namespace_that_the_host_has_unshared, ONCE)
{
	deny_call(SYS_io_uring_setup, EPERM);
	make_group(0);
	process_after(do_join);
	expect_the_namespace_to_last(do_nothing, ask_for_the_back_end);
	expect_the_namespace_to_last(do_nothing, add_without_a_thread);
	expect_the_namespace_to_last(do_nothing, wait_for_long);
	expect_the_namespace_to_last(wait_for_long, ask_for_the_back_end);
	expect_the_namespace_to_last(wait_for_long, add_without_a_thread);
	expect_the_namespace_to_last(add_to_a_new_set, ask_for_the_back_end);
	expect_the_namespace_to_last(add_to_a_new_set, add_to_a_new_set);
}
