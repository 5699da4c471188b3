/* SPDX-License-Identifier: MIT */
/* One process wakes another: round trips in a pair, and a permit passed down a line. */
#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#include "bench.h"

#define GAME_OVER UINT64_MAX

enum kind { GROUP, WG_SEM, POSIX, SYSTEM_V };

/* An event is armed, and then fired for one waiter. It lives in shared memory. */
struct event {
	APART enum kind kind;
	uint32_t number;
	void *handle; /* made before the processes fork */
	APART sem_t semaphore;
	APART uint64_t ball;
};

static struct text name_of(const struct event *event)
{
	return format("event-%u", event->number);
}

/* A semaphore is armed by having no permit. */
static void arm(struct event *event)
{
	if (event->kind == GROUP)
		must(wg.add(event->handle, 1), "wg_add");
}

static void create(struct event *event, enum kind kind, uint32_t number)
{
	*event = (struct event){kind, .number = number};
	sem_init(&event->semaphore, 1, 0);
	expect(sysv_value(number), 0, "permits left in a SysV semaphore");
	if (kind == GROUP)
		event->handle = open_group(name_of(event).text);
	else if (kind == WG_SEM)
		event->handle = open_sem(name_of(event).text, 0);
	arm(event);
}

static void destroy(struct event *event)
{
	if (event->kind == GROUP)
		wg.close(event->handle);
	else if (event->kind == WG_SEM)
		wg.sem_close(event->handle);
	discard(name_of(event).text);
}

static int fire(struct event *event)
{
	switch (event->kind) {
	case GROUP:
		return wg.done(event->handle);
	case WG_SEM:
		return wg.sem_post(event->handle, 1);
	case POSIX:
		return sem_post(&event->semaphore) < 0 ? -errno : 0;
	default:
		return sysv_change(event->number, 1, 0);
	}
}

static int await(struct event *event)
{
	switch (event->kind) {
	case GROUP:
		return wg.wait(event->handle);
	case WG_SEM:
		return wg.sem_wait(event->handle, WG_FOREVER, 0);
	case POSIX:
		return sem_wait(&event->semaphore) < 0 ? -errno : 0;
	default:
		return sysv_change(event->number, -1, 0);
	}
}

/* Each of the two processes of a round trip waits for one. The first serves the ball. */
static struct event *players;

static void pass_ball(struct event *to, uint64_t ball)
{
	to->ball = ball;
	must(fire(to), "waking the other process");
}

/* The event is armed again before the other side can learn that it may fire. */
static uint64_t receive_ball(struct event *self)
{
	must(await(self), "waiting for the other process");
	uint64_t ball = self->ball;
	arm(self);
	return ball;
}

static void play(struct worker *worker)
{
	struct event *self = &players[worker->index], *other = &players[worker->index ^ 1];
	uint64_t count = 0, ball;

	if (worker->index == 0) {
		do {
			pass_ball(other, ++count);
			worker->faults += receive_ball(self) != count;
		} while (!stopped(worker->stop));
		worker->operations = count;
		pass_ball(other, GAME_OVER);
		worker->faults += receive_ball(self) != GAME_OVER;
		return;
	}
	do {
		ball = receive_ball(self);
		worker->faults += ball != ++count && ball != GAME_OVER;
		pass_ball(other, ball);
	} while (ball != GAME_OVER);
}

static pid_t start_busy_process(void)
{
	pid_t child = spawn();

	if (child > 0)
		return child;
	pin_to_core(0);
	for (;;)
		work(1, UINT32_MAX);
}

static struct sample measure_trips(const struct load *load, const void *subject)
{
	pid_t busy = load->manner & BESIDE_BUSY ? start_busy_process() : 0;

	players = share(load->processes * sizeof(*players));
	for (uint32_t i = 0; i < load->processes; i++)
		create(&players[i], *(const enum kind *)subject, i);
	struct sample sample = measure_team(load, &(const struct primitive){.run = play});

	for (uint32_t i = 0; i < load->processes; i++)
		destroy(&players[i]);
	munmap(players, load->processes * sizeof(*players));
	if (busy)
		slay(busy);
	return sample;
}

/* Waiters who sleep in line for one permit. The ball counts those who have had it. */
struct line {
	struct event permit;
	sem_t step;
	int64_t ended;
	pid_t waiters[];
};

/* Only the library promises an order, so only its order is checked. */
static _Noreturn void wait_in_line(struct line *line, uint32_t place, uint32_t length)
{
	now(); /* This takes the clock's page faults. */
	sem_post(&line->step);
	must(await(&line->permit), "waiting in line");
	if (line->permit.kind == WG_SEM)
		expect((int64_t)line->permit.ball, place, "waiters served before this one");
	if (++line->permit.ball == length) {
		line->ended = now();
		post_and_linger(&line->step);
	}
	must(fire(&line->permit), "passing the permit on");
	for (;;)
		pause();
}

/* The time from the first post until the last waiter runs, for each waiter. */
static struct sample serve_line(const struct load *load, const void *subject)
{
	const size_t bytes = sizeof(struct line) + load->size * sizeof(pid_t);
	struct line *line = share(bytes);

	create(&line->permit, *(const enum kind *)subject, 0);
	sem_init(&line->step, 1, 0);
	for (uint32_t i = 0; i < load->size; i++) {
		pid_t waiter = spawn();

		if (waiter == 0)
			wait_in_line(line, i, load->size);
		line->waiters[i] = waiter;
		await_post(&line->step);
		while (line->permit.kind == WG_SEM &&
		       count_waiters(name_of(&line->permit).text) <= i)
			sleep_for(200 * MICROSECOND);
		await_rest(waiter);
	}
	int64_t began = now();
	must(fire(&line->permit), "posting");
	await_post(&line->step);
	struct sample sample = per_operation(line->ended - began, 0, load->size);

	for (uint32_t i = 0; i < load->size; i++)
		slay(line->waiters[i]);
	destroy(&line->permit);
	munmap(line, bytes);
	return sample;
}

/* clang-format off */
#define KIND(which) .subject = &(const enum kind){which}
#define BESIDE_SEMAPHORES(ours, ...)                                                               \
	{{LIBRARY, __VA_ARGS__, KIND(ours)}, {POSIX_SEM, __VA_ARGS__, KIND(POSIX)},                \
	 {"SysV semaphore", __VA_ARGS__, KIND(SYSTEM_V)}, {0}}

const struct entrant trips[] = BESIDE_SEMAPHORES(GROUP, measure_trips);
const struct entrant sem_trips[] = BESIDE_SEMAPHORES(WG_SEM, measure_trips);
const struct entrant sem_lines[] = BESIDE_SEMAPHORES(WG_SEM, serve_line, .repeated = true);
/* clang-format on */
