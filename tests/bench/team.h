/* SPDX-License-Identifier: MIT */
/* Runs a primitive in several processes for a fixed time, and checks what they did. */
#ifndef BENCH_TEAM_H
#define BENCH_TEAM_H

#include "work.h"

struct tally {
	uint64_t operations;
	int64_t wall;
	int64_t cpu;
	uint64_t waits[WAIT_BUCKETS];
};

/* One pass over the load. With timing, it also fills the waits. */
typedef void pass_fn(const struct load *load, const void *subject, bool timing,
                     struct tally *tally);

/* These two give the time of the whole team, over the operations of the whole team. */
struct sample measure_throughput(const struct load *load, pass_fn *pass, const void *subject);
/* Adds the 99th percentile wait, from a pass of its own: the clock costs as much as a lock. */
struct sample measure_with_waits(const struct load *load, pass_fn *pass, const void *subject);

/* The subject is a struct primitive. */
pass_fn team_pass;
measure_fn measure_team;
measure_fn measure_lock_team;

#endif
