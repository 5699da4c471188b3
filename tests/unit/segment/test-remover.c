/* SPDX-License-Identifier: MIT */
/* Removers that stop, die or fail on the way. */
#include "wait/handle.h"

#include "support/suite.h"

static int remove_but_stop_before_unlinking(void)
{
	stop_at_unlink();
	return wg_unlink_finished(group);
}

TEST(stopped_remover_bars_adds_and_removers_until_it_dies, ONCE)
{
	make_group(0);
	actor *remover = new_process();

	begin(remover, remove_but_stop_before_unlinking);
	eventually(state_of(pid_of(remover)) == 'T');
	expect_eq(wg_add(group, 1), -EIDRM);
	expect_eq(wg_unlink_unused(GROUP, 0), -EBUSY);
	expect_eq(snapshot(GROUP)->count, 0);
	kill_actor(remover);
	expect_ok(wg_add(group, 1));
	reopen_objects();
	expect_eq(wg_count(group), 1);
	expect_ok(do_join());
}

static int collect_but_stop_before_unlinking(void)
{
	stop_at_unlink();
	return wg_collect(GROUP, 0, 0);
}

TEST(stopped_collector_bars_opens_until_it_dies, ONCE)
{
	expect_ok(try_open(GROUP, WG_CREATE));
	actor *collector = new_process();

	begin(collector, collect_but_stop_before_unlinking);
	eventually(state_of(pid_of(collector)) == 'T');
	expect_eq(try_open(GROUP, WG_CREATE), -EBUSY);
	kill_actor(collector);
	expect_ok(wg_open(GROUP, 0, 0, 0, &group));
	expect_ok(do_join());
}

static const char *doomed;

static int remove_unused_but_stop_before_unlinking(void)
{
	stop_at_unlink();
	return wg_unlink_unused(doomed, 0);
}

static void expect_barred_until_the_remover_dies(const char *name, step_fn *try, step_fn *own)
{
	actor *user = process_after(attach_all);

	doomed = name;
	actor *remover = new_process();

	begin(remover, remove_unused_but_stop_before_unlinking);
	eventually(state_of(pid_of(remover)) == 'T');
	expect_eq(run(user, try), -ETIMEDOUT);
	block(user, own);
	kill_actor(remover);
	expect_ok(result_of(user));
	expect_ok(run(user, close_objects));
}

static int try_join(void)
{
	return wg_join(group, LABEL, BRIEFLY, 0, &task);
}

static int try_acquire(void)
{
	return wg_sem_acquire(sem, BRIEFLY, 0);
}

TEST(stopped_remover_bars_new_owners_but_not_their_timeouts, BACKENDS)
{
	make_all();
	expect_barred_until_the_remover_dies(GROUP, try_join, do_join);
	expect_barred_until_the_remover_dies(MUTEX, try_rlock, do_rlock);
	expect_barred_until_the_remover_dies(MUTEX, try_lock, do_lock);
	expect_barred_until_the_remover_dies(SEM, try_acquire, do_acquire);
	expect_eq(snapshot(SEM)->count, 1);
}

TEST(object_whose_serials_are_spoiled_can_be_removed, ONCE | NAMED)
{
	make_group(0);
	expect_ok(wg_attach(group));
	((struct wgi_handle *)group)->segment.shared->serials = 0;
	expect_ok(wg_unlink(GROUP));
}

/* A child's search of its descriptors begins with an lseek(). */
static int remove_and_fork_without_seeking(void)
{
	expect_ok(wg_unlink(GROUP));
	die_at_call(SYS_lseek);
	const pid_t child = spawn();

	if (child == 0)
		_exit(0);
	return reap(child);
}

TEST(later_child_does_not_search_for_a_removers_descriptor, ONCE | NAMED)
{
	make_group(0);
	expect_ok(run(new_process(), remove_and_fork_without_seeking));
}

TEST(failed_unlink_is_no_removal, ONCE)
{
	make_group(0);
	deny_call(SYS_unlinkat, EROFS);
#ifdef SYS_unlink
	deny_call(SYS_unlink, EROFS);
#endif
	expect_eq(wg_unlink(GROUP), -EROFS);
	expect_eq(wg_unlink_finished(group), -EROFS);
	expect_ok(wg_add(group, 1));
	expect_ok(do_claim());
}

TEST(junk_stays_if_its_directory_cannot_be_locked, ONCE)
{
	expect_ok(mkfifo(FILE_OF(GROUP), 0600));
	deny_call(SYS_flock, ENOLCK);
	expect_eq(wg_unlink(GROUP), -ENOLCK);
	expect(exists(FILE_OF(GROUP)));
}
