/* SPDX-License-Identifier: MIT */
/* The time from kill(2) on an owner until the process that waited for it runs. */
#include <errno.h>
#include <signal.h>
#include <sys/sem.h>

#include "entrants.h"
#include "objects.h"
#include "process.h"
#include "sandbox.h"
#include "work.h"

/* Not TASKS_SEMAPHORE: SysV can wait for a zero, but not for the first of many deaths. */
#define VICTIM_SEMAPHORE (TASKS_SEMAPHORE + 1)

/* The row is about a wait that has lasted, and the library treats a young one differently. */
#define WAIT_AGE (5 * MILLISECOND)

struct vigil {
	sem_t step;
	int64_t woke;
};

struct ownership {
	void (*own)(void);
	/* Posts a step as it starts to wait, and notes when it woke. */
	void (*mourn)(struct vigil *vigil, unsigned flags);
	unsigned flags;
};

static void task_own(void)
{
	join_tasks();
}

static void task_mourn(struct vigil *vigil, unsigned flags)
{
	wg_group *group = open_group(TASKS_NAME);

	sem_post(&vigil->step);
	int result = wg_timedwait(group, WG_FOREVER, flags);
	vigil->woke = now();
	expect(result, -EOWNERDEAD, "the result of waiting for a killed task");
}

static void sysv_own(void)
{
	must(sysv_change(VICTIM_SEMAPHORE, 1, SEM_UNDO), "semop");
}

static void sysv_mourn(struct vigil *vigil, unsigned flags)
{
	(void)flags;
	sem_post(&vigil->step);
	int result = sysv_change(VICTIM_SEMAPHORE, 0, 0);
	vigil->woke = now();
	must(result, "semop");
}

static void forget_death(void)
{
	wg_group *group = open_group(TASKS_NAME);

	must(wg_clear(group), "wg_clear");
	wg_close(group);
}

static struct sample kill_once(const struct load *load, const void *subject)
{
	const struct ownership *ownership = subject;
	struct vigil *vigil = share(sizeof(*vigil));

	(void)load;
	semaphore_init(&vigil->step);
	pid_t victim = spawn();
	if (victim == 0) {
		ownership->own();
		sem_post(&vigil->step);
		linger();
	}
	semaphore_await(&vigil->step);

	pid_t waiter = spawn();
	if (waiter == 0) {
		vigil->woke = now(); /* takes the clock's page faults */
		ownership->mourn(vigil, ownership->flags);
		sem_post(&vigil->step);
		linger();
	}
	semaphore_await(&vigil->step);
	await_rest(waiter);
	sleep_for(WAIT_AGE);
	await_rest(waiter);

	int64_t cpu = -cpu_time(waiter);
	int64_t killed = now();
	must_libc(kill(victim, SIGKILL), "kill");
	semaphore_await(&vigil->step);
	if (vigil->woke < killed)
		fail("a wait ended while its owner lived");
	await_rest(waiter);
	cpu += cpu_time(waiter);
	struct sample sample = {.value = (double)(vigil->woke - killed), .cpu = (double)cpu};

	slay(victim);
	slay(waiter);
	if (ownership->own == task_own)
		forget_death();
	unshare_memory(vigil, sizeof(*vigil));
	return sample;
}

static const struct ownership only_task = {task_own, task_mourn, 0};
static const struct ownership one_of_many = {task_own, task_mourn, WG_FAIL_FAST};
static const struct ownership sysv_undo = {sysv_own, sysv_mourn, 0};

const struct entrant death_entrants[] = {
	{LIBRARY, kill_once, .subject = &only_task, .repeated = true},
	{SYSV_UNDO, kill_once, .subject = &sysv_undo, .repeated = true},
	{0},
};

const struct entrant crowded_death_entrants[] = {
	{LIBRARY, kill_once, .subject = &one_of_many, .repeated = true},
	{SYSV_UNDO, kill_once, .subject = &sysv_undo, .repeated = true},
	{0},
};
