/* SPDX-License-Identifier: MIT */
/* The watcher's thread starts only in a long wait, and has gone when the last such wait returns. */
#include "watching.h"

#include <linux/capability.h>
#include <sched.h>
#include <sys/prctl.h>

#define CLOSE_AFTER_UNSHARING 2 /* older headers lack CLOSE_RANGE_UNSHARE */

static wg_locks *locks;
static int64_t timeout;
static struct {
	wg_cond cond;
	atomic_bool was_asked, is_ready;
} * shared;

static int lock_in_the_table(void)
{
	return wg_locks_lock(locks, 0, timeout, WG_INTERRUPTIBLE);
}

static int unlock_in_the_table(void)
{
	return wg_locks_unlock(locks, 0);
}

static int wait_for_the_group(void)
{
	return wg_timedwait(group, timeout, WG_INTERRUPTIBLE);
}

static int wait_for_a_failure(void)
{
	return wg_timedwait(group, timeout, WG_INTERRUPTIBLE | WG_FAIL_FAST);
}

static int join_at_the_limit(void)
{
	return wg_join(group, LABEL, timeout, WG_INTERRUPTIBLE, &task);
}

static int lock_to_write(void)
{
	return wg_mutex_timedlock(mutex, timeout, WG_INTERRUPTIBLE);
}

static int lock_to_read(void)
{
	return wg_mutex_timedlock(mutex, timeout, WG_INTERRUPTIBLE | WG_SHARED);
}

static int acquire(void)
{
	return wg_sem_acquire(sem, timeout, WG_INTERRUPTIBLE);
}

static int is_ready(void *unused)
{
	(void)unused;
	shared->was_asked = true;
	return shared->is_ready;
}

static int wait_for_the_condition(void)
{
	expect_ok(do_lock());
	return wg_cond_wait(&shared->cond, mutex, is_ready, NULL, timeout, WG_INTERRUPTIBLE);
}

/* A condition's waiter has an owner in its way only while it takes the mutex back. */
static int signal_and_keep_the_mutex(void)
{
	eventually(shared->was_asked);
	expect_ok(do_lock());
	shared->is_ready = true;
	return wg_cond_signal(&shared->cond);
}

static int take_or_remove_a_member(void)
{
	int report = 1;

	expect_ok(add_to_a_new_set());
	const int error = wg_waitset_next(set, timeout, WG_INTERRUPTIBLE, NULL, &report);

	if (error)
		expect_ok(wg_waitset_remove(set, group));
	return error ? error : report;
}

static const struct kind {
	const char *name;
	step_fn *own, *release, *call;
	int after_a_death;
} kinds[] = {
	{"a wait", do_join, do_leave, wait_for_the_group, -EOWNERDEAD},
	{"a fail-fast wait", do_join, do_leave, wait_for_a_failure, -EOWNERDEAD},
	{"a join", do_join, do_leave, join_at_the_limit, 0},
	{"a write lock", do_lock, do_unlock, lock_to_write, WG_OWNER_DIED},
	{"a read lock", do_lock, do_unlock, lock_to_read, WG_OWNER_DIED},
	{"a write lock behind a reader", do_rlock, do_runlock, lock_to_write, 0},
	{"a table's lock", lock_in_the_table, unlock_in_the_table, lock_in_the_table,
         WG_OWNER_DIED},
	{"an acquire", do_acquire, do_release, acquire, 0},
	{"a condition", signal_and_keep_the_mutex, do_unlock, wait_for_the_condition,
         WG_OWNER_DIED},
	{"a waitset", do_join, do_leave, take_or_remove_a_member, -EOWNERDEAD},
};

enum ending { SUCCESS, DEATH, TIMEOUT, SIGNAL, REMOVAL, ENDINGS };

static const struct kind *kind;
static enum ending ending;
/* What the caller does as soon as its call has returned. */
static bool (*works_afterwards)(void);

static int call_and_go_on(void)
{
	const int results[ENDINGS] = {0, kind->after_a_death, -ETIMEDOUT, -EINTR, -EIDRM};
	const int result = kind->call();

	if (!works_afterwards() || result != results[ending])
		fail_test("%s gave %d for ending %d, and then errno was %d", kind->name, result,
		          ending, errno);
	return 0;
}

static void remove_all(void)
{
	static const char *const names[] = {GROUP, MUTEX, SEM, TABLE};

	for (int i = 0; i < LENGTH(names); i++)
		expect_ok(wg_unlink(names[i]));
}

