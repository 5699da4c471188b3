/* SPDX-License-Identifier: MIT */
/* Who counts as alive and who as dead. Each owner has a task, the lock and the only permit. */
#include "support/suite.h"

#include <linux/sched.h>
#include <pthread.h>
#include <sys/mount.h>

static int expect_alive(void)
{
	expect_eq(wg_count(group), 1);
	expect_eq(wg_timedwait(group, BRIEFLY, WG_FAIL_FAST), -ETIMEDOUT);
	expect_eq(wg_mutex_timedlock(mutex, BRIEFLY, 0), -ETIMEDOUT);
	expect_eq(wg_sem_wait(sem, BRIEFLY, 0), -ETIMEDOUT);
	return 0;
}

static void expect_dead(void)
{
	expect_eq(wg_timedwait(group, PATIENCE, 0), -EOWNERDEAD);
	expect_eq(wg_mutex_timedlock(mutex, PATIENCE, 0), WG_OWNER_DIED);
	expect_ok(wg_sem_wait(sem, PATIENCE, 0));
	expect_eq(wg_sem_wait(sem, 0, 0), -ETIMEDOUT);
	expect_eq(snapshot(GROUP)->failed, 1);
}

static void expect_released_cleanly(actor *owner)
{
	expect_ok(run(owner, release_all));
	expect_ok(wg_timedwait(group, 0, 0));
	expect_ok(try_lock());
	expect_ok(wg_sem_wait(sem, 0, 0));
}

struct sleepers {
	actor *on_group, *on_mutex, *on_sem;
};

static struct sleepers start_sleepers(actor *(*make)(void))
{
	const struct sleepers all = {make(), make(), make()};

	block(all.on_group, do_wait);
	block(all.on_mutex, do_lock);
	block(all.on_sem, do_acquire);
	return all;
}

static void expect_woken_by_death(struct sleepers all)
{
	expect_eq(result_of(all.on_group), -EOWNERDEAD);
	expect_eq(result_of(all.on_mutex), WG_OWNER_DIED);
	expect_ok(result_of(all.on_sem));
}

static actor *start_owner(void)
{
	make_all();
	return process_after(own_all);
}

TEST(killed_owner_wakes_sleepers, BACKENDS)
{
	actor *owner = start_owner();
	const struct sleepers all = start_sleepers(new_process);

	kill_actor(owner);
	expect_woken_by_death(all);
	expect_failure(0, pid_of(owner), LABEL, 0);
}

TEST(calls_that_only_look_see_an_earlier_death, BACKENDS)
{
	kill_actor(start_owner());
	expect_eq(wg_timedwait(group, 0, 0), -EOWNERDEAD);
	expect_eq(try_lock(), WG_OWNER_DIED);
	expect_ok(wg_sem_acquire(sem, 0, 0));
}

static int exit_now(void)
{
	end_child();
}

TEST(exit_without_leaving_is_a_death, BACKENDS)
{
	actor *owner = start_owner();

	begin(owner, exit_now);
	expect_dead();
	expect_ok(await_end(owner));
}

TEST(closing_the_handle_is_a_death, BACKENDS)
{
	actor *owner = start_owner();
	const struct sleepers all = start_sleepers(new_process);

	expect_ok(run(owner, close_objects));
	expect_woken_by_death(all);
}

TEST(closing_another_handle_is_not, BACKENDS)
{
	wg_group *other;

	make_all();
	own_all();
	expect_ok(wg_open(GROUP, 0, 0, 0, &other));
	expect_ok(wg_attach(other));
	wg_close(other);
	close(open(FILE_OF(MUTEX), O_RDWR));
	process_after(expect_alive);
}

static int exec_and_live_on(void)
{
	exec_peer("pause", "");
}

TEST(exec_is_a_death, BACKENDS)
{
	actor *owner = start_owner();
	const struct sleepers all = start_sleepers(new_process);

	begin(owner, exec_and_live_on);
	expect_woken_by_death(all);
	eventually(state_of(pid_of(owner)) == 'S');
}

TEST(stopped_owner_stays_alive, BACKENDS)
{
	actor *owner = start_owner();

	stop(owner);
	expect_eq(wg_timedwait(group, TICKS, 0), -ETIMEDOUT);
	expect_alive();
	resume(owner);
	expect_released_cleanly(owner);
}

TEST(zombie_is_dead, BACKENDS)
{
	actor *owner = start_owner();

	make_zombie(owner);
	expect_dead();
	expect_eq(state_of(pid_of(owner)), 'Z');
}

TEST(reused_pid_does_not_revive_an_owner, BACKENDS)
{
	actor *owner = start_owner();
	pid_t pid = pid_of(owner);
	struct clone_args arguments = {
		.exit_signal = SIGCHLD, .set_tid = (uintptr_t)&pid, .set_tid_size = 1};

	kill_actor(owner);
	const long impostor = syscall(SYS_clone3, &arguments, sizeof(arguments));

	if (impostor == 0)
		idle_until_killed();
	need(impostor > 0, "cannot choose a child's pid");
	expect_eq(impostor, pid);
	expect_dead();
	expect_ok(kill(pid, SIGKILL));
	expect_eq(reap(pid), 128 + SIGKILL);
}

