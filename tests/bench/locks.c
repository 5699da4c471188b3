/* SPDX-License-Identifier: MIT */
/* The entrants that lock: mutexes, and reader-writer locks. */
#include "entrants.h"
#include "objects.h"
#include "process.h"
#include "team.h"

#define MUTEX_NAME "mutex"

/* Makes a step_fn of a call on the worker's handle. */
#define STEP(call)                                           \
	static inline int step_##call(struct worker *worker) \
	{                                                    \
		return call(worker->handle);                 \
	}

STEP(wg_mutex_lock)
STEP(wg_mutex_unlock)
STEP(wg_mutex_rlock)
STEP(wg_mutex_runlock)
STEP(pthread_mutex_lock)
STEP(pthread_mutex_unlock)
STEP(pthread_rwlock_wrlock)
STEP(pthread_rwlock_rdlock)
STEP(pthread_rwlock_unlock)

static void mutex_create(struct arena *arena)
{
	(void)arena;
	discard(MUTEX_NAME);
}

static void mutex_open(struct worker *worker)
{
	wg_mutex *mutex;

	must(wg_mutex_open(MUTEX_NAME, WG_CREATE, 0600, &mutex), "wg_mutex_open");
	worker->handle = mutex;
}

static void mutex_run(struct worker *worker)
{
	run_lock(worker, step_wg_mutex_lock, step_wg_mutex_unlock, step_wg_mutex_rlock,
	         step_wg_mutex_runlock);
}

static void open_in_arena(struct worker *worker)
{
	worker->handle = worker->arena->object;
}

static void robust_create(struct arena *arena)
{
	shared_mutex_init((void *)arena->object, PTHREAD_MUTEX_ROBUST);
}

static void robust_run(struct worker *worker)
{
	run_lock(worker, step_pthread_mutex_lock, step_pthread_mutex_unlock,
	         step_pthread_mutex_lock, step_pthread_mutex_unlock);
}

static void rwlock_create(struct arena *arena)
{
	pthread_rwlockattr_t shared;

	pthread_rwlockattr_init(&shared);
	pthread_rwlockattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
	must(-pthread_rwlock_init((void *)arena->object, &shared), "pthread_rwlock_init");
	pthread_rwlockattr_destroy(&shared);
}

static void rwlock_run(struct worker *worker)
{
	run_lock(worker, step_pthread_rwlock_wrlock, step_pthread_rwlock_unlock,
	         step_pthread_rwlock_rdlock, step_pthread_rwlock_unlock);
}

static const struct primitive mutex = {mutex_create, mutex_open, .run = mutex_run};
static const struct primitive robust = {robust_create, open_in_arena, .run = robust_run};
static const struct primitive rwlock = {rwlock_create, open_in_arena, .run = rwlock_run};

const struct entrant mutex_entrants[] = {
	{LIBRARY, measure_lock_team, .subject = &mutex},
	{ROBUST_MUTEX, measure_lock_team, .subject = &robust},
	{GO, measure_go_lock, .subject = "mutex", .present = go_present},
	{BOOST, measure_boost_lock, .subject = "boost_mutex", .present = boost_present},
	{0},
};

const struct entrant rwlock_entrants[] = {
	{LIBRARY, measure_lock_team, .subject = &mutex},
	{RWLOCK, measure_lock_team, .subject = &rwlock},
	{GO, measure_go_lock, .subject = "rwmutex", .present = go_present},
	{BOOST, measure_boost_lock, .subject = "boost_sharable", .present = boost_present},
	{0},
};
