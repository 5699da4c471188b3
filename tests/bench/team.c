/* SPDX-License-Identifier: MIT */
/*
 * Runs a primitive in several processes for a fixed time, and checks what they did. With a fixed
 * number of operations instead, the last worker would finish with nobody to contend with.
 */
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

#include "bench.h"

struct team {
	struct arena arena;
	pthread_barrier_t barrier;
	struct member {
		struct worker worker;
		pid_t pid;
		int64_t began, ended, cpu;
	} members[];
};

/* peer.go writes this too. */
struct tally {
	uint64_t operations;
	int64_t wall, cpu, longest;
};

void discard_team_object(struct arena *arena UNUSED)
{
	discard(TEAM_NAME);
}

void *open_team_mutex(void)
{
	return open_mutex(TEAM_NAME);
}

static _Noreturn void serve(struct team *team, struct member *member,
                            const struct primitive *primitive, bool timing)
{
	static const int at_once = 1;
	struct worker *worker = &member->worker;

	if (worker->load->manner & ONE_CORE)
		pin_to_core(0);
	else if (worker->load->processes <= core_count())
		pin_to_core(worker->index);
	worker->handle = primitive->open ? primitive->open() : team->arena.object;

	/* One operation ahead of the clock pays for the page faults and the first use. */
	worker->stop = &at_once;
	primitive->run(worker);
	worker->stop = &team->arena.stop;
	worker->timing = timing;

	pthread_barrier_wait(&team->barrier);
	member->cpu = -cpu_time(0);
	member->began = now();
	primitive->run(worker);
	member->ended = now();
	member->cpu += cpu_time(0);

	/* A counter must show one unit for each worker between these two barriers. */
	worker->faults += primitive->count && primitive->enter(worker) != 0;
	pthread_barrier_wait(&team->barrier);
	pthread_barrier_wait(&team->barrier);
	worker->faults += primitive->count && primitive->leave(worker) != 0;
	_exit(0);
}

static struct tally add_up(const struct team *team, uint32_t size)
{
	struct tally tally = {0};
	int64_t began = INT64_MAX, ended = 0;
	uint64_t writes = 0;

	for (const struct member *member = team->members; member < team->members + size; member++) {
		expect(reap(member->pid), 0, "a worker's wait status");
		expect((int64_t)member->worker.faults, 0, "failed calls and wrong values seen");
		began = MIN(began, member->began);
		ended = MAX(ended, member->ended);
		writes += member->worker.writes;
		tally.operations += member->worker.operations;
		tally.cpu += member->cpu;
		tally.longest = MAX(tally.longest, member->worker.longest);
	}
	tally.wall = ended - began;
	expect((int64_t)team->arena.closed, (int64_t)writes, "the total that the lock guards");
	return tally;
}

static struct tally team_pass(const struct load *load, const struct primitive *primitive,
                              bool timing)
{
	size_t bytes = sizeof(struct team) + load->processes * sizeof(struct member);
	struct team *team = share(bytes);

	shared_barrier(&team->barrier, load->processes + 1);
	if (primitive->create)
		primitive->create(&team->arena);
	int64_t before = primitive->count ? primitive->count(&team->arena) : 0;

	for (uint32_t i = 0; i < load->processes; i++) {
		team->members[i].worker = (struct worker){&team->arena, load, .index = i};
		pid_t pid = spawn();
		if (pid == 0)
			serve(team, &team->members[i], primitive, timing);
		team->members[i].pid = pid;
	}
	pthread_barrier_wait(&team->barrier);
	sleep_for(load->duration);
	__atomic_store_n(&team->arena.stop, 1, __ATOMIC_SEQ_CST);
	pthread_barrier_wait(&team->barrier);
	if (primitive->count)
		expect(primitive->count(&team->arena), before + load->processes, "the count, held");
	pthread_barrier_wait(&team->barrier);

	struct tally tally = add_up(team, load->processes);
	if (primitive->count)
		expect(primitive->count(&team->arena), before, "the count, released");
	munmap(team, bytes);
	return tally;
}

/* The waits come from a pass of their own, because the clock costs as much as a lock. */
struct sample measure_team(const struct load *load, const void *subject)
{
	struct tally tally = team_pass(load, subject, false);
	struct sample sample = per_operation(tally.wall, tally.cpu, tally.operations);

	if (load->manner & WAITS)
		sample.of[LONGEST] = (double)team_pass(load, subject, true).longest;
	return sample;
}

struct sample measure_go(const struct load *load, const void *subject UNUSED)
{
	struct text peer = beside_benchmark("go-peer");
	struct text numbers = format("%u %lld", load->processes, (long long)load->duration);
	FILE *output = new_output();
	struct tally tally;

	run_program((const char *[]){peer.text, numbers.text, NULL}, 0, output);
	expect((int64_t)fread(&tally, sizeof(tally), 1, output), 1, "tallies from go-peer");
	fclose(output);
	return per_operation(tally.wall, tally.cpu, tally.operations);
}