static void expect_seen_across_namespaces(actor *(*make_owner)(void), actor *(*make_waiter)(void))
{
	make_all();
	actor *owner = make_owner();

	expect_ok(run(owner, own_all));
	expect_ok(run(make_waiter(), expect_alive));
	const struct sleepers all = start_sleepers(make_waiter);

	kill_actor(owner);
	expect_woken_by_death(all);
}

TEST(owner_in_another_pid_namespace_is_judged_rightly, BACKENDS)
{
	expect_seen_across_namespaces(new_init_process, new_process);
	expect_failure(0, 1, LABEL, 0);
}

TEST(waiter_in_another_pid_namespace_judges_rightly, BACKENDS)
{
	expect_seen_across_namespaces(new_process, new_init_process);
}

TEST(owner_and_waiter_that_are_both_pid_1_are_told_apart, BACKENDS)
{
	expect_seen_across_namespaces(new_init_process, new_init_process);
}

static int fork_a_survivor(void)
{
	const pid_t child = fork();

	if (child == 0)
		idle_until_killed();
	return child;
}

static void expect_death_despite_a_child(actor *owner)
{
	const pid_t child = run(owner, fork_a_survivor);

	expect(child > 0);
	kill_actor(owner);
	expect_dead();
	expect_ok(kill(child, SIGTERM));
	expect_eq(reap(child), 128 + SIGTERM);
}

TEST(owner_is_dead_although_its_forked_child_lives, BACKENDS)
{
	expect_death_despite_a_child(start_owner());
}

TEST(owner_on_overlayfs_lives_until_it_is_killed, BACKENDS)
{
	mount_tmpfs(wg_directory(), "");
	expect_ok(chdir(wg_directory()));
	expect_ok(mkdir("lower", 0700) | mkdir("upper", 0700) | mkdir("work", 0700));
	need(mount("overlay", wg_directory(), "overlay", 0,
	           "lowerdir=lower,upperdir=upper,workdir=work") == 0,
	     "cannot mount overlayfs");

	actor *owner = start_owner();

	expect_alive();
	expect_death_despite_a_child(owner);
}

static int release_the_parents(void)
{
	expect_eq(do_leave(), -EPERM);
	expect_eq(do_unlock(), -EPERM);
	expect_eq(wg_mutex_consistent(mutex), -EPERM);
	expect_eq(do_release(), -EPERM);
	expect_alive();
	return close_objects();
}

TEST(forked_child_owns_nothing_of_its_parents, BACKENDS)
{
	make_all();
	own_all();
	kill_actor(process_after(release_the_parents));
	process_after(expect_alive);
	expect_ok(release_all());
	expect_ok(wg_wait(group));
}

TEST(child_made_without_fork_handlers_owns_nothing_either, ONCE)
{
	need(!SANITIZED, "a sanitizer needs its own fork handlers");
	make_all();
	own_all();
	const long child = syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);

	if (child == 0)
		_exit(release_the_parents());
	expect(child > 0);
	expect_ok(reap((pid_t)child));
	process_after(expect_alive);
}

TEST(forked_child_owns_its_own_through_the_same_handle, BACKENDS)
{
	make_all();
	own_all();
	release_all();
	kill_actor(process_after(own_all));
	expect_dead();
}

static int close_every_descriptor(void)
{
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

static int look_through_a_locked_stranger(void)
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
	process_after(look_through_a_locked_stranger);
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

static void *own_and_end(void *unused)
{
	(void)unused;
	own_all();
	return task;
}

TEST(thread_that_ends_leaves_its_process_the_owner, BACKENDS | THREADS)
{
	pthread_t thread;
	void *result;

	make_all();
	expect_ok(pthread_create(&thread, NULL, own_and_end, NULL));
	expect_ok(pthread_join(thread, &result));
	expect_alive();
	task = result;
	expect_ok(release_all());
	expect_ok(wg_wait(group));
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

TEST(unattached_worker_that_dropped_its_uid_can_only_count, BACKENDS)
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

TEST(attached_process_that_owns_nothing_dies_unnoticed, BACKENDS)
{
	make_all();
	kill_actor(process_after(attach_all));
	expect_released_cleanly(process_after(own_all));
}

TEST(seats_of_the_dead_are_used_again, BACKENDS)
{
	make_group(0);
	const uint64_t fresh = snapshot(GROUP)->size;

	for (int i = 0; i < 50; i++) {
		kill_actor(process_after(do_join));
		expect_eq(wg_count(group), 0);
	}
	expect_eq(snapshot(GROUP)->size, fresh);
}

TEST(next_tenant_of_a_seat_does_not_hide_a_death, BACKENDS)
{
	kill_actor(start_owner());
	for (int i = 0; i < 20; i++)
		process_after(attach_all);
	expect_dead();
}

enum { FORKS = 40 };

static atomic_int forks_made;

static void take_seats_or_fork(int index)
{
	while (forks_made < FORKS) {
		if (index == 0) {
			reopen_objects();
			expect_ok(do_join());
		} else {
			expect(fork_a_survivor() > 0);
			forks_made++;
		}
	}
}

static int race_seats_with_forks(void)
{
	together(0, 2, take_seats_or_fork);
	return 0;
}

TEST(fork_in_another_thread_does_not_keep_a_seat_alive, ONCE)
{
	make_group(0);
	kill_actor(process_after(race_seats_with_forks));
	expect_eq(wg_count(group), 0);
}
