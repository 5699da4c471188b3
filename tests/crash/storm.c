/* SPDX-License-Identifier: MIT */
/*
 * The kill storm. In each round the workers of an arena run at full speed while a few of them are
 * killed or stopped at random. Then the living come to rest, which shows that none hangs, and the
 * object is audited. Several arenas run at once, since a round may have to wait for a tick.
 *
 *   WG_STORM_KILLS     kills in each storm
 *   WG_STORM_SEED      decides the calls, victims and delays; the kernel decides the rest
 *   WG_STORM_RELEASES  the directory of the releases' builds, on which some workers then run
 *   WG_BACKEND         one back end instead of both
 *
 * Arguments name the workloads to run; the default is all.
 */
#include "storm.h"

#include <inttypes.h>
#include <limits.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { ARENAS = 6, KILLS_PER_ROUND = 3, DEFAULT_KILLS = 300 };

#define WORKER_OPTION "--worker"

struct totals {
	_Atomic uint64_t kills, stops, calls;
};

struct arena *arena;
struct worker *self;
bool is_old;

static const char *program;
static const struct workload *workload;
static const char *release; /* NULL unless this storm is a mixed one */
static char release_library[PATH_MAX];
static int arena_fd;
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

bool tries_something_new(void)
{
	return !is_old && self && random_below(8) == 0;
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

void await_deputy(pid_t pid)
{
	const int status = await_child(pid, 0);

	while (status != 0 && self->doomed)
		pause();
	REQUIRE(status == 0);
}

static void map_arena(void)
{
	arena = mmap(NULL, sizeof(*arena), PROT_READ | PROT_WRITE, MAP_SHARED, arena_fd, 0);
	REQUIRE(arena != MAP_FAILED);
}

static _Noreturn void run_worker(unsigned i, uint32_t seed)
{
	self = &arena->workers[i];
	seed_random(seed);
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

/* This program runs again, with a release in place of the library that it was built for. */
static _Noreturn void exec_old_worker(unsigned i, uint32_t seed)
{
	char numbers[3][16];

	snprintf(numbers[0], sizeof(numbers[0]), "%d", arena_fd);
	snprintf(numbers[1], sizeof(numbers[1]), "%u", i);
	snprintf(numbers[2], sizeof(numbers[2]), "%" PRIu32, seed);
	REQUIRE(setenv("LD_PRELOAD", release_library, 1) == 0);
	execl(program, program, WORKER_OPTION, workload->name, release, numbers[0], numbers[1],
	      numbers[2], (char *)NULL);
	fail("cannot run %s", program);
}

static _Noreturn void run_old_worker(char *const *arguments)
{
	for (size_t i = 0; workloads[i]; i++)
		if (strcmp(workloads[i]->name, arguments[0]) == 0)
			workload = workloads[i];
	REQUIRE(workload && strcmp(wg_version(), arguments[1]) == 0);
	is_old = true;
	arena_fd = (int)strtol(arguments[2], NULL, 10);
	map_arena();
	run_worker((unsigned)strtoul(arguments[3], NULL, 10),
	           (uint32_t)strtoul(arguments[4], NULL, 10));
}

/* A worker leads a process group, so that one signal reaches its deputy too. */
static void start_worker(unsigned i)
{
	const uint32_t seed = random_below(UINT32_MAX);

	totals->calls += arena->workers[i].calls;
	memset(&arena->workers[i], 0, sizeof(arena->workers[i]));
	pids[i] = spawn();
	if (pids[i] != 0)
		return;
	REQUIRE(setpgid(0, 0) == 0);
	if (release && seed % 2)
		exec_old_worker(i, seed);
	workload->close();
	run_worker(i, seed);
}

static void kill_worker(unsigned i)
{
	arena->workers[i].doomed = true;
	REQUIRE(signal_group(pids[i], SIGKILL) == 0);
}

/* A worker that ended any other way found a fault. */
static void reap_worker(unsigned i)
{
	const int status = await_child(pids[i], 0);

	REQUIRE(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
	for (int deputy; waitpid(-pids[i], &deputy, 0) > 0;)
		REQUIRE(deputy == 0 || (WIFSIGNALED(deputy) && WTERMSIG(deputy) == SIGKILL));
}

static void stop_worker(unsigned i)
{
	REQUIRE(signal_process(pids[i], SIGSTOP) == 0);
	REQUIRE(WIFSTOPPED(await_child(pids[i], WUNTRACED)));
	wg_status_free(snapshot());
	workload->probe();
	/* Some stops outlast a hand-off of the lock, and some a tick. */
	nap(random_below(8) ? random_below(15) * MS : 160 * MS);
	REQUIRE(signal_process(pids[i], SIGCONT) == 0);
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
		if (i < workload->spared && random_below(4))
			continue;
		if (i < workload->spared || random_below(8) == 0) {
			stop_worker(i);
		} else {
			kill_worker(i);
			totals->kills++;
		}
	}
	bell_ring(&arena->round);
	for (unsigned i = 0; i < WORKERS; i++)
		if (arena->workers[i].doomed)
			reap_worker(i);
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
	REQUIRE(prctl(PR_SET_CHILD_SUBREAPER, 1) == 0);
	arena_fd = memfd_create("arena", 0);
	REQUIRE(arena_fd >= 0 && ftruncate(arena_fd, sizeof(*arena)) == 0);
	map_arena();
	arena->round = 2;
	workload->open();
	for (unsigned i = 0; i < WORKERS; i++)
		start_worker(i);
	await_rest(false);
	while (totals->kills < kills) {
		/* The supervisor's own calls can hang too. */
		alarm(3 * PATIENCE / SECOND);
		run_round();
	}
	for (unsigned i = 0; i < WORKERS; i++) {
		kill_worker(i);
		reap_worker(i);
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

/* Prints one test's result. `mixed` is NULL, or a release's commit. */
static bool report_storm(const char *backend, const char *mixed, uint64_t seed)
{
	const uint64_t kills = number_from_environment("WG_STORM_KILLS", DEFAULT_KILLS);
	const char *const builds = getenv("WG_STORM_RELEASES");
	const int64_t start = now_ns();
	const char *reason;
	char name[80];

	snprintf(name, sizeof(name), "%s_storm_on_%s%s%s", workload->name, backend,
	         mixed ? "_beside_" : "", mixed ? mixed : "");
	snprintf(release_library, sizeof(release_library), "%s/%s/libwaitgroup.so.0",
	         builds ? builds : "", mixed ? mixed : "");
	REQUIRE(setenv("WG_BACKEND", backend, 1) == 0);
	if (wg_backend(&reason) < 0) {
		printf("ok - %s # SKIP %s\n", name, reason);
		return true;
	}
	if (mixed && (!builds || access(release_library, R_OK) != 0)) {
		printf("ok - %s # SKIP it takes a git checkout, and a shared library without "
		       "sanitizers\n",
		       name);
		return true;
	}
	release = mixed;
	const bool ok = run_storm(seed, kills);

	printf("%s - %s\n", ok ? "ok" : "not ok", name);
	printf("# %" PRIu64 " kills and %" PRIu64 " stops in %" PRIu64 " turns, %.1f s\n",
	       totals->kills, totals->stops, totals->calls, (double)(now_ns() - start) / SECOND);
	return ok;
}

int main(int argc, char **argv)
{
	if (argc == 7 && strcmp(argv[1], WORKER_OPTION) == 0)
		run_old_worker(argv + 2);

	const uint64_t seed = number_from_environment("WG_STORM_SEED", 1);
	const char *const setting = getenv("WG_BACKEND");
	char *const backend = strdup(setting ? setting : "auto");
	unsigned storms = 0;
	int chosen = 0;
	bool passed = true;

	REQUIRE(backend);
	const bool both = strcmp(backend, "auto") == 0;

	program = argv[0];
	totals = shared_memory(sizeof(*totals));
	printf("# seed %" PRIu64 "\n", seed);
	for (size_t i = 0; (workload = workloads[i]); i++) {
		if (!is_chosen(workload->name, argv + 1))
			continue;
		passed &= report_storm(both ? "io_uring" : backend, NULL, seed);
		if (both)
			passed &= report_storm("futex", NULL, seed);
		for (const char *const *commit = releases; *commit; commit++, storms++)
			passed &= report_storm(backend, *commit, seed);
		storms += 1U + both;
		chosen++;
	}
	free(backend);
	if (chosen < argc - 1)
		fail("an argument is not the name of a workload");
	printf("1..%u\n", storms);
	return !passed;
}
