/* SPDX-License-Identifier: MIT */
/* Waiting for an owner: how soon its death is seen, and what the wait costs while it lives. */
#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <sys/param.h>
#include <sys/sem.h>
#include <unistd.h>

#include "bench.h"

/* The rows are about a wait that has lasted, and the library treats a young one differently. */
#define WAIT_AGE     (5 * MILLISECOND)
#define TICK         (100 * MILLISECOND) /* how often a waiter checks its owners */
#define CHURN_PERIOD (100 * MICROSECOND)
#define WAITERS_MAX  1000
#define AHEAD        3 /* dead or stopped waiters at the head of the queue */

/* What the owner has, or how it is waited for. */
enum kind {
	TASK,
	TASK_SET,
	TASK_SET_FD,
	WRITER,
	READER,
	PERMIT,
	SYSTEM_V,
	POSIX,
	GROUPS,
	BARE_TICK
};

static struct {
	sem_t step, go, start, never;
	_Atomic int64_t woke;
	int64_t died, overruns[WAITERS_MAX];
	pid_t owner;
} * shared;

/* There is one permit for each owner of the scene, and one for the owner under test. */
static void own(enum kind kind, const struct load *load)
{
	if (kind <= TASK_SET_FD)
		join_tasks();
	else if (kind == WRITER || kind == READER)
		must((kind == WRITER ? wg.mutex_lock : wg.mutex_rlock)(open_mutex(LOCK_NAME)),
		     "locking");
	else if (kind == PERMIT)
		must(wg.sem_acquire(open_sem(PERMITS_NAME, (int32_t)load->size + 1), 0, 0),
		     "acquiring");
	else if (kind == SYSTEM_V)
		must(sysv_change(VICTIM_SEMAPHORE, 1, SEM_UNDO), "semop");
}

/* Returns a child of the caller. That is the owner, unless the owner has a PID namespace. */
static pid_t start_owner(enum kind kind, const struct load *load)
{
	shared = shared ? shared : share(sizeof(*shared));
	sem_init(&shared->step, 1, 0);
	sem_init(&shared->go, 1, 0);
	sem_init(&shared->start, 1, 0);
	sem_init(&shared->never, 1, 0);
	pid_t child = spawn();

	if (child > 0) {
		await_post(&shared->step);
		await_post(&shared->step);
		return child;
	}
	shared->owner = getpid();
	if (load->manner & NAMESPACE) {
		if (unshare(CLONE_NEWPID) < 0 && unshare(CLONE_NEWUSER | CLONE_NEWPID) < 0)
			skip("cannot make a PID namespace");
		if ((child = spawn()) > 0) {
			shared->owner = child;
			post_and_linger(&shared->step);
		}
	} else {
		sem_post(&shared->step);
	}
	struct text sleeper = find_program("sleep");
	own(kind, load);
	sem_post(&shared->step);
	await_post(&shared->go);
	shared->died = now();
	execl(sleeper.text, "sleep", "1000", (char *)NULL);
	fail("cannot run sleep(1)");
}

static void *open_awaited(enum kind kind, const struct load *load)
{
	wg_waitset *set;

	switch (kind) {
	case TASK:
		return open_group(TASKS_NAME);
	case TASK_SET:
	case TASK_SET_FD:
		must(wg.waitset_new(&set), "wg_waitset_new");
		must(wg.waitset_add(set, open_group(TASKS_NAME), 0, NULL), "wg_waitset_add");
		return set;
	case WRITER:
	case READER:
		return open_mutex(LOCK_NAME);
	case PERMIT:
		return open_sem(PERMITS_NAME, 0);
	default:
		return kind == GROUPS ? watch_groups(load) : NULL;
	}
}

