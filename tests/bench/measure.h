/* SPDX-License-Identifier: MIT */
/* Takes samples in alternation, and sums them up. */
#ifndef BENCH_MEASURE_H
#define BENCH_MEASURE_H

#include "bench.h"

#define HANG_SECONDS 120 /* the most that one sample, or one scene, may take */

/* The row's load on this machine, under these settings. */
struct load resolve_load(const struct row *row, const struct settings *settings);
void measure_row(const struct row *row, const struct settings *settings, struct result *result);

/* Repeats one event for the load's duration, at least once, and gives the medians. */
struct sample repeat(const struct load *load, measure_fn *event, const void *subject);

#endif
