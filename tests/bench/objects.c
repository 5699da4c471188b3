/* SPDX-License-Identifier: MIT */
/* The objects that several kinds of row share: named groups, and what pthreads offers instead. */
#include "objects.h"

#include <errno.h>
#include <stdio.h>

#include "process.h"

struct name numbered_name(uint32_t number)
{
	struct name name;

	snprintf(name.text, sizeof(name.text), NUMBERED_PREFIX "%u", (unsigned)number);
	return name;
}

wg_group *open_group(const char *name)
{
	wg_group *group;

	must(wg_open(name, WG_CREATE, 0600, 0, &group), "wg_open");
	return group;
}

wg_task *join_tasks(void)
{
	wg_task *task;

	must(wg_join(open_group(TASKS_NAME), "a live task", WG_FOREVER, 0, &task), "wg_join");
	return task;
}

int64_t count_group(const char *name)
{
	wg_group *group = open_group(name);
	int64_t count = must(wg_count(group), "wg_count");

	wg_close(group);
	return count;
}

void discard(const char *name)
{
	int result = wg_unlink(name);

	if (result != -ENOENT)
		must(result, "wg_unlink");
}

void shared_mutex_init(pthread_mutex_t *mutex, int robustness)
{
	pthread_mutexattr_t attributes;

	pthread_mutexattr_init(&attributes);
	pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
	must(-pthread_mutexattr_setrobust(&attributes, robustness), "pthread_mutexattr_setrobust");
	must(-pthread_mutex_init(mutex, &attributes), "pthread_mutex_init");
	pthread_mutexattr_destroy(&attributes);
}

void condvar_group_init(struct condvar_group *group)
{
	pthread_condattr_t attributes;

	shared_mutex_init(&group->mutex, PTHREAD_MUTEX_STALLED);
	pthread_condattr_init(&attributes);
	pthread_condattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
	must(-pthread_cond_init(&group->zero, &attributes), "pthread_cond_init");
	pthread_condattr_destroy(&attributes);
	group->count = 0;
}

int condvar_group_wait(struct condvar_group *group)
{
	int error = pthread_mutex_lock(&group->mutex);

	while (!error && group->count)
		error = pthread_cond_wait(&group->zero, &group->mutex);
	return -(error ? error : pthread_mutex_unlock(&group->mutex));
}