/* Only a permit and a POSIX semaphore take the timeout. */
static int wait_for(enum kind kind, void *handle, const struct load *load, int64_t timeout)
{
	int result = 0;

	if (kind == TASK)
		return wg.timedwait(handle, WG_FOREVER,
		                    load->manner & FAIL_FAST ? WG_FAIL_FAST : 0);
	if (kind == WRITER || kind == READER)
		return wg.mutex_lock(handle);
	if (kind == PERMIT)
		return wg.sem_acquire(handle, timeout, 0);
	if (kind == SYSTEM_V)
		return sysv_change(VICTIM_SEMAPHORE, 0, 0);
	if (kind == POSIX) {
		int64_t end = read_clock(CLOCK_REALTIME) + timeout;
		struct timespec deadline = {.tv_sec = end / SECOND, .tv_nsec = end % SECOND};

		return sem_timedwait(&shared->never, &deadline) < 0 ? -errno : 0;
	}
	if (kind == BARE_TICK)
		for (;;)
			sleep_for(TICK);
	if (kind == TASK_SET_FD)
		poll(&(struct pollfd){wg.waitset_fd(handle), .events = POLLIN}, 1, -1);
	must(wg.waitset_next(handle, kind == TASK_SET_FD ? 0 : WG_FOREVER, 0, NULL, &result),
	     "wg_waitset_next");
	return result;
}

/* Returns once the waiter sleeps. When it sees a death, it notes the time and posts a step. */
static pid_t start_waiter(enum kind kind, const struct load *load)
{
	pid_t waiter = spawn();

	if (waiter == 0) {
		void *handle = open_awaited(kind, load);

		shared->woke = now(); /* This takes the clock's page faults. */
		sem_post(&shared->step);
		int result = wait_for(kind, handle, load, WG_FOREVER);
		shared->woke = now();
		expect(result,
		       kind <= TASK_SET_FD ? -EOWNERDEAD
		       : kind == WRITER    ? WG_OWNER_DIED
		                           : 0,
		       "the result of a wait for a dead owner");
		if (kind == WRITER)
			must(wg.mutex_consistent(handle), "wg_mutex_consistent");
		if (kind == WRITER || kind == READER || kind == PERMIT)
			must(kind == PERMIT ? wg.sem_release(handle) : wg.mutex_unlock(handle),
			     "releasing");
		post_and_linger(&shared->step);
	}
	await_post(&shared->step);
	await_rest(waiter);
	return waiter;
}

/* The time from kill(2) on an owner, or from its exec, until the process that waited for it runs.
 */
static struct sample kill_once(const struct load *load, const void *subject)
{
	const enum kind kind = *(const enum kind *)subject;
	const int count = load->manner & (DEAD_AHEAD | STOPPED_AHEAD) ? AHEAD : 0;
	pid_t child = start_owner(kind, load), ahead[AHEAD];

	for (int i = 0; i < count; i++)
		ahead[i] = start_waiter(kind, load);
	pid_t waiter = start_waiter(kind, load);
	for (int i = 0; i < count; i++)
		must_libc(signal_process(ahead[i], load->manner & DEAD_AHEAD ? SIGKILL : SIGSTOP),
		          "kill");
	sleep_for(WAIT_AGE);
	for (int i = 0; i < count; i++)
		await_rest(ahead[i]);
	await_rest(waiter);
	expect(sem_trywait(&shared->step), -1, "sem_trywait, which shows a wait that ended early");

	int64_t cpu = -cpu_time(waiter);
	shared->died = now();
	must_libc(load->manner & BY_EXEC ? sem_post(&shared->go)
	                                 : signal_process(shared->owner, SIGKILL),
	          "kill");
	await_post(&shared->step);
	await_rest(waiter);
	struct sample sample =
		per_operation(shared->woke - shared->died, cpu + cpu_time(waiter), 1);

	slay(child);
	slay(waiter);
	for (int i = 0; i < count; i++)
		slay(ahead[i]);
	if (kind <= TASK_SET_FD) {
		wg_group *group = open_group(TASKS_NAME);

		must(wg.clear(group), "wg_clear");
		wg.close(group);
	}
	return sample;
}

static int64_t cpu_of_all(const pid_t *processes, uint32_t count)
{
	int64_t total = 0;

	for (uint32_t i = 0; i < count; i++)
		total += cpu_time(processes[i]);
	return total;
}

/*
 * The share of a core that each waiter uses, in all its threads, once it has begun to watch. The
 * scene has the owners, but for a permit's.
 */
static struct sample measure_idle(const struct load *load, const void *subject)
{
	const enum kind kind = *(const enum kind *)subject;
	const uint32_t count = MAX(load->processes, 1);
	pid_t owner = start_owner(kind == PERMIT ? PERMIT : BARE_TICK, load), waiters[WAITERS_MAX];

