/* SPDX-License-Identifier: MIT */
/* Loads a build of the library, and opens the objects that several kinds of row share. */
#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bench.h"

struct build wg, builds[2];

/* A function that the build lacks stays NULL, and the entrants that need it are left out. */
struct build load_build(const char *tree)
{
	char *absolute = realpath(tree, NULL);
	struct build build = {.tree = format("%s", absolute ? absolute : tree)};

	free(absolute);
	build.module =
		dlopen(format("%s/lib/.libs/libwaitgroup.so", build.tree.text).text, RTLD_NOW);
	if (!build.module)
		fail("no shared library is built in %s: %s", tree, dlerror());
#define LOOK_UP(name) build.name = dlsym(build.module, "wg_" #name);
	FUNCTIONS(LOOK_UP)
	return build;
}

const char *missing(const char *needs)
{
	if (!needs)
		return NULL;
	if (strncmp(needs, "wg_", 3) == 0)
		return dlsym(wg.module, needs) ? NULL : "not in this build";
	struct text path = *needs == '.' ? beside_benchmark(needs) : find_program(needs);
	return access(path.text, R_OK) == 0 ? NULL : "not installed";
}

wg_group *open_group(const char *name)
{
	wg_group *group;

	must(wg.open(name, WG_CREATE, 0600, 0, &group), "wg_open");
	return group;
}

wg_mutex *open_mutex(const char *name)
{
	wg_mutex *mutex;

	must(wg.mutex_open(name, WG_CREATE, 0600, &mutex), "wg_mutex_open");
	return mutex;
}

wg_sem *open_sem(const char *name, int32_t value)
{
	wg_sem *sem;

	must(wg.sem_open(name, WG_CREATE, 0600, value, &sem), "wg_sem_open");
	return sem;
}

int64_t count_group(const char *name)
{
	wg_group *group = open_group(name);
	int64_t count = must(wg.count(group), "wg_count");

	wg.close(group);
	return count;
}

void discard(const char *name)
{
	int result = wg.unlink(name);

	must(result == -ENOENT ? 0 : result, "wg_unlink");
}

uint32_t count_waiters(const char *name)
{
	wg_status *status;

	must(wg.stat(name, &status), "wg_stat");
	uint32_t waiters = status->waiters;
	wg.status_free(status);
	return waiters;
}
