/* SPDX-License-Identifier: MIT */
/*
 * The storm on a supervised group. Launchers queue at a limit, fail, die and cancel, while two
 * collectors take the failures. Each failure must be taken exactly once, or be left for the audit.
 *
 * A collector that was killed could not say how many it had taken, so collectors are only stopped.
 */
#include <errno.h>
#include <sched.h>
#include <unistd.h>
#include <waitgroup-private.h>

#include "storm.h"

/* A cancel of a canceled group is no failure. With one canceler, the books can tell which it is. */
enum { COLLECTORS = 2, CANCELER = COLLECTORS, LIMIT = 2, STATUS = 7 };

static wg_group *group;
static uint64_t ended_before;

static void open_group(void)
{
	REQUIRE(wg_open(OBJECT, WG_CREATE, 0600, 0, &group) == 0);
}

static void close_group(void)
{
	wg_close(group);
}

static int64_t take_failures(void)
{
	wg_status *status;
	int cancels = 0;

	arena->takes_begun++;
	REQUIRE(wg_take_failures(group, &status) == 0);
	arena->takes_ended++;

	const uint64_t taken = status->failed;

	REQUIRE(status->failure_count == (taken < 64 ? taken : 64));
	for (size_t i = 0; i < status->failure_count; i++) {
		const wg_failure_info *failure = status->failures[i];

		cancels += failure->reason == WG_REASON_CANCEL;
		REQUIRE((failure->status == 0) == (failure->died != 0));
	}
	REQUIRE(cancels == status->canceled || (taken > 64 && cancels == 0));
	wg_status_free(status);
	return (int64_t)taken;
}

static void collect(void)
{
	const int result =
		is_old ? 0 : wg_wait_for_cancel(group, random_below(2) * MS, WG_FAIL_FAST);

	REQUIRE(result == -ETIMEDOUT || result == 0);
	books_begin((struct tally){.failed = -take_failures()});
	books_end(0, 0);
	dawdle();
}

static void use_slot(const wg_task *task)
{
	const uint32_t slot = wgp_task_slot(task);

	if (arena->limit == 0)
		return;
	REQUIRE(slot < arena->limit);
	self->slot = slot + 1;
	dawdle();
	for (const struct worker *other = arena->workers; other < arena->workers + WORKERS; other++)
		REQUIRE(other == self || other->slot != slot + 1 || other->doomed || self->doomed);
	self->slot = 0;
}

/* Returns whether the task began. A child of wg_fork() keeps its parent's books until it exits. */
static bool launch(void)
{
	const int64_t timeout = random_timeout();
	const bool forks = random_below(128) == 0;
	const bool failing = random_below(8) == 0;
	wg_task *task;

	books_begin((struct tally){.tasks = 1});
	const int result = forks ? wg_fork(group, "child", timeout, 0, &task)
	                         : wg_join(group, "task", timeout, 0, &task);

	if (forks && result > 0) {
		await_deputy(result);
		return true;
	}
	if (!books_end(result,
	               result == -ECANCELED || timeout == WG_FOREVER ? -ECANCELED : -ETIMEDOUT))
		return false;
	use_slot(task);
	books_begin((struct tally){.tasks = -1, .ended = 1, .failed = failing});
	books_end(wg_leave(task, failing ? STATUS : 0), 0);
	if (forks)
		_exit(0);
	return true;
}

/* Half of these come through a handle that can take no seat, and so through the mailbox. */
static void record_failure(bool cancel)
{
	const bool seatless = random_below(2);
	wg_group *handle = group;

	if (seatless) {
		REQUIRE(wg_open(OBJECT, 0, 0, 0, &handle) == 0);
		allow_new_descriptors(false);
	}
	books_begin((struct tally){.failed = 1});
	books_end(cancel ? wg_cancel(handle, "cancel")
	                 : wgp_fail_launch(handle, "launch", STATUS, 0),
	          0);
	if (seatless) {
		allow_new_descriptors(true);
		wg_close(handle);
	}
}

/* Only a take that overlaps these calls can end the cancel. */
static void cancel(void)
{
	const uint32_t takes = arena->takes_ended;

	if (wg_canceled(group))
		return;
	record_failure(true);
	const bool holds = wg_canceled(group) == 1 &&
	                   wg_timedwait(group, 0, WG_ON_CANCEL) == -ECANCELED && !launch();

	REQUIRE(holds || arena->takes_begun != takes);
}

static void work(void)
{
	const ptrdiff_t role = self - arena->workers;

	if (role < COLLECTORS)
		collect();
	else if (random_below(32) == 0)
		record_failure(false);
	else if (role == CANCELER && random_below(32) == 0)
		cancel();
	else if (!launch())
		sched_yield();
}

static void probe(void)
{
	const int result = wg_timedwait(group, 50 * US, WG_ON_CANCEL);

	REQUIRE(result == 0 || result == -ETIMEDOUT || result == -ECANCELED ||
	        result == -EOWNERDEAD);
}

static void audit(void)
{
	wg_status *status = snapshot();

	books_balance((struct tally){status->count, (int64_t)status->task_count,
	                             (int64_t)(status->ended - ended_before),
	                             (int64_t)status->failed});
	REQUIRE(status->waiting_count == 0 && status->canceled == wg_canceled(group));
	REQUIRE(take_failures() == (int64_t)status->failed);
	REQUIRE(wg_canceled(group) == 0 && wg_timedwait(group, PATIENCE, 0) == 0);
	ended_before = status->ended;
	wg_status_free(status);
	arena->limit = (arena->limit + 1) % (LIMIT + 1);
	REQUIRE(wg_set_limit(group, arena->limit) == 0);
}

const struct workload cancel_workload = {"cancel", open_group, close_group,         work,
                                         probe,    audit,      .spared = COLLECTORS};
