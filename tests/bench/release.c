/* SPDX-License-Identifier: MIT */
/* Releasing sleeping waiters: the time from the one call until the last of them runs. */
#include "entrants.h"
#include "events.h"
#include "measure.h"
#include "process.h"

struct sleeper {
	pid_t pid;
	int64_t woke;
};

struct dormitory {
	struct event event;
	const struct event_kind *kind;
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
		must(dormitory->kind->await(&dormitory->event), "waiting to be released");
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
	const struct event_kind *kind = subject;
	int64_t last = 0;

	dormitory->entered = 0;
	dormitory->awake = 0;
	must(kind->arm(&dormitory->event), "arming");
	pthread_barrier_wait(&dormitory->barrier);
	while (dormitory->entered < load->size)
		sleep_for(200 * MICROSECOND);
	await_sleep(load->size);
	expect(dormitory->awake, 0, "waiters released early");

	int64_t cpu = -sleepers_cpu(load->size);
	cpu -= cpu_time(0);
	int64_t began = now();
	must(kind->fire(&dormitory->event, load->size), "releasing");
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

static struct sample measure_release(const struct load *load, const void *subject)
{
	const struct event_kind *kind = subject;
	size_t bytes = sizeof(*dormitory) + load->size * sizeof(struct sleeper);

	dormitory = share(bytes);
	dormitory->kind = kind;
	barrier_init(&dormitory->barrier, load->size + 1);
	semaphore_init(&dormitory->all_awake);
	kind->create(&dormitory->event);
	for (uint32_t i = 0; i < load->size; i++) {
		pid_t pid = spawn();

		if (pid == 0)
			sleep_repeatedly(&dormitory->sleepers[i], load->size);
		dormitory->sleepers[i].pid = pid;
	}

	release_once(load, kind); /* takes the page faults */
	struct sample sample = repeat(load, release_once, kind);

	for (uint32_t i = 0; i < load->size; i++)
		slay(dormitory->sleepers[i].pid);
	if (kind->destroy)
		kind->destroy(&dormitory->event);
	unshare_memory(dormitory, bytes);
	return sample;
}

const struct entrant release_entrants[] = {
	{LIBRARY, measure_release, .subject = &group_event},
	{POSIX_SEM, measure_release, .subject = &posix_event},
	{SYSV, measure_release, .subject = &sysv_event},
	{CONDVAR, measure_release, .subject = &condvar_event},
	{0},
};