/* A handler that runs while the caller is briefly awake does not end its wait. */
static bool is_interrupted(actor *caller)
{
	interrupt(caller);
	sleep_for(MS);
	return !is_busy(caller);
}

/* Returns whether the watcher was seen, which it need not be before a timeout. */
static bool ends_a_watched_call(void)
{
	const bool owns_first = kind->call != wait_for_the_condition;
	const int threads = kind->call == take_or_remove_a_member ? 3 : 2;
	bool was_seen = false;

	make_all();
	expect_ok(wg_set_limit(group, 1));
	expect_ok(wg_locks_open(TABLE, WG_CREATE, 0600, 1, &locks));
	memset(shared, 0, sizeof(*shared));
	timeout = WG_FOREVER;
	actor *owner = new_process();

	/* Each process keeps the timeout that it was forked with. */
	timeout = ending == TIMEOUT ? WATCHED : WG_FOREVER;
	actor *caller = new_process();

	if (owns_first)
		expect_ok(run(owner, kind->own));
	begin(caller, call_and_go_on);
	if (!owns_first)
		expect_ok(run(owner, kind->own));
	eventually((was_seen = count_threads(pid_of(caller)) == threads) || !is_busy(caller));
	if (ending == SUCCESS)
		expect_ok(run(owner, kind->release));
	else if (ending == DEATH)
		kill_actor(owner);
	else if (ending == SIGNAL)
		eventually(is_interrupted(caller));
	else if (ending == REMOVAL)
		remove_all();
	expect_ok(result_of(caller));

	kill_actor(caller);
	dismiss_actors();
	close_objects();
	wg_locks_close(locks);
	if (ending != REMOVAL)
		remove_all();
	return was_seen;
}

static void expect_after_every_call(bool (*works)(void))
{
	shared = share(sizeof(*shared));
	works_afterwards = works;
	for (kind = kinds; kind < kinds + LENGTH(kinds); kind++)
		for (ending = SUCCESS; ending < ENDINGS; ending++)
			until_undisturbed(ends_a_watched_call());
}

static int count_open_directories(void)
{
	struct stat file;
	int count = 0;

	for (int number = 0; number < 256; number++)
		count += fstat(number, &file) == 0 && S_ISDIR(file.st_mode);
	return count;
}

static int inherited_directories;

static bool has_nothing_left(void)
{
	return count_threads(getpid()) == 1 && !is_watching(getpid()) && !has_a_ring() &&
	       count_open_directories() == inherited_directories;
}

TEST(no_call_leaves_a_thread_a_watch_or_an_open_directory, ONCE)
{
	inherited_directories = count_open_directories();
	expect_after_every_call(has_nothing_left);
}

/* The C library aborts if another thread, which lacks the capability, cannot change its group. */
static bool drops_root_as_setpriv_does(void)
{
	struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
	struct __user_cap_data_struct sets[2] = {0};

	if (prctl(PR_SET_KEEPCAPS, 1, 0, 0, 0) || setresuid(ALICE, ALICE, ALICE) ||
	    syscall(SYS_capget, &header, sets))
		return false;
	sets[0].effective = sets[0].permitted;
	return syscall(SYS_capset, &header, sets) == 0 && setresgid(STAFF, STAFF, STAFF) == 0;
}

TEST(root_can_be_dropped_after_any_call, ONCE)
{
	need_root();
	process_after(become_alice);
	expect_after_every_call(drops_root_as_setpriv_does);
}

/* Another thread would keep the old table of descriptors, and the pipe's writer in it. */
static bool closes_a_pipe_by_unsharing(void)
{
	int ends[2];
	char byte;

	return pipe2(ends, O_NONBLOCK) == 0 &&
	       syscall(SYS_close_range, ends[1], ends[1], CLOSE_AFTER_UNSHARING) == 0 &&
	       read(ends[0], &byte, 1) == 0;
}

TEST(close_range_that_unshares_gives_eof_after_any_call, ONCE)
{
	need(syscall(SYS_close_range, ~0U, ~0U, CLOSE_AFTER_UNSHARING) == 0,
	     "close_range is missing or denied");
	expect_after_every_call(closes_a_pipe_by_unsharing);
}

static bool enters_a_user_namespace(void)
{
	return unshare(CLONE_NEWUSER) == 0;
}

static int need_a_user_namespace(void)
{
	need(enters_a_user_namespace(), "cannot make a user namespace");
	return 0;
}

