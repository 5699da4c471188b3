/* SPDX-License-Identifier: MIT */
/* A group with many live tasks, each in its own process, and what it costs at that size. */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <sys/sem.h>
#include <sys/stat.h>
#include <unistd.h>

#include "entrants.h"
#include "measure.h"
#include "objects.h"
#include "process.h"
#include "program.h"
#include "sandbox.h"

#define FRESH_NAME "fresh"

static pid_t owners[WG_USERS_MAX];

/* Otherwise each of thousands of children would do that for itself. */
static void bind_symbols(void)
{
	wg_group *group = open_group(FRESH_NAME);
	wg_task *task;

	must(wg_join(group, NULL, WG_FOREVER, 0, &task), "wg_join");
	must(wg_leave(task, 0), "wg_leave");
	wg_close(group);
	discard(FRESH_NAME);
}

/* Each owner also holds a SysV unit, so that the peer carries the same number. */
void tasks_scene(const struct load *load)
{
	sem_t *joined = share(sizeof(*joined));

	semaphore_init(joined);
	bind_symbols();
	for (uint32_t i = 0; i < load->size; i++) {
		/* One at a time: the next is forked while the last joins. */
		alarm(HANG_SECONDS);
		owners[i] = spawn();
		if (owners[i] == 0) {
			join_tasks();
			must(sysv_change(TASKS_SEMAPHORE, 1, SEM_UNDO), "semop");
			sem_post(joined);
			linger();
		}
		if (i > 0)
			semaphore_await(joined);
	}
	semaphore_await(joined);
	expect(count_group(TASKS_NAME), load->size, "live tasks");
}

static double segment_bytes(const char *name)
{
	struct path path;
	struct stat status;

	wg_close(open_group(name));
	snprintf(path.text, sizeof(path.text), "%s/wg.%s", wg_directory(), name);
	must_libc(stat(path.text, &status), path.text);
	return (double)status.st_blocks * 512;
}

static struct sample measure_fresh_size(const struct load *load, const void *subject)
{
	(void)load, (void)subject;
	return (struct sample){.value = segment_bytes(FRESH_NAME)};
}

static struct sample measure_task_size(const struct load *load, const void *subject)
{
	double growth = segment_bytes(TASKS_NAME) - segment_bytes(FRESH_NAME);

	(void)subject;
	return (struct sample){.value = growth / load->size};
}

static struct sample join_once(const struct load *load, const void *subject)
{
	struct sample *shared = share(sizeof(*shared));
	pid_t newcomer = spawn();

	(void)load, (void)subject;
	if (newcomer == 0) {
		struct sample start = stopwatch_start();
		wg_task *task = join_tasks();

		*shared = stopwatch_stop(start, 1);
		must(wg_leave(task, 0), "wg_leave");
		_exit(0);
	}
	reap(newcomer);

	struct sample sample = *shared;
	unshare_memory(shared, sizeof(*shared));
	return sample;
}

static struct sample status_once(const struct load *load, const void *subject)
{
	wg_status *status;
	struct sample start = stopwatch_start();

	(void)subject;
	must(wg_stat(TASKS_NAME, &status), "wg_stat");
	struct sample sample = stopwatch_stop(start, load->size);

	expect((int64_t)status->task_count, load->size, "tasks in the status");
	expect((int64_t)status->failed, 0, "failures in the status");
	wg_status_free(status);
	return sample;
}

/* This ends the scene. The wall time includes the kernel's work on each exit. */
static struct sample measure_kill_all(const struct load *load, const void *subject)
{
	wg_group *group = open_group(TASKS_NAME);
	wg_status *status;
	struct sample start = stopwatch_start();

	(void)subject;
	alarm(10 * HANG_SECONDS); /* each exit walks all the locks on the file */
	for (uint32_t i = 0; i < load->size; i++)
		must_libc(kill(owners[i], SIGKILL), "kill");
	expect(wg_wait(group), -EOWNERDEAD, "the result of waiting for killed tasks");
	struct sample sample = stopwatch_stop(start, load->size);

	must(wg_group_status(group, &status), "wg_group_status");
	expect((int64_t)status->failed, load->size, "deaths recorded");
	wg_status_free(status);
	wg_close(group);
	return sample;
}

const struct entrant fresh_size[] = ALONE(measure_fresh_size);
const struct entrant task_size[] = ALONE(measure_task_size);
const struct entrant first_join[] = ALONE(join_once, .repeated = true);
const struct entrant task_status[] = ALONE(status_once, .repeated = true);
const struct entrant kill_all[] = ALONE(measure_kill_all);
