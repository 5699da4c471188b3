/* SPDX-License-Identifier: MIT */
/* No call is a cancellation point: a thread with a cancel pending gets through each of them. */
#include "watching.h"

#include <pthread.h>

static const char *latest_call;
static bool got_through;

/* These make no call of their own, so any cancellation is the library's doing. */
#define note(call)          (latest_call = #call, (call))
#define gives(call, result) expect_eq(note(call), result)
#define succeeds(call)      gives(call, 0)

static void *run_canceled(void *calls)
{
	expect_ok(pthread_cancel(pthread_self()));
	(*(void (**)(void))calls)();
	got_through = true;
	pthread_testcancel();
	return NULL;
}

/* The cancel must still be pending at the end. The runner checks for what a close has left. */
static void expect_to_get_through(void (*calls)(void))
{
	pthread_t thread;
	void *result = NULL;

	got_through = false;
	expect_ok(pthread_create(&thread, NULL, run_canceled, (void *)&calls));
	expect_ok(pthread_join(thread, &result));
	if (!got_through)
		fail_test("%s is a cancellation point", latest_call);
	expect(result == PTHREAD_CANCELED);
}

static wg_locks *locks;
static wg_status *status;
static int loans[2];
static pid_t child;

static void open_all(void)
{
	succeeds(wg_open(name_to_make(GROUP), flags_to_make(), 0600, 0, &group));
	succeeds(wg_mutex_open(name_to_make(MUTEX), flags_to_make(), 0600, &mutex));
	succeeds(wg_sem_open(name_to_make(SEM), flags_to_make(), 0600, 1, &sem));
	succeeds(wg_locks_open(name_to_make(TABLE), flags_to_make(), 0600, 4, &locks));
}

static void close_all(void)
{
	note(wg_waitset_free(set));
	note(wg_close(group));
	note(wg_mutex_close(mutex));
	note(wg_sem_close(sem));
	note(wg_locks_close(locks));
	set = NULL, group = NULL, mutex = NULL, sem = NULL;
}

#define describes(call) (succeeds(call), note(wg_status_free(status)))

static void describe_all(void)
{
	describes(wg_group_status(group, &status));
	describes(wg_mutex_status(mutex, &status));
	describes(wg_sem_status(sem, &status));
	describes(wg_locks_status(locks, &status));
}

static int is_never_ready(void *unused)
{
	(void)unused;
	return 0;
}

static void use_the_group(void)
{
	static wg_cell cell;

	succeeds(wg_attach(group));
	succeeds(wg_add(group, 1));
	gives(wg_count(group), 1);
	succeeds(wg_done(group));
	succeeds(wg_set_limit(group, 2));
	child = note(wg_fork(group, LABEL, WG_FOREVER, 0, &task));
	if (child == 0)
		_exit(wg_leave(task, 0) != 0);
	succeeds(wg_wait(group));
	succeeds(do_join());
	succeeds(do_leave_failing());
	succeeds(wg_add(group, 1));
	succeeds(wg_fail(group, LABEL, 1));
	describes(wg_take_failures(group, &status));
	succeeds(wg_cancel(group, LABEL));
	gives(wg_canceled(group), 1);
	succeeds(wg_clear(group));
	succeeds(wg_cell_add(&cell, 1));
	gives(wg_cell_wait(&cell, BRIEFLY, 0), -ETIMEDOUT);
	succeeds(wg_cell_done(&cell));
}

static void use_the_locks(void)
{
	static wg_cond cond;

	succeeds(wg_mutex_attach(mutex));
	succeeds(wg_sem_attach(sem));
	succeeds(wg_locks_attach(locks));
	succeeds(do_rlock());
	succeeds(do_runlock());
	succeeds(do_lock());
	succeeds(wg_cond_signal(&cond));
	succeeds(wg_cond_broadcast(&cond));
	gives(wg_cond_wait(&cond, mutex, is_never_ready, NULL, BRIEFLY, 0), -ETIMEDOUT);
	succeeds(do_sem_wait());
	succeeds(wg_sem_post(sem, 1));
	succeeds(do_acquire());
	succeeds(do_release());
	gives(wg_locks_count(locks), 4);
	succeeds(wg_locks_lock(locks, 1, WG_FOREVER, 0));
	succeeds(wg_locks_unlock(locks, 1));
	loans[0] = note(wg_mutex_lend(mutex));
	loans[1] = note(wg_sem_lend(sem));
}

static int own_everything(void)
{
	expect_ok(own_all());
	return wg_locks_lock(locks, 0, WG_FOREVER, 0);
}

static void use_everything_and_close_as_its_owner(void)
{
	open_all();
	use_the_group();
	use_the_locks();
	succeeds(own_everything());
	describe_all();
	expect(note(wg_backend(NULL)) > 0);
	expect(note(wg_strerror(-ENOTDIR)) && note(wg_version()) && note(wg_directory()));
	close_all();
}

TEST(no_call_on_a_free_object_is_a_cancellation_point, BACKENDS)
{
	expect_to_get_through(use_everything_and_close_as_its_owner);
	expect_ok(reap(child));
	expect_ok(close(loans[0]) | close(loans[1]));
}

