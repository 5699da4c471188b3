/* SPDX-License-Identifier: MIT */
/* A process that has lost an object's descriptor for good, and judges owners by their pids. */
#include "wait/handle.h"

#include "support/suite.h"

#include <pthread.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/sysmacros.h>
#include <waitgroup-private.h>

static void make_unnamed_mutex(void)
{
	expect_ok(wg_mutex_open(NULL, WG_ANONYMOUS, 0, &mutex));
}

static int lose_the_file(void)
{
	expect_ok(wg_mutex_attach(mutex));
	return close(((struct wgi_handle *)mutex)->segment.fd);
}

static struct wgi_seat_record *first_seat(void)
{
	return &((struct wgi_handle *)mutex)->segment.shared->entries[0].seat;
}

static actor *start_holder(step_fn *lock)
{
	make_unnamed_mutex();
	return process_after(lock);
}

static int try_without_the_file(void)
{
	expect_ok(lose_the_file());
	return try_lock();
}

/* What a new process that cannot probe makes of the lock. */
static int verdict_by_pid(void)
{
	return run(new_process(), try_without_the_file);
}

static int count_holders(void)
{
	wg_status *status = NULL;

	expect_ok(wg_mutex_status(mutex, &status));
	const int holders = (int)status->holder_count;

	wg_status_free(status);
	return holders;
}

TEST(reaped_holder_is_dead, ONCE)
{
	actor *holder = start_holder(do_lock);

	expect_eq(verdict_by_pid(), -ETIMEDOUT);
	kill_actor(holder);
	expect_eq(verdict_by_pid(), WG_OWNER_DIED);
}

TEST(zombie_holder_is_dead, ONCE)
{
	make_zombie(start_holder(do_lock));
	expect_eq(verdict_by_pid(), WG_OWNER_DIED);
}

TEST(sleeper_sees_the_holder_die, BACKENDS)
{
	actor *holder = start_holder(do_lock);
	actor *sleeper = block(process_after(lose_the_file), do_lock);

	kill_actor(holder);
	expect_eq(result_of(sleeper), WG_OWNER_DIED);
}

/* The kernel ends a read of the list early before a lock that has many waiters. */
static int try_with_a_list_that_ends_early(void)
{
	struct stat file;
	char line[128];

	expect_ok(fstat(((struct wgi_handle *)mutex)->segment.fd, &file));
	snprintf(line, sizeof(line), "1: OFDLCK ADVISORY  READ -1 %02x:%02x:%llu 0 0\n",
	         major(file.st_dev), minor(file.st_dev), (unsigned long long)file.st_ino);
	expect_ok(mkdir("private", 0700));
	mount_tmpfs("private", "");
	write_file("private/locks", line, strlen(line));
	expect_ok(mount("private/locks", "/proc/locks", NULL, MS_BIND, NULL));
	return try_without_the_file();
}

TEST(holder_that_the_list_of_locks_omits_is_alive, ONCE)
{
	start_holder(do_lock);
	expect_eq(run(new_process(), try_with_a_list_that_ends_early), -ETIMEDOUT);
}

static int lock_a_stranger(void)
{
	return flock(open("stranger", O_RDWR | O_CREAT | O_CLOEXEC, 0600), LOCK_EX);
}

TEST(crowd_on_an_unrelated_lock_hides_no_death, ONCE)
{
	/* The kernel lists each core's locks together, the newest first. */
	pin_to_core(0);
	actor *holder = start_holder(do_lock);
	pid_t crowd[100];

	process_after(lock_a_stranger);
	for (int i = 0; i < LENGTH(crowd); i++) {
		crowd[i] = spawn();
		if (crowd[i] == 0)
			_exit(lock_a_stranger());
		eventually(state_of(crowd[i]) == 'S');
	}
	actor *judge = process_after(lose_the_file);

	expect_eq(run(judge, try_lock), -ETIMEDOUT);
	kill_actor(holder);
	expect_eq(run(judge, try_lock), WG_OWNER_DIED);
	for (int i = 0; i < LENGTH(crowd); i++) {
		expect_ok(signal_process(crowd[i], SIGKILL));
		expect_eq(reap(crowd[i]), 128 + SIGKILL);
	}
}

static void *idle(void *unused)
{
	(void)unused;
	idle_until_killed();
}

TEST(holder_whose_main_thread_has_ended_is_alive, ONCE)
{
	pthread_t thread;

	make_unnamed_mutex();
	const pid_t holder = spawn();

	if (holder == 0) {
		expect_ok(do_lock());
		expect_ok(pthread_create(&thread, NULL, idle, NULL));
		pthread_exit(NULL);
	}
	eventually(state_of(holder) == 'Z');
	expect_eq(verdict_by_pid(), -ETIMEDOUT);
	expect_ok(signal_process(holder, SIGKILL));
	expect_eq(reap(holder), 128 + SIGKILL);
}

static int lend_to_a_child(void)
{
	expect(wg_mutex_lend(mutex) >= 0);
	return fork_a_survivor();
}

static void expect_loan_respected(actor *lender, pid_t borrower)
{
	kill_actor(lender);
	expect_eq(verdict_by_pid(), -ETIMEDOUT);
	expect_ok(signal_process(borrower, SIGKILL));
	expect_eq(reap(borrower), 128 + SIGKILL);
	/* One process that can probe finds the death for all. */
	expect_eq(count_holders(), 0);
	expect_eq(verdict_by_pid(), WG_OWNER_DIED);
}

