/* SPDX-License-Identifier: MIT */
/* The watcher's descriptors: how many it takes, when it gives them back, and whose they are. */
#include "watching.h"

#include <sched.h>
#include <sys/eventfd.h>
#include <sys/mount.h>

static void wait_until_a_wait_has_watched(void)
{
	eventually(wg_timedwait(group, WATCHED, 0) == -ETIMEDOUT &&
	           count_links(getpid(), "inotify") == 1);
}

TEST(idle_instance_and_its_quota_are_all_that_stay_until_the_close, ONCE)
{
	const int unopened = count_descriptors();

	make_group(0);
	process_after(do_join);
	const int before = count_descriptors();

	for (int i = 0; i < 3; i++) {
		wait_until_a_wait_has_watched();
		expect_eq(count_links(getpid(), "eventfd"), 1);
		expect_eq(count_descriptors(), before + 2);
		expect(!is_watching(getpid()));
	}
	close_objects();
	expect_eq(count_descriptors(), unopened);
}

/* The kernel frees a process's watches before it lets the process's locks go, and is slow to. */
TEST(holder_keeps_no_inotify_watch_from_its_wait_and_gets_one_for_the_next, ONCE)
{
	make_mutex();
	actor *first = process_after(do_lock), *second = block(new_process(), do_lock);

	eventually(count_inotify_watches(pid_of(second)) == 1);
	expect_ok(run(first, do_unlock));
	expect_ok(result_of(second));
	expect_eq(count_inotify_watches(pid_of(second)), 0);

	expect_ok(run(second, do_unlock));
	expect_ok(run(first, do_lock));
	block(second, do_lock);
	eventually(count_inotify_watches(pid_of(second)) == 1);
	kill_actor(first);
	expect_eq(result_of(second), WG_OWNER_DIED);
}

static void time_out_many_times(int times)
{
	for (int i = 0; i < times; i++) {
		const int64_t timeout = i % 50 == 0 ? WATCHED / 2 : MS / 10;

		expect_eq(wg_timedwait(group, timeout, i % 3 ? 0 : WG_FAIL_FAST), -ETIMEDOUT);
		expect_eq(wg_mutex_timedlock(mutex, timeout, i % 3 ? 0 : WG_SHARED), -ETIMEDOUT);
		expect_eq(wg_sem_acquire(sem, timeout, 0), -ETIMEDOUT);
		if (i % 100 == 99)
			reopen_objects();
	}
}

/* Under AddressSanitizer the count of blocks stays at 0, and its own leak check takes over. */
TEST(thousand_timed_out_waits_leak_nothing, BACKENDS)
{
	make_all();
	process_after(own_all);
	time_out_many_times(100);
	const long blocks = blocks_in_use();
	const int mappings = count_mappings("wg."), descriptors = count_descriptors();
	const off_t size = size_of(FILE_OF(MUTEX));

	time_out_many_times(1000);
	expect_eq(count_threads(getpid()), 1);
	expect_eq(count_descriptors(), descriptors);
	expect_eq(count_mappings("wg."), mappings);
	expect_eq(size_of(FILE_OF(MUTEX)), size);
	expect_eq(blocks_in_use(), blocks);
}

enum { FIRST = 3, LAST = 40 };

static _Thread_local int for_every_number;

/* The library's calls come here. */
int eventfd(unsigned count, int flags)
{
	for (int number = FIRST; for_every_number && number <= LAST; number++)
		expect_eq(dup2(for_every_number, number), number);
	for_every_number = 0;
	return (int)syscall(SYS_eventfd2, count, flags);
}

/*
 * Puts a file of the host's on every number, the way a daemon's own files would land there. The
 * watcher may not be using a descriptor at that very moment, and wg_waitset_fd() holds it off.
 */
static void reuse_every_number(int host_file)
{
	wg_waitset *other;

	expect_ok(wg_waitset_new(&other));
	for_every_number = host_file;
	expect(wg_waitset_fd(other) > LAST);
	wg_waitset_free(other);
}

