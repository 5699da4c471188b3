/* SPDX-License-Identifier: MIT */
/* The manners of the watcher and its relays: threads, signals, descriptors and forks. */
#include "support/suite.h"

#include <dlfcn.h>
#include <linux/io_uring.h>
#include <pthread.h>
#include <sched.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/sendfile.h>

TEST(short_waits_and_waits_without_owners_start_nothing, ONCE)
{
	make_all();
	actor *owner = process_after(own_all);

	die_at_call(SYS_epoll_create1);
	expect_eq(wg_timedwait(group, 0, 0), -ETIMEDOUT);
	expect_eq(try_lock(), -ETIMEDOUT);
	expect_eq(wg_sem_wait(sem, MS / 100, 0), -ETIMEDOUT);
	expect_ok(wg_add(group, 1));
	expect_ok(run(owner, release_all));
	expect_eq(wg_timedwait(group, 4 * BRIEFLY, 0), -ETIMEDOUT);
	expect(is_single_threaded());
}

/* The ring has no descriptor, but its completions stay in its mapping after they are consumed. */
static int count_completions(struct ring_layout layout, int result)
{
	const volatile char *ring = find_mapping(RING_MAPPING);
	int count = 0;

	expect(ring);
	const volatile uint32_t *tail = (const volatile void *)(ring + layout.tail);
	const volatile struct io_uring_cqe *completions =
		(const volatile void *)(ring + layout.completions);

	for (uint32_t i = 0; i < *tail; i++)
		count += completions[i].user_data != 0 && completions[i].res == result;
	return count;
}

static bool has_a_ring(void)
{
	return count_mappings(RING_MAPPING) > 0;
}

static int count_links(pid_t pid, const char *kind)
{
	char path[64], target[64];
	int count = 0;

	for (int number = 0; number < 1024; number++) {
		snprintf(path, sizeof(path), "/proc/%d/fd/%d", pid, number);
		const ssize_t length = readlink(path, target, sizeof(target) - 1);

		target[length > 0 ? length : 0] = '\0';
		count += strstr(target, kind) != NULL;
	}
	return count;
}

static void await_watcher(void)
{
	eventually(wg_timedwait(group, BRIEFLY, WG_FAIL_FAST) == -ETIMEDOUT &&
	           count_links(getpid(), "inotify") == 1);
}

static int wait_through_a_set(void)
{
	void *cookie;
	int report;

	make_set();
	expect_ok(wg_waitset_add(set, group, 0, NULL));
	expect_ok(wg_waitset_next(set, WG_FOREVER, 0, &cookie, &report));
	return report;
}

static int sleepers_in_kernel(void)
{
	return (int)snapshot(GROUP)->waiters;
}

TEST(ring_delivers_a_done_to_a_waitset, ONCE)
{
	const struct ring_layout layout = need_ring();

	expect_ok(setenv("WG_BACKEND", "io_uring", 1));
	die_at_call(SYS_futex_waitv);
	make_group(1);
	actor *taker = block(new_thread(), wait_through_a_set);

	eventually(sleepers_in_kernel() == 1);
	const int before = count_completions(layout, 0);

	expect_ok(wg_done(group));
	expect_ok(result_of(taker));
	expect(count_completions(layout, 0) > before);
}

TEST(one_watcher_serves_all_handles_and_ends_with_the_last, ONCE)
{
	make_all();
	process_after(own_all);
	await_watcher();
	expect_eq(wg_mutex_timedlock(mutex, 4 * BRIEFLY, 0), -ETIMEDOUT);
	expect_eq(count_threads(getpid()), 2);
	expect_eq(count_links(getpid(), "eventpoll"), 1);
	expect(!has_a_ring());
	make_set();
	expect_ok(wg_waitset_add(set, group, 0, NULL));
	expect_eq(count_threads(getpid()), 3);
	wg_mutex_close(mutex);
	mutex = NULL;
	expect_eq(count_threads(getpid()), 3);
	close_objects();
	expect_eq(count_threads(getpid()), 1);
}

