/* SPDX-License-Identifier: MIT */
/* Whole commands, from spawn to reap: wgctl and its peers. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "entrants.h"
#include "measure.h"
#include "objects.h"
#include "process.h"
#include "program.h"

#define ADDED_NAME "added"

/* The Makefile's copy of wgctl looks for the library in the working directory, and only there. */
static struct path prepare_wgctl(void)
{
	struct path library = beside_benchmark("../../lib/.libs");
	struct path wgctl = beside_benchmark("wgctl");

	if (access(wgctl.text, X_OK) < 0)
		fail("%s is missing (run 'make bench-programs' there)", wgctl.text);
	must_libc(chdir(library.text), library.text);
	return wgctl;
}

static struct path require_program(const char *name)
{
	struct path path = find_program(name);

	if (!path.text[0])
		fail("%s is not in PATH", name);
	return path;
}

static bool installed(const char *name)
{
	struct path path = find_program(name);

	return path.text[0];
}

static bool flock_present(void)
{
	return installed("flock");
}

static bool sem_present(void)
{
	return installed("sem");
}

static uint32_t runs;

static struct sample run_once(const struct load *load, const void *arguments)
{
	(void)load;
	runs++;
	return run_program(arguments, 0, NULL);
}

static struct sample measure_add(const struct load *load, const void *subject)
{
	struct path wgctl = prepare_wgctl();
	const char *arguments[] = {wgctl.text, "add", ADDED_NAME, NULL};
	int64_t before = count_group(ADDED_NAME);

	(void)subject;
	runs = 0;
	struct sample sample = repeat(load, run_once, arguments);
	expect(count_group(ADDED_NAME), before + runs, "the count after wgctl add");
	return sample;
}

static struct sample measure_true(const struct load *load, const void *subject)
{
	struct path program = require_program("true");
	const char *arguments[] = {program.text, NULL};

	(void)subject;
	return repeat(load, run_once, arguments);
}

/* First shows that the command does run what it is given. That also creates the lock. */
static struct sample measure_wrapper(const struct load *load, const char *program,
                                     const char *const words[3])
{
	struct path succeeds = require_program("true"), fails = require_program("false");
	const char *arguments[] = {program, words[0], words[1], words[2], fails.text, NULL};

	run_program(arguments, 1, NULL);
	arguments[4] = succeeds.text;
	return repeat(load, run_once, arguments);
}

static struct sample measure_lock(const struct load *load, const void *subject)
{
	struct path wgctl = prepare_wgctl();

	(void)subject;
	return measure_wrapper(load, wgctl.text, (const char *[]){"lock", "l", "--"});
}

static struct sample measure_flock(const struct load *load, const void *subject)
{
	struct path flock = require_program("flock"), file;

	(void)subject;
	snprintf(file.text, sizeof(file.text), "%s/flock", wg_directory());
	return measure_wrapper(load, flock.text, (const char *[]){"-x", "--", file.text});
}

static struct sample measure_sem(const struct load *load, const void *subject)
{
	static const char *const homes[] = {"HOME", "PARALLEL_HOME", "XDG_CACHE_HOME", "TMPDIR"};
	struct path sem = require_program("sem");

	(void)subject;
	for (size_t i = 0; i < sizeof(homes) / sizeof(*homes); i++)
		must_libc(setenv(homes[i], wg_directory(), 1), "setenv");
	return measure_wrapper(load, sem.text, (const char *[]){"--fg", "--id", "l"});
}

static struct sample list_once(const struct load *load, const void *subject)
{
	struct path wgctl = prepare_wgctl();
	const char *arguments[] = {wgctl.text, "list", NULL};
	FILE *output = new_output();
	struct sample sample = run_program(arguments, 0, output);
	char line[512];
	int64_t listed = 0;

	(void)subject;
	while (fgets(line, sizeof(line), output))
		listed += strstr(line, NUMBERED_PREFIX) != NULL;
	fclose(output);
	expect(listed, load->size, "groups in wgctl list");
	return (struct sample){.value = sample.value / load->size, .cpu = sample.cpu / load->size};
}

const struct entrant wgctl_add_entrants[] = {
	{"wgctl", .measure = measure_add},
	{TRUE_COMMAND, .measure = measure_true, .floor = true},
	{0},
};

const struct entrant wgctl_lock_entrants[] = {
	{"wgctl", .measure = measure_lock},
	{FLOCK, .measure = measure_flock, .present = flock_present},
	{"GNU sem", .measure = measure_sem, .present = sem_present},
	{0},
};

const struct entrant wgctl_list[] = {{"wgctl", .measure = list_once, .repeated = true}, {0}};