static int go_on_after_closefrom(void)
{
	int ends[2];
	char unread[8];

	expect_ok(pipe2(ends, O_NONBLOCK));
	expect_eq(write(ends[1], "host", 4), 4);
	/* Opened for both reading and writing, so that either mistake would show. */
	snprintf(unread, sizeof(unread), "%d", ends[0]);
	const int folder = open("/proc/self/fd", O_RDONLY | O_DIRECTORY);
	const int host_file = fcntl(openat(folder, unread, O_RDWR | O_NONBLOCK), F_DUPFD, LAST + 1);

	make_set();
	expect(wg_waitset_fd(set) >= FIRST);
	expect_ok(wg_waitset_add(set, group, 0, NULL));
	eventually(count_inotify_watches(getpid()) == 1);
	expect_eq(wg_waitset_next(set, 3 * TICK / 2, 0, NULL, NULL), -ETIMEDOUT);
	reuse_every_number(host_file);
	/* Nothing leads to an unnamed object's file any more, so inotify cannot watch it. */
	eventually(count_links(getpid(), "eventfd") > 0 &&
	           (verdict->unnamed || count_inotify_watches(getpid()) == 1));
	raise(SIGSTOP);
	expect_eq(do_wait(), -EOWNERDEAD);
	expect_ok(wg_waitset_next(set, PATIENCE, 0, NULL, NULL));
	expect(wg_waitset_fd(set) > LAST);
	close_objects();
	for (int number = FIRST; number <= LAST; number++)
		expect_eq(fcntl(number, F_GETFL), fcntl(host_file, F_GETFL));
	expect_eq(read(host_file, unread, sizeof(unread)), 4);
	expect_eq(count_links(getpid(), "anon_inode"), 0);
	return 0;
}

TEST(reused_descriptor_numbers_are_left_alone, ONCE)
{
	make_group(0);
	actor *owner = process_after(do_join), *host = new_process();

	begin(host, go_on_after_closefrom);
	eventually(state_of(pid_of(host)) == 'T' || !is_busy(host));
	kill_actor(owner);
	resume(host);
	expect_ok(result_of(host));
}

static int limit_of_instances(void)
{
	FILE *file = fopen("/proc/sys/fs/inotify/max_user_instances", "re");
	char text[32];

	need(file && fgets(text, sizeof(text), file), "the limit on inotify is not known");
	fclose(file);
	return (int)strtol(text, NULL, 10);
}

/* A user namespace has limits of its own, so a test can use them up and harm nobody. */
static void enter_a_user_namespace(int instances)
{
	char text[32];
	const int length = snprintf(text, sizeof(text), "0 %d 1", (int)geteuid());

	need(unshare(CLONE_NEWUSER) == 0, "cannot make a user namespace");
	write_file("/proc/self/uid_map", text, (size_t)length);
	write_file("/proc/sys/user/max_inotify_instances", text,
	           (size_t)snprintf(text, sizeof(text), "%d", instances));
}

static int become_a_lone_user(void)
{
	expect_ok(wg_attach(group));
	become(BOB + 1);
	return 0;
}

static int count_instances(actor *const *waiters, int count)
{
	int taken = 0;

	for (int i = 0; i < count; i++)
		taken += count_links(pid_of(waiters[i]), "inotify");
	return taken;
}

