/* SPDX-License-Identifier: MIT */
/* Round trips: pairs of processes wake each other in turn, and pass a number back and forth. */
#include "entrants.h"
#include "events.h"
#include "process.h"
#include "team.h"

#define GAME_OVER UINT64_MAX

/* One for each process. Even numbers serve, and the next odd number returns. */
struct player {
	struct event turn;
	APART uint64_t ball;
};

static const struct event_kind *kind;
static struct player *players;

static void pass_ball(struct player *to, uint64_t ball)
{
	to->ball = ball;
	must(kind->fire(&to->turn, 1), "waking the other process");
}

/* The event is armed again before the other side can learn that it may fire. */
static uint64_t receive_ball(struct player *self)
{
	must(kind->await(&self->turn), "waiting for the other process");
	uint64_t ball = self->ball;
	must(kind->arm(&self->turn), "arming");
	return ball;
}

static void play(struct worker *worker)
{
	struct player *self = &players[worker->index], *other = &players[worker->index ^ 1];
	uint64_t state = worker->index + 1, trips = 0, ball;

	if (worker->index % 2 == 0) {
		do {
			state = work(state, worker->load->outside);
			pass_ball(other, ++trips);
			worker->faults += receive_ball(self) != trips;
		} while (!stopped(worker->stop));
		worker->operations = trips;
		pass_ball(other, GAME_OVER);
		worker->faults += receive_ball(self) != GAME_OVER;
	} else {
		do {
			ball = receive_ball(self);
			worker->faults += ball != ++trips && ball != GAME_OVER;
			state = work(state, worker->load->outside);
			pass_ball(other, ball);
		} while (ball != GAME_OVER);
	}
}

static struct sample measure_trips(const struct load *load, const void *subject)
{
	static const struct primitive game = {.run = play};

	kind = subject;
	players = share(load->processes * sizeof(*players));
	for (uint32_t i = 0; i < load->processes; i++) {
		players[i].turn.number = i;
		kind->create(&players[i].turn);
		must(kind->arm(&players[i].turn), "arming");
	}

	struct sample sample = measure_team(load, &game);

	for (uint32_t i = 0; i < load->processes && kind->destroy; i++)
		kind->destroy(&players[i].turn);
	unshare_memory(players, load->processes * sizeof(*players));
	return sample;
}

/* clang-format off */
#define SLEEPING_ENTRANTS                                    \
	{LIBRARY, measure_trips, .subject = &group_event},   \
	{POSIX_SEM, measure_trips, .subject = &posix_event}, \
	{SYSV, measure_trips, .subject = &sysv_event},       \
	{CONDVAR, measure_trips, .subject = &condvar_event}
/* clang-format on */

const struct entrant trip_entrants[] = {
	SLEEPING_ENTRANTS,
	{"bare spin", measure_trips, .subject = &spin_event, .floor = true},
	{0},
};

/* Without a core for each process, a bare spin would measure the scheduler's time slice. */
const struct entrant sleeping_trip_entrants[] = {SLEEPING_ENTRANTS, {0}};

const struct entrant sem_trip_entrants[] = {
	{LIBRARY, measure_trips, .subject = &wg_sem_event},
	{POSIX_SEM, measure_trips, .subject = &posix_event},
	{0},
};
