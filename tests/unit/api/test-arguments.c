/* SPDX-License-Identifier: MIT */
/* Arguments that every call must refuse, and the calls that describe the library. */
#include "support/suite.h"

#include <config.h>

#define expect_invalid(call) expect_eq(call, -EINVAL)

static void *cookie;
static int result;
static wg_status *status;
static wg_cell cell;

/* Calls everything that takes flags and does not know this one. */
static void expect_flag_refused(unsigned flag)
{
	wg_group *no_group;
	wg_mutex *no_mutex;
	wg_sem *no_sem;

	if (!(flag & (WG_CREATE | WG_EXCL | WG_RDONLY | WG_ANY_OWNER | WG_PATH))) {
		expect_invalid(wg_open("new", WG_CREATE | flag, 0600, 0, &no_group));
		expect_invalid(wg_mutex_open("new", WG_CREATE | flag, 0600, &no_mutex));
		expect_invalid(wg_sem_open("new", WG_CREATE | flag, 0600, 0, &no_sem));
	}
	if (!(flag & (WG_INTERRUPTIBLE | WG_FAIL_FAST | WG_ON_CANCEL)))
		expect_invalid(wg_timedwait(group, 0, flag));
	if (!(flag & (WG_INTERRUPTIBLE | WG_CLAIM | WG_FAIL_FAST))) {
		expect_invalid(wg_join(group, LABEL, 0, flag, &task));
		expect_invalid(wg_fork(group, LABEL, 0, flag, &task));
	}
	if (!(flag & (WG_INTERRUPTIBLE | WG_SHARED)))
		expect_invalid(wg_mutex_timedlock(mutex, 0, flag));
	if (!(flag & (WG_INTERRUPTIBLE | WG_FAIL_FAST))) {
		expect_invalid(wg_cell_wait(&cell, 0, flag));
		expect_invalid(wg_wait_for_cancel(group, 0, flag));
	}
	if (flag != WG_INTERRUPTIBLE) {
		expect_invalid(wg_sem_wait(sem, 0, flag));
		expect_invalid(wg_sem_acquire(sem, 0, flag));
		expect_invalid(wg_sem_acquire_many(sem, 1, 0, flag));
		expect_invalid(wg_waitset_next(set, 0, flag, &cookie, &result));
	}
	if (!(flag & (WG_FAIL_FAST | WG_ON_CANCEL)))
		expect_invalid(wg_waitset_add(set, group, flag, NULL));
	if (flag != WG_SHARED)
		expect_invalid(wg_waitset_lock(set, mutex, flag, NULL));
	if (!(flag & (WG_ANY_OWNER | WG_PATH)))
		expect_invalid(wg_unlink_unused(GROUP, flag));
	if (!(flag & (WG_ANY_OWNER | WG_COLLECT_ALL | WG_DRY_RUN | WG_PATH)))
		expect_invalid(wg_collect(GROUP, 0, flag));
}

static void expect_untouched(void)
{
	expect_eq(count_entries("."), 3);
	expect_eq(wg_count(group), 0);
	expect_eq(snapshot(MUTEX)->holder_count, 0);
	expect_eq(snapshot(SEM)->count, 1);
}

TEST(unknown_flag_is_refused, ONCE)
{
	make_all();
	make_set();
	for (unsigned flag = 1; flag != 0; flag <<= 1)
		expect_flag_refused(flag);
	expect_untouched();
}

TEST(negative_timeout_is_refused, ONCE)
{
	make_all();
	make_set();
	expect_invalid(wg_timedwait(group, -1, 0));
	expect_invalid(wg_cell_wait(&cell, INT64_MIN, 0));
	expect_invalid(wg_join(group, LABEL, -1, 0, &task));
	expect_invalid(wg_fork(group, LABEL, -1, 0, &task));
	expect_invalid(wg_mutex_timedlock(mutex, -1, 0));
	expect_invalid(wg_mutex_timedlock(mutex, -1, WG_SHARED));
	expect_invalid(wg_sem_wait(sem, -1, 0));
	expect_invalid(wg_sem_acquire(sem, -1, 0));
	expect_invalid(wg_waitset_next(set, -1, 0, &cookie, &result));
	expect_invalid(wg_collect(GROUP, -1, 0));
	expect_untouched();
}

TEST(contradictory_open_is_refused, ONCE)
{
	expect_invalid(try_open(GROUP, WG_EXCL));
	expect_invalid(try_open(GROUP, WG_CREATE | WG_RDONLY));
	expect_invalid(wg_open(GROUP, WG_CREATE, 04600, 0, &group));
	expect_invalid(wg_mutex_open(MUTEX, WG_CREATE, 01000, &mutex));
	expect_eq(wg_open(GROUP, WG_CREATE, 0600, -1, &group), -ERANGE);
	expect_eq(wg_sem_open(SEM, WG_CREATE, 0600, INT32_MIN, &sem), -ERANGE);
	expect_eq(count_entries("."), 0);
}

