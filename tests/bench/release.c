/* SPDX-License-Identifier: MIT */
/* Releasing sleeping waiters: the time from the one call until the last of them runs. */
#include "entrants.h"
#include "events.h"
#include "process.h"

struct sleeper {
	pid_t pid;
	int64_t woke;
};

enum { GROUP, POSIX, SYSTEM_V, CONDITION, KINDS };

static const struct event_kind *const kinds[KINDS] = {
	[GROUP] = &group_event,
	[POSIX] = &posix_event,
	[SYSTEM_V] = &sysv_event,
	[CONDITION] = &condvar_event,
};

/* The same processes wait on each kind in turn, because forking them takes far longer. */
struct dormitory {
	struct event events[KINDS];
	ptrdiff_t turn; /* an index of both kinds and events */
	pthread_barrier_t barrier;
	sem_t all_awake;
	_Atomic uint32_t entered;
	_Atomic uint32_t awake;
	struct sleeper sleepers[];
};

static struct dormitory *dormitory;

static _Noreturn void sleep_repeatedly(struct sleeper *self, uint32_t size)
{
	for (;;) {
		pthread_barrier_wait(&dormitory->barrier);
		dormitory->entered++;
		must(kinds[dormitory->turn]->await(&dormitory->events[dormitory->turn]), "waiting");
		self->woke = now();
		if (++dormitory->awake == size)
			sem_post(&dormitory->all_awake);
	}
}

static int64_t sleepers_cpu(uint32_t size)
{
	int64_t total = 0;

	for (uint32_t i = 0; i < size; i++)
		total += cpu_time(dormitory->sleepers[i].pid);
	return total;
}

static void await_sleep(uint32_t size)
{
	for (uint32_t i = 0; i < size; i++)
		await_rest(dormitory->sleepers[i].pid);
}

static struct sample release_once(const struct load *load, const void *subject)
{
	const struct event_kind *const *entry = subject, *kind = *entry;
	struct event *event = &dormitory->events[entry - kinds];
	int64_t last = 0;

	dormitory->turn = entry - kinds;
	dormitory->entered = 0;
	dormitory->awake = 0;
	must(kind->arm(event), "arming");
	pthread_barrier_wait(&dormitory->barrier);
	while (dormitory->entered < load->size)
		sleep_for(200 * MICROSECOND);
	await_sleep(load->size);
	expect(dormitory->awake, 0, "waiters released early");

	int64_t cpu = -sleepers_cpu(load->size);
	cpu -= cpu_time(0);
	int64_t began = now();
	must(kind->fire(event, load->size), "releasing");
	cpu += cpu_time(0);
	semaphore_await(&dormitory->all_awake);

	/* Another process's clock is exact only while that process is off the processor. */
	await_sleep(load->size);
	cpu += sleepers_cpu(load->size);
	for (uint32_t i = 0; i < load->size; i++)
		last = dormitory->sleepers[i].woke > last ? dormitory->sleepers[i].woke : last;
	return (struct sample){.value = (double)(last - began) / load->size,
	                       .cpu = (double)cpu / load->size};
}

void waiters_scene(const struct load *load)
{
	dormitory = share(sizeof(*dormitory) + load->size * sizeof(struct sleeper));
	barrier_init(&dormitory->barrier, load->size + 1);
	semaphore_init(&dormitory->all_awake);
	for (int i = 0; i < KINDS; i++)
		kinds[i]->create(&dormitory->events[i]);
	for (uint32_t i = 0; i < load->size; i++) {
		pid_t pid = spawn();

		if (pid == 0)
			sleep_repeatedly(&dormitory->sleepers[i], load->size);
		dormitory->sleepers[i].pid = pid;
	}
	/* Takes the page faults. */
	for (int i = 0; i < KINDS; i++)
		release_once(load, &kinds[i]);
}

const struct entrant release_entrants[] = {
	{LIBRARY, release_once, .subject = &kinds[GROUP], .repeated = true},
	{POSIX_SEM, release_once, .subject = &kinds[POSIX], .repeated = true},
	{SYSV, release_once, .subject = &kinds[SYSTEM_V], .repeated = true},
	{CONDVAR, release_once, .subject = &kinds[CONDITION], .repeated = true},
	{0},
};