TEST(many_waiters_leave_most_inotify_instances_free, ONCE)
{
	enum { LIMIT = 32, WAITERS = 20 };
	actor *waiters[WAITERS];

	/* The library reads a limit of our choosing. */
	make_group(0);
	expect_ok(chmod(FILE_OF(GROUP), 0666));
	write_file("limit", "32", 2);
	expect_ok(chmod("limit", 0644));
	expect_ok(mkdir("empty", 0700));
	mount_tmpfs("empty", "");
	need(mount("limit", "/proc/sys/fs/inotify/max_user_instances", "", MS_BIND, NULL) == 0,
	     "cannot cover a file of /proc");
	expect_eq(limit_of_instances(), LIMIT);
	actor *owner = process_after(do_join);

	/* The quota is the user's, and no other suite waits as this one. */
	for (int i = 0; i < WAITERS; i++)
		waiters[i] = block(process_after(become_a_lone_user), do_wait);
	for (int i = 0; i < WAITERS; i++)
		eventually(count_links(pid_of(waiters[i]), "pidfd") == 1);
	expect_eq(wg_timedwait(group, TICK, 0), -ETIMEDOUT);
	eventually(count_instances(waiters, WAITERS) == LIMIT / 8);
	kill_actor(owner);
	for (int i = 0; i < WAITERS; i++)
		expect_eq(result_of(waiters[i]), -EOWNERDEAD);
}

static int use_up_inotify(void)
{
	const char *reason = NULL;

	enter_a_user_namespace(0);
	expect(wg_backend(&reason) > 0 && strstr(reason, "for want of an inotify instance"));
	return 0;
}

TEST(exec_is_found_with_no_inotify_instance_left, ONCE)
{
	make_group(0);
	actor *owner = process_after(do_join);
	actor *waiter = block(process_after(use_up_inotify), do_wait);

	eventually(count_links(pid_of(waiter), "pidfd") == 1);
	begin(owner, exec_a_sleeper);
	expect_eq(result_of(waiter), -EOWNERDEAD);
	kill_actor(owner);
}

enum { OWNERS = 2000 };

static int wait_under_a_descriptor_limit(void)
{
	set_limit(RLIMIT_NOFILE, 1024);
	return do_wait_fail_fast();
}

static int choose_the_futex_back_end(void)
{
	expect_ok(setenv("WG_BACKEND", "futex", 1));
	return reopen_objects();
}

static void expect_an_eighth_at_most(const actor *waiter)
{
	char path[32];

	snprintf(path, sizeof(path), "/proc/%d/fd", pid_of(waiter));
	eventually(count_links(pid_of(waiter), "inotify") == 1);
	expect(count_entries(path) <= 1024 / 8);
}

/* Starting the owners is what takes time, so a waiter that has no watcher shares them. */
TEST(two_thousand_owners_are_watched_with_1024_descriptors, ONCE)
{
	static pid_t owners[OWNERS];

	need(!SANITIZED, "so many sanitized processes take too much memory");
	make_group(0);
	for (int i = 0; i < OWNERS; i++) {
		owners[i] = wg_fork(group, LABEL, WG_FOREVER, 0, &task);
		if (owners[i] == 0)
			idle_until_killed();
		need(owners[i] != -EAGAIN, "cannot start 2,000 processes");
		expect(owners[i] > 0);
	}
	actor *waiter = block(new_process(), wait_under_a_descriptor_limit);
	actor *plain =
		block(process_after(choose_the_futex_back_end), wait_under_a_descriptor_limit);

	expect_eq(wg_timedwait(group, TICKS, 0), -ETIMEDOUT);
	expect_an_eighth_at_most(waiter);
	expect_ok(signal_process(owners[OWNERS - 100], SIGKILL));
	expect_eq(result_of(waiter), -EOWNERDEAD);
	expect_eq(result_of(plain), -EOWNERDEAD);
	expect_eq(wg_count(group), OWNERS - 1);
	block(waiter, do_wait);
	for (int i = 0; i < OWNERS; i++)
		expect_ok(signal_process(owners[i], SIGKILL));
	expect_eq(result_of(waiter), -EOWNERDEAD);
	expect_eq(snapshot(GROUP)->failed, OWNERS);
	for (int i = 0; i < OWNERS; i++)
		expect_eq(reap(owners[i]), 128 + SIGKILL);
}
