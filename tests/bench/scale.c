/* SPDX-License-Identifier: MIT */
/* What size costs: an object with many owners, each a process, and a waitset of many groups. */
#include <errno.h>
#include <signal.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <sys/sem.h>
#include <unistd.h>

#include "bench.h"

#define SPARE_DESCRIPTORS 64
#define SINGLES           50 /* few enough to leave a waitset nearly full */

static pid_t owners[WG_USERS_MAX];

/* Starts processes that each own something, and a SysV unit so that the peer has as many. */
static void start_owners(const struct load *load, void (*own)(const struct load *load))
{
	sem_t *ready = share(sizeof(*ready));

	sem_init(ready, 1, 0);
	for (uint32_t i = 0; i < load->size; i++) {
		owners[i] = spawn();
		if (owners[i] == 0) {
			own(load);
			must(sysv_change(TASKS_SEMAPHORE, 1, SEM_UNDO), "semop");
			post_and_linger(ready);
		}
		if (i > 0) /* The next is forked while the last one starts. */
			await_post(ready);
	}
	await_post(ready);
}

static void own_task(const struct load *load UNUSED)
{
	join_tasks();
}

void tasks_scene(const struct load *load)
{
	start_owners(load, own_task);
	expect(count_group(TASKS_NAME), load->size, "live tasks");
}

static wg_mutex *read_once(void)
{
	wg_mutex *mutex = open_mutex(LOCK_NAME);

	must(wg.mutex_rlock(mutex), "wg_mutex_rlock");
	must(wg.mutex_runlock(mutex), "wg_mutex_runlock");
	return mutex;
}

static void use_lock(const struct load *load UNUSED)
{
	read_once();
}

/* Each has a seat, but none holds the lock, or one death could not free it. */
void lock_users_scene(const struct load *load)
{
	start_owners(load, use_lock);
}

static void hold_permit(const struct load *load)
{
	must(wg.sem_acquire(open_sem(PERMITS_NAME, (int32_t)load->size + 1), WG_FOREVER, 0),
	     "acquiring");
}

void holders_scene(const struct load *load)
{
	start_owners(load, hold_permit);
}

/* The readers all have seats at once, and then close the lock. */
void past_readers_scene(const struct load *load)
{
	pthread_barrier_t *seated = share(sizeof(*seated));

	shared_barrier(seated, load->size);
	for (uint32_t i = 0; i < load->size; i++)
		if ((owners[i] = spawn()) == 0) {
			wg_mutex *mutex = read_once();

			pthread_barrier_wait(seated);
			wg.mutex_close(mutex);
			_exit(0);
		}
	for (uint32_t i = 0; i < load->size; i++)
		expect(reap(owners[i]), 0, "a reader's wait status");
}

/* A fresh group's size, or what each task adds to that. */
static struct sample measure_size(const struct load *load, const void *subject UNUSED)
{
	wg.close(open_group("fresh"));
	if (!load->size)
		return per_operation(segment_bytes("fresh"), 0, 1);
	return per_operation(segment_bytes(TASKS_NAME) - segment_bytes("fresh"), 0, load->size);
}

static struct sample join_once(const struct load *load UNUSED, const void *subject UNUSED)
{
	static struct sample *shared;

	shared = shared ? shared : share(sizeof(*shared));
	pid_t newcomer = spawn();
	if (newcomer == 0) {
		struct sample start = stopwatch_start();
		wg_task *task = join_tasks();

		*shared = stopwatch_stop(start, 1);
		_exit(wg.leave(task, 0) != 0);
	}
	expect(reap(newcomer), 0, "a newcomer's wait status");
	return *shared;
}

static void expect_status(wg_status *status, uint32_t tasks, uint32_t failures)
{
	expect((int64_t)status->task_count, tasks, "tasks in the status");
	expect((int64_t)status->failed, failures, "failures in the status");
	wg.status_free(status);
}

static struct sample status_once(const struct load *load, const void *subject UNUSED)
{
	wg_status *status;
	struct sample sample = stopwatch_start();

	must(wg.stat(TASKS_NAME, &status), "wg_stat");
	sample = stopwatch_stop(sample, load->size);
	expect_status(status, load->size, 0);
	return sample;
}