TEST(unused_watcher_gives_everything_back_and_starts_again, ONCE)
{
	make_group(0);
	process_after(do_join);
	const int before = count_descriptors();

	await_watcher();
	eventually(count_threads(getpid()) == 1);
	expect_eq(count_descriptors(), before);
	await_watcher();
}

static int count_inotify_watches(pid_t pid)
{
	char text[256];
	int count = 0;

	for (int number = 0; number < 64; number++) {
		snprintf(text, sizeof(text), "/proc/%d/fdinfo/%d", pid, number);
		FILE *file = fopen(text, "re");

		while (file && fgets(text, sizeof(text), file))
			count += strncmp(text, "inotify wd:", 11) == 0;
		if (file)
			fclose(file);
	}
	return count;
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

TEST(set_goes_on_when_io_uring_is_denied_later, ONCE)
{
	need_ring();
	make_group(2);
	actor *taker = block(new_thread(), wait_through_a_set);

	eventually(sleepers_in_kernel() == 1);
	deny_call_in_all_threads(SYS_io_uring_enter, EPERM);
	expect_ok(wg_add(group, -2));
	expect_ok(result_of(taker));
	eventually(!has_a_ring());
	expect_ok(wg_add(group, 1));
	expect_ok(wg_waitset_add(set, group, 0, NULL));
	eventually(sleepers_in_kernel() == 1);
	expect_ok(wg_done(group));
	expect_ok(wg_waitset_next(set, PATIENCE, 0, NULL, NULL));
}

static int wait_without_the_parents_watcher(void)
{
	expect_eq(count_threads(getpid()), 1);
	expect(!has_a_ring());
	expect_eq(count_links(getpid(), "anon_inode"), 0);
	return do_wait();
}

TEST(fork_with_a_live_watcher_leaves_both_working, BACKENDS)
{
	make_group(0);
	actor *owner = process_after(do_join);
	actor *waiter = block(new_thread(), do_wait);

	const char *const backend = getenv("WG_BACKEND");

	if (!backend || strcmp(backend, "futex") != 0)
		await_watcher();
	process_after(close_objects);
	actor *child = block(new_process(), wait_without_the_parents_watcher);

	sleep_for(4 * BRIEFLY);
	kill_actor(owner);
	expect_eq(result_of(waiter), -EOWNERDEAD);
	expect_eq(result_of(child), -EOWNERDEAD);
	expect_ok(run(child, close_objects));
	expect_eq(count_threads(pid_of(child)), 1);
}

static void *start_the_watcher(void *unused)
{
	make_set();
	expect_ok(wg_waitset_add(set, group, 0, NULL));
	return unused;
}

TEST(watching_outlives_the_thread_that_began_it, BACKENDS | THREADS)
{
	pthread_t thread;

	make_group(1);
	expect_ok(pthread_create(&thread, NULL, start_the_watcher, NULL));
	expect_ok(pthread_join(thread, NULL));
	expect_ok(wg_done(group));
	eventually(is_readable(wg_waitset_fd(set)));
}

TEST(watcher_takes_no_signal_and_changes_no_mask_or_handler, BACKENDS)
{
	struct sigaction before[SIGSYS + 1], after;
	sigset_t all, mask;

	make_group(0);
	process_after(do_join);
	for (int number = 1; number < LENGTH(before); number++)
		expect_ok(sigaction(number, NULL, &before[number]));
	sigemptyset(&mask);
	expect_ok(sigprocmask(SIG_SETMASK, &mask, NULL));
	start_the_watcher(NULL);
	expect_eq(wg_timedwait(group, 4 * BRIEFLY, 0), -ETIMEDOUT);
	expect(count_threads(getpid()) > 1);

	/* Now only the library's thread could take a signal, and most would kill the process. */
	sigfillset(&all);
	expect_ok(sigprocmask(SIG_SETMASK, &all, &mask));
	for (int number = 1; number < LENGTH(before); number++) {
		expect(!sigismember(&mask, number));
		expect_ok(sigaction(number, NULL, &after));
		expect(after.sa_handler == before[number].sa_handler);
		if (number == SIGKILL || number == SIGSTOP)
			continue;
		expect_ok(signal_process(getpid(), number));
		sleep_for(MS);
		expect_eq(sigtimedwait(&all, NULL, &(struct timespec){0}), number);
	}
	expect_ok(sigprocmask(SIG_SETMASK, &mask, NULL));
}

/* epoll_wait() is the call that the kernel never restarts. */
TEST(host_sees_no_eintr_from_a_watched_death_or_the_last_close, BACKENDS)
{
	const int loop = epoll_create1(EPOLL_CLOEXEC);
	struct epoll_event event;

	for (int i = 0; i < 5; i++) {
		expect_ok(wg_open(GROUP, WG_CREATE, 0600, 0, &group));
		actor *owner = process_after(do_join);

		expect_eq(wg_timedwait(group, BRIEFLY, 0), -ETIMEDOUT);
		expect_ok(signal_process(pid_of(owner), SIGKILL));
		expect_eq(epoll_wait(loop, &event, 1, 10), 0);
		expect_eq(wg_wait(group), -EOWNERDEAD);
		expect_eq(await_end(owner), 128 + SIGKILL);
		close_objects();
		expect_eq(epoll_wait(loop, &event, 1, 30), 0);
	}
	close(loop);
}

static void time_out_many_times(int times)
{
	for (int i = 0; i < times; i++) {
		const int64_t timeout = i % 10 == 0 ? 2 * MS : MS / 10;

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
	await_watcher();
	expect_eq(wg_waitset_next(set, 3 * TICK / 2, 0, NULL, NULL), -ETIMEDOUT);
	reuse_every_number(host_file);
	/* Nothing leads to an unnamed object's file any more, so inotify cannot be pointed at it.
	 */
	if (verdict->unnamed)
		eventually(wg_timedwait(group, BRIEFLY, WG_FAIL_FAST) == -ETIMEDOUT &&
		           count_links(getpid(), "pidfd") == 1);
	else
		await_watcher();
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

TEST(many_waiters_leave_most_inotify_instances_free, ONCE)
{
	enum { LIMIT = 32, WAITERS = 20 };
	actor *waiters[WAITERS];
	int taken = 0;

	/* The library reads a limit of our choosing, and has the slots in /dev/shm to itself. */
	make_group(0);
	write_file("limit", "32", 2);
	mount_tmpfs("/dev/shm", "");
	need(mount("limit", "/proc/sys/fs/inotify/max_user_instances", "", MS_BIND, NULL) == 0,
	     "cannot cover a file of /proc");
	expect_eq(limit_of_instances(), LIMIT);
	actor *owner = process_after(do_join);

	for (int i = 0; i < WAITERS; i++) {
		waiters[i] = block(new_process(), do_wait);
		/* Later ones could overtake the first, and take every slot. */
		eventually(count_links(pid_of(waiters[0]), "inotify") == 1);
	}
	for (int i = 0; i < WAITERS; i++)
		eventually(count_links(pid_of(waiters[i]), "pidfd") == 1);
	expect_eq(wg_timedwait(group, TICK, 0), -ETIMEDOUT);
	for (int i = 0; i < WAITERS; i++)
		taken += count_links(pid_of(waiters[i]), "inotify");
	expect(taken <= LIMIT / 8);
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

static int exec_a_sleeper(void)
{
	exec_peer("pause", "");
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

static int wait_with_locked_memory(void)
{
	set_limit(RLIMIT_STACK, 8 << 20);
	set_limit(RLIMIT_MEMLOCK, 1 << 20);
	if (geteuid() == 0)
		become(ALICE);
	need(mlockall(MCL_FUTURE) == 0, "cannot lock memory");
	expect_eq(wg_timedwait(group, 4 * BRIEFLY, 0), -ETIMEDOUT);
	return count_threads(getpid());
}

TEST(watcher_fits_in_one_megabyte_of_locked_memory, ONCE)
{
	need(!SANITIZED, "a sanitizer maps far more");
	make_group(0);
	process_after(do_join);
	eventually(run(new_process(), wait_with_locked_memory) == 2);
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

static int leave_a_watcher(void)
{
	await_watcher();
	return 0;
}

static int leave_a_pending_set(void)
{
	make_set();
	return wg_waitset_add(set, group, 0, NULL);
}

static int leave_a_watcher_without_proc(void)
{
	await_watcher();
	mount_tmpfs("/proc", "");
	return 0;
}

TEST(process_ends_with_the_last_thread_of_the_host, ONCE)
{
	need(!SANITIZED, "a leak check cannot run once the main thread has gone");
	make_group(0);
	process_after(do_join);
	expect_end_after_main_exits(leave_a_watcher);
	expect_end_after_main_exits(leave_a_pending_set);
	expect_end_after_main_exits(leave_a_watcher_without_proc);
}

static void *take_a_report(void *unused)
{
	eventually(state_of(getpid()) == 'Z');
	expect_eq(wg_waitset_next(set, 4 * BRIEFLY, 0, NULL, NULL), -ETIMEDOUT);
	expect_ok(wg_done(group));
	expect_ok(wg_waitset_next(set, PATIENCE, 0, NULL, NULL));
	return unused;
}

static int leave_the_set_to_another_thread(void)
{
	pthread_t thread;

	expect_ok(leave_a_pending_set());
	return pthread_create(&thread, NULL, take_a_report, NULL);
}

TEST(set_goes_on_after_main_exits_while_another_thread_lives, BACKENDS)
{
	need(!SANITIZED, "a leak check cannot run once the main thread has gone");
	make_group(1);
	expect_end_after_main_exits(leave_the_set_to_another_thread);
}

/* This suite is linked with the library, so only a copy of it could ever be unloaded. */
static void *load_a_copy(void)
{
	Dl_info library;

	need(dladdr(wg_version(), &library) && strstr(library.dli_fname, "libwaitgroup.so"),
	     "the library is linked statically");
	const int from = open(library.dli_fname, O_RDONLY), to = creat("copy.so", 0700);
	struct stat file;

	expect_ok(fstat(from, &file));
	expect_eq(sendfile(to, from, NULL, (size_t)file.st_size), file.st_size);
	expect_ok(close(from) | close(to));
	void *const copy = dlopen("./copy.so", RTLD_NOW);

	need(copy, "the directory does not allow programs");
	return copy;
}

#define LOOK_UP(library, name) (__extension__(__typeof__(&(name))) dlsym(library, #name))

static int unload_a_watcher(void)
{
	void *const copy = load_a_copy();
	wg_group *own;

	expect_ok(LOOK_UP(copy, wg_open)(by_name(GROUP), 0, 0, 0, &own));
	eventually(LOOK_UP(copy, wg_timedwait)(own, BRIEFLY, 0) == -ETIMEDOUT &&
	           count_threads(getpid()) == 2);
	return dlclose(copy);
}

TEST(watcher_outlives_dlclose, ONCE)
{
	need(!SANITIZED, "the copy's handle is never closed");
	make_group(0);
	actor *owner = process_after(do_join), *host = process_after(unload_a_watcher);

	kill_actor(owner);
	eventually(count_threads(pid_of(host)) == 1);
	expect_eq(run(host, do_wait), -EOWNERDEAD);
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

static int deny_io_uring(void)
{
	deny_call(SYS_io_uring_setup, EPERM);
	return 0;
}

static void expect_an_eighth_at_most(const actor *waiter)
{
	char path[32];

	snprintf(path, sizeof(path), "/proc/%d/fd", pid_of(waiter));
	eventually(count_links(pid_of(waiter), "inotify") == 1);
	expect(count_entries(path) <= 1024 / 8);
}

/* Starting the owners is what takes time, so a waiter on each back end shares them. */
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
	actor *contained = block(process_after(deny_io_uring), wait_under_a_descriptor_limit);
	actor *plain =
		block(process_after(choose_the_futex_back_end), wait_under_a_descriptor_limit);

	expect_eq(wg_timedwait(group, TICKS, 0), -ETIMEDOUT);
	expect_an_eighth_at_most(waiter);
	expect_an_eighth_at_most(contained);
	expect_ok(signal_process(owners[OWNERS - 100], SIGKILL));
	expect_eq(result_of(waiter), -EOWNERDEAD);
	expect_eq(result_of(contained), -EOWNERDEAD);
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
