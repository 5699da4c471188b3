/* SPDX-License-Identifier: MIT */
/* The share of a core that a waiter uses, in all its threads, while nothing happens. */
#include "entrants.h"
#include "objects.h"
#include "process.h"
#include "work.h"

#define TICK (100 * MILLISECOND) /* how often a waiter looks at its owners */

enum manner { PLAIN, FAIL_FAST, SET_OF_TASKS, SET_OF_GROUPS, BARE_TICK };

static wg_waitset *watch_tasks(void)
{
	wg_waitset *set;

	must(wg_waitset_new(&set), "wg_waitset_new");
	must(wg_waitset_add(set, open_group(TASKS_NAME), 0, NULL), "wg_waitset_add");
	return set;
}

static int wait_in_vain(const struct load *load, enum manner manner, sem_t *ready)
{
	void *cookie;
	int result;

	if (manner == BARE_TICK)
		for (sem_post(ready);;)
			sleep_for(TICK);
	if (manner == PLAIN || manner == FAIL_FAST) {
		wg_group *group = open_group(TASKS_NAME);

		sem_post(ready);
		return wg_timedwait(group, WG_FOREVER, manner == FAIL_FAST ? WG_FAIL_FAST : 0);
	}
	wg_waitset *set = manner == SET_OF_TASKS ? watch_tasks() : watch_groups(load);
	sem_post(ready);
	return wg_waitset_next(set, WG_FOREVER, 0, &cookie, &result);
}

static struct sample measure_idle(const struct load *load, const void *subject)
{
	sem_t *ready = share(sizeof(*ready));

	semaphore_init(ready);
	pid_t waiter = spawn();
	if (waiter == 0)
		fail("an idle wait ended, with %d",
		     wait_in_vain(load, *(const enum manner *)subject, ready));

	/* Starting to watch is not idling, and begins only after the first short sleep. */
	semaphore_await(ready);
	await_rest(waiter);
	sleep_for(load->duration / 20);
	await_rest(waiter);

	int64_t cpu = -cpu_time(waiter), wall = -now();
	sleep_for(load->duration);
	cpu += cpu_time(waiter);
	wall += now();

	slay(waiter);
	unshare_memory(ready, sizeof(*ready));
	return (struct sample){.value = 100.0 * (double)cpu / (double)wall};
}

const struct entrant idle_plain[] = ALONE(measure_idle, .subject = &(const enum manner){PLAIN});
const struct entrant idle_fail_fast[] =
	ALONE(measure_idle, .subject = &(const enum manner){FAIL_FAST});
const struct entrant idle_waitset[] =
	ALONE(measure_idle, .subject = &(const enum manner){SET_OF_TASKS});
const struct entrant idle_large_waitset[] =
	ALONE(measure_idle, .subject = &(const enum manner){SET_OF_GROUPS});

/* On some virtual machines, waking up alone takes most of the aim. */
const struct entrant idle_beside_tick[] = {
	{LIBRARY, measure_idle, .subject = &(const enum manner){PLAIN}},
	{"bare 100 ms tick", measure_idle, .subject = &(const enum manner){BARE_TICK},
         .floor = true},
	{0},
};
