/* SPDX-License-Identifier: MIT */
/*
 * Every schedule of a small scene that has at most two preemptions, by a depth-first search. A
 * switch at a sleep or at the end of a call is free. The seed is the list of choices: which thread
 * gets a turn, and at which point it is preempted, or 0 for none.
 */
#include "aftermath.h"
#include "history.h"
#include "modes.h"
#include "stage.h"

#define MOST_PREEMPTIONS 2

static struct seed *path;
static size_t depth;
static uint64_t options[LENGTH(path->numbers)]; /* how many there are at each depth */

static uint64_t choose(void)
{
	REQUIRE(depth < LENGTH(options));
	if (depth == path->length)
		path->numbers[path->length++] = 0;
	return path->numbers[depth++];
}

static const struct step *next_step(const struct step *from, enum who who)
{
	while (from->op != END && from->who != who)
		from++;
	return from;
}

/* Lists the threads, other than one, that can run or can begin a call. */
static size_t list_able(const struct step *const next[ACTORS], int except, int able[MOST_THREADS])
{
	size_t count = 0;

	for (int i = 1; i < machine->thread_count; i++)
		if (i != except && (scheduler_can_run(&machine->threads[i]) ||
		                    (i < ACTORS && !parts[i].calling && parts[i].life != DEAD &&
		                     next[i]->op != END)))
			able[count++] = i;
	return count;
}

/* Returns whether the thread was preempted. A turn that is not shows how many points it has. */
static bool give_turn(const struct step *const next[ACTORS], int index, bool may_preempt)
{
	const uint64_t point = may_preempt ? choose() : 0;
	const bool preempted = scheduler_run(&machine->threads[index], PRIVATE,
	                                     point ? (int64_t)point - 1 : UNLIMITED);
	int able[MOST_THREADS];

	if (may_preempt && !point)
		options[depth - 1] = list_able(next, index, able)
		                             ? 1 + (uint64_t)(UNLIMITED - machine->budget)
		                             : 1;
	return preempted;
}

static void race(const struct step *calls)
{
	const struct step *next[ACTORS];
	int able[MOST_THREADS], preemptions = 0, preempted = 0;

	for (enum who who = NOBODY; who < ACTORS; who++)
		next[who] = next_step(calls, who);
	for (size_t count;
	     (count = list_able(next, preempted, able)) || preempted || history_due();) {
		if (count == 0 && !preempted) {
			scheduler_pass_time(NEVER);
			continue;
		}
		options[depth] = count > 1 ? count : options[depth];
		const int index = count == 0 ? preempted : able[count > 1 ? choose() % count : 0];

		if (!scheduler_can_run(&machine->threads[index])) {
			const struct step *step = next[index];

			next[index] = next_step(step + 1, step->who);
			if (step->op == KILL) {
				scheduler_strike(step->who, KILL);
				preempted = 0;
				continue;
			}
			scheduler_order(step);
		}
		preempted = give_turn(next, index, preemptions < MOST_PREEMPTIONS) ? index : 0;
		preemptions += preempted != 0;
	}
}

bool play_preemptions(const struct scenario *scene, struct seed *seed)
{
	bool pairs = false;

	for (const struct step *step = scene->calls; step->op != END; step++)
		pairs |= step->who >= PROCESSES;
	path = seed;
	depth = 0;
	scheduler_begin(scene, pairs);
	play_script(scene->setup, DOZE_OFF);
	for (const struct step *step = scene->calls; step->op != END; step++)
		REQUIRE(ensure_open(step));
	race(scene->calls);
	play_script(scene->then, 0);
	check_ending();
	scheduler_end();
	REQUIRE(depth == seed->length);
	while (seed->length > 0 && ++seed->numbers[seed->length - 1] >= options[seed->length - 1])
		seed->length--;
	return seed->length > 0;
}
