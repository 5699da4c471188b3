/* SPDX-License-Identifier: MIT */
/* A probe condemns no live owner, whatever happens between its system calls. */
#include "support/suite.h"

#include <stdarg.h>

static int (*instead_of_probe)(int fd, void *lock);

/* The library's calls come here. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int fcntl(int fd, int command, ...)
{
	int (*const probe)(int, void *) = instead_of_probe;
	va_list arguments;

	va_start(arguments, command);
	void *const argument = va_arg(arguments, void *);

	va_end(arguments);
	if (command == F_OFD_GETLK && probe) {
		instead_of_probe = NULL;
		return probe(fd, argument);
	}
#ifdef SYS_fcntl64
	return (int)syscall(SYS_fcntl64, fd, command, argument);
#else
	return (int)syscall(SYS_fcntl, fd, command, argument);
#endif
}

/* The host has the number for one instant, and then another call opens the name on it again. */
static int probe_a_passing_stranger(int fd, void *lock)
{
	expect_ok(close(fd));
	expect_eq(open("stranger", O_RDWR | O_CREAT, 0600), fd);
	const int result = fcntl(fd, F_OFD_GETLK, lock);

	expect_ok(close(fd));
	expect_eq(wg_count(group), 1);
	expect_eq(descriptor_on(FILE_OF(GROUP)), fd);
	return result;
}

TEST(descriptor_that_is_lost_and_found_during_a_probe_condemns_nobody, ONCE)
{
	make_group(0);
	reopen_objects();
	process_after(do_join);
	instead_of_probe = probe_a_passing_stranger;
	expect_eq(wg_count(group), 1);
	expect(!instead_of_probe);
}

static actor *worker;

static int leave_and_die_before_the_probe(int fd, void *lock)
{
	expect_ok(run(worker, do_leave));
	kill_actor(worker);
	return fcntl(fd, F_OFD_GETLK, lock);
}

TEST(worker_that_leaves_and_exits_during_a_probe_has_not_failed, ONCE)
{
	make_group(0);
	worker = process_after(do_join);
	instead_of_probe = leave_and_die_before_the_probe;
	expect_eq(snapshot(GROUP)->failed, 0);
	expect(!instead_of_probe);
}

static actor *successor;

static int replace_the_worker_before_the_probe(int fd, void *lock)
{
	const int result = leave_and_die_before_the_probe(fd, lock);

	expect_ok(run(successor, do_join));
	return result;
}

TEST(task_that_takes_the_record_of_a_dead_one_during_a_probe_is_running, ONCE)
{
	make_group(0);
	worker = process_after(do_join);
	successor = new_process();
	instead_of_probe = replace_the_worker_before_the_probe;
	expect_eq(wg_count(group), 1);
	expect(!instead_of_probe);
}
