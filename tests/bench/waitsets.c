/* SPDX-License-Identifier: MIT */
/* Many groups, each with a count of 1, and what a waitset of them all costs. */
#include <errno.h>
#include <sys/resource.h>
#include <unistd.h>

#include "entrants.h"
#include "objects.h"
#include "process.h"

#define SPARE_DESCRIPTORS 64
#define SINGLES           50 /* few enough to leave the set nearly full */

struct member {
	wg_group *group;
	bool finished;
};

static struct member *members;

void groups_scene(const struct load *load)
{
	struct rlimit descriptors;

	must_libc(getrlimit(RLIMIT_NOFILE, &descriptors), "getrlimit");
	if (descriptors.rlim_max < load->size + SPARE_DESCRIPTORS)
		skip("too few descriptors are allowed (see ulimit -Hn)");
	descriptors.rlim_cur = descriptors.rlim_max;
	must_libc(setrlimit(RLIMIT_NOFILE, &descriptors), "setrlimit");

	members = share(load->size * sizeof(*members));
	for (uint32_t i = 0; i < load->size; i++) {
		struct name name = numbered_name(i);

		members[i].group = open_group(name.text);
		must(wg_add(members[i].group, 1), "wg_add");
	}
}

wg_waitset *watch_groups(const struct load *load)
{
	wg_waitset *set;

	must(wg_waitset_new(&set), "wg_waitset_new");
	for (uint32_t i = 0; i < load->size; i++)
		must(wg_waitset_add(set, members[i].group, 0, &members[i]), "wg_waitset_add");
	await_rest(getpid());
	return set;
}

static void finish(struct member *member)
{
	member->finished = true;
	must(wg_done(member->group), "wg_done");
}

/* Takes one report, which must be news, and starts that group's next round. */
static void collect(wg_waitset *set)
{
	void *cookie;
	int result;

	must(wg_waitset_next(set, WG_FOREVER, 0, &cookie, &result), "wg_waitset_next");
	must(result, "a group's report");

	struct member *member = cookie;
	if (!member->finished)
		fail("a group was reported early, or twice");
	member->finished = false;
	must(wg_add(member->group, 1), "wg_add");
}

static void free_quiet_set(wg_waitset *set)
{
	void *cookie;
	int result;

	expect(wg_waitset_next(set, 0, 0, &cookie, &result), -ETIMEDOUT, "a look at a quiet set");
	wg_waitset_free(set);
}

/* Includes the wait for the watcher to fall asleep, which is polled. */
static struct sample add_once(const struct load *load, const void *subject)
{
	struct sample start = stopwatch_start();
	wg_waitset *set = watch_groups(load);
	struct sample sample = stopwatch_stop(start, load->size);

	(void)subject;
	free_quiet_set(set);
	return sample;
}

static struct sample singles_once(const struct load *load, const void *subject)
{
	uint32_t singles = load->size < SINGLES ? load->size : SINGLES;
	wg_waitset *set = watch_groups(load);
	struct sample start = stopwatch_start();

	(void)subject;
	for (uint32_t i = 0; i < singles; i++) {
		finish(&members[i * load->size / singles]);
		collect(set);
	}
	struct sample sample = stopwatch_stop(start, singles);

	free_quiet_set(set);
	return sample;
}

static struct sample burst_once(const struct load *load, const void *subject)
{
	wg_waitset *set = watch_groups(load);
	struct sample start = stopwatch_start();

	(void)subject;
	for (uint32_t i = 0; i < load->size; i++)
		finish(&members[i]);
	for (uint32_t i = 0; i < load->size; i++)
		collect(set);
	struct sample sample = stopwatch_stop(start, load->size);

	free_quiet_set(set);
	return sample;
}

const struct entrant waitset_add[] = ALONE(add_once, .repeated = true);
const struct entrant waitset_one[] = ALONE(singles_once, .repeated = true);
const struct entrant waitset_all[] = ALONE(burst_once, .repeated = true);
