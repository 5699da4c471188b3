/* SPDX-License-Identifier: MIT */
/* The manners of the library's threads: signals, forks, locked memory and dlclose(). */
#include "watching.h"

#include <dlfcn.h>
#include <pthread.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/sendfile.h>

static int wait_without_the_parents_watcher(void)
{
	expect_eq(count_threads(getpid()), 1);
	expect_eq(count_links(getpid(), "anon_inode"), 0);
	expect_eq(count_links(getpid(), "pidfd"), 0);
	return do_wait();
}

TEST(fork_with_a_live_watcher_leaves_both_working, ONCE)
{
	make_group(0);
	actor *owner = process_after(do_join);
	actor *waiter = block(new_thread(), do_wait);

	eventually(count_sleeping_threads(getpid()) == 2 && is_watching(getpid()));
	process_after(close_objects);
	actor *child = block(new_process(), wait_without_the_parents_watcher);

	eventually(count_threads(pid_of(child)) == 2);
	expect(is_watching(getpid()));
	kill_actor(owner);
	expect_eq(result_of(waiter), -EOWNERDEAD);
	expect_eq(result_of(child), -EOWNERDEAD);
	expect_eq(count_threads(pid_of(child)), 1);
}

static void *wait_for_a_tick(void *unused)
{
	expect_eq(wg_timedwait(group, TICK, 0), -ETIMEDOUT);
	return unused;
}

/* The C library gives a child's new thread the stack of one that the fork left behind. */
static pthread_t wait_on_the_same_stack(void)
{
	static _Alignas(65536) char stack[1 << 20];
	pthread_attr_t attributes;
	pthread_t thread;

	expect_ok(pthread_attr_init(&attributes));
	expect_ok(pthread_attr_setstack(&attributes, stack, sizeof(stack)));
	expect_ok(pthread_create(&thread, &attributes, wait_for_a_tick, NULL));
	expect_ok(pthread_attr_destroy(&attributes));
	return thread;
}

static int wait_with_sets_on_the_parents_numbers(void)
{
	wg_waitset *sets[8];
	int numbers[LENGTH(sets)];

	for (int i = 0; i < LENGTH(sets); i++) {
		expect_ok(wg_waitset_new(&sets[i]));
		numbers[i] = wg_waitset_fd(sets[i]);
	}
	deny_call(SYS_eventfd2, EMFILE);
	expect_ok(pthread_join(wait_on_the_same_stack(), NULL));
	for (int i = 0; i < LENGTH(sets); i++) {
		expect_eq(fcntl(numbers[i], F_GETFD), FD_CLOEXEC);
		wg_waitset_free(sets[i]);
	}
	return 0;
}

static bool child_is_forked_during_a_watch(void)
{
	const pthread_t thread = wait_on_the_same_stack();
	bool was_watching = false;

	for (const int64_t start = now(); !was_watching && now() - start < TICK; sleep_for(MS))
		was_watching = is_watching(getpid());
	actor *child = new_process();

	was_watching &= is_watching(getpid());
	expect_ok(pthread_join(thread, NULL));
	expect_ok(run(child, wait_with_sets_on_the_parents_numbers));
	return was_watching;
}

TEST(child_that_cannot_watch_does_not_close_the_numbers_of_its_parents_pidfds, ONCE)
{
	make_group(0);
	process_after(do_join);
	until_undisturbed(child_is_forked_during_a_watch());
}

static bool has_a_watcher(void)
{
	const char *const backend = getenv("WG_BACKEND");

	return !backend || strcmp(backend, "futex") != 0;
}

TEST(threads_take_no_signal_but_sigsys_and_change_no_mask_or_handler, BACKENDS)
{
	struct sigaction before[SIGSYS + 1], after;
	sigset_t all, mask;

	make_group(0);
	process_after(do_join);
	for (int number = 1; number < LENGTH(before); number++)
		expect_ok(sigaction(number, NULL, &before[number]));
	sigemptyset(&mask);
	expect_ok(sigprocmask(SIG_SETMASK, &mask, NULL));
	expect_ok(add_to_a_new_set());
	expect_eq(wg_timedwait(group, WATCHED, 0), -ETIMEDOUT);
	eventually(count_sleeping_threads(getpid()) == (has_a_watcher() ? 2 : 1));

	/* Now only the library's threads could take a signal, and most would kill the process. */
	sigfillset(&all);
	expect_ok(sigprocmask(SIG_SETMASK, &all, &mask));
	for (int number = 1; number < LENGTH(before); number++) {
		expect(!sigismember(&mask, number));
		expect_ok(sigaction(number, NULL, &after));
		expect(after.sa_handler == before[number].sa_handler);
		if (number == SIGKILL || number == SIGSTOP || number == SIGSYS)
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

		expect_ok(add_to_a_new_set());
		eventually(!has_a_watcher() || is_watching(getpid()));
		expect_ok(signal_process(pid_of(owner), SIGKILL));
		expect_eq(epoll_wait(loop, &event, 1, 10), 0);
		expect_eq(take_the_report(), -EOWNERDEAD);
		expect_eq(await_end(owner), 128 + SIGKILL);
		expect_ok(wg_clear(group));
		close_objects();
		expect_eq(epoll_wait(loop, &event, 1, 30), 0);
	}
	close(loop);
}

static int wait_with_locked_memory(void)
{
	set_limit(RLIMIT_STACK, 8 << 20);
	set_limit(RLIMIT_MEMLOCK, 1 << 20);
	if (geteuid() == 0)
		become(ALICE);
	need(mlockall(MCL_FUTURE) == 0, "cannot lock memory");
	return do_wait();
}

TEST(watcher_fits_in_one_megabyte_of_locked_memory, ONCE)
{
	need(!SANITIZED, "a sanitizer maps far more");
	make_group(0);
	process_after(do_join);
	actor *waiter = block(new_process(), wait_with_locked_memory);

	eventually(count_threads(pid_of(waiter)) == 2);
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

static int unload_a_pending_set(void)
{
	void *const copy = load_a_copy();
	wg_waitset *own_set;
	wg_group *own;

	expect_ok(LOOK_UP(copy, wg_open)(by_name(GROUP), 0, 0, 0, &own));
	expect_ok(LOOK_UP(copy, wg_waitset_new)(&own_set));
	expect_ok(LOOK_UP(copy, wg_waitset_add)(own_set, own, 0, NULL));
	const int descriptor = LOOK_UP(copy, wg_waitset_fd)(own_set);

	eventually(count_threads(getpid()) == 3);
	expect_ok(dlclose(copy));
	raise(SIGSTOP);
	eventually(is_readable(descriptor));
	return 0;
}

TEST(threads_outlive_dlclose_of_the_shared_library, ONCE)
{
	need(!SANITIZED, "the copy's handle is never closed");
	make_group(0);
	actor *owner = process_after(do_join), *host = new_process();

	begin(host, unload_a_pending_set);
	eventually(state_of(pid_of(host)) == 'T');
	kill_actor(owner);
	resume(host);
	expect_ok(result_of(host));
	kill_actor(host);
}
