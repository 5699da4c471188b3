/* SPDX-License-Identifier: MIT */
/*
 * The kill storm. In each round the workers of an arena run at full speed while a few of them are
 * killed or stopped at random. Then the living come to rest, which shows that none hangs, and the
 * object is audited. Several arenas run at once, since a round may have to wait for a tick.
 *
 *   WG_STORM_KILLS  kills for each type of object and back end
 *   WG_STORM_SEED   decides the calls, victims and delays; the scheduler decides the rest
 *   WG_BACKEND      one back end instead of both
 */
#include "storm.h"

#include <inttypes.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { ARENAS = 6, KILLS_PER_ROUND = 3, DEFAULT_KILLS = 300 };

struct totals {
	_Atomic uint64_t kills, stops, calls;
};

struct arena *arena;
struct worker *self;

static const struct workload *workload;
static struct totals *totals;
static pid_t pids[WORKERS];
static unsigned short random_state[3];

static void seed_random(uint64_t seed)
{
	const uint64_t mixed = (seed + 1) * UINT64_C(0x9e3779b97f4a7c15) >> 16;

	for (unsigned i = 0; i < LENGTH(random_state); i++)
		random_state[i] = (unsigned short)(mixed >> 16 * i);
}

uint32_t random_below(uint32_t bound)
{
	return (uint32_t)(erand48(random_state) * bound);
}

int64_t random_timeout(void)
{
	static const int64_t timeouts[] = {0, 30 * US, 2 * MS, WG_FOREVER, WG_FOREVER, WG_FOREVER};

	return timeouts[random_below(LENGTH(timeouts))];
}

void dawdle(void)
{
	if (random_below(256) == 0)
		nap(random_below(4) ? 20 * US : 1500 * US);
}

wg_status *snapshot(void)
{
	wg_status *status;

	REQUIRE(wg_stat(OBJECT, &status) == 0);
	return status;
}

static _Noreturn void run_worker(void)
{
	workload->close();
	workload->open();
	for (;;) {
		const uint32_t round = arena->round;

		if (round % 2) {
			workload->work();
			self->calls++;
		} else {
			self->resting_after = round;
			bell_wait(&arena->round, round, PATIENCE);
		}
	}
}

static void start_worker(unsigned i)
{
	const uint32_t seed = random_below(UINT32_MAX);

	totals->calls += arena->workers[i].calls;
	memset(&arena->workers[i], 0, sizeof(arena->workers[i]));
	pids[i] = spawn();
	if (pids[i] == 0) {
		self = &arena->workers[i];
		seed_random(seed);
		run_worker();
	}
}

static void kill_worker(unsigned i)
{
	arena->workers[i].doomed = true;
	REQUIRE(kill(pids[i], SIGKILL) == 0);
}

