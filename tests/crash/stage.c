/* SPDX-License-Identifier: MIT */
/* Plays a scenario up to the blow. */
#include "stage.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "actors.h"
#include "calls.h"
#include "history.h"
#include "segment/format-locks.h"
#include "slow_clock.h"

#define SEGMENT_MAX WGI_SIZE_FOR(128)
/* Long enough for a new sleeper to be past its first nap, and to be owed a hand-over. */
#define DOZE_OFF (2 * MS)

/* A call that still sleeps after so many ticks is given up on. */
#define MOST_SLEEPS 10

static const struct scenario *playing;
static struct step traced;   /* the call that is being stepped */
static int64_t *first_sleep; /* when the first call of the setup to sleep was made */
static void *segment;
static size_t segment_size;
static struct user_memory *user;
static bool surveying;
static struct point *part_way; /* where the setup's one step with `until` is to be left */
static bool passed;            /* the scenario's `passes` has been true */

/* Follows the file as it appears and grows, and keeps the last view once it is unlinked. */
static void map_segment(void)
{
	char path[256];
	struct stat info;

	snprintf(path, sizeof(path), "%s/wg." OBJECT, wg_directory());
	const int fd = open(path, O_RDONLY);

	if (fd < 0)
		return;
	REQUIRE(fstat(fd, &info) == 0 && (size_t)info.st_size <= SEGMENT_MAX);
	if (!segment)
		segment = mmap(NULL, SEGMENT_MAX, PROT_READ, MAP_SHARED, fd, 0);
	REQUIRE(segment != MAP_FAILED);
	segment_size = (size_t)info.st_size;
	close(fd);
}

static const struct wgi_shared *header(void)
{
	return (const void *)((const char *)segment +
	                      (subject == TABLE ? wgi_prefix_size(TABLE_SIZE) : 0));
}

static bool differs(void *before, const void *now, size_t size)
{
	if (size == 0 || memcmp(before, now, size) == 0)
		return false;
	memcpy(before, now, size);
	return true;
}

static bool memory_changed(void)
{
	static char segment_before[SEGMENT_MAX];
	static struct user_memory user_before;
	const bool in_segment = differs(segment_before, segment, segment_size);

	if (segment && playing->passes)
		passed |= playing->passes(header());
	return differs(&user_before, user, sizeof(*user)) || in_segment;
}

static bool call_is_over(void)
{
	if (traced.until)
		return traced.until(header()) || actor_has_answered(traced.who);
	return playing->strike_child ? actor_is_serving(CHILD) : actor_has_answered(VICTIM);
}

/* Whoever the system call woke runs first, so that each trial sees the same order of events. */
static void after_syscall(void)
{
	map_segment();
	actors_settle();
}

static void play_slowly(const struct step *script)
{
	bool someone_sleeps = false;

	for (; script && script->op != END; script++) {
		if (!someone_sleeps)
			*first_sleep = now_ns();
		for (unsigned i = 0; i <= script->repeats; i++)
			REQUIRE(play_step(*script));
		if (!parts[script->who].calling)
			continue;
		someone_sleeps = true;
		nap(DOZE_OFF);
		actors_settle();
		history_asleep(script->who);
	}
}

static bool give_cue(void)
{
	static unsigned sleeps;

	history_asleep(traced.who);
	if (sleeps == 0)
		play_slowly(playing->cue);
	/* The call is so slow that a rival from the cue can get in first, and must then move on. */
	for (enum who who = A; sleeps >= 2 && playing->cue && who < ACTORS; who++) {
		actors_settle();
		if (parts[who].holds > 0 && !parts[who].calling)
			play_step(
				(struct step)DO(who, parts[who].release, parts[who].holds_second));
	}
	return ++sleeps < MOST_SLEEPS;
}

static void welcome_child(pid_t pid)
{
	actor_adopt_child(pid);
	history_birth();
	if (playing->strike_child)
		actor_set_traced(VICTIM, false);
}

static bool ensure_open(const struct step *step)
{
	if (step->op == OPEN || step->op == UNLINK || step->op == UNLINK_UNUSED ||
	    step->op == COLLECT || step->op == USE_UNNAMED || parts[step->who].has_handle)
		return true;
	actor_order(&(struct step)DO(step->who, OPEN, 0, WG_CREATE), false);
	actors_settle();
	/* Only behind a stopped remover. During a cue the traced call may be due, and is held. */
	if (parts[step->who].calling)
		actors_await_due();
	return parts[step->who].has_handle;
}