	for (uint32_t i = 0; i < count; i++)
		waiters[i] = start_waiter(kind, load);
	sleep_for(load->duration / 20);
	/* It begins by probing every owner, within a fortieth of a core. */
	if (kind == TASK && load->manner & FAIL_FAST && !(load->manner & CHURN))
		sleep_for(MIN(load->size * (load->duration / 250), 4 * load->duration));
	await_rest(waiters[count - 1]);

	int64_t began = now(), cpu = -cpu_of_all(waiters, count);
	for (int64_t due = 0; load->manner & CHURN && due < load->duration; due += CHURN_PERIOD) {
		while (now() < began + due)
			continue;
		wg.close(open_group(TASKS_NAME));
	}
	sleep_for(MAX(began + load->duration - now(), 0));
	int64_t wall = now() - began;
	cpu += cpu_of_all(waiters, count);
	expect(sem_trywait(&shared->step), -1, "sem_trywait, which shows an idle wait that ended");
	for (uint32_t i = count; i > 0; i--)
		slay(waiters[i - 1]);
	slay(owner);
	return (struct sample){.of = {100.0 * (double)cpu / (double)wall / count}};
}

/* Many waiters start together, and time out. The figure is how late the latest of them returns. */
static struct sample measure_overrun(const struct load *load, const void *subject)
{
	const enum kind kind = *(const enum kind *)subject;
	pid_t owner = start_owner(kind, load), waiters[WAITERS_MAX];
	int64_t latest = 0;

	for (uint32_t i = 0; i < load->processes; i++) {
		if ((waiters[i] = spawn()) > 0) {
			await_post(&shared->step);
			continue;
		}
		void *handle = open_awaited(kind, load);

		sem_post(&shared->step);
		await_post(&shared->start);
		int64_t due = now() + load->duration;
		expect(wait_for(kind, handle, load, load->duration), -ETIMEDOUT, "a wait's result");
		shared->overruns[i] = now() - due;
		post_and_linger(&shared->step);
	}
	for (uint32_t i = 0; i < load->processes; i++)
		sem_post(&shared->start);
	for (uint32_t i = 0; i < load->processes; i++)
		await_post(&shared->step);
	for (uint32_t i = 0; i < load->processes; i++) {
		latest = MAX(latest, shared->overruns[i]);
		slay(waiters[i]);
	}
	slay(owner);
	return per_operation(latest, 0, 1);
}

/* clang-format off */
#define KIND(which)   .subject = &(const enum kind){which}
#define DEATH(which)  {LIBRARY, kill_once, KIND(which), .repeated = true}
#define DEATHS(which) {DEATH(which), {SYSV_UNDO, kill_once, KIND(SYSTEM_V), .repeated = true}, {0}}
#define IDLE(which)   {LIBRARY, measure_idle, KIND(which)}

const struct entrant task_deaths[] = DEATHS(TASK), writer_deaths[] = DEATHS(WRITER),
	reader_deaths[] = DEATHS(READER), permit_deaths[] = DEATHS(PERMIT),
	set_deaths[] = DEATHS(TASK_SET_FD);
/* SEM_UNDO outlasts an exec, so these have no peer. */
const struct entrant task_execs[] = {DEATH(TASK), {0}}, writer_execs[] = {DEATH(WRITER), {0}},
	reader_execs[] = {DEATH(READER), {0}}, permit_execs[] = {DEATH(PERMIT), {0}};
const struct entrant idle_task[] = {IDLE(TASK), {0}}, idle_set[] = {IDLE(TASK_SET), {0}},
	idle_sets[] = {IDLE(GROUPS), {0}}, idle_permit[] = {IDLE(PERMIT), {0}};
/* On some virtual machines, waking up alone is most of the cost. */
const struct entrant idle_beside_tick[] = {
	IDLE(TASK), {"bare 100 ms tick", measure_idle, KIND(BARE_TICK), .floor = true}, {0}};
const struct entrant overruns[] = {
	{LIBRARY, measure_overrun, KIND(PERMIT)}, {POSIX_SEM, measure_overrun, KIND(POSIX)}, {0}};
/* clang-format on */
