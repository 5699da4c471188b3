/* SPDX-License-Identifier: MIT */
/*
 * The crash-point harness. For each scenario it single-steps one call of the real library to list
 * its points: after each instruction that changed the segment, before those that are atomic, and
 * before, inside and after each system call that concerns other processes. Then, for each point, it
 * plays the scenario afresh and kills the caller there, and once more to stop it there. A model
 * judges all that the survivors see.
 *
 * Arguments name the scenarios to run; the default is all.
 */
#include <errno.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "aftermath.h"
#include "stage.h"

/* Most of a trial is spent waiting for ticks, so many run at once. */
enum { LANES = 6, TRIALS_PER_LANE = 24, ATTEMPTS = 2, SURVEYS = 4 };

struct trial {
	pid_t pid;
	char *directory;
};

static struct board {
	sem_t processors; /* held while a trial is on its way to the blow */
	_Atomic size_t next_scenario, points, kills, stops, missed, failed_scenarios;
} * board;

static const struct scenario *chosen[256];
static size_t scenario_count;

/* A lane runs one scenario at a time, and shares this with its trials. */
static struct lane {
	struct survey survey;
	_Atomic uint32_t bell; /* the latest trial has struck, or has `missed` */
	bool missed;
} * lane;

static struct trial trials[TRIALS_PER_LANE];
static struct survey tried;
static size_t broken;

static const char *describe(size_t index)
{
	static const char *const moments[] = {"before an atomic update", "after a store",
	                                      "before a system call", "inside a system call",
	                                      "after a system call"};
	static char text[128];
	const struct point *point = &lane->survey.points[index];

	snprintf(text, sizeof(text), "point %zu of %zu, %s (latest system call: %ld)", index + 1,
	         lane->survey.count, moments[point->moment], point->after.number);
	return text;
}

/* Returns 0 in the trial's process, which leads a group so that all it starts can be ended. */
static pid_t begin_trial(struct trial *trial)
{
	trial->directory = scratch_make();
	trial->pid = spawn();
	if (trial->pid == 0) {
		REQUIRE(setpgid(0, 0) == 0);
		alarm(TRIAL_SECONDS);
	}
	return trial->pid;
}

static void end_trial(struct trial *trial)
{
	siginfo_t info;

	if (!trial->pid)
		return;
	/* While the leader is a zombie, its number cannot have gone to another group. */
	REQUIRE(waitid(P_PID, (id_t)trial->pid, &info, WEXITED | WNOWAIT) == 0);
	signal_group(trial->pid, SIGKILL);
	while (waitpid(-trial->pid, NULL, __WALL) > 0)
		;
	if (info.si_code != CLD_EXITED)
		printf("# a trial ended: %s\n", strsignal(info.si_status));
	broken += info.si_code != CLD_EXITED || info.si_status != 0;
	scratch_remove(trial->directory);
	trial->pid = 0;
}

static void take_processor(void)
{
	while (sem_wait(&board->processors) != 0)
		REQUIRE(errno == EINTR);
}

static bool has_ended(pid_t pid)
{
	siginfo_t info = {0};

	REQUIRE(waitid(P_PID, (id_t)pid, &info, WEXITED | WNOWAIT | WNOHANG) == 0);
	return info.si_pid != 0;
}

/* Returns once the blow has fallen, or false if it could not. The checks go on meanwhile. */
static bool try_point(const struct scenario *scenario, size_t index, enum op blow)
{
	static size_t started;
	struct trial *trial = &trials[started++ % TRIALS_PER_LANE];

	for (size_t i = 0; i < TRIALS_PER_LANE; i++)
		if (&trials[i] == trial || (trials[i].pid && has_ended(trials[i].pid)))
			end_trial(&trials[i]);
	take_processor();
	const uint32_t before = lane->bell;

	lane->missed = false;
	if (begin_trial(trial) == 0) {
		note("%s: %s at %s", scenario->name, blow == KILL ? "kill" : "stop",
		     describe(index));
		const bool struck = stage_strike(scenario, &lane->survey.points[index], blow);

		lane->missed = !struck;
		bell_ring(&lane->bell);
		if (struck)
			check_aftermath(scenario);
		_exit(0);
	}
	while (lane->bell == before && !has_ended(trial->pid))
		bell_wait(&lane->bell, before, 100 * MS);
	sem_post(&board->processors);
	return !lane->missed;
}

static bool run_survey(const struct scenario *scenario)
{
	take_processor();
	if (begin_trial(&trials[0]) == 0) {
		note("%s: the survey", scenario->name);
		lane->missed = !stage_survey(scenario, &lane->survey);
		_exit(0);
	}
	end_trial(&trials[0]);
	sem_post(&board->processors);
	return !lane->missed;
}

