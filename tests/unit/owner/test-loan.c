/* SPDX-License-Identifier: MIT */
/* Lending a lock or a permit to a command. */
#include "support/suite.h"

/* Starts a child that keeps both loans, and closes this process's copies. */
static int lend_to_a_child(void)
{
	const int loans[] = {wg_mutex_lend(mutex), wg_sem_lend(sem)};

	for (int i = 0; i < LENGTH(loans); i++) {
		expect(loans[i] >= 10);
		expect_eq(fcntl(loans[i], F_GETFD), FD_CLOEXEC);
		expect_ok(fcntl(loans[i], F_SETFD, 0));
	}
	const pid_t child = fork();

	if (child == 0)
		exec_peer("pause", "");
	expect(child > 0);
	close(loans[0]);
	close(loans[1]);
	return child;
}

static pid_t borrower;

static actor *start_lender(step_fn *lock)
{
	make_mutex();
	make_sem(1);
	actor *lender = process_after(lock);

	expect_ok(run(lender, do_acquire));
	borrower = run(lender, lend_to_a_child);
	return lender;
}

static void expect_held_until_the_borrower_dies(int lock_result)
{
	expect_eq(try_lock(), -ETIMEDOUT);
	expect_eq(wg_sem_wait(sem, 0, 0), -ETIMEDOUT);
	expect_eq(snapshot(MUTEX)->holder_count, 1);
	expect_eq(wg_unlink_unused(SEM, 0), -EBUSY);
	actor *on_mutex = block(new_process(), do_lock);
	actor *on_sem = block(new_process(), do_acquire);

	expect_eq(wg_sem_wait(sem, TICKS / 2, 0), -ETIMEDOUT);
	expect(is_busy(on_mutex) && is_busy(on_sem));
	expect_ok(signal_process(borrower, SIGKILL));
	expect_eq(result_of(on_mutex), lock_result);
	expect_ok(result_of(on_sem));
	expect_eq(wg_sem_wait(sem, 0, 0), -ETIMEDOUT);
}

TEST(loan_outlives_a_killed_lender, BACKENDS)
{
	kill_actor(start_lender(do_lock));
	expect_held_until_the_borrower_dies(WG_OWNER_DIED);
}

TEST(loan_outlives_a_closed_handle, BACKENDS)
{
	expect_ok(run(start_lender(do_lock), close_objects));
	expect_held_until_the_borrower_dies(WG_OWNER_DIED);
}

TEST(lent_read_lock_ends_without_a_mark, BACKENDS)
{
	kill_actor(start_lender(do_rlock));
	expect_held_until_the_borrower_dies(0);
}

TEST(release_takes_effect_although_the_borrower_lives, ONCE)
{
	actor *lender = start_lender(do_lock);

	expect_ok(run(lender, do_unlock));
	expect_ok(run(lender, do_release));
	expect_ok(try_lock());
	expect_ok(wg_sem_wait(sem, 0, 0));
}

TEST(borrowers_death_leaves_the_lender_holding, ONCE)
{
	make_mutex();
	make_sem(1);
	expect_ok(do_lock());
	const pid_t child = lend_to_a_child();

	expect_ok(signal_process(child, SIGKILL));
	expect_eq(reap(child), 128 + SIGKILL);
	expect_eq(run(new_process(), try_lock), -ETIMEDOUT);
}

TEST(write_to_a_loan_cannot_reach_the_segment, ONCE)
{
	static const char ones[] = "\xff\xff\xff\xff\xff\xff\xff\xff";

	make_sem(1);
	const int loan = wg_sem_lend(sem);

	expect(loan >= 10);
	expect_eq(write(loan, ones, sizeof(ones)), -1);
	close(loan);
	expect_eq(snapshot(SEM)->count, 1);
}

static int write_to_a_loan_that_cannot_seek(void)
{
	expect_ok(wg_sem_attach(sem));
	deny_call(SYS_lseek, EINVAL);
	return (int)write(wg_sem_lend(sem), "spoilage", 8);
}

TEST(write_to_a_loan_that_cannot_seek_is_appended, NAMED)
{
	make_sem(1);
	expect_eq(run(new_process(), write_to_a_loan_that_cannot_seek), 8);
	expect_eq(snapshot(SEM)->count, 1);
}

TEST(each_of_several_loans_keeps_the_lock, ONCE)
{
	make_mutex();
	expect_ok(do_lock());
	const int first = wg_mutex_lend(mutex), second = wg_mutex_lend(mutex);

	expect(first >= 10 && second >= 10);
	close(first);
	reopen_objects();
	expect_eq(try_lock(), -ETIMEDOUT);
	close_objects();
	expect_eq(wg_collect(MUTEX, 0, WG_COLLECT_ALL), -EBUSY);
	close(second);
	expect_ok(wg_mutex_open(MUTEX, 0, 0, &mutex));
	expect_eq(try_lock(), WG_OWNER_DIED);
}