static struct quarry quarry_for(const struct step *step)
{
	traced = *step;
	map_segment();
	return (struct quarry){.pid = actor_pid(step->who),
	                       .follow_fork = step->who == VICTIM && playing->strike_child,
	                       .returned = call_is_over,
	                       .changed = memory_changed,
	                       .after_syscall = after_syscall,
	                       .asleep = give_cue,
	                       .forked = welcome_child};
}

static struct quarry start_traced(const struct step *step)
{
	REQUIRE(ensure_open(step));
	const struct quarry quarry = quarry_for(step);

	tracer_attach(&quarry);
	actor_order(step, true);
	return quarry;
}

static bool give_up(void)
{
	return false;
}

/* Holds the sleeping victim and its watcher still, and then gives the watcher something to see. */
static struct quarry start_watcher(void)
{
	const int64_t deadline = now_ns() + PATIENCE;

	play_slowly(SCRIPT(playing->call));
	struct quarry quarry = quarry_for(&playing->call);

	while (!(quarry.watcher = thread_in_syscall(quarry.pid, SYS_ppoll)) ||
	       !is_in_state(quarry.pid, ASLEEP)) {
		if (now_ns() > deadline)
			fail("the victim has no watcher");
		nap(MS);
	}
	quarry.asleep = give_up;
	actor_set_traced(VICTIM, true);
	tracer_attach(&quarry);
	slow_clock_for_watchers();
	play_slowly(playing->cue);
	return quarry;
}

/* Only the survey single-steps. Trials go straight to where that ended. */
static void play_part_way(const struct step *step)
{
	static struct survey survey;
	struct quarry quarry = start_traced(step);

	if (surveying) {
		REQUIRE(tracer_survey(&quarry, &survey));
		*part_way = survey.end;
	} else {
		REQUIRE(tracer_approach(&quarry, part_way));
	}
	REQUIRE(step->until(header()));
	slow_clock_leave();
	tracer_leave_stopped(&quarry);
	actor_await_stop(step->who);
}

bool play_step(struct step step)
{
	const struct part *part = &parts[step.who];

	if (part->life == DEAD)
		return false;
	if (step.op == KILL) {
		actor_kill(step.who);
	} else if (step.op == STOP) {
		REQUIRE(signal_process(actor_pid(step.who), SIGSTOP) == 0);
		actor_await_stop(step.who);
	} else if (step.op == CONTINUE) {
		actor_continue(step.who);
	} else if (part->calling || part->life == STOPPED || !ensure_open(&step)) {
		return false;
	} else if (step.until) {
		play_part_way(&step);
	} else {
		actor_order(&step, false);
	}
	actors_settle();
	return true;
}

static void set_clock(bool is_traced)
{
	if (is_traced)
		slow_clock_lead(playing->no_time_passes ? *first_sleep : now_ns());
	else
		slow_clock_follow();
}

static struct quarry set_the_stage(const struct scenario *scenario)
{
	playing = scenario;
	slow_clock_prepare();
	first_sleep = shared_memory(sizeof(*first_sleep));
	history_begin(scenario);
	user = shared_memory(sizeof(*user));
	if (scenario->kind == CELL && scenario->initial)
		REQUIRE(wg_cell_add(&user->cell, scenario->initial) == 0);
	calls_prepare(scenario->kind, user);
	actors_begin(set_clock);
	if (!scenario->absent) {
		REQUIRE(perform(&(struct step)DO(NOBODY, OPEN, scenario->initial, WG_CREATE)) == 0);
		perform(&(struct step)DO(NOBODY, CLOSE));
	}
	play_slowly(scenario->setup);
	passed = false;
	return scenario->strike_watcher ? start_watcher() : start_traced(&scenario->call);
}

void stage_prepare(void)
{
	part_way = shared_memory(sizeof(*part_way));
}

bool stage_survey(const struct scenario *scenario, struct survey *survey)
{
	surveying = true;
	struct quarry quarry = set_the_stage(scenario);

	return tracer_survey(&quarry, survey) && (passed || !scenario->passes);
}

bool stage_strike(const struct scenario *scenario, const struct point *point, enum op blow)
{
	struct quarry quarry = set_the_stage(scenario);
	const enum who who = scenario->strike_child ? CHILD : VICTIM;

	if (!tracer_approach(&quarry, point))
		return false;
	if (point->moment == INSIDE_SYSCALL)
		history_asleep(who);
	slow_clock_leave();
	/* A traced thread would not go until it was waited for, so it is let go of first. */
	if (blow == STOP || scenario->strike_watcher) {
		tracer_leave_stopped(&quarry);
		actor_await_stop(who);
	}
	if (blow == KILL)
		actor_kill(who);
	return true;
}
