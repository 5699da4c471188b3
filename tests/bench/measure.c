/* SPDX-License-Identifier: MIT */
/* Takes samples in alternation, and sums them up. */
#include "measure.h"

#include <stdlib.h>
#include <unistd.h>

#include "process.h"
#include "work.h"

#define USUAL_ROUNDS 5
#define QUICK_SHRINK 100
#define QUICK_CROWD  4

struct series {
	size_t length;
	double value[ROUNDS_MAX];
	double cpu[ROUNDS_MAX];
	double p99[ROUNDS_MAX];
};

static void append(struct series *series, struct sample sample)
{
	series->value[series->length] = sample.value;
	series->cpu[series->length] = sample.cpu;
	series->p99[series->length] = sample.p99;
	series->length++;
}

static int ascending(const void *left, const void *right)
{
	double a = *(const double *)left, b = *(const double *)right;

	return (a > b) - (a < b);
}

static double quantile(double *values, size_t length, double fraction)
{
	double place = fraction * (double)(length - 1);
	size_t below = (size_t)place, above = below + 1 < length ? below + 1 : below;

	qsort(values, length, sizeof(*values), ascending);
	return values[below] + (place - (double)below) * (values[above] - values[below]);
}

static struct figures summarize(struct series *series)
{
	size_t length = series->length;
	struct figures figures = {
		.taken = true,
		.median.value = quantile(series->value, length, 0.5),
		.median.cpu = quantile(series->cpu, length, 0.5),
		.median.p99 = quantile(series->p99, length, 0.5),
	};
	double range =
		quantile(series->value, length, 0.75) - quantile(series->value, length, 0.25);

	if (figures.median.value > 0)
		figures.spread = range / 2 / figures.median.value;
	return figures;
}

struct sample repeat(const struct load *load, measure_fn *event, const void *subject)
{
	struct series series = {0};
	int64_t deadline = now() + load->duration;

	do
		append(&series, event(load, subject));
	while (series.length < ROUNDS_MAX && now() < deadline);
	return summarize(&series).median;
}

struct load resolve_load(const struct row *row, const struct settings *settings)
{
	struct load load = row->load;

	if (!load.duration || settings->quick)
		load.duration = settings->duration;
	if (load.processes == CROWD) {
		load.processes = settings->quick ? QUICK_CROWD : CROWD_FACTOR * core_count();
		load.duration *= 2; /* so that each gets a few time slices */
	}
	if (settings->quick && load.size >= QUICK_SHRINK)
		load.size /= QUICK_SHRINK;
	return load;
}

static struct sample take_sample(const struct load *load, const struct entrant *entrant)
{
	alarm(HANG_SECONDS);
	if (entrant->repeated)
		return repeat(load, entrant->measure, entrant->subject);
	return entrant->measure(load, entrant->subject);
}

void measure_row(const struct row *row, const struct settings *settings, struct result *result)
{
	static struct series series[ENTRANTS_MAX];
	const struct load load = resolve_load(row, settings);
	size_t order[ENTRANTS_MAX], runners = 0;
	uint32_t rounds = row->rounds ? row->rounds : USUAL_ROUNDS;

	if (load.processes > 1 && !load.one_core && core_count() < 2)
		skip("this work needs two cores");
	if (settings->rounds && rounds > 1)
		rounds = settings->rounds;

	for (size_t i = 0; row->entrants[i].name && !(i && settings->alone); i++) {
		series[i].length = 0;
		result->figures[i].absent = row->entrants[i].present && !row->entrants[i].present();
		if (!result->figures[i].absent)
			order[runners++] = i;
	}

	/* Each round starts with another entrant, so that none always has the same place. */
	for (uint32_t round = 0; round < rounds; round++) {
		for (size_t turn = 0; turn < runners; turn++) {
			size_t i = order[(round + turn) % runners];

			append(&series[i], take_sample(&load, &row->entrants[i]));
		}
	}
	for (size_t turn = 0; turn < runners; turn++)
		result->figures[order[turn]] = summarize(&series[order[turn]]);
	result->outcome = OUTCOME_MEASURED;
}
