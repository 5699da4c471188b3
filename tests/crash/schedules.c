/* SPDX-License-Identifier: MIT */
/*
 * usage: schedules [PREFIX...]    runs the tests whose names begin so, or all
 *        schedules NAME SEED      replays one schedule, and prints each step
 *        schedules --list         prints the names
 *
 * WG_SCHEDULES is the number of seeds for each random test, and WG_SEED is the first of them.
 * WG_SCENES is a prefix for when there is no argument, as under make.
 */
#include <ctype.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "modes.h"

static const struct mode {
	const char *name;
	mode_play *play;
	size_t seed_length; /* the most numbers in a seed */
	const struct scenario *tables[11];
} modes[] = {
	{"random", play_at_random, 1, {general_scenes}},
	{"preemptions", play_preemptions, LENGTH(((struct seed *)0)->numbers), {small_scenes}},
	{"points",
         play_point,
         2,
         {group_scenarios, mutex_scenarios, sem_scenarios, name_scenarios, table_scenarios,
          cond_scenarios, watcher_scenarios, keeper_scenarios, barrier_scenarios,
          request_scenarios}},
};

/* Each test runs in a process of its own, which it shares this with. */
static struct test {
	char name[96];
	const struct mode *mode;
	const struct scenario *scenario;
	struct seed seed;
	uint64_t played;
	pid_t pid;
	int processor;
	char *directory;
} * tests;

enum { MOST_TESTS = 512, USUAL_SEEDS = 2000 };

static size_t test_count;
static volatile sig_atomic_t interrupted;

static bool begins_with(const char *name, const char *prefix)
{
	return strncmp(name, prefix, strlen(prefix)) == 0;
}

static bool begins_with_any(const char *name, char *const *prefixes)
{
	bool found = !*prefixes;

	for (; *prefixes; prefixes++)
		found |= begins_with(name, *prefixes);
	return found;
}

static void list_tests(const struct mode *mode, const struct scenario *scenario,
                       char *const *arguments)
{
	for (; scenario->name; scenario++) {
		struct test *test = &tests[test_count];

		REQUIRE(test_count < MOST_TESTS);
		*test = (struct test){.mode = mode, .scenario = scenario};
		snprintf(test->name, sizeof(test->name), "%s/%s", mode->name, scenario->name);
		if (mode->play == play_at_random)
			test->seed = (struct seed){1, {number_from_environment("WG_SEED", 0)}};
		test_count += tracing && *arguments ? strcmp(test->name, *arguments) == 0
		                                    : begins_with_any(test->name, arguments);
	}
}

static void parse_seed(char *text, struct test *test)
{
	struct seed *seed = &test->seed;

	errno = 0;
	for (seed->length = 0;
	     seed->length < test->mode->seed_length && isdigit((unsigned char)*text);
	     text += *text == '.')
		seed->numbers[seed->length++] = strtoull(text, &text, 10);
	if (*text || errno)
		fail("that is no seed of %s: copy one from a failure's report", test->name);
}

static void check_name(const char *prefix)
{
	for (size_t i = 0; i < test_count; i++)
		if (begins_with(tests[i].name, prefix))
			return;
	fail("no test %s '%s': --list prints their names", tracing ? "is called" : "begins with",
	     prefix);
}

/* Only one of a test's threads runs at a time, and turns pass fastest on one processor. */
static void start(struct test *test, int processor, uint64_t seeds)
{
	const uint64_t most = tracing ? 1 : test->mode->play == play_at_random ? seeds : UINT64_MAX;
	cpu_set_t only = {0};

	test->directory = scratch_make();
	test->processor = processor;
	const pid_t pid = spawn();

	if (pid > 0) {
		test->pid = pid;
		return;
	}
	CPU_SET(processor, &only);
	sched_setaffinity(0, sizeof(only), &only);
	sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
	REQUIRE(setpgid(0, 0) == 0 && prctl(PR_SET_CHILD_SUBREAPER, 1) == 0 &&
	        unsetenv("WG_BACKEND") == 0);
	for (bool more = true; more && test->played < most; forget_notes()) {
		test->played++;
		more = test->mode->play(test->scenario, &test->seed);
	}
	_exit(0);
}