TEST(no_call_on_an_unnamed_object_is_a_cancellation_point, ONCE)
{
	verdict->unnamed = true;
	expect_to_get_through(use_everything_and_close_as_its_owner);
	expect_ok(reap(child));
	expect_ok(close(loans[0]) | close(loans[1]));
}

static void time_out_behind_the_owner(void)
{
	succeeds(wg_set_limit(group, 1));
	gives(wg_timedwait(group, WATCHED, 0), -ETIMEDOUT);
	gives(wg_timedwait(group, WATCHED, WG_FAIL_FAST), -ETIMEDOUT);
	gives(wg_join(group, LABEL, WATCHED, 0, &task), -ETIMEDOUT);
	gives(wg_mutex_timedlock(mutex, WATCHED, 0), -ETIMEDOUT);
	gives(wg_mutex_timedlock(mutex, WATCHED, WG_SHARED), -ETIMEDOUT);
	gives(wg_sem_acquire(sem, WATCHED, 0), -ETIMEDOUT);
	gives(wg_locks_lock(locks, 0, WATCHED, 0), -ETIMEDOUT);
	describe_all();
}

static void recover_and_close(void)
{
	describe_all();
	gives(do_wait(), -EOWNERDEAD);
	gives(do_lock(), WG_OWNER_DIED);
	succeeds(wg_mutex_consistent(mutex));
	succeeds(do_unlock());
	succeeds(do_acquire());
	gives(wg_locks_lock(locks, 0, WG_FOREVER, 0), WG_OWNER_DIED);
	succeeds(wg_locks_consistent(locks, 0));
	close_all();
}

TEST(no_wait_or_recovery_is_a_cancellation_point, BACKENDS)
{
	open_all();
	actor *owner = process_after(own_everything);

	expect_to_get_through(time_out_behind_the_owner);
	kill_actor(owner);
	expect_to_get_through(recover_and_close);
}

TEST(opening_a_file_again_after_the_host_closed_it_is_no_cancellation_point, ONCE)
{
	static const char *const files[] = {"wg." GROUP, "wg." MUTEX, "wg." SEM, "wg." TABLE};

	open_all();
	actor *owner = process_after(own_everything);

	for (int i = 0; i < LENGTH(files); i++)
		expect_ok(close(descriptor_on(files[i])));
	expect_to_get_through(time_out_behind_the_owner);
	kill_actor(owner);
	expect_to_get_through(recover_and_close);
}

/* The member has the last reference to its handle, so whatever ends it also closes the file. */
static void add_a_handle_and_close_it(void)
{
	wg_group *own;

	succeeds(wg_open(GROUP, 0, 0, 0, &own));
	succeeds(wg_attach(own));
	succeeds(wg_waitset_add(set, own, WG_FAIL_FAST, &set));
	note(wg_close(own));
	gives(wg_waitset_next(set, WATCHED, 0, NULL, NULL), -ETIMEDOUT);
}

static void use_a_set(void)
{
	void *cookie = NULL;
	int report = 0;

	succeeds(wg_waitset_new(&set));
	expect(note(wg_waitset_fd(set)) >= 0);
	succeeds(wg_waitset_add(set, group, 0, NULL));
	gives(wg_waitset_next(set, WATCHED, 0, NULL, NULL), -ETIMEDOUT);
	succeeds(wg_waitset_remove(set, group));
	add_a_handle_and_close_it();
	succeeds(wg_add(group, 1));
	succeeds(wg_fail(group, LABEL, 1));
	succeeds(wg_waitset_next(set, WG_FOREVER, 0, &cookie, &report));
	expect(cookie == &set);
	expect_eq(report, -ECANCELED);
	succeeds(wg_clear(group));
	add_a_handle_and_close_it();
	note(wg_waitset_free(set));
	set = NULL;
}

TEST(no_call_on_a_waitset_is_a_cancellation_point, BACKENDS | WAITV)
{
	make_group(0);
	process_after(do_join);
	expect_to_get_through(use_a_set);
}

static void list_and_remove(void)
{
	char **names = NULL;

	open_all();
	succeeds(wg_list(&names));
	expect(names[4] && !names[5]);
	note(wg_list_free(names));
	describes(wg_stat(MUTEX, &status));
	gives(try_open(GROUP, WG_CREATE | WG_EXCL), -EEXIST);
	gives(try_open(MUTEX, 0), -EPROTOTYPE);
	gives(try_open("junk", 0), -EBADMSG);
	gives(wg_stat("junk", &status), -EBADMSG);
	succeeds(try_open(GROUP, WG_RDONLY));
	gives(wg_collect(TABLE, 0, 0), -EBUSY);
	succeeds(wg_unlink_finished(group));
	gives(do_wait(), -EIDRM);
	succeeds(wg_unlink_unused(MUTEX, 0));
	succeeds(wg_unlink(SEM));
	succeeds(wg_unlink("junk"));
	close_all();
	succeeds(wg_collect(TABLE, 0, WG_DRY_RUN));
	succeeds(wg_collect(TABLE, 0, 0));
}

TEST(no_listing_or_removal_is_a_cancellation_point, ONCE)
{
	write_file("wg.junk", "junk", 4);
	expect_to_get_through(list_and_remove);
	expect_eq(count_entries("."), 0);
}
