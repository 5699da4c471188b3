/* SPDX-License-Identifier: MIT */
/* Forks at awkward moments: in signal handlers, beside the host's fork handlers, and in mid-call.
 */
#include "support/suite.h"

#include <pthread.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>

static struct handlers {
	step_fn *prepare, *parent, *child;
} early, late;

static void call(step_fn *step)
{
	if (step)
		expect_ok(step());
}

#define DEFINE_HANDLER(set, stage)      \
	static void set##_##stage(void) \
	{                               \
		call((set).stage);      \
	}

DEFINE_HANDLER(early, prepare)
DEFINE_HANDLER(early, parent)
DEFINE_HANDLER(early, child)
DEFINE_HANDLER(late, prepare)
DEFINE_HANDLER(late, parent)
DEFINE_HANDLER(late, child)

static void register_early(void)
{
	pthread_atfork(early_prepare, early_parent, early_child);
}

/* This runs before the library's constructors, as a host's code does before a dlopen(). */
__attribute__((used,
               section(".preinit_array"))) static void (*const preinit)(void) = register_early;

__attribute__((constructor)) static void register_late(void)
{
	pthread_atfork(late_prepare, late_parent, late_child);
}

static void clear_handlers(void)
{
	early = late = (struct handlers){NULL, NULL, NULL};
}

static pid_t fork_as_task(void)
{
	return wg_fork(group, LABEL, WG_FOREVER, 0, &task);
}

static void in_each_order(void (*trial)(struct handlers *handlers, pid_t (*split)(void)))
{
	for (int i = 0; i < 4; i++) {
		make_all();
		trial(i % 2 ? &early : &late, i / 2 ? fork_as_task : fork);
		clear_handlers();
		dismiss_actors();
		close_objects();
		expect_ok(wg_unlink(GROUP) | wg_unlink(MUTEX) | wg_unlink(SEM));
	}
}

static int use_a_new_handle(void)
{
	wg_mutex *fresh;

	expect_ok(wg_mutex_open("fresh", WG_CREATE, 0600, &fresh));
	expect_ok(wg_mutex_lock(fresh));
	expect_eq(wg_mutex_timedlock(fresh, BRIEFLY, 0), -ETIMEDOUT);
	expect_ok(wg_mutex_unlock(fresh));
	wg_mutex_close(fresh);
	return 0;
}

static int wait_for_a_holder_and_lock(void)
{
	expect_eq(wg_sem_acquire(sem, BRIEFLY, 0), -ETIMEDOUT);
	use_a_new_handle();
	return do_lock();
}

static int unlock_and_go_on(void)
{
	use_a_new_handle();
	return do_unlock();
}

static void lock_across_the_fork(struct handlers *handlers, pid_t (*split)(void))
{
	process_after(do_acquire);
	*handlers = (struct handlers){wait_for_a_holder_and_lock, unlock_and_go_on, NULL};
	const pid_t child = split();

	if (child == 0)
		_exit(do_unlock() != -EPERM);
	expect_ok(reap(child));
	expect_ok(try_lock());
}

TEST(fork_handlers_may_lock_wait_and_close, BACKENDS)
{
	need(!SANITIZED, "a sanitizer's own fork handler holds the allocator");
	in_each_order(lock_across_the_fork);
}

static wg_task *handlers_task;

static int own_in_the_child(void)
{
	expect_ok(wg_join(group, "handler", WG_FOREVER, 0, &handlers_task));
	return do_lock();
}

static void own_from_a_child_handler(struct handlers *handlers, pid_t (*split)(void))
{
	handlers->child = own_in_the_child;
	const pid_t child = split();

	if (child == 0) {
		expect_eq(wg_count(group), split == fork ? 1 : 2);
		expect_ok(wg_leave(handlers_task, 0));
		expect_ok(do_unlock());
		_exit(split == fork ? 0 : -do_leave());
	}
	expect_ok(reap(child));
	expect_ok(wg_timedwait(group, 0, 0));
	expect_ok(try_lock());
}

TEST(what_a_child_handler_takes_belongs_to_the_child, ONCE)
{
	need(!SANITIZED, "a sanitizer's own fork handler holds the allocator");
	in_each_order(own_from_a_child_handler);
}

static actor *helper;

static int wait_for_another_thread(void)
{
	return run(helper, use_a_new_handle);
}

static void fork_after_the_helper(struct handlers *handlers, pid_t (*split)(void))
{
	helper = new_thread();
	handlers->prepare = wait_for_another_thread;
	const pid_t child = split();

	if (child == 0)
		_exit(0);
	expect_ok(reap(child));
}

TEST(fork_handler_may_wait_for_a_thread_that_is_in_the_library, BACKENDS)
{
	need(!SANITIZED, "a sanitizer's own fork handler holds the allocator");
	in_each_order(fork_after_the_helper);
}

static volatile sig_atomic_t forks_made;

