/* SPDX-License-Identifier: MIT */
/* The storm on a group: every unit, task and failure is accounted for, and no wait ends early. */
#include <errno.h>
#include <poll.h>
#include <unistd.h>

#include "storm.h"

enum { LIMITS = 4, STATUS = 7 };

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

static void add(void)
{
	books_begin((struct tally){.count = 1});
	books_end(wg_add(group, 1), 0);
}

static void finish_unit(bool failing)
{
	books_begin((struct tally){.count = -1, .failed = failing});
	books_end(failing ? wg_fail(group, "unit", STATUS) : wg_done(group), -ERANGE);
}

static void be_a_task(void)
{
	REQUIRE(occupy(1) <= arena->limit || arena->limit == 0);
	dawdle();
	/* The round cannot end while this task runs. */
	if (random_below(8) == 0)
		REQUIRE(wg_timedwait(group, random_below(2) * 20 * US, 0) == -ETIMEDOUT);
	if (random_below(8) == 0)
		REQUIRE(wg_count(group) >= 1);
	occupy(-1);
}

/* A child of wg_fork() keeps its parent's books until it exits. */
static void run_task(bool claim, bool failing)
{
	const int64_t timeout = random_timeout();
	const unsigned flags = claim ? WG_CLAIM : 0;
	const bool forks = random_below(256) == 0;
	const bool dies = forks && random_below(4) == 0;
	wg_task *task;

	books_begin((struct tally){.count = -claim, .tasks = 1});
	const int result = forks ? wg_fork(group, "child", timeout, flags, &task)
	                         : wg_join(group, "task", timeout, flags, &task);

	if (forks && result > 0) {
		await_deputy(result);
		if (dies)
			books_end(0, 0);
		return;
	}
	if (claim && result == -ERANGE)
		books_end(result, -ERANGE);
	else
		books_end(result, timeout == WG_FOREVER ? 0 : -ETIMEDOUT);
	if (result != 0)
		return;
	be_a_task();
	books_begin((struct tally){.tasks = -1, .ended = 1, .failed = failing || dies});
	if (!dies)
		books_end(wg_leave(task, failing ? STATUS : 0), 0);
	if (forks)
		_exit(0);
}

static int wait_in_set(unsigned flags)
{
	wg_waitset *set;
	void *cookie;
	int result;

	REQUIRE(wg_waitset_new(&set) == 0 && wg_waitset_add(set, group, flags, self) == 0);
	const bool polls = random_below(2);

	if (polls) {
		struct pollfd report = {.fd = wg_waitset_fd(set), .events = POLLIN};

		REQUIRE(report.fd >= 0 && poll(&report, 1, -1) == 1);
	}
	REQUIRE(wg_waitset_next(set, polls ? 0 : WG_FOREVER, 0, &cookie, &result) == 0);
	REQUIRE(cookie == self);
	wg_waitset_free(set);
	return result;
}

static void wait_for_round(void)
{
	/* Failures are cleared only between rounds, so a wait cannot miss this worker's own. */
	const bool has_failed = self->books[self->entries / 2 % 2].failed > 0;
	const unsigned flags = random_below(2) ? WG_FAIL_FAST : 0;

	self->waiting = true;
	const int result =
		random_below(4) ? wg_timedwait(group, WG_FOREVER, flags) : wait_in_set(flags);

	self->waiting = false;
	REQUIRE(result == -ECANCELED || result == -EOWNERDEAD || (result == 0 && !has_failed));
}

static void work(void)
{
	const bool failing = random_below(16) == 0;

	switch (random_below(4)) {
	case 0:
		add();
		finish_unit(failing);
		break;
	case 1:
		add();
		run_task(true, failing);
		break;
	case 2:
		run_task(false, failing);
		break;
	default:
		if (random_below(16) == 0)
			wait_for_round();
		else
			finish_unit(failing);
	}
}

static void probe(void)
{
	const int result = wg_timedwait(group, 50 * US, 0);

	REQUIRE(result == 0 || result == -ETIMEDOUT || result == -ECANCELED ||
	        result == -EOWNERDEAD);
}

static void audit(void)
{
	wg_status *status = snapshot();

	books_balance((struct tally){status->count, (int64_t)status->task_count,
	                             (int64_t)(status->ended - ended_before),
	                             (int64_t)status->failed});
	REQUIRE(status->failure_count == (status->failed < 64 ? status->failed : 64));
	for (size_t i = 0; i < status->failure_count; i++)
		REQUIRE(status->failures[i]->status == (status->failures[i]->died ? 0 : STATUS));

	/* The sleepers get no more help than this: they must find the dead for themselves. */
	REQUIRE(wg_add(group, (int32_t)-status->count) == 0);
	await_rest(false);
	const int result = wg_timedwait(group, PATIENCE, 0);

	REQUIRE(status->failed ? result == -ECANCELED || result == -EOWNERDEAD : result == 0);
	REQUIRE(wg_count(group) == 0);

	/* Recovery, which has now run, must arrive at what the read-only snapshot foresaw. */
	wg_status *recovered = snapshot();

	REQUIRE(recovered->failed == status->failed && recovered->ended == status->ended);
	REQUIRE(recovered->waiting_count == 0);
	ended_before = status->ended;
	wg_status_free(recovered);
	wg_status_free(status);
	REQUIRE(wg_clear(group) == 0);
	arena->limit = (arena->limit + 1) % LIMITS;
	REQUIRE(wg_set_limit(group, arena->limit) == 0);
}

const struct workload group_workload = {"group", open_group, close_group, work,
                                        probe,   audit,      .spared = 0};