TEST(dead_lender_lives_on_in_its_loan, ONCE)
{
	actor *lender = start_holder(do_lock);

	expect_loan_respected(lender, run(lender, lend_to_a_child));
}

static int attach_the_mutex(void)
{
	return wg_mutex_attach(mutex);
}

/* Such a release leaves in the seat the tag of whoever had it before. */
TEST(lender_of_a_release_that_records_no_loan_lives_on_too, ONCE)
{
	expect_ok(run(start_holder(attach_the_mutex), close_objects));
	const uint32_t stale = first_seat()->pid_tag;
	actor *lender = process_after(do_lock);
	const pid_t borrower = run(lender, lend_to_a_child);

	expect_eq(first_seat()->pid, pid_of(lender));
	first_seat()->pid_tag = stale;
	expect_loan_respected(lender, borrower);
}

static int lend_and_close(void)
{
	return close(wg_mutex_lend(mutex));
}

TEST(next_owner_of_a_seat_does_not_inherit_its_loan, ONCE)
{
	expect_ok(run(start_holder(lend_and_close), close_objects));
	actor *holder = process_after(do_lock);

	expect_eq(first_seat()->pid, pid_of(holder));
	kill_actor(holder);
	expect_eq(verdict_by_pid(), WG_OWNER_DIED);
}

TEST(holder_outlives_the_process_whose_pid_it_shows, ONCE)
{
	make_unnamed_mutex();
	actor *shell = new_process();

	expect_ok(wgp_attach_as(mutex, pid_of(shell)));
	expect_ok(do_lock());
	kill_actor(shell);
	expect_eq(verdict_by_pid(), -ETIMEDOUT);
}

TEST(holder_whose_pid_means_nothing_in_our_namespace_is_alive, ONCE)
{
	start_holder(do_lock);
	expect_eq(run(new_init_process(), try_without_the_file), -ETIMEDOUT);
}

static pid_t outer_zombie;

/* This is pid 1 of a namespace that has kept the /proc of the outer one. */
static int judge_a_holder_with_the_zombies_pid(void)
{
	char last[16];

	expect_eq(state_of(outer_zombie), 'Z');
	snprintf(last, sizeof(last), "%d", outer_zombie - 1);
	const int next_pid = open("/proc/sys/kernel/ns_last_pid", O_WRONLY | O_CLOEXEC);

	need(next_pid >= 0 && write(next_pid, last, strlen(last)) > 0, "cannot choose a pid");
	const pid_t holder = fork();

	if (holder == 0) {
		expect_ok(do_lock());
		idle_until_killed();
	}
	expect_eq(holder, outer_zombie);
	eventually(count_holders() == 1);
	return try_without_the_file();
}

TEST(zombie_in_the_proc_of_an_outer_namespace_is_not_the_holder, ONCE)
{
	make_unnamed_mutex();
	actor *stranger = new_process();

	outer_zombie = pid_of(stranger);
	make_zombie(stranger);
	expect_eq(run(new_init_process(), judge_a_holder_with_the_zombies_pid), -ETIMEDOUT);
}

TEST(child_of_wg_fork_is_judged_by_its_own_pid, ONCE)
{
	expect_ok(wg_open(NULL, WG_ANONYMOUS, 0, 0, &group));
	const pid_t child = wg_fork(group, LABEL, WG_FOREVER, 0, &task);

	if (child == 0) {
		raise(SIGSTOP);
		_exit(0);
	}
	eventually(state_of(child) == 'T');
	expect_ok(close(((struct wgi_handle *)group)->segment.fd));
	expect_eq(wg_count(group), 1);
	expect_ok(signal_process(child, SIGKILL));
	expect_eq(wg_timedwait(group, PATIENCE, 0), -EOWNERDEAD);
	expect_eq(reap(child), 128 + SIGKILL);
}

/* Leaves the group as a process does that has struck off the last task and not ended the round. */
static int lend_and_begin_to_finish(void)
{
	const struct wgi_handle *const handle = (struct wgi_handle *)group;

	/* A loan is the same for every type of handle. */
	expect(wg_mutex_lend((wg_mutex *)group) >= 0);
	handle->segment.shared->lock.word = handle->seat.owner << WGI_LOCK_HOLDER_SHIFT;
	handle->segment.shared->word |= WGI_WORD_TASKS;
	return fork_a_survivor();
}

static int count_the_group(void)
{
	wg_status *status = NULL;

	expect_ok(wg_group_status(group, &status));
	const int count = (int)status->count;

	wg_status_free(status);
	return count;
}

static int count_without_the_file(void)
{
	expect_ok(close(((struct wgi_handle *)group)->segment.fd));
	return count_the_group();
}

TEST(loan_does_not_keep_a_killed_process_at_work_on_the_table, ONCE)
{
	expect_ok(wg_open(NULL, WG_ANONYMOUS, 0, 0, &group));
	actor *lender = new_process();
	const pid_t borrower = run(lender, lend_and_begin_to_finish);

	expect_eq(run(new_process(), count_without_the_file), 1);
	expect_eq(run(new_process(), count_the_group), 1);
	kill_actor(lender);
	expect_eq(run(new_process(), count_without_the_file), 0);
	expect_eq(run(new_process(), count_the_group), 0);
	expect_ok(signal_process(borrower, SIGKILL));
	expect_eq(reap(borrower), 128 + SIGKILL);
}
