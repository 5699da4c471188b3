/* SPDX-License-Identifier: MIT */
/* The storm on a barrier: nobody passes while a member is elsewhere, and nobody is left waiting. */
#include <errno.h>

#include "storm.h"

static wg_group *group;

static void open_group(void)
{
	REQUIRE(wg_open(OBJECT, WG_CREATE, 0600, 0, &group) == 0);
}

static void close_group(void)
{
	wg_close(group);
}

static bool has_failed(int result)
{
	REQUIRE(result == 0 || result == -ETIMEDOUT || result == -EOWNERDEAD);
	return result == -EOWNERDEAD;
}

/* Whoever was a member throughout a successful arrival must have been arriving at some time. */
static int arrive(wg_task *task)
{
	uint32_t memberships[WORKERS], arrivals[WORKERS];

	for (unsigned i = 0; i < WORKERS; i++) {
		memberships[i] = arena->workers[i].membership;
		arrivals[i] = arena->workers[i].arrivals;
	}
	self->arrivals++;
	const int result = wg_arrive(task, random_timeout(), 0);

	self->arrivals++;
	for (unsigned i = 0; i < WORKERS && result == 0; i++)
		REQUIRE(arrivals[i] % 2 || arena->workers[i].arrivals != arrivals[i] ||
		        memberships[i] % 2 == 0 || arena->workers[i].membership != memberships[i]);
	return result;
}

/* A worker of an earlier release only joins and leaves, which the others must wait for. */
static void work(void)
{
	wg_task *task;

	REQUIRE(wg_join(group, "member", WG_FOREVER, 0, &task) == 0);
	self->membership++;
	dawdle();
	for (uint32_t phases = is_old ? 0 : random_below(20); phases > 0; phases--) {
		if (has_failed(arrive(task)))
			break;
		dawdle();
	}
	self->membership++;
	REQUIRE(wg_leave(task, 0) == 0);
}

static void probe(void)
{
	has_failed(wg_timedwait(group, 50 * US, 0));
}

static void audit(void)
{
	wg_task *task;

	has_failed(wg_timedwait(group, PATIENCE, 0));
	REQUIRE(wg_clear(group) == 0 && wg_count(group) == 0);
	REQUIRE(wg_join(group, "audit", PATIENCE, 0, &task) == 0);
	REQUIRE(wg_arrive(task, 0, 0) == 0 && wg_leave(task, 0) == 0);
}

const struct workload barrier_workload = {"barrier", open_group, close_group, work,
                                          probe,     audit,      .spared = 0};