TEST(user_namespace_can_be_entered_at_once_after_any_call, ONCE)
{
	process_after(need_a_user_namespace);
	expect_after_every_call(enters_a_user_namespace);
}

static atomic_int doorbells;

/* The watcher opens an eventfd before anything else. */
static void count_a_doorbell(void)
{
	doorbells++;
}

static bool short_waits_start_nothing(void)
{
	const int64_t start = now();

	doorbells = 0;
	expect_eq(wg_timedwait(group, 2 * MS, 0), -ETIMEDOUT);
	expect_eq(wg_mutex_timedlock(mutex, 2 * MS, 0), -ETIMEDOUT);
	expect_eq(wg_sem_acquire(sem, 2 * MS, 0), -ETIMEDOUT);
	if (now() - start >= 10 * MS)
		return false;
	expect_eq(doorbells, 0);
	return true;
}

TEST(short_waits_and_waits_without_owners_start_nothing, ONCE)
{
	actor *owner = start_owner();

	trap_call(SYS_eventfd2, count_a_doorbell);
	until_undisturbed(short_waits_start_nothing());
	expect_ok(wg_add(group, 1));
	expect_ok(run(owner, release_all));
	expect_eq(wg_timedwait(group, WATCHED, 0), -ETIMEDOUT);
	expect_eq(doorbells, 0);
	expect_ok(run(owner, do_lock));
	eventually(wg_mutex_timedlock(mutex, WATCHED, 0) == -ETIMEDOUT && doorbells > 0);
}

TEST(one_watcher_serves_all_waits_and_ends_with_the_last, ONCE)
{
	actor *owner = start_owner();
	actor *waiter = block(new_thread(), do_wait), *locker = block(new_thread(), do_lock);

	eventually(count_inotify_watches(getpid()) == 2 && count_threads(getpid()) == 4);
	expect_eq(count_links(getpid(), "inotify"), 1);
	expect(!has_a_ring());
	expect_ok(run(owner, do_unlock));
	expect_ok(result_of(locker));
	expect_eq(count_threads(getpid()), 4);
	expect_ok(run(owner, do_leave));
	expect_ok(result_of(waiter));
	expect_eq(count_threads(getpid()), 3);
}

static atomic_bool is_joining, may_go_on;

static void hold_the_joiner(void)
{
	is_joining = true;
	while (!may_go_on)
		sleep_for(MS);
}

/* A joiner asks by tgkill(2) whether the thread has left, and has let go of the lock by then. */
static int wait_and_pause_in_the_join(void)
{
	trap_call(SYS_tgkill, hold_the_joiner);
	expect_ok(do_wait());
	return count_threads(getpid());
}

TEST(watch_that_begins_while_the_watcher_is_being_joined_gets_another, ONCE)
{
	actor *owner = start_owner(), *locker = new_thread();
	actor *joiner = block(new_thread(), wait_and_pause_in_the_join);

	eventually(count_threads(getpid()) == 4);
	expect_ok(run(owner, do_leave));
	eventually(is_joining && count_threads(getpid()) == 3);
	block(locker, do_lock);
	eventually(is_watching(getpid()));
	may_go_on = true;
	expect_eq(result_of(joiner), 4);
	kill_actor(owner);
	expect_eq(result_of(locker), WG_OWNER_DIED);
	eventually(count_threads(getpid()) == 3);
}

/* Each watch lasts for about a millisecond, so the thread is started and joined all the time. */
static void start_and_end_watches(int index)
{
	uint64_t seed = (uint64_t)index;

	for (int i = 0; i < 60; i++)
		expect_eq(wg_timedwait(group, 11 * MS + random_below(&seed, 2 * MS),
		                       index % 2 ? WG_FAIL_FAST : 0),
		          -ETIMEDOUT);
}

TEST(threads_that_start_and_end_watches_at_once_leave_no_thread_and_a_working_watcher, THREADS)
{
	make_group(0);
	actor *owner = process_after(do_join);

	together(0, 8, start_and_end_watches);
	eventually(is_single_threaded());
	expect(!is_watching(getpid()));
	actor *waiter = new_thread();
	const int threads = count_threads(getpid());

	block(waiter, do_wait);
	eventually(is_watching(getpid()) && count_threads(getpid()) == threads + 1);
	kill_actor(owner);
	expect_eq(result_of(waiter), -EOWNERDEAD);
	expect_eq(count_threads(getpid()), threads);
}
