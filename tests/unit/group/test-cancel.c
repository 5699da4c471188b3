/* SPDX-License-Identifier: MIT */
/* Cancelling, the reasons for failures, and failures from callers that have no seat. */
#include "steps.h"

TEST(cancel_is_one_failure_until_a_clear, BACKENDS)
{
	make_group(0);
	for (int round = 0; round < 2; round++) {
		expect_eq(wg_canceled(group), 0);
		expect_ok(do_cancel());
		expect_ok(wg_cancel(group, "again"));
		expect_eq(wg_canceled(group), 1);
		expect_eq(snapshot(GROUP)->canceled, 1);
		expect_eq(snapshot(GROUP)->failed, 1);
		expect_failure(0, getpid(), "operator", 1);
		expect_reason(0, WG_REASON_CANCEL);
		expect_eq(wg_wait(group), -ECANCELED);
		expect_eq(do_join(), -ECANCELED);
		expect_eq(wg_fork(group, LABEL, 0, 0, &task), -ECANCELED);
		expect_ok(wg_clear(group));
		expect_eq(snapshot(GROUP)->canceled, 0);
		expect_ok(do_join());
		expect_ok(do_leave());
		expect_ok(wg_wait(group));
	}
}

TEST(work_in_hand_goes_on_after_a_cancel, BACKENDS)
{
	make_group(1);
	expect_ok(do_join());
	actor *plain = block(new_process(), do_wait);
	actor *eager = block(new_process(), wait_on_cancel);

	expect_ok(wg_fail(group, LABEL, 2));
	expect_eq(wg_timedwait(group, BRIEFLY, WG_ON_CANCEL), -ETIMEDOUT);
	expect_eq(wg_canceled(group), 0);
	expect_ok(do_cancel());
	expect_eq(result_of(eager), -ECANCELED);
	expect_ok(wg_add(group, 1));
	expect_eq(do_claim(), -ECANCELED);
	expect_ok(do_leave());
	expect_eq(wg_count(group), 1);
	expect(is_busy(plain));
	expect_ok(wg_done(group));
	expect_eq(result_of(plain), -ECANCELED);
}

TEST(cancel_reaches_those_blocked_although_a_clear_follows, BACKENDS)
{
	make_group(0);
	expect_ok(wg_set_limit(group, 1));
	expect_ok(do_join());
	actor *blocked[] = {block(new_process(), do_join), block(new_process(), do_join),
	                    block(new_process(), wait_on_cancel),
	                    block(new_process(), await_cancel)};

	for (int i = 1; i < LENGTH(blocked); i++)
		stop(blocked[i]);
	expect_ok(do_cancel());
	expect_eq(result_of(blocked[0]), -ECANCELED);
	expect_ok(wg_clear(group));
	for (int i = 1; i < LENGTH(blocked); i++) {
		resume(blocked[i]);
		/* The last one waits for the cancel itself. */
		expect_eq(result_of(blocked[i]), i < LENGTH(blocked) - 1 ? -ECANCELED : 0);
	}
}

static int ask_without_system_calls(void)
{
	forbid_calls();
	expect_eq(wg_canceled(group), 1);
	_exit(0);
}

TEST(canceled_makes_no_system_call, ONCE)
{
	need(!SANITIZED, "a sanitizer makes calls of its own");
	make_group(0);
	expect_ok(do_cancel());
	const pid_t child = spawn();

	if (child == 0)
		ask_without_system_calls();
	expect_ok(reap(child));
}