static bool reach_point(const struct scenario *scenario, size_t index, enum op blow)
{
	/* A kill there is the same as one at the point before. */
	if (blow == KILL && !lane->survey.points[index].has_effect)
		return true;
	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		if (try_point(scenario, index, blow)) {
			++*(blow == KILL ? &board->kills : &board->stops);
			return true;
		}
	}
	return false;
}

static bool was_tried(const struct point *point)
{
	for (size_t i = 0; i < tried.count; i++)
		if (same_point(&tried.points[i], point))
			return true;
	return false;
}

/* Returns how many of the survey's points no trial came by. */
static size_t try_all_points(const struct scenario *scenario, bool last_chance)
{
	size_t missed = 0;

	for (size_t index = 0; index < lane->survey.count && !broken; index++) {
		const struct point *point = &lane->survey.points[index];

		if (was_tried(point))
			continue;
		if (reach_point(scenario, index, KILL) && reach_point(scenario, index, STOP)) {
			REQUIRE(tried.count < LENGTH(tried.points));
			tried.points[tried.count++] = *point;
			continue;
		}
		if (last_chance)
			printf("# %s: not reached: %s\n", scenario->name, describe(index));
		missed++;
	}
	for (size_t i = 0; i < TRIALS_PER_LANE; i++)
		end_trial(&trials[i]);
	return missed;
}

/*
 * A watcher thread, or another process's tick, can turn the slow survey down a path that no trial
 * takes. So surveys are repeated until every point of one has been tried. A trial that finds a
 * fault is never repeated.
 */
static void run_scenario(const struct scenario *scenario)
{
	bool complete = false;
	size_t missed = 0;

	broken = tried.count = 0;
	for (int surveys = 1; surveys <= SURVEYS && !complete && !broken; surveys++) {
		if (!run_survey(scenario))
			continue;
		missed = try_all_points(scenario, surveys == SURVEYS);
		complete = missed == 0;
	}
	if (!broken && tried.count == 0)
		printf("# %s: the call never returned, or missed the step in question\n",
		       scenario->name);
	if (broken || tried.count == 0) {
		printf("not ok - %s\n", scenario->name);
		board->failed_scenarios++;
	} else {
		printf("ok - %s\n# %zu points in %zu instructions\n", scenario->name, tried.count,
		       lane->survey.steps);
		board->points += tried.count;
		board->missed += missed;
	}
	fflush(stdout);
}

static _Noreturn void run_lane(void)
{
	lane = shared_memory(sizeof(*lane));
	stage_prepare();
	REQUIRE(prctl(PR_SET_CHILD_SUBREAPER, 1) == 0);
	for (size_t next; (next = board->next_scenario++) < scenario_count;)
		run_scenario(chosen[next]);
	_exit(0);
}

static void choose_scenarios(char *const *names, size_t name_count)
{
	for (const struct scenario *scenario = scenarios; scenario->name; scenario++) {
		REQUIRE(scenario_count < LENGTH(chosen));
		if (is_chosen(scenario->name, names))
			chosen[scenario_count++] = scenario;
	}
	if (scenario_count < name_count)
		fail("an argument is not the name of a scenario");
}

int main(int argc, char **argv)
{
	cpu_set_t processors;
	pid_t lanes[LANES];
	bool passed = true;

	/* Or most of the instructions to be stepped are the dynamic linker's. */
	if (!getenv("LD_BIND_NOW") && setenv("LD_BIND_NOW", "1", 1) == 0)
		execv(argv[0], argv);

	const char *obstacle = tracer_obstacle();

	if (obstacle) {
		printf("1..0 # SKIP %s\n", obstacle);
		return 0;
	}
	choose_scenarios(argv + 1, (size_t)argc - 1);
	board = shared_memory(sizeof(*board));
	REQUIRE(sched_getaffinity(0, sizeof(processors), &processors) == 0);
	REQUIRE(sem_init(&board->processors, 1, (unsigned)CPU_COUNT(&processors)) == 0);
	printf("1..%zu\n", scenario_count);
	for (size_t i = 0; i < LANES; i++)
		if ((lanes[i] = spawn()) == 0)
			run_lane();
	for (size_t i = 0; i < LANES; i++)
		passed &= await_child(lanes[i], 0) == 0;
	printf("# %zu points tried, with %zu kills and %zu stops; %zu not reached\n", board->points,
	       board->kills, board->stops, board->missed);
	return !passed || board->failed_scenarios > 0;
}
