/* SPDX-License-Identifier: MIT */
/* Compares a row's results with its aims. */
#include "verdict.h"

#include <string.h>

/* The cost for each unit of work should not grow at all; this much is left to colder caches. */
#define GROWTH_AIM 2.0

static void add(struct verdicts *verdicts, enum basis basis, const char *against, double figure,
                double aim)
{
	verdicts->each[verdicts->count++] =
		(struct verdict){basis, against, figure, aim, .met = figure <= aim};
}

static bool fastest_peer(const struct row *row, const struct figures *figures, size_t peer)
{
	for (size_t i = 1; row->entrants[i].name; i++)
		if (figures[i].taken && !row->entrants[i].floor &&
		    figures[i].median.value < figures[peer].median.value)
			return false;
	return !row->entrants[peer].floor;
}

static double aim_against(const struct row *row, const struct figures *figures, size_t peer)
{
	if (!row->aims[0].peer)
		return fastest_peer(row, figures, peer) ? 1 : 0;
	for (size_t i = 0; i < sizeof(row->aims) / sizeof(*row->aims); i++)
		if (row->aims[i].peer && strcmp(row->aims[i].peer, row->entrants[peer].name) == 0)
			return row->aims[i].ratio;
	return 0;
}

struct verdicts judge(const struct result *results, size_t index)
{
	const struct row *row = &rows[index];
	const struct figures *figures = results[index].figures;
	const double ours = figures[0].median.value;
	struct verdicts verdicts = {0};

	if (results[index].outcome != OUTCOME_MEASURED)
		return verdicts;
	for (size_t i = 1; row->entrants[i].name; i++)
		if (figures[i].taken)
			add(&verdicts, BASIS_PEER, row->entrants[i].name,
			    ours / figures[i].median.value, aim_against(row, figures, i));
	if (row->limit)
		add(&verdicts, BASIS_LIMIT, NULL, ours, row->limit);
	for (size_t i = 0; row->base && i < index; i++)
		if (strcmp(rows[i].name, row->base) == 0 && results[i].outcome == OUTCOME_MEASURED)
			add(&verdicts, BASIS_GROWTH, row->base,
			    ours / results[i].figures[0].median.value, GROWTH_AIM);
	return verdicts;
}
