/* SPDX-License-Identifier: MIT */
/*
 * Races between two loads. The crash harness stops a call only where it stores or makes a system
 * call. Each test here holds one call after every so many instructions, while others overtake it.
 */
#include "mutex/reader_map.h"

#include "support/suite.h"

#include <sys/ptrace.h>
#include <sys/wait.h>

struct race {
	void (*set_up)(void);
	step_fn *prepare;  /* in the caller, at full speed; it also binds the call's symbol */
	step_fn *call;     /* the one that is held */
	step_fn *overtake; /* in the test's process, meanwhile */
	void (*then)(int number); /* in the caller, as if by another of its threads; or NULL */
	void (*judge)(int called, int overtook);
	int stride;
};

static struct outcome {
	_Atomic bool returned;
	int result;
} * outcome;

static _Noreturn void be_caller(const struct race *race)
{
	expect_ok(race->prepare());
	if (race->then)
		signal(SIGUSR1, race->then);
	need(ptrace(PTRACE_TRACEME, 0, 0L, 0L) == 0, "ptrace is denied");
	signal_process(getpid(), SIGSTOP);
	outcome->result = race->call();
	outcome->returned = true;
	end_child();
}

static void await_stop(pid_t caller)
{
	int status = 0;

	expect_eq(waitpid(caller, &status, 0), caller);
	need(WIFSTOPPED(status), "ptrace is denied");
}

/* Returns false if the call was over within so many instructions. */
static bool run_race(const struct race *race, int instructions)
{
	race->set_up();
	outcome->returned = false;
	const pid_t caller = spawn();

	if (caller == 0)
		be_caller(race);
	await_stop(caller);
	for (int i = 0; i < instructions && !outcome->returned; i++) {
		need(ptrace(PTRACE_SINGLESTEP, caller, 0L, 0L) == 0, "there are no single steps");
		await_stop(caller);
	}
	const bool held = !outcome->returned;
	const int overtook = race->overtake();

	expect_ok(ptrace(PTRACE_DETACH, caller, 0L, race->then ? (long)SIGUSR1 : 0L));
	expect_eq(reap(caller), 0);
	race->judge(outcome->result, overtook);
	return held;
}

static void run_everywhere(const struct race *race)
{
	int instructions = 0;

	need(!SANITIZED, "a sanitized call has too many instructions");
	outcome = share(sizeof(*outcome));
	while (run_race(race, instructions))
		instructions += race->stride;
	expect(instructions > race->stride);
}

static void expect_two_successes(int called, int overtook)
{
	expect_ok(called);
	expect_ok(overtook);
}

static struct wgi_lock *the_lock(void)
{
	return &mutex->handle.segment.shared->lock;
}

/* Leaves READERS set, and only the first block of seats in the map. */
static void register_first_block(void)
{
	expect_ok(do_rlock());
	expect_ok(do_runlock());
	the_lock()->reader_map = 1;
}

static int attach_mutex(void)
{
	expect_eq(wg_mutex_timedlock(mutex, -1, 0), -EINVAL);
	return wg_mutex_attach(mutex);
}

/* What is left for a thread that found the lock free before the writer came. */
static void finish_registering(int number)
{
	(void)number;
	the_lock()->reader_map = UINT64_MAX;
	mutex->registration = wgi_reader_registration(mutex);
}

static void expect_exclusion(int reader, int writer)
{
	expect(reader != 0 || writer != 0);
	if (writer == 0)
		expect_ok(do_unlock());
}

TEST(reader_does_not_enter_on_the_strength_of_a_later_registration, NAMED)
{
	make_mutex();
	expect_ok(wg_mutex_attach(mutex));
	for (int i = 0; i < 8; i++)
		process_after(attach_mutex);
	run_everywhere(&(struct race){register_first_block, attach_mutex, try_rlock, try_lock,
	                              finish_registering, expect_exclusion, 3});
}

static void renew_group(void)
{
	close_objects();
	expect_ok(wg_open(NULL, WG_ANONYMOUS, 0, 0, &group));
}

static void post_a_cancel(void)
{
	renew_group();
	const rlim_t limit = exhaust_descriptors();

	expect_eq(wg_attach(group), -EMFILE);
	expect_ok(wg_cancel(group, LABEL));
	set_limit(RLIMIT_NOFILE, limit);
}

static int wait_in_vain(void)
{
	expect_eq(do_wait(), -ECANCELED);
	return 0;
}

static int clear_and_cancel(void)
{
	expect_ok(wg_clear(group));
	return wg_cancel(group, LABEL);
}

TEST(wait_does_not_lose_a_posted_cancel_to_a_later_one, NAMED)
{
	run_everywhere(&(struct race){post_a_cancel, wait_in_vain, wait_in_vain, clear_and_cancel,
	                              NULL, expect_two_successes, 1});
}

static void die_after_twice(step_fn *step)
{
	const pid_t owner = spawn();

	if (owner == 0) {
		expect_ok(step());
		expect_ok(step());
		raise(SIGKILL);
	}
	expect_eq(reap(owner), 128 + SIGKILL);
}

static int try_acquire(void)
{
	return wg_sem_acquire(sem, 0, 0);
}

static void leave_permits_with_the_dead(void)
{
	close_objects();
	expect_ok(wg_sem_open(NULL, WG_ANONYMOUS, 0, 2, &sem));
	expect_ok(wg_sem_attach(sem));
	die_after_twice(try_acquire);
}

static int attach_sem(void)
{
	expect_eq(wg_sem_acquire(sem, -1, 0), -EINVAL);
	return wg_sem_attach(sem);
}

TEST(try_gets_a_permit_that_another_has_just_recovered, NAMED)
{
	run_everywhere(&(struct race){leave_permits_with_the_dead, attach_sem, try_acquire,
	                              try_acquire, NULL, expect_two_successes, 80});
}

static int try_join(void)
{
	return wg_join(group, LABEL, 0, 0, &task);
}

static void fill_with_the_dead(void)
{
	renew_group();
	expect_ok(wg_set_limit(group, 2));
	expect_ok(wg_attach(group));
	die_after_twice(try_join);
}

static int attach_group(void)
{
	expect_eq(wg_join(group, LABEL, -1, 0, &task), -EINVAL);
	return wg_attach(group);
}

/* The join that overtakes gives up if the caller is held with the table locked. */
static int join_unless_locked(void)
{
	const struct wgi_shared *const shared = ((struct wgi_handle *)group)->segment.shared;

	return wgi_lock_is_free(shared->lock.word) ? try_join() : 0;
}

TEST(try_gets_a_vacancy_that_another_has_just_recovered, NAMED)
{
	run_everywhere(&(struct race){fill_with_the_dead, attach_group, try_join,
	                              join_unless_locked, NULL, expect_two_successes, 150});
}