/* A worker that ended any other way found a fault. */
static void bury_worker(unsigned i)
{
	const int status = await_child(pids[i], 0);

	REQUIRE(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

static void stop_worker(unsigned i)
{
	REQUIRE(kill(pids[i], SIGSTOP) == 0);
	REQUIRE(WIFSTOPPED(await_child(pids[i], WUNTRACED)));
	wg_status_free(snapshot());
	workload->probe();
	/* Some stops outlast an offer of the lock, and some a tick. */
	nap(random_below(8) ? random_below(15) * MS : 160 * MS);
	REQUIRE(kill(pids[i], SIGCONT) == 0);
	totals->stops++;
}

void await_rest(bool waiting_will_do)
{
	const int64_t deadline = now_ns() + PATIENCE;

	for (unsigned i = 0; i < WORKERS; i++) {
		const struct worker *worker = &arena->workers[i];

		for (int64_t pause = 100 * US; !worker->doomed; pause += pause / 4) {
			if (worker->resting_after == arena->round ||
			    (waiting_will_do && worker->waiting))
				break;
			if (waitpid(pids[i], NULL, WNOHANG) != 0)
				fail("worker %u has ended by itself", i);
			if (now_ns() > deadline)
				fail("worker %u hangs in round %" PRIu32, i, arena->round / 2);
			nap(pause);
		}
	}
}

static void run_round(void)
{
	bell_ring(&arena->round);
	for (uint32_t blows = 1 + random_below(KILLS_PER_ROUND); blows > 0; blows--) {
		const unsigned i = random_below(WORKERS);

		/* Blows in quick succession land in the recovery from the one before. */
		nap(random_below(random_below(2) ? 100 : 1500) * US);
		if (arena->workers[i].doomed)
			continue;
		if (random_below(8) == 0) {
			stop_worker(i);
		} else {
			kill_worker(i);
			totals->kills++;
		}
	}
	bell_ring(&arena->round);
	for (unsigned i = 0; i < WORKERS; i++)
		if (arena->workers[i].doomed)
			bury_worker(i);
	await_rest(true);
	workload->audit();

	arena->inside = 0;
	for (unsigned i = 0; i < WORKERS; i++) {
		memset(arena->workers[i].books, 0, sizeof(arena->workers[i].books));
		if (arena->workers[i].doomed)
			start_worker(i);
	}
	await_rest(false);
}

static _Noreturn void run_arena(uint64_t seed, uint64_t kills)
{
	seed_random(seed);
	arena = shared_memory(sizeof(*arena));
	arena->round = 2;
	workload->open();
	for (unsigned i = 0; i < WORKERS; i++)
		start_worker(i);
	while (totals->kills < kills) {
		/* The supervisor's own calls can hang too. */
		alarm(3 * PATIENCE / SECOND);
		run_round();
	}
	for (unsigned i = 0; i < WORKERS; i++) {
		kill_worker(i);
		bury_worker(i);
	}
	_exit(0);
}

static bool run_storm(uint64_t seed, uint64_t kills)
{
	char *directories[ARENAS];
	pid_t arenas[ARENAS];
	bool passed = true;

	memset(totals, 0, sizeof(*totals));
	for (unsigned i = 0; i < ARENAS; i++) {
		directories[i] = scratch_make();
		arenas[i] = spawn();
		if (arenas[i] == 0)
			run_arena(seed * ARENAS + i, kills);
	}
	for (unsigned i = 0; i < ARENAS; i++) {
		const int status = await_child(arenas[i], 0);

		if (WIFSIGNALED(status))
			printf("# a supervisor ended: %s\n", strsignal(WTERMSIG(status)));
		passed &= status == 0;
		scratch_remove(directories[i]);
	}
	return passed;
}

int main(void)
{
	const struct workload *const workloads[] = {&group_workload, &mutex_workload,
	                                            &sem_workload};
	const char *const backends[] = {"io_uring", "futex"};
	const uint64_t seed = number_from_environment("WG_STORM_SEED", 1);
	const uint64_t kills = number_from_environment("WG_STORM_KILLS", DEFAULT_KILLS);
	const char *const chosen = getenv("WG_BACKEND");
	const bool both = !chosen || strcmp(chosen, "auto") == 0;
	const size_t count = LENGTH(workloads) * (both ? LENGTH(backends) : 1);
	bool passed = true;

	totals = shared_memory(sizeof(*totals));
	printf("1..%zu\n# seed %" PRIu64 "\n", count, seed);
	for (size_t i = 0; i < count; i++) {
		const char *backend = both ? backends[i / LENGTH(workloads)] : chosen;
		const int64_t start = now_ns();
		const char *reason;

		workload = workloads[i % LENGTH(workloads)];
		REQUIRE(!both || setenv("WG_BACKEND", backend, 1) == 0);
		if (wg_backend(&reason) < 0) {
			printf("ok - %s_storm_on_%s # SKIP %s\n", workload->name, backend, reason);
			continue;
		}
		const bool ok = run_storm(seed, kills);

		printf("%s - %s_storm_on_%s\n", ok ? "ok" : "not ok", workload->name, backend);
		printf("# %" PRIu64 " kills and %" PRIu64 " stops in %" PRIu64 " turns, %.1f s\n",
		       totals->kills, totals->stops, totals->calls,
		       (double)(now_ns() - start) / SECOND);
		passed &= ok;
	}
	return !passed;
}