static void fork_and_reap(int number)
{
	const int saved = errno;
	const pid_t child = fork();
	const struct itimerval soon = {.it_value = {0, 150}};

	(void)number;
	if (child == 0)
		_exit(0);
	expect_eq(waitpid(child, NULL, 0), child);
	if (++forks_made < 300)
		setitimer(ITIMER_REAL, &soon, NULL);
	errno = saved;
}

TEST(signal_handler_may_fork_inside_any_call, ONCE)
{
	need(!SANITIZED, "a sanitizer's own fork handler takes the allocator's locks");
	make_group(0);
	signal(SIGALRM, fork_and_reap);
	raise(SIGALRM);
	for (int i = 0; forks_made < 300; i++) {
		reopen_objects();
		expect_ok(do_join());
		expect_ok(do_leave());
		if (i % 8 != 0)
			continue;

		const pid_t child = fork_as_task();

		if (child == 0)
			_exit(-do_leave());
		expect_ok(reap(child));
	}
	expect_ok(wg_timedwait(group, 0, 0));
}

/* The library's calls come here, so that a test can act while an anchor can still be inherited. */
static step_fn *before_dontfork;

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int madvise(void *address, size_t size, int advice)
{
	step_fn *const step = before_dontfork;

	if (advice == MADV_DONTFORK && step) {
		before_dontfork = NULL;
		step();
	}
	return (int)syscall(SYS_madvise, address, size, advice);
}

static pid_t *survivor;

static int fork_the_survivor(void)
{
	*survivor = fork_a_survivor();
	return 0;
}

static void expect_death_despite_the_survivor(step_fn *join)
{
	survivor = share(sizeof(*survivor));
	make_group(0);
	actor *owner = process_after(join);

	expect(*survivor > 0);
	expect_eq(wg_count(group), 1);
	kill_actor(owner);
	expect_eq(wg_timedwait(group, PATIENCE, 0), -EOWNERDEAD);
	expect_ok(signal_process(*survivor, SIGKILL));
	expect_eq(reap(*survivor), 128 + SIGKILL);
}

static int join_around_a_fork(void)
{
	before_dontfork = fork_the_survivor;
	return do_join();
}

TEST(child_forked_while_a_seat_is_taken_does_not_keep_it_alive, ONCE)
{
	expect_death_despite_the_survivor(join_around_a_fork);
}

static atomic_bool fork_has_begun, fork_may_go_on;

static int hold_the_fork_back(void)
{
	fork_has_begun = true;
	eventually(fork_may_go_on);
	return 0;
}

static int let_the_fork_go_on(void)
{
	fork_may_go_on = true;
	return result_of(helper);
}

static int join_around_a_fork_that_has_begun(void)
{
	early.prepare = hold_the_fork_back;
	helper = new_thread();
	begin(helper, fork_the_survivor);
	eventually(fork_has_begun);
	before_dontfork = let_the_fork_go_on;
	return do_join();
}

TEST(nor_does_a_child_whose_fork_began_earlier, ONCE)
{
	need(!SANITIZED, "a sanitizer's own fork handler holds the allocator");
	expect_death_despite_the_survivor(join_around_a_fork_that_has_begun);
}

static void fork_in_the_handler(int number)
{
	(void)number;
	if (*survivor == 0)
		fork_the_survivor();
}

static int raise_a_signal(void)
{
	late.prepare = NULL;
	return raise(SIGUSR2);
}

TEST(signal_handlers_child_does_not_keep_a_forked_task_alive, ONCE)
{
	survivor = share(sizeof(*survivor));
	make_group(0);
	signal(SIGUSR2, fork_in_the_handler);
	late.prepare = raise_a_signal;
	const pid_t child = fork_as_task();

	if (child == 0)
		_exit(0);
	expect_ok(reap(child));
	expect_eq(wg_timedwait(group, PATIENCE, 0), -EOWNERDEAD);
	expect(*survivor > 0);
	expect_ok(signal_process(*survivor, SIGKILL));
	expect_eq(reap(*survivor), 128 + SIGKILL);
}

static int remove_the_mutex(void)
{
	late.child = NULL;
	return wg_unlink(MUTEX);
}

TEST(removal_in_a_child_handler_does_not_pass_the_task_to_a_grandchild, ONCE)
{
	need(!SANITIZED, "a sanitizer's own fork handler holds the allocator");
	mount_overlay(wg_directory());
	survivor = share(sizeof(*survivor));
	make_all();
	late.child = remove_the_mutex;
	const pid_t child = fork_as_task();

	if (child == 0)
		_exit(fork_the_survivor());
	expect_ok(reap(child));
	expect_eq(wg_timedwait(group, PATIENCE, 0), -EOWNERDEAD);
	expect_ok(signal_process(*survivor, SIGKILL));
	expect_eq(reap(*survivor), 128 + SIGKILL);
}
