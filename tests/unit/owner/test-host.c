/* SPDX-License-Identifier: MIT */
/* A host program that closes our descriptors or gives up its rights. */
#include "support/suite.h"

static int close_every_descriptor(void)
{
	by_name(NULL); /* the library opens the name again */
	for (int descriptor = 3; descriptor < 1024; descriptor++)
		close(descriptor);
	return 0;
}

TEST(owner_survives_closefrom, BACKENDS)
{
	actor *owner = start_owner();

	expect_ok(run(owner, close_every_descriptor));
	expect_alive();
	expect_released_cleanly(owner);
}

static int probe_through_wrong_descriptors(void)
{
	close_every_descriptor();
	write_file("stranger", "", 0);
	for (int i = 0; i < 16; i++)
		expect(open("stranger", O_RDWR) >= 0);
	const int before = count_descriptors();

	expect_eq(wg_count(group), 1);
	expect_eq(wg_timedwait(group, TICKS, 0), -ETIMEDOUT);
	expect(try_lock() < 0);
	expect(wg_sem_wait(sem, 0, 0) < 0);
	close_objects();
	expect_eq(count_descriptors(), before);
	return 0;
}

TEST(reused_descriptor_is_neither_believed_nor_closed, BACKENDS)
{
	actor *owner = start_owner();

	process_after(probe_through_wrong_descriptors);
	expect_released_cleanly(owner);
}

static int probe_through_a_locked_stranger(void)
{
	const struct flock whole = {.l_type = F_WRLCK};

	close_every_descriptor();
	write_file("stranger", "", 0);
	for (int i = 0; i < 16; i++)
		expect(open("stranger", O_RDWR) >= 0);
	expect_ok(fcntl(open("stranger", O_RDWR), F_OFD_SETLK, &whole));
	expect_eq(wg_timedwait(group, 0, 0), -EOWNERDEAD);
	expect_eq(try_lock(), WG_OWNER_DIED);
	return wg_sem_wait(sem, 0, 0);
}

TEST(lock_on_a_reused_descriptor_does_not_hide_a_death, ONCE)
{
	kill_actor(start_owner());
	process_after(probe_through_a_locked_stranger);
}

static int probe_in_vain(void)
{
	expect_ok(wg_attach(group));
	expect_ok(wg_mutex_attach(mutex));
	deny_call(SYS_fcntl, ENOLCK);
	return expect_alive();
}

TEST(failed_probe_is_not_a_death, BACKENDS)
{
	actor *owner = start_owner();

	process_after(probe_in_vain);
	expect_released_cleanly(owner);
}

static int enter_an_empty_root(void)
{
	need(mkdir("jail", 0700) == 0 && chroot("jail") == 0, "cannot chroot");
	return 0;
}

static void expect_attached_worker_owns_after(step_fn *drop)
{
	need_root();
	make_all();
	actor *worker = process_after(attach_all);

	expect_eq(wg_count(group), 0);
	expect_ok(run(worker, drop));
	expect_ok(run(worker, own_all));
	expect_alive();
	kill_actor(worker);
	expect_dead();
}

TEST(attached_worker_owns_after_dropping_its_uid, BACKENDS)
{
	expect_attached_worker_owns_after(become_alice);
}

TEST(attached_worker_owns_after_chroot, BACKENDS)
{
	expect_attached_worker_owns_after(enter_an_empty_root);
}

TEST(unattached_worker_that_dropped_its_uid_can_only_count, BACKENDS | NAMED)
{
	need_root();
	make_all();
	expect_ok(wg_add(group, 1));
	actor *worker = process_after(become_alice);

	expect_eq(run(worker, do_claim), -EACCES);
	expect_eq(run(worker, do_lock), -EACCES);
	expect_eq(run(worker, do_rlock), -EACCES);
	expect_eq(run(worker, do_acquire), -EACCES);
	expect_ok(run(worker, do_done));
	expect_ok(run(worker, do_wait));
}

/* The usual start of a daemon, after which it cannot open the object again. */
static int become_a_daemon(void)
{
	attach_all();
	close_every_descriptor();
	return become_alice();
}

static int see_the_death(void)
{
	expect_eq(wg_timedwait(group, PATIENCE, 0), -EOWNERDEAD);
	expect_eq(wg_mutex_timedlock(mutex, PATIENCE, 0), WG_OWNER_DIED);
	return wg_sem_acquire(sem, PATIENCE, 0);
}

TEST(daemon_that_closed_everything_and_dropped_its_uid_sees_a_death, BACKENDS)
{
	need_root();
	actor *owner = start_owner();
	actor *daemon = process_after(become_a_daemon);

	expect_ok(run(daemon, expect_alive));
	begin(daemon, see_the_death);
	kill_actor(owner);
	expect_ok(result_of(daemon));
}
