/* SPDX-License-Identifier: MIT */
/* What supervisors use: sleeping until a failure, slots, and taking failures. */
#include "steps.h"

static int join_fail_fast(void)
{
	return wgp_join(group, LABEL, WG_FOREVER, WG_FAIL_FAST, &task);
}

static int leave_stopped(void)
{
	return wgp_leave(task, 143, WG_REASON_STOPPED);
}

TEST(supervisor_wakes_only_for_what_it_asked, BACKENDS)
{
	make_group(0);
	actor *patient = block(new_process(), await_cancel);
	actor *eager = block(new_process(), await_failure);
	const struct wgi_shared *const shared = header();
	const uint32_t futexes[] = {shared->on_cancel, shared->on_failure};

	expect_eq(snapshot(GROUP)->waiters, 0);
	expect_ok(do_join());
	expect_ok(do_leave());
	expect_eq(shared->on_failure, futexes[1]);
	expect_eq(wg_wait_for_cancel(group, BRIEFLY, WG_FAIL_FAST), -ETIMEDOUT);
	expect_ok(do_join());
	expect_ok(do_leave_failing());
	expect(shared->on_failure != futexes[1]);
	expect_ok(result_of(eager));
	expect_eq(shared->on_cancel, futexes[0]);
	expect(is_busy(patient));
	expect_ok(do_cancel());
	expect(shared->on_cancel != futexes[0]);
	expect_ok(result_of(patient));
}

TEST(death_of_the_first_supervisor_reaches_the_rest_and_is_listed_first, BACKENDS)
{
	actor *others[3];

	make_group(0);
	actor *first = block(process_after(join_fail_fast), await_failure);
	const struct wgi_shared *const shared = header();
	const pid_t pid = pid_of(first);

	eventually(shared->entries[0].seat.place.ticket != 0);
	for (int i = 0; i < LENGTH(others); i++)
		others[i] = block(process_after(join_fail_fast), await_failure);
	kill_actor(first);
	for (int i = 0; i < LENGTH(others); i++) {
		expect_ok(result_of(others[i]));
		expect_ok(run(others[i], leave_stopped));
	}
	expect_failure(0, pid, LABEL, 0);
	expect_reason(0, WG_REASON_NONE);
	expect_reason(3, WG_REASON_STOPPED);
}

TEST(fail_fast_join_and_fork_are_refused_once_there_is_a_failure, ONCE)
{
	wg_task *refused = NULL;

	make_group(0);
	expect_ok(wg_join(group, LABEL, 0, WG_FAIL_FAST, &task));
	expect_ok(do_leave_failing());
	expect_eq(wg_join(group, LABEL, 0, WG_FAIL_FAST, &refused), -ECANCELED);
	expect_eq(wg_fork(group, LABEL, 0, WG_FAIL_FAST, &refused), -ECANCELED);
	expect(!refused);
	expect_eq(wg_count(group), 0);
	expect_ok(do_join());
}

TEST(supervisor_hears_of_a_cancel_that_was_cleared_since_its_join, ONCE)
{
	make_group(0);
	expect_ok(join_fail_fast());
	expect_ok(do_cancel());
	expect_ok(wg_clear(group));
	expect_ok(wg_wait_for_cancel(group, 0, 0));
	expect_ok(wgp_leave(task, 0, WG_REASON_NONE));
	expect_eq(wg_wait_for_cancel(group, 0, 0), -ETIMEDOUT);
}

TEST(removal_ends_a_supervisors_sleep, ONCE)
{
	make_group(0);
	actor *supervisor = block(new_process(), await_cancel);

	expect_ok(wg_unlink(GROUP));
	expect_eq(result_of(supervisor), -EIDRM);
}