TEST(null_handle_is_refused, ONCE)
{
	static step_fn *const calls[] = {do_done,    do_wait,  do_wait_fail_fast, do_join,
	                                 do_leave,   do_lock,  do_unlock,         do_rlock,
	                                 do_runlock, try_lock, do_sem_wait,       do_acquire,
	                                 do_release};

	for (int i = 0; i < LENGTH(calls); i++)
		expect_invalid(calls[i]());
	expect_invalid(wg_add(NULL, 1));
	expect_invalid(wg_count(NULL));
	expect_invalid(wg_fork(NULL, LABEL, 0, 0, &task));
	expect_invalid(wg_fail(NULL, LABEL, 1));
	expect_invalid(wg_clear(NULL));
	expect_invalid(wg_set_limit(NULL, 1));
	expect_invalid(wg_attach(NULL));
	expect_invalid(wg_group_status(NULL, &status));
	expect_invalid(wg_mutex_status(NULL, &status));
	expect_invalid(wg_sem_status(NULL, &status));
	expect_invalid(wg_unlink_finished(NULL));
	expect_invalid(wg_mutex_consistent(NULL));
	expect_invalid(wg_mutex_attach(NULL));
	expect_invalid(wg_mutex_lend(NULL));
	expect_invalid(wg_sem_post(NULL, 1));
	expect_invalid(wg_sem_attach(NULL));
	expect_invalid(wg_sem_lend(NULL));
	expect_invalid(wg_waitset_fd(NULL));
	expect_invalid(wg_waitset_next(NULL, 0, 0, &cookie, &result));
	make_group(0);
	make_set();
	expect_invalid(wg_waitset_add(NULL, group, 0, NULL));
	expect_invalid(wg_waitset_add(set, NULL, 0, NULL));
	expect_invalid(wg_waitset_remove(NULL, group));
	expect_invalid(wg_waitset_remove(set, NULL));
}

TEST(null_result_pointer_is_refused, ONCE)
{
	make_all();
	expect_invalid(wg_open("new", WG_CREATE, 0600, 0, NULL));
	expect_invalid(wg_mutex_open("new", WG_CREATE, 0600, NULL));
	expect_invalid(wg_sem_open("new", WG_CREATE, 0600, 0, NULL));
	expect_invalid(wg_join(group, LABEL, 0, 0, NULL));
	expect_invalid(wg_fork(group, LABEL, 0, 0, NULL));
	expect_invalid(wg_stat(GROUP, NULL));
	expect_invalid(wg_group_status(group, NULL));
	expect_invalid(wg_list(NULL));
	expect_invalid(wg_waitset_new(NULL));
	expect_invalid(wg_mutex_status(mutex, NULL));
	expect_invalid(wg_sem_status(sem, NULL));
	expect_untouched();
}

TEST(closing_null_is_harmless, NAMED)
{
	make_all();
	wg_close(NULL);
	wg_mutex_close(NULL);
	wg_sem_close(NULL);
	wg_waitset_free(NULL);
	wg_status_free(NULL);
	wg_list_free(NULL);
	expect_untouched();
}

TEST(each_result_has_a_message_of_its_own, ONCE)
{
	static const int results[] = {
		0,          WG_OWNER_DIED, -ERANGE,    -EOVERFLOW,       -EOWNERDEAD,
		-ECANCELED, -EIDRM,        -EPERM,     -EBADF,           -EPROTOTYPE,
		-EBADMSG,   -EUSERS,       -ENOENT,    -EPROTONOSUPPORT, -EEXIST,
		-EACCES,    -ENOSPC,       -ETIMEDOUT, -ENAMETOOLONG,    -EINTR,
		-EINVAL,    -EBUSY,        -ENOMEM,    -EOPNOTSUPP,      -EMFILE,
		-ENOLCK,    -ENOMEDIUM,    -ESTALE,    INT32_MIN};

	for (int i = 0; i < LENGTH(results); i++) {
		expect(strlen(wg_strerror(results[i])) > 0);
		for (int j = 0; j < i; j++)
			expect(strcmp(wg_strerror(results[i]), wg_strerror(results[j])) != 0);
	}
	expect(strstr(wg_strerror(-EOWNERDEAD), "died"));
	expect(strstr(wg_strerror(-EIDRM), "removed"));
	expect(wg_strerror(INT32_MAX));
}

TEST(message_names_each_cause_of_its_error, ONCE)
{
	static const struct {
		int error;
		const char *cause;
	} causes[] = {
		{-ERANGE, "below 0"},     {-ERANGE, "index"},         {-ERANGE, "size"},
		{-EOVERFLOW, "permits"},  {-EOVERFLOW, "read locks"}, {-ECANCELED, "failure"},
		{-ECANCELED, "canceled"}, {-EPERM, "lock"},           {-EPERM, "task"},
		{-EPERM, "waitset"},      {-EBUSY, "in use"},         {-EBUSY, "another process"},
		{-ENOENT, "waitset"},     {-EEXIST, "waitset"},       {-EOPNOTSUPP, "waitset"},
		{-EUSERS, "handles"},     {-EIDRM, "being removed"},  {-ENOLCK, "run out"},
	};

	for (int i = 0; i < LENGTH(causes); i++)
		if (!strstr(wg_strerror(causes[i].error), causes[i].cause))
			fail_test("'%s' lacks '%s'", wg_strerror(causes[i].error), causes[i].cause);
}

TEST(library_header_and_package_agree_on_the_version, ONCE)
{
	char version[32];

	snprintf(version, sizeof(version), "%d.%d.%d", WG_VERSION_MAJOR, WG_VERSION_MINOR,
	         WG_VERSION_PATCH);
	expect_str(wg_version(), version);
	expect_str(wg_version(), PACKAGE_VERSION);
}
