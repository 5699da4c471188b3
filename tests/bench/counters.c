/* SPDX-License-Identifier: MIT */
/* The entrants that count up and down: add+done, and join+leave. */
#include <stdatomic.h>
#include <sys/sem.h>

#include "entrants.h"
#include "objects.h"
#include "sandbox.h"
#include "team.h"

#define COUNTER_NAME "counter"

/* Makes a primitive of NAME_enter() and NAME_leave(), and the fields given. */
#define COUNTER(name, ...)                                       \
	static void name##_run(struct worker *worker)            \
	{                                                        \
		run_counter(worker, name##_enter, name##_leave); \
	}                                                        \
	static const struct primitive name = {                   \
		.run = name##_run, .enter = name##_enter, .leave = name##_leave, __VA_ARGS__}

static void group_create(struct arena *arena)
{
	(void)arena;
	discard(COUNTER_NAME);
}

static void group_open(struct worker *worker)
{
	worker->handle = open_group(COUNTER_NAME);
}

static int64_t group_count(struct arena *arena)
{
	(void)arena;
	return count_group(COUNTER_NAME);
}

static inline int group_enter(struct worker *worker)
{
	return wg_add(worker->handle, 1);
}

static inline int group_leave(struct worker *worker)
{
	return wg_done(worker->handle);
}

COUNTER(group, .create = group_create, .open = group_open, .count = group_count);

static void task_open(struct worker *worker)
{
	worker->handle = open_group(TASKS_NAME);
}

static int64_t task_count(struct arena *arena)
{
	(void)arena;
	return count_group(TASKS_NAME);
}

static inline int task_enter(struct worker *worker)
{
	wg_task *task = NULL;
	int result = wg_join(worker->handle, "a worker's label", WG_FOREVER, 0, &task);

	worker->task = task;
	return result;
}

static inline int task_leave(struct worker *worker)
{
	return wg_leave(worker->task, 0);
}

COUNTER(task, .open = task_open, .count = task_count);

static inline _Atomic int64_t *bare_word(struct arena *arena)
{
	return (void *)arena->object;
}

static int64_t bare_count(struct arena *arena)
{
	return atomic_load(bare_word(arena));
}

static inline int bare_enter(struct worker *worker)
{
	atomic_fetch_add(bare_word(worker->arena), 1);
	return 0;
}

static inline int bare_leave(struct worker *worker)
{
	atomic_fetch_sub(bare_word(worker->arena), 1);
	return 0;
}

COUNTER(bare, .count = bare_count);

static inline struct condvar_group *condvar_of(struct arena *arena)
{
	return (void *)arena->object;
}

static void condvar_create(struct arena *arena)
{
	condvar_group_init(condvar_of(arena));
}

static int64_t condvar_count(struct arena *arena)
{
	return condvar_of(arena)->count;
}

static inline int condvar_enter(struct worker *worker)
{
	return condvar_group_add(condvar_of(worker->arena), 1);
}

static inline int condvar_leave(struct worker *worker)
{
	return condvar_group_add(condvar_of(worker->arena), -1);
}

COUNTER(condvar, .create = condvar_create, .count = condvar_count);

static int64_t sysv_count(struct arena *arena)
{
	(void)arena;
	return sysv_value(TASKS_SEMAPHORE);
}

#define SYSV_COUNTER(name, flags)                                 \
	static inline int name##_enter(struct worker *worker)     \
	{                                                         \
		(void)worker;                                     \
		return sysv_change(TASKS_SEMAPHORE, 1, (flags));  \
	}                                                         \
	static inline int name##_leave(struct worker *worker)     \
	{                                                         \
		(void)worker;                                     \
		return sysv_change(TASKS_SEMAPHORE, -1, (flags)); \
	}                                                         \
	COUNTER(name, .count = sysv_count)

SYSV_COUNTER(sysv, 0);
SYSV_COUNTER(sysv_undo, SEM_UNDO);

const struct entrant add_entrants[] = {
	{LIBRARY, measure_team, .subject = &group},
	{BARE_ATOMICS, measure_team, .subject = &bare, .floor = true},
	{GO, measure_go_counter, .subject = "waitgroup", .present = go_present},
	{CONDVAR, measure_team, .subject = &condvar},
	{SYSV, measure_team, .subject = &sysv},
	{0},
};

const struct entrant join_entrants[] = {
	{LIBRARY, measure_team, .subject = &task},
	{SYSV_UNDO, measure_team, .subject = &sysv_undo},
	{0},
};
