/* SPDX-License-Identifier: MIT */
/*
 * Runs a primitive in several processes for a fixed time, and checks what they did. With a fixed
 * number of operations instead, the last worker would finish with nobody to contend with.
 */
#include "team.h"

#include <unistd.h>

#include "process.h"

struct member {
	struct worker worker;
	pid_t pid;
	int64_t began;
	int64_t ended;
	int64_t cpu;
};

struct team {
	struct arena arena;
	pthread_barrier_t barrier;
	struct member members[];
};

static _Noreturn void serve(struct team *team, struct member *member,
                            const struct primitive *primitive, bool timing)
{
	static const int at_once = 1;
	struct worker *worker = &member->worker;

	if (worker->load->one_core)
		pin_to_core(0);
	else if (worker->load->processes <= core_count())
		pin_to_core(worker->index);
	if (primitive->open)
		primitive->open(worker);

	/* One operation ahead of the clock takes the page faults and the seat. */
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
	if (primitive->count)
		worker->faults += primitive->enter(worker) != 0;
	pthread_barrier_wait(&team->barrier);
	pthread_barrier_wait(&team->barrier);
	if (primitive->count)
		worker->faults += primitive->leave(worker) != 0;
	_exit(0);
}

static void add_up(const struct team *team, uint32_t size, struct tally *tally)
{
	int64_t began = INT64_MAX, ended = 0;
	uint64_t writes = 0, faults = 0;

	for (const struct member *member = team->members; member < team->members + size; member++) {
		began = member->began < began ? member->began : began;
		ended = member->ended > ended ? member->ended : ended;
		writes += member->worker.writes;
		faults += member->worker.faults;
		tally->operations += member->worker.operations;
		tally->cpu += member->cpu;
		for (unsigned bucket = 0; bucket < WAIT_BUCKETS; bucket++)
			tally->waits[bucket] += member->worker.waits[bucket];
	}
	tally->wall = ended - began;
	expect((int64_t)faults, 0, "failed calls and wrong values seen");
	expect((int64_t)team->arena.closed, (int64_t)writes, "the total that the lock guards");
}

static int64_t count_of(const struct primitive *primitive, struct team *team)
{
	return primitive->count ? must(primitive->count(&team->arena), "reading the count") : 0;
}

void team_pass(const struct load *load, const void *subject, bool timing, struct tally *tally)
{
	const struct primitive *primitive = subject;
	size_t bytes = sizeof(struct team) + load->processes * sizeof(struct member);
	struct team *team = share(bytes);

	barrier_init(&team->barrier, load->processes + 1);
	if (primitive->create)
		primitive->create(&team->arena);
	int64_t before = count_of(primitive, team);

	for (uint32_t i = 0; i < load->processes; i++) {
		struct member *member = &team->members[i];

		member->worker = (struct worker){.arena = &team->arena, .load = load, .index = i};
		pid_t pid = spawn();
		if (pid == 0)
			serve(team, member, primitive, timing);
		member->pid = pid;
	}

	pthread_barrier_wait(&team->barrier);
	sleep_for(load->duration);
	__atomic_store_n(&team->arena.stop, 1, __ATOMIC_RELAXED);
	pthread_barrier_wait(&team->barrier);
	if (primitive->count)
		expect(count_of(primitive, team), before + load->processes, "the count, held");
	pthread_barrier_wait(&team->barrier);

	for (uint32_t i = 0; i < load->processes; i++)
		reap(team->members[i].pid);
	expect(count_of(primitive, team), before, "the count, released");
	add_up(team, load->processes, tally);
	unshare_memory(team, bytes);
}

struct sample measure_throughput(const struct load *load, pass_fn *pass, const void *subject)
{
	struct tally tally = {0};

	pass(load, subject, false, &tally);
	return (struct sample){.value = (double)tally.wall / (double)tally.operations,
	                       .cpu = (double)tally.cpu / (double)tally.operations};
}

struct sample measure_with_waits(const struct load *load, pass_fn *pass, const void *subject)
{
	struct sample sample = measure_throughput(load, pass, subject);
	struct load shorter = *load;
	struct tally tally = {0};
	uint64_t covered = 0;
	unsigned bucket = 0;

	if (load->processes == 1)
		return sample;
	shorter.duration /= 2;
	pass(&shorter, subject, true, &tally);
	while (bucket < WAIT_BUCKETS && covered * 100 < tally.operations * 99)
		covered += tally.waits[bucket++];
	sample.p99 = (double)wait_bucket_start(bucket);
	return sample;
}

struct sample measure_team(const struct load *load, const void *subject)
{
	return measure_throughput(load, team_pass, subject);
}

struct sample measure_lock_team(const struct load *load, const void *subject)
{
	return measure_with_waits(load, team_pass, subject);
}