TEST(fail_fast_join_is_refused_at_the_limit_and_after, BACKENDS)
{
	make_group(1);
	expect_ok(wg_set_limit(group, 1));
	expect_ok(do_join());
	actor *plain = block(new_process(), do_join);
	actor *eager = block(new_process(), join_fail_fast);

	expect_ok(wg_fail(group, LABEL, 1));
	expect_eq(result_of(eager), -ECANCELED);
	expect_ok(do_leave());
	expect_ok(result_of(plain));
	expect_eq(wgp_fork(group, LABEL, 0, WG_FAIL_FAST, &task), -ECANCELED);
}

/* The second joiner is stopped, so that only a wake can change its record. */
TEST(first_failure_wakes_a_fail_fast_joiner_behind_a_plain_one, ONCE)
{
	make_group(1);
	expect_ok(wg_set_limit(group, 1));
	expect_ok(do_join());
	block(new_process(), do_join);
	actor *eager = block(new_process(), join_fail_fast);
	struct wgi_waiter_record *const record = &header()->entries[1].seat.place;

	eventually(record->ticket != 0);
	stop(eager);
	record->state = WGI_WAITER_ASLEEP;
	expect_ok(wg_fail(group, LABEL, 1));
	expect(record->state != WGI_WAITER_ASLEEP);
	resume(eager);
	expect_eq(result_of(eager), -ECANCELED);
	expect_ok(do_leave());
}

TEST(slots_are_distinct_and_below_the_limit, ONCE)
{
	wg_task *tasks[3];

	make_group(0);
	expect_ok(do_join());
	expect_eq(wgp_task_slot(task), UINT32_MAX);
	expect_ok(do_leave());
	expect_ok(wg_set_limit(group, LENGTH(tasks)));
	for (int i = 0; i < LENGTH(tasks); i++) {
		expect_ok(wg_join(group, LABEL, 0, 0, &tasks[i]));
		expect_eq(wgp_task_slot(tasks[i]), i);
	}
	expect_ok(wg_leave(tasks[1], 0));
	expect_ok(do_join());
	expect_eq(wgp_task_slot(task), 1);
}

TEST(task_is_reported_under_the_pid_that_it_was_given, BACKENDS)
{
	make_group(0);
	expect_ok(do_join());
	wgp_task_set_pid(task, 4321);
	expect_eq(snapshot(GROUP)->tasks[0]->pid, 4321);
	expect_ok(do_leave_failing());
	expect_eq(snapshot(GROUP)->failures[0]->pid, 4321);
}

static int announce(void)
{
	return wgp_announce(group);
}

TEST(announcer_is_listed_until_it_dies_and_holds_no_joiner_back, BACKENDS)
{
	make_group(0);
	expect_ok(wg_set_limit(group, 1));
	actor *announcer = new_process();

	expect_ok(run(announcer, announce));
	expect_eq(snapshot(GROUP)->waiting_count, 1);
	expect_ok(do_join());
	actor *joiner = block(new_process(), do_join);

	eventually(wgp_glance(group).is_reserved);
	expect_ok(do_leave());
	expect_ok(result_of(joiner));
	expect(!wgp_glance(group).is_reserved);
	expect_eq(snapshot(GROUP)->waiting_count, 1);
	kill_actor(announcer);
	expect_eq(snapshot(GROUP)->waiting_count, 0);
}

static atomic_bool *released;

static int join_and_lend_to_a_child(void)
{
	expect_ok(do_join());
	const int loan = wgp_group_lend(group);

	expect(loan >= 0);
	/* Unlike spawn(), this child outlives its parent. */
	const pid_t child = fork();

	if (child == 0) {
		eventually(*released);
		_exit(0);
	}
	expect(child > 0);
	return close(loan);
}

TEST(loan_keeps_a_killed_supervisors_task_running, BACKENDS)
{
	released = share(sizeof(*released));
	make_group(0);
	kill_actor(process_after(join_and_lend_to_a_child));
	expect_eq(wg_timedwait(group, BRIEFLY, WG_FAIL_FAST), -ETIMEDOUT);
	expect_eq(wg_count(group), 1);
	*released = true;
	expect_eq(wg_wait(group), -EOWNERDEAD);
}

