/* SPDX-License-Identifier: MIT */
/* What the benchmark is made of: rows of work, the entrants that do it, and their results. */
#ifndef BENCH_H
#define BENCH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MICROSECOND INT64_C(1000)
#define MILLISECOND INT64_C(1000000)
#define SECOND      INT64_C(1000000000)

#define ENTRANTS_MAX 5
#define ROUNDS_MAX   999
#define CROWD_FACTOR 10
#define CROWD        UINT32_MAX /* as a number of processes: CROWD_FACTOR for each core */

/* The work of one row, the same for each of its entrants. */
struct load {
	uint32_t processes;
	bool one_core;
	uint32_t inside; /* steps of arithmetic */
	uint32_t outside;
	uint32_t write_every; /* one lock in this many is exclusive; 0 for none */
	uint32_t size;        /* waiters, live tasks or groups */
	int64_t duration;     /* of one sample */
};

/* For one operation, in the row's unit. A figure that was not taken is 0. */
struct sample {
	double value;
	double cpu;
	double p99;
};

typedef struct sample measure_fn(const struct load *load, const void *subject);

/* A row's list of entrants starts with the library, and ends with a NULL name. */
struct entrant {
	const char *name;
	measure_fn *measure;
	const void *subject;
	bool (*present)(void); /* NULL unless optional */
	bool repeated;         /* measure gives one event, and a sample is the median of many */
	bool floor;            /* does less than the job, so it is never the peer to beat */
};

enum unit { UNIT_NANOSECONDS, UNIT_BYTES, UNIT_PERCENT };

struct aim {
	const char *peer;
	double ratio;
};

struct row {
	const char *name;
	const char *title;
	const struct entrant *entrants;
	struct load load;
	/* Builds what neighbouring rows with the same scene and size share. */
	void (*scene)(const struct load *load);
	enum unit unit;
	uint32_t rounds;    /* 0 for the usual number; 1 stays 1 under any settings */
	bool headline;      /* selected by the name "headline" */
	struct aim aims[2]; /* with none, the aim is to match the fastest peer */
	double limit;       /* an aim in the row's own unit */
	const char *base;   /* the row that does the same work at a smaller size */
};

extern const struct row rows[];
extern const size_t row_count;

struct figures {
	bool taken;
	bool absent;
	struct sample median;
	double spread; /* half the interquartile range, over the median */
};

enum outcome { OUTCOME_UNSELECTED, OUTCOME_FAILED, OUTCOME_SKIPPED, OUTCOME_MEASURED };

/* results[i] belongs to rows[i]. */
struct result {
	enum outcome outcome;
	struct figures figures[ENTRANTS_MAX];
};

struct settings {
	uint32_t rounds; /* 0 leaves it to the row */
	int64_t duration;
	bool quick;
	bool alone; /* leave the peers out */
};

#endif