/* This ends the scene. The wall time includes the kernel's work on each exit. */
static struct sample measure_kill_all(const struct load *load, const void *subject UNUSED)
{
	wg_group *group = open_group(TASKS_NAME);
	wg_status *status;
	struct sample sample = stopwatch_start();

	for (uint32_t i = 0; i < load->size; i++)
		must_libc(signal_process(owners[i], SIGKILL), "kill");
	expect(wg.wait(group), -EOWNERDEAD, "the result of waiting for killed tasks");
	sample = stopwatch_stop(sample, load->size);
	must(wg.group_status(group, &status), "wg_group_status");
	expect_status(status, 0, load->size);
	for (uint32_t i = 0; i < load->size; i++)
		reap(owners[i]);
	return sample;
}

static struct member {
	wg_group *group;
	bool finished;
} * members;

/* Makes many groups, each with a count of 1. */
void groups_scene(const struct load *load)
{
	struct rlimit descriptors;

	must_libc(getrlimit(RLIMIT_NOFILE, &descriptors), "getrlimit");
	if (descriptors.rlim_max < load->size + SPARE_DESCRIPTORS)
		skip("too few descriptors are allowed (see ulimit -Hn)");
	descriptors.rlim_cur = descriptors.rlim_max;
	must_libc(setrlimit(RLIMIT_NOFILE, &descriptors), "setrlimit");
	members = share(load->size * sizeof(*members));
	for (uint32_t i = 0; i < load->size; i++) {
		members[i].group = open_group(format("object-%u", i).text);
		must(wg.add(members[i].group, 1), "wg_add");
	}
}

wg_waitset *watch_groups(const struct load *load)
{
	wg_waitset *set;

	must(wg.waitset_new(&set), "wg_waitset_new");
	for (uint32_t i = 0; i < load->size; i++)
		must(wg.waitset_add(set, members[i].group, 0, &members[i]), "wg_waitset_add");
	await_rest(getpid());
	return set;
}

/* Finishes some groups, then takes their reports, each of which must be news, and restarts them. */
static void finish_and_collect(wg_waitset *set, struct member *first, uint32_t count)
{
	for (struct member *member = first; member < first + count; member++) {
		member->finished = true;
		must(wg.done(member->group), "wg_done");
	}
	for (uint32_t i = 0; i < count; i++) {
		void *cookie;
		int result;

		must(wg.waitset_next(set, WG_FOREVER, 0, &cookie, &result), "wg_waitset_next");
		struct member *member = cookie;
		expect(result || !member->finished, 0,
		       "reports that were wrong, early or repeated");
		member->finished = false;
		must(wg.add(member->group, 1), "wg_add");
	}
}

enum set_work { FILL, ONE_BY_ONE, ALL_AT_ONCE };

/* Filling includes the wait for the watcher to fall asleep, which is polled. */
static struct sample set_once(const struct load *load, const void *subject)
{
	const enum set_work what = *(const enum set_work *)subject;
	const uint32_t count = what == ONE_BY_ONE ? MIN(load->size, SINGLES) : load->size;
	struct sample sample = stopwatch_start();
	wg_waitset *set = watch_groups(load);

	if (what != FILL)
		sample = stopwatch_start();
	for (uint32_t i = 0; what == ONE_BY_ONE && i < count; i++)
		finish_and_collect(set, &members[i * load->size / count], 1);
	if (what == ALL_AT_ONCE)
		finish_and_collect(set, members, count);
	sample = stopwatch_stop(sample, count);
	expect(wg.waitset_next(set, 0, 0, NULL, NULL), -ETIMEDOUT, "a check of a quiet set");
	wg.waitset_free(set);
	return sample;
}

/* clang-format off */
#define SET(what) {{LIBRARY, set_once, &(const enum set_work){what}, .repeated = true}, {0}}

const struct entrant sizes[] = {{LIBRARY, .measure = measure_size}, {0}};
const struct entrant first_join[] = {{LIBRARY, join_once, .repeated = true}, {0}};
const struct entrant task_status[] = {{LIBRARY, status_once, .repeated = true}, {0}};
const struct entrant kill_all[] = {{LIBRARY, .measure = measure_kill_all}, {0}};
const struct entrant set_add[] = SET(FILL), set_one[] = SET(ONE_BY_ONE), set_all[] = SET(ALL_AT_ONCE);
/* clang-format on */
