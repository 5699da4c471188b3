/* SPDX-License-Identifier: MIT */
/* The counters, locks and semaphores that a team can work on. */
#include <sys/sem.h>

#include "bench.h"

#define TABLE_LOCKS 1024

/* Each call is an expression that gives 0 on success. It may use w, the worker. */
#define STEP(name, call)                                \
	static inline int name(struct worker *w UNUSED) \
	{                                               \
		return (call);                          \
	}

#define COUNTER(name, entering, leaving, ...)                                    \
	STEP(name##_enter, entering)                                             \
	STEP(name##_leave, leaving)                                              \
	static void name##_run(struct worker *worker)                            \
	{                                                                        \
		run_counter(worker, name##_enter, name##_leave);                 \
	}                                                                        \
	static const struct primitive name = {name##_run, .enter = name##_enter, \
	                                      .leave = name##_leave, __VA_ARGS__}

#define RW_LOCK(name, lock, unlock, rlock, runlock, ...)                                    \
	STEP(name##_lock, lock)                                                             \
	STEP(name##_unlock, unlock)                                                         \
	STEP(name##_rlock, rlock)                                                           \
	STEP(name##_runlock, runlock)                                                       \
	static void name##_run(struct worker *worker)                                       \
	{                                                                                   \
		run_lock(worker, name##_lock, name##_unlock, name##_rlock, name##_runlock); \
	}                                                                                   \
	static const struct primitive name = {name##_run, __VA_ARGS__}

#define LOCK(name, lock, unlock, ...) RW_LOCK(name, lock, unlock, lock, unlock, __VA_ARGS__)

/* The usual way to make a wait group between processes. */
struct condvar_group {
	pthread_mutex_t mutex;
	int64_t count;
	pthread_cond_t zero;
};

static void *group_open(void)
{
	return open_group(TEAM_NAME);
}

static int64_t group_count(struct arena *arena UNUSED)
{
	return count_group(TEAM_NAME);
}

static int64_t bare_count(struct arena *arena)
{
	return __atomic_load_n((int64_t *)(void *)arena->object, __ATOMIC_SEQ_CST);
}

static void condvar_create(struct arena *arena)
{
	struct condvar_group *group = (void *)arena->object;

	shared_mutex(&group->mutex, PTHREAD_MUTEX_STALLED);
	shared_condition(&group->zero);
}

static int64_t condvar_count(struct arena *arena)
{
	return ((const struct condvar_group *)(void *)arena->object)->count;
}

static int64_t sysv_count(struct arena *arena UNUSED)
{
	return must(sysv_value(TASKS_SEMAPHORE), "semctl");
}

static inline int condvar_add(struct condvar_group *group, int delta)
{
	int error = pthread_mutex_lock(&group->mutex);

	if (!error && (group->count += delta) == 0)
		pthread_cond_broadcast(&group->zero);
	return -(error ? error : pthread_mutex_unlock(&group->mutex));
}

#define BARE_ADD(delta) (__atomic_fetch_add((int64_t *)w->handle, delta, __ATOMIC_SEQ_CST), 0)

COUNTER(group, wg.add(w->handle, 1), wg.done(w->handle), .create = discard_team_object,
        .open = group_open, .count = group_count);
COUNTER(task, wg.join(w->handle, "a worker's label", WG_FOREVER, 0, &w->task), wg.leave(w->task, 0),
        .create = discard_team_object, .open = group_open, .count = group_count);
COUNTER(bare, BARE_ADD(1), BARE_ADD(-1), .count = bare_count);
COUNTER(condvar, condvar_add(w->handle, 1), condvar_add(w->handle, -1), .create = condvar_create,
        .count = condvar_count);
COUNTER(undo, sysv_change(TASKS_SEMAPHORE, 1, SEM_UNDO), sysv_change(TASKS_SEMAPHORE, -1, SEM_UNDO),
        .count = sysv_count);

const struct entrant adders[] = {
	{LIBRARY, measure_team, .subject = &group},
	{"mutex+condvar", measure_team, .subject = &condvar},
	{"bare atomics", measure_team, &bare, .for_scale = true},
	{"Go's WaitGroup", measure_go, .needs = "./go-peer", .for_scale = true},
	{0},
};
const struct entrant joiners[] = {
	{LIBRARY, measure_team, .subject = &task},
	{SYSV_UNDO, measure_team, .subject = &undo},
	{0},
};

static void *table_open(void)
{
	wg_locks *locks;

	must(wg.locks_open(TEAM_NAME, WG_CREATE, 0600, TABLE_LOCKS, &locks), "wg_locks_open");
	return locks;
}

static void plain_create(struct arena *arena)
{
	shared_mutex(arena->object, PTHREAD_MUTEX_STALLED);
}

static void robust_create(struct arena *arena)
{
	shared_mutex(arena->object, PTHREAD_MUTEX_ROBUST);
}

static void rwlock_create(struct arena *arena)
{
	pthread_rwlockattr_t shared;

	pthread_rwlockattr_init(&shared);
	pthread_rwlockattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
	must(-pthread_rwlock_init((void *)arena->object, &shared), "pthread_rwlock_init");
}

RW_LOCK(mutex, wg.mutex_lock(w->handle), wg.mutex_unlock(w->handle), wg.mutex_rlock(w->handle),
        wg.mutex_runlock(w->handle), .create = discard_team_object, .open = open_team_mutex);
LOCK(table, wg.locks_lock(w->handle, 0, WG_FOREVER, 0), wg.locks_unlock(w->handle, 0),
     .create = discard_team_object, .open = table_open);
LOCK(plain, pthread_mutex_lock(w->handle), pthread_mutex_unlock(w->handle), .create = plain_create);
LOCK(robust, pthread_mutex_lock(w->handle), pthread_mutex_unlock(w->handle),
     .create = robust_create);
RW_LOCK(rwlock, pthread_rwlock_wrlock(w->handle), pthread_rwlock_unlock(w->handle),
        pthread_rwlock_rdlock(w->handle), pthread_rwlock_unlock(w->handle),
        .create = rwlock_create);

const struct entrant mutexes[] = {
	{LIBRARY, measure_team, .subject = &mutex},
	{PLAIN_MUTEX, measure_team, .subject = &plain},
	{ROBUST_MUTEX, measure_team, .subject = &robust},
	{0},
};
const struct entrant rwlocks[] = {
	{LIBRARY, measure_team, .subject = &mutex},
	{RWLOCK, measure_team, .subject = &rwlock},
	{0},
};
const struct entrant tables[] = {
	{LIBRARY, measure_team, &table, .needs = "wg_locks_lock"},
	{PLAIN_MUTEX, measure_team, .subject = &plain},
	{ROBUST_MUTEX, measure_team, .subject = &robust},
	{0},
};

/*
 * Each semaphore has one permit, so that it guards the arena like a lock. A plain wait attaches
 * when it first blocks, which could be after the clock has started, so this attaches at once.
 */
static void *permit_open(void)
{
	wg_sem *const sem = open_sem(TEAM_NAME, 1);

	must(wg.sem_attach(sem), "wg_sem_attach");
	return sem;
}

static void posix_create(struct arena *arena)
{
	sem_init((void *)arena->object, 1, 1);
}

static void sysv_create(struct arena *arena UNUSED)
{
	if (sysv_value(PERMIT_SEMAPHORE) == 0)
		must(sysv_change(PERMIT_SEMAPHORE, 1, 0), "semop");
}

LOCK(poster, wg.sem_wait(w->handle, WG_FOREVER, 0), wg.sem_post(w->handle, 1),
     .create = discard_team_object, .open = permit_open);
LOCK(acquirer, wg.sem_acquire(w->handle, WG_FOREVER, 0), wg.sem_release(w->handle),
     .create = discard_team_object, .open = permit_open);
LOCK(posix, sem_wait(w->handle), sem_post(w->handle), .create = posix_create);
LOCK(sysv_permit, sysv_change(PERMIT_SEMAPHORE, -1, SEM_UNDO),
     sysv_change(PERMIT_SEMAPHORE, 1, SEM_UNDO), .create = sysv_create);

const struct entrant posters[] = {
	{LIBRARY, measure_team, .subject = &poster},
	{POSIX_SEM, measure_team, .subject = &posix},
	{0},
};
const struct entrant acquirers[] = {
	{LIBRARY, measure_team, .subject = &acquirer},
	{POSIX_SEM, measure_team, .subject = &posix},
	{SYSV_UNDO, measure_team, .subject = &sysv_permit},
	{0},
};

#define BUDGET 1000

static void *budget_open(void)
{
	return open_sem(TEAM_NAME, BUDGET);
}

static void sysv_budget_create(struct arena *arena UNUSED)
{
	if (sysv_value(BUDGET_SEMAPHORE) == 0)
		must(sysv_change(BUDGET_SEMAPHORE, BUDGET, 0), "semop");
}

LOCK(budget, wg.sem_acquire_many(w->handle, BUDGET, WG_FOREVER, 0),
     wg.sem_release_many(w->handle, BUDGET), .create = discard_team_object, .open = budget_open);
LOCK(sysv_budget, sysv_change(BUDGET_SEMAPHORE, -BUDGET, SEM_UNDO),
     sysv_change(BUDGET_SEMAPHORE, BUDGET, SEM_UNDO), .create = sysv_budget_create);

const struct entrant budgets[] = {
	{LIBRARY, measure_team, &budget, .needs = "wg_sem_acquire_many"},
	{SYSV_UNDO, measure_team, .subject = &sysv_budget},
	{0},
};
