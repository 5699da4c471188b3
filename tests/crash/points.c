/* SPDX-License-Identifier: MIT */
/*
 * A kill and a stop at every point of one call, and of the library's threads that serve it. The
 * seed is the blow and the number of points before it. Whoever the victim wakes runs first.
 */
#include "aftermath.h"
#include "history.h"
#include "modes.h"
#include "stage.h"

/* By then a sleeper has a watcher, which hears of closes. */
#define WATCHED_AFTER (15 * MS)

static struct thread *thread_to_run(enum who process)
{
	for (struct thread *thread = machine->threads + 1;
	     thread < machine->threads + machine->thread_count; thread++)
		if (thread->process == (int)process && scheduler_can_run(thread))
			return thread;
	return NULL;
}

/* A rival from the cue can get in before the victim, and must then move on. */
static void release_rivals(void)
{
	for (enum who who = A; who < PROCESSES && !history_due(); who++)
		if (parts[who].holds > 0 && !parts[who].calling)
			play_step(
				(struct step)DO(who, parts[who].release, parts[who].holds_second));
}

/* false if the call has fewer points. A kill before a load is the same as one after it. */
static bool approach(const struct scenario *scenario, enum who target, enum op blow,
                     uint64_t points)
{
	const int64_t cue_at = machine->now + (scenario->watched ? WATCHED_AFTER : 0);
	const enum rank counted = blow == KILL ? EFFECT : LOAD;
	bool cued = false;

	for (scheduler_settle(); parts[VICTIM].calling || thread_to_run(target);
	     scheduler_settle()) {
		struct thread *thread = thread_to_run(target);

		if (thread) {
			scheduler_run(thread, counted, 0);
			scheduler_settle();
			if (points-- == 0)
				return true;
		} else if (!cued && machine->now >= cue_at) {
			play_script(scenario->cue, DOZE_OFF);
			cued = true;
		} else {
			if (cued)
				release_rivals();
			if (!thread_to_run(target))
				scheduler_pass_time(cued ? NEVER : cue_at);
		}
	}
	return false;
}

bool play_point(const struct scenario *scenario, struct seed *seed)
{
	static bool passed;
	const enum op blow = seed->numbers[0] ? STOP : KILL;
	const enum who target = scenario->strike_child ? CHILD : VICTIM;

	seed->length = 2;
	scheduler_begin(scenario, false);
	play_script(scenario->setup, scenario->no_time_passes ? 0 : DOZE_OFF);
	REQUIRE(ensure_open(&scenario->call));
	scheduler_hold(target);
	scheduler_order(&scenario->call);
	const bool reached = approach(scenario, target, blow, seed->numbers[1]);

	passed = passed || !scenario->passes || scenario->passes(read_segment());
	scheduler_hold(NOBODY);
	if (reached)
		scheduler_strike(target, blow);
	check_aftermath(scenario);
	scheduler_end();
	if (!reached && tracing)
		printf("# the call has fewer points, so nobody was struck\n");
	else if (!reached && !passed)
		fail("the call has missed the step that the scenario is about");
	seed->numbers[0] += !reached;
	seed->numbers[1] = reached ? seed->numbers[1] + 1 : 0;
	return seed->numbers[0] < 2;
}
