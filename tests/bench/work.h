/* SPDX-License-Identifier: MIT */
/*
 * What a worker does while it is timed: enter a section, work, leave it, work. The loop is a
 * template, so that each primitive is called as its own users would call it.
 */
#ifndef BENCH_WORK_H
#define BENCH_WORK_H

#include <stdbool.h>
#include <stdint.h>
#include <time.h>

#define MICROSECOND INT64_C(1000)
#define MILLISECOND INT64_C(1000000)
#define SECOND      INT64_C(1000000000)

#define TEMPLATE static inline __attribute__((always_inline))
#define APART    __attribute__((aligned(128))) /* cache lines are fetched in pairs */

/* The work of one row, the same for each of its entrants. */
struct load {
	uint32_t processes;
	uint32_t inside, outside; /* steps of arithmetic, of about 2 ns each */
	uint32_t write_every;     /* one lock in this many is exclusive; 0 for none */
	uint32_t size;            /* how many waiters, owners or jobs */
	uint32_t heap;            /* MiB that an owner has touched when it is killed */
	uint32_t manner;          /* bits of enum manner */
	int64_t duration;         /* of one sample */
};

/* The memory that a team works on. */
struct arena {
	APART int stop;
	APART volatile uint64_t opened; /* a writer advances these two, first and last */
	volatile uint64_t closed;
	APART char object[1024]; /* for a primitive that has no segment of its own */
};

struct worker {
	APART struct arena *arena;
	const struct load *load;
	const int *stop;
	uint32_t index;
	bool timing; /* time each wait for the lock */
	void *handle;
	struct wg_task *task;
	uint64_t operations, writes;
	uint64_t faults; /* calls that failed, and writes seen half done */
	int64_t longest; /* of the timed waits */
};

/* Returns 0 on success. */
typedef int step_fn(struct worker *worker);

struct primitive {
	void (*run)(struct worker *worker);
	void (*create)(struct arena *arena); /* once; may be NULL */
	/* Gives each process its handle. Without it, the handle is the arena's object. */
	void *(*open)(void);
	/* A counter has these, to show that it counts. A lock shows it by guarding the arena. */
	step_fn *enter, *leave;
	int64_t (*count)(struct arena *arena);
};

TEMPLATE int64_t read_clock(clockid_t clock)
{
	struct timespec time = {0, 0};

	clock_gettime(clock, &time);
	return time.tv_sec * SECOND + time.tv_nsec;
}

TEMPLATE int64_t now(void)
{
	return read_clock(CLOCK_MONOTONIC);
}

/* A chain of dependent steps that the compiler can neither shorten nor move. */
TEMPLATE uint64_t work(uint64_t state, uint32_t steps)
{
	for (; steps; steps--) {
		state ^= state << 13;
		state ^= state >> 7;
		state ^= state << 17;
		__asm__ volatile("" : "+r"(state));
	}
	return state;
}

TEMPLATE bool stopped(const int *stop)
{
	return __atomic_load_n(stop, __ATOMIC_RELAXED); /* The flag publishes nothing else. */
}

TEMPLATE void run_counter(struct worker *worker, step_fn *enter, step_fn *leave)
{
	const int *stop = worker->stop;
	uint64_t operations = 0, faults = 0;

	do {
		faults += enter(worker) != 0;
		faults += leave(worker) != 0;
		operations++;
	} while (!stopped(stop));
	worker->operations = operations;
	worker->faults += faults;
}

TEMPLATE void lock_loop(struct worker *worker, step_fn *lock, step_fn *unlock, step_fn *rlock,
                        step_fn *runlock, uint32_t inside, uint32_t outside, bool timing)
{
	struct arena *arena = worker->arena;
	const int *stop = worker->stop;
	const uint64_t write_every = worker->load->write_every;
	uint64_t state = worker->index + 1, operations = 0, writes = 0, faults = 0;
	uint64_t until_write = write_every;

	do {
		bool writing = --until_write == 0;
		int64_t asked = timing ? now() : 0;

		faults += (writing ? lock(worker) : rlock(worker)) != 0;
		int64_t waited = timing ? now() - asked : 0;
		uint64_t seen = arena->closed;

		if (writing) {
			arena->opened = seen + 1;
			state = work(state, inside);
			arena->closed = seen + 1;
			faults += unlock(worker) != 0;
			until_write = write_every;
			writes++;
		} else {
			state = work(state, inside);
			faults += arena->opened != seen;
			faults += runlock(worker) != 0;
		}
		if (timing && waited > worker->longest)
			worker->longest = waited;
		state = work(state, outside);
		operations++;
	} while (!stopped(stop));
	worker->operations = operations;
	worker->writes += writes;
	worker->faults += faults;
}

/* A load without work gets a copy of the loop with no test for it. */
TEMPLATE void run_lock(struct worker *worker, step_fn *lock, step_fn *unlock, step_fn *rlock,
                       step_fn *runlock)
{
	const struct load *load = worker->load;

	if (load->inside || load->outside || worker->timing)
		lock_loop(worker, lock, unlock, rlock, runlock, load->inside, load->outside,
		          worker->timing);
	else
		lock_loop(worker, lock, unlock, rlock, runlock, 0, 0, false);
}

#endif
