/* SPDX-License-Identifier: MIT */
/* A team that goes through a barrier again and again. */
#include "bench.h"

/* Worker 0 writes the two numbers before it arrives. */
/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): the barrier has its own cache line */
struct phases {
	pthread_barrier_t barrier;
	APART _Atomic uint64_t begun;
	_Atomic uint64_t last;
};

static uint32_t members;

TEMPLATE void run_phases(struct worker *worker, step_fn *arrive)
{
	struct phases *const phases = (void *)worker->arena->object;
	static uint64_t phase;
	const uint64_t first = phase;

	do {
		phase++;
		if (worker->index == 0) {
			phases->begun = phase;
			if (stopped(worker->stop))
				phases->last = phase;
		}
		must(arrive(worker), "arriving");
		worker->faults += phases->begun - phase > 1;
	} while (phases->last != phase);
	worker->operations = worker->index == 0 ? phase - first : 0;
}

static void group_create(struct arena *arena UNUSED)
{
	discard(TEAM_NAME);

	wg_group *const group = open_group(TEAM_NAME);

	must(wg.add(group, (int32_t)members), "wg_add");
	wg.close(group);
}

static void *group_join(void)
{
	wg_task *task = NULL;

	must(wg.join(open_group(TEAM_NAME), NULL, WG_FOREVER, WG_CLAIM, &task), "wg_join");
	return task;
}

static int group_arrive(struct worker *worker)
{
	return wg.arrive(worker->handle, WG_FOREVER, 0);
}

static void group_run(struct worker *worker)
{
	run_phases(worker, group_arrive);
}

static void posix_create(struct arena *arena)
{
	shared_barrier((void *)arena->object, members);
}

static int posix_arrive(struct worker *worker)
{
	const int result = pthread_barrier_wait(worker->handle);

	return result == PTHREAD_BARRIER_SERIAL_THREAD ? 0 : -result;
}

static void posix_run(struct worker *worker)
{
	run_phases(worker, posix_arrive);
}

static struct sample measure_phases(const struct load *load, const void *subject)
{
	members = load->processes;
	return measure_team(load, subject);
}

static const struct primitive group = {group_run, group_create, .open = group_join};
static const struct primitive posix = {posix_run, .create = posix_create};

const struct entrant barriers[] = {
	{LIBRARY, measure_phases, &group, .needs = "wg_arrive"},
	{BARRIER, measure_phases, .subject = &posix},
	{0},
};