TEST(bad_requests_are_refused_and_record_nothing, ONCE)
{
	wg_group *reader;

	make_group(0);
	expect_ok(wg_open(GROUP, WG_RDONLY, 0, 0, &reader));
	expect_eq(wg_cancel(NULL, NULL), -EINVAL);
	expect_eq(wg_canceled(NULL), -EINVAL);
	expect_eq(wg_cancel(reader, NULL), -EBADF);
	expect_eq(wg_wait_for_cancel(reader, 0, 0), -EBADF);
	expect_eq(wg_wait_for_cancel(group, 0, WG_CLAIM), -EINVAL);
	expect_eq(wgp_fail_launch(group, NULL, 0, 0), -EINVAL);
	expect_eq(wg_join(group, NULL, 0, WG_ON_CANCEL, &task), -EINVAL);
	expect_eq(wg_fork(group, NULL, 0, WG_ON_CANCEL, &task), -EINVAL);
	expect_ok(do_join());
	expect_eq(wgp_leave(task, 1, WG_REASON_CANCEL), -EINVAL);
	expect_eq(wg_canceled(reader), 0);
	expect_eq(snapshot(GROUP)->failed, 0);
	expect_ok(wg_unlink(GROUP));
	expect_eq(do_cancel(), -EIDRM);
	expect_eq(wg_canceled(reader), -EIDRM);
	wg_close(reader);
}

TEST(cancel_that_was_cut_short_does_not_attach_to_the_next_failure, ONCE)
{
	make_group(1);
	header()->cancel = 1;
	expect_eq(wg_canceled(group), 0);
	expect_ok(wg_fail(group, LABEL, 1));
	expect_eq(wg_canceled(group), 0);
}

TEST(release_0_1_ends_a_cancel_and_inherits_no_reason, ONCE)
{
	make_group(0);
	struct wgi_shared *const shared = header();

	expect_ok(do_cancel());
	/* These are all the stores of its wg_clear(), and of a wg_fail() with the same details. */
	shared->ledger.cleared = 1;
	expect_eq(wg_canceled(group), 0);
	shared->ledger.failed = 2;
	expect_eq(wg_canceled(group), 0);
	expect_reason(0, WG_REASON_NONE);
}

TEST(failure_that_is_only_in_the_journal_ends_a_fail_fast_wait, BACKENDS)
{
	make_group(1);
	struct wgi_shared *const shared = header();

	shared->journal.task = WGI_NO_TASK;
	shared->journal.ledger.failed = 1;
	shared->journal.step = WGI_STEP_REDO;
	expect_eq(wg_timedwait(group, 0, WG_FAIL_FAST), -ECANCELED);
	expect_eq(do_wait_fail_fast(), -ECANCELED);
	expect_ok(await_failure());
	expect_ok(wg_done(group));
	expect_eq(wg_wait(group), -ECANCELED);
}

TEST(failed_launch_takes_a_unit_only_if_it_claims_and_there_is_one, ONCE)
{
	make_group(1);
	expect_ok(wgp_fail_launch(group, "a", 125, 0));
	expect_eq(wg_count(group), 1);
	expect_ok(wgp_fail_launch(group, "b", 126, WG_CLAIM));
	expect_ok(wgp_fail_launch(group, "c", 127, WG_CLAIM));
	expect_eq(wg_wait(group), -ECANCELED);
	expect_eq(snapshot(GROUP)->failed, 3);
	expect_failure(2, getpid(), "c", 127);
	expect_reason(2, WG_REASON_NOT_STARTED);
}

static int lose_descriptors(void)
{
	exhaust_descriptors();
	expect_eq(wg_attach(group), -EMFILE);
	return 0;
}

static int fail_launch(void)
{
	return wgp_fail_launch(group, "job", 125, WG_CLAIM);
}

TEST(caller_without_descriptors_fails_the_wait_and_cancels, BACKENDS)
{
	make_group(2);
	actor *launcher = process_after(lose_descriptors);
	actor *waiter = block(new_process(), do_wait_fail_fast);

	expect_ok(run(launcher, fail_launch));
	expect_eq(result_of(waiter), -ECANCELED);
	block(waiter, wait_on_cancel);
	expect_ok(run(launcher, do_cancel));
	expect_ok(run(launcher, do_cancel));
	expect_eq(result_of(waiter), -ECANCELED);
	/* First from the mailbox, and then from the records that the join has made of it. */
	for (int pass = 0; pass < 2; pass++) {
		expect_eq(wg_canceled(group), 1);
		expect_eq(snapshot(GROUP)->count, 1);
		expect_eq(snapshot(GROUP)->failed, 2);
		expect_failure(0, pid_of(launcher), "job", 125);
		expect_reason(0, WG_REASON_NOT_STARTED);
		expect_failure(1, pid_of(launcher), "operator", 1);
		expect_reason(1, WG_REASON_CANCEL);
		expect_eq(do_join(), -ECANCELED);
	}
	expect_eq(header()->ledger.failed, 2);
	expect_ok(wg_clear(group));
	expect_eq(wg_canceled(group), 0);
}

