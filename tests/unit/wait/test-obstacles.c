/* SPDX-License-Identifier: MIT */
/* Calls that find another process in their way wait for it, within their timeouts. */
#include "support/suite.h"

static wg_locks *table;
static int64_t timeout;

static int join(void)
{
	return wg_join(group, LABEL, timeout, 0, &task);
}

static int fork_a_task(void)
{
	const pid_t child = wg_fork(group, LABEL, timeout, 0, &task);

	if (child == 0)
		_exit(wg_leave(task, 0) != 0);
	return child < 0 ? child : reap(child);
}

static int lock_to_write(void)
{
	const int result = wg_mutex_timedlock(mutex, timeout, 0);

	return result ? result : do_unlock();
}

static int lock_to_read(void)
{
	const int result = wg_mutex_timedlock(mutex, timeout, WG_SHARED);

	return result ? result : do_runlock();
}

static int lock_in_table(void)
{
	return wg_locks_lock(table, 0, timeout, 0);
}

static int acquire(void)
{
	return wg_sem_acquire(sem, timeout, 0);
}

static step_fn *const owning_calls[] = {join,         fork_a_task,   lock_to_write,
                                        lock_to_read, lock_in_table, acquire};

/* This is what a backup program or a virus scanner may do, with only read permission. */
static int read_lock_every_file(void)
{
	const char *const files[] = {FILE_OF(GROUP), FILE_OF(MUTEX), FILE_OF(SEM), FILE_OF(TABLE)};

	for (int i = 0; i < LENGTH(files); i++)
		expect_ok(fcntl(open(files[i], O_RDONLY | O_CLOEXEC), F_OFD_SETLK,
		                &(struct flock){.l_type = F_RDLCK}));
	return 0;
}

static actor *start_reader(void)
{
	make_all();
	expect_ok(wg_locks_open(TABLE, WG_CREATE, 0600, 1, &table));
	return process_after(read_lock_every_file);
}

TEST(readers_lock_on_the_file_is_waited_out, NAMED)
{
	actor *reader = start_reader(), *callers[LENGTH(owning_calls)];

	for (timeout = 0; timeout <= BRIEFLY; timeout += BRIEFLY)
		for (int i = 0; i < LENGTH(owning_calls); i++)
			expect_eq(owning_calls[i](), -ETIMEDOUT);
	timeout = WG_FOREVER;
	for (int i = 0; i < LENGTH(callers); i++)
		callers[i] = block(new_process(), owning_calls[i]);
	kill_actor(reader);
	for (int i = 0; i < LENGTH(callers); i++)
		expect_ok(result_of(callers[i]));
	wg_locks_close(table);
}

TEST(attach_waits_for_a_readers_lock_but_not_for_ever, NAMED)
{
	actor *reader = start_reader();

	expect_eq(wg_attach(group), -EBUSY);
	actor *caller = block(new_process(), attach_all);

	kill_actor(reader);
	expect_ok(result_of(caller));
	wg_locks_close(table);
}