/* The supervisor is killed in the middle of its bookkeeping, as when it is reaping. */
static void leave_the_table_to_a_loan(void)
{
	actor *lender = process_after(join_and_lend_to_a_child);
	struct wgi_shared *const shared = header();

	shared->lock.word = shared->entries[0].task.owner << WGI_LOCK_HOLDER_SHIFT;
	kill_actor(lender);
}

TEST(loan_does_not_keep_a_killed_lenders_hold_on_the_table, BACKENDS)
{
	released = share(sizeof(*released));
	make_group(0);
	leave_the_table_to_a_loan();
	expect_ok(do_join());
	expect_ok(do_leave());
	expect_ok(do_cancel());
	expect_eq(wg_count(group), 1);
	*released = true;
	expect_eq(wg_wait(group), -EOWNERDEAD);
}

TEST(take_returns_what_it_clears, BACKENDS)
{
	wg_status *taken;

	make_group(0);
	expect_ok(do_join());
	kill_actor(process_after(do_join));
	expect_ok(do_cancel());
	expect_eq(wg_take_failures(group, NULL), -EINVAL);
	expect_ok(wg_take_failures(group, &taken));
	expect_eq(taken->failed, 2);
	expect_eq(taken->failure_count, 2);
	expect_eq(taken->failures[1]->died, 1);
	expect_eq(taken->canceled, 1);
	expect_eq(taken->task_count, 1);
	wg_status_free(taken);
	expect_eq(snapshot(GROUP)->failed, 0);
	expect_eq(wg_canceled(group), 0);
}

TEST(take_without_memory_clears_nothing, ONCE)
{
	wg_status *taken = NULL;

	need_heap_control();
	make_group(1);
	expect_ok(wg_fail(group, LABEL, 1));
	for (long allowed = 0; !taken; allowed++) {
		expect_eq(snapshot(GROUP)->failed, 1);
		fail_allocations_after(allowed);
		const int result = wg_take_failures(group, &taken);

		expect_eq(result, restore_allocations() ? -ENOMEM : 0);
	}
	expect_eq(taken->failure_count, 1);
	wg_status_free(taken);
}

enum { SUPERVISORS = 2, BREEDERS = 2, BROODS = 100, BROOD = 3, DEATHS = BREEDERS * BROODS * BROOD };

static struct {
	atomic_int taken, broods;
	atomic_char seen[DEATHS];
} * books;

static void take_once(void)
{
	wg_status *taken;

	expect_ok(wg_take_failures(group, &taken));
	books->taken += (int)taken->failed;
	for (size_t i = 0; i < taken->failure_count; i++)
		expect_eq(books->seen[strtol(taken->failures[i]->label, NULL, 10)]++, 0);
	wg_status_free(taken);
}

static void die_with_tasks(int first)
{
	char label[16];

	for (int i = first; i < first + BROOD; i++) {
		snprintf(label, sizeof(label), "%d", i);
		expect_ok(wg_join(group, label, WG_FOREVER, 0, &task));
	}
	raise(SIGKILL);
}

static void supervise_or_breed(int index)
{
	for (; index < SUPERVISORS && books->broods < BREEDERS * BROODS; sleep_for(MS / 20))
		take_once();
	for (int i = 0; index >= SUPERVISORS && i < BROODS; i++, books->broods++) {
		const pid_t child = spawn();

		if (child == 0)
			die_with_tasks(((index - SUPERVISORS) * BROODS + i) * BROOD);
		expect_eq(reap(child), 128 + SIGKILL);
	}
}

TEST(two_supervisors_take_each_death_exactly_once, ONCE)
{
	books = share(sizeof(*books));
	make_group(0);
	together(SUPERVISORS + BREEDERS, 1, supervise_or_breed);
	take_once();
	expect_eq(books->taken, DEATHS);
	expect_eq(snapshot(GROUP)->ended, DEATHS);
}
