/* SPDX-License-Identifier: MIT */
/* The three ways to choose schedules. */
#ifndef CRASH_MODES_H
#define CRASH_MODES_H

#include "script.h"

/* The numbers that decide one schedule of a scenario. Those that are not given are 0. */
struct seed {
	size_t length;
	uint64_t numbers[256];
};

/* Plays one schedule, and fails if it breaks a promise. Then gives the next seed, or false. */
typedef bool mode_play(const struct scenario *scenario, struct seed *seed);

mode_play play_point, play_preemptions, play_at_random;

/* Each table ends with a NULL name. */
extern const struct scenario barrier_scenarios[], request_scenarios[], cond_scenarios[],
	group_scenarios[], keeper_scenarios[], mutex_scenarios[], name_scenarios[], sem_scenarios[],
	table_scenarios[], watcher_scenarios[], small_scenes[], general_scenes[];

#endif
