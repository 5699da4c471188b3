/* SPDX-License-Identifier: MIT */
/* Compares a row's results with its aims. */
#ifndef BENCH_VERDICT_H
#define BENCH_VERDICT_H

#include "bench.h"

enum basis {
	BASIS_PEER,   /* the figure is our median over the peer's */
	BASIS_GROWTH, /* our median over that of the same work at a smaller size */
	BASIS_LIMIT,  /* our median */
};

struct verdict {
	enum basis basis;
	const char *against; /* the peer's name, or the smaller row's */
	double figure;
	double aim; /* the most that the figure may be; 0 for no aim */
	bool met;
};

struct verdicts {
	size_t count;
	struct verdict each[ENTRANTS_MAX + 1];
};

/* A row that was not measured has none. */
struct verdicts judge(const struct result *results, size_t index);

#endif