TEST(journal_of_release_0_1_does_not_hide_a_post, ONCE)
{
	make_group(0);
	expect_ok(do_join());
	expect_ok(run(process_after(lose_descriptors), do_cancel));
	struct wgi_shared *const shared = header();

	/* A process was killed as it began to record the post. */
	shared->journal.ledger.recorded = 1;
	/* These are the stores of a leave of release 0.1, which is killed before it applies them.
	 */
	shared->journal.task = 0;
	shared->journal.owner = 0;
	shared->journal.ledger.running = 0;
	shared->journal.step |= WGI_STEP_REDO;
	expect_eq(wg_canceled(group), 1);
	expect_eq(snapshot(GROUP)->failed, 1);
	expect_eq(do_join(), -ECANCELED);
	expect_eq(wg_wait(group), -ECANCELED);
}

static void fail_launches_without_a_seat(int index)
{
	lose_descriptors();
	for (int i = 0; i < 100; i++)
		expect_ok(index == 0 && i == 90 ? do_cancel() : fail_launch());
}

TEST(every_post_is_counted, ONCE)
{
	make_group(0);
	together(3, 1, fail_launches_without_a_seat);
	for (int pass = 0; pass < 2; pass++) {
		expect_eq(snapshot(GROUP)->failed, 300);
		expect_eq(snapshot(GROUP)->failure_count, 64);
		expect_eq(do_join(), -ECANCELED);
	}
	expect_eq(header()->ledger.failed, 300);
}

TEST(full_directory_with_every_seat_taken_still_hears_of_failures, BACKENDS)
{
	const char *const directory = getenv("WG_DIR");

	expect(directory);
	mount_tmpfs(directory, "size=16k");
	expect_ok(chdir(directory));
	make_group(0);
	actor *supervisor = block(process_after(do_join), await_cancel);

	for (unsigned i = 1; i < WGI_ENTRIES_FRESH; i++)
		process_after(do_join);
	expect_eq(do_join(), -ENOSPC);
	expect_ok(fail_launch());
	/* The supervisor records it, where release 0.1 sees it too. */
	struct wgi_shared *const shared = header();

	eventually(shared->ledger.failed == 1);
	expect_failure(0, getpid(), "job", 125);
	expect_ok(do_cancel());
	expect_ok(result_of(supervisor));
	expect_eq(snapshot(GROUP)->failed, 2);
}

TEST(cancel_needs_no_memory, ONCE)
{
	need_heap_control();
	make_group(0);
	fail_allocations_after(0);
	const int results[] = {fail_launch(), do_cancel()};

	restore_allocations();
	expect_ok(results[0]);
	expect_ok(results[1]);
	expect_eq(snapshot(GROUP)->failed, 2);
}

/* A reader gives the journal a fixed number of steps, however many repairers are killed. */
TEST(repair_of_a_committed_cancel_takes_no_step_until_it_is_applied, ONCE)
{
	const uint64_t one_step = WGI_STEP_STATE + 1;

	make_group(0);
	expect_ok(do_cancel());
	const uint64_t idle = header()->journal.step;

	header()->ledger.failed = 0;
	header()->journal.step = idle | WGI_STEP_REDO;
	expect_eq(do_join(), -ECANCELED);
	expect_eq(header()->ledger.failed, 1);
	expect_eq(header()->journal.step, idle + one_step);
}