/* As the first process of a PID namespace, this also inherits the actors of a test that failed. */
static struct test *await_test(void)
{
	for (siginfo_t info;; await_child(info.si_pid, 0)) {
		while (waitid(P_ALL, 0, &info, WEXITED | WNOWAIT) != 0)
			for (size_t i = 0; i < test_count; i++)
				signal_process(tests[i].pid, SIGKILL);
		for (size_t i = 0; i < test_count; i++)
			if (tests[i].pid == info.si_pid)
				return &tests[i];
	}
}

/* Waits for any test to end, and returns it. */
static const struct test *finish_one(bool *passed)
{
	struct test *test = await_test();

	/* While the leader is a zombie, its number cannot have gone to another group. */
	signal_group(test->pid, SIGKILL);
	const bool ok = await_child(test->pid, 0) == 0;

	test->pid = 0;
	scratch_remove(test->directory);
	if (!ok) {
		printf("# to replay it: tests/crash/schedules %s %llu", test->name,
		       (unsigned long long)test->seed.numbers[0]);
		for (size_t i = 1; i < test->seed.length; i++)
			printf(".%llu", (unsigned long long)test->seed.numbers[i]);
		printf("\n");
	}
	printf("%sok - %s\n# %llu schedules\n", ok ? "" : "not ", test->name,
	       (unsigned long long)test->played);
	*passed &= ok;
	return test;
}

static void note_interruption(int number)
{
	interrupted = number;
}

int main(int argc, char **argv)
{
	const struct sigaction action = {.sa_handler = note_interruption};
	const uint64_t seeds = number_from_environment("WG_SCHEDULES", USUAL_SEEDS);
	const bool listing = argc == 2 && strcmp(argv[1], "--list") == 0;
	char *const *names = argc > 1 ? argv + 1 + listing : (char *[]){getenv("WG_SCENES"), NULL};
	cpu_set_t processors;
	size_t started = 0;
	bool passed = true;

	if (close((int)syscall(SYS_pidfd_open, getpid(), 0)) != 0 ||
	    access("/proc/self/fd", R_OK) != 0)
		return printf("1..0 # SKIP the scheduler needs pidfds and /proc\n") < 0;
	tracing = argc == 3 && isdigit((unsigned char)*argv[2]);
	tests = shared_memory(MOST_TESTS * sizeof(*tests));
	for (const struct mode *mode = modes; mode < modes + LENGTH(modes); mode++)
		for (size_t i = 0; mode->tables[i]; i++)
			list_tests(mode, mode->tables[i], names);
	for (size_t i = 0; names[i] && !(tracing && i > 0); i++)
		check_name(names[i]);
	for (size_t i = 0; listing && i < test_count; i++)
		puts(tests[i].name);
	if (listing)
		return 0;
	if (seeds == 0)
		fail("WG_SCHEDULES must be at least 1");
	if (tracing)
		parse_seed(argv[2], tests);
	printf("1..%zu\n", test_count);
	REQUIRE(sched_getaffinity(0, sizeof(processors), &processors) == 0);
	REQUIRE(sigaction(SIGINT, &action, NULL) == 0 && sigaction(SIGTERM, &action, NULL) == 0);
	for (int processor = 0; processor < CPU_SETSIZE && started < test_count; processor++)
		if (CPU_ISSET(processor, &processors))
			start(&tests[started++], processor, seeds);
	for (size_t ended = 0; ended < started; ended++) {
		const int processor = finish_one(&passed)->processor;

		if (started < test_count && !interrupted)
			start(&tests[started++], processor, seeds);
	}
	return !passed || started < test_count;
}
