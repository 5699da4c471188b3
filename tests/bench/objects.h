/* SPDX-License-Identifier: MIT */
/* The objects that several kinds of row share: named groups, and what pthreads offers instead. */
#ifndef BENCH_OBJECTS_H
#define BENCH_OBJECTS_H

#include <pthread.h>
#include <waitgroup.h>

#include "bench.h"

/* The group, and the SysV semaphore, in which live tasks are counted. */
#define TASKS_NAME      "tasks"
#define TASKS_SEMAPHORE 0

#define NUMBERED_PREFIX "object-"

struct name {
	char text[32];
};

struct name numbered_name(uint32_t number);
/* Creates the group if it is missing. */
wg_group *open_group(const char *name);
/* Opens TASKS_NAME for the rest of this process's life, and joins it. */
wg_task *join_tasks(void);
int64_t count_group(const char *name);
/* The next open gets a new segment, as each sample of a peer gets new memory. */
void discard(const char *name);

void shared_mutex_init(pthread_mutex_t *mutex, int robustness);

/* The usual way to make a wait group between processes. The calls return 0 or -errno. */
struct condvar_group {
	pthread_mutex_t mutex;
	int64_t count;
	pthread_cond_t zero;
};

void condvar_group_init(struct condvar_group *group);
int condvar_group_wait(struct condvar_group *group);

static inline int condvar_group_add(struct condvar_group *group, int delta)
{
	int error = pthread_mutex_lock(&group->mutex);

	if (error)
		return -error;
	group->count += delta;
	if (group->count == 0)
		pthread_cond_broadcast(&group->zero);
	return -pthread_mutex_unlock(&group->mutex);
}

#endif
