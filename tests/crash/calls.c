/* SPDX-License-Identifier: MIT */
/* The library call that each step of a script stands for. */
#include "calls.h"

#include <errno.h>
#include <unistd.h>

const char *const actor_names[ACTORS] = {"nobody", "victim", "A", "B", "C", "child", "probe"};

#define NAMED(op) [op] = #op
const char *const op_names[OPS] = {
	NAMED(OPEN),     NAMED(CLOSE), NAMED(CROWD),      NAMED(UNLINK), NAMED(UNLINK_UNUSED),
	NAMED(COLLECT),  NAMED(ADD),   NAMED(WAIT),       NAMED(WATCH),  NAMED(COUNT),
	NAMED(JOIN),     NAMED(FORK),  NAMED(LEAVE),      NAMED(FAIL),   NAMED(UNLINK_FINISHED),
	NAMED(CLEAR),    NAMED(LIMIT), NAMED(LOCK),       NAMED(UNLOCK), NAMED(RLOCK),
	NAMED(RUNLOCK),  NAMED(TAKE),  NAMED(CONSISTENT), NAMED(POST),   NAMED(ACQUIRE),
	NAMED(RELEASE),  NAMED(LEND),  NAMED(BEQUEATH),   NAMED(KILL),   NAMED(STOP),
	NAMED(CONTINUE),
};

struct handle {
	wg_group *group;
	wg_mutex *mutex;
	wg_sem *sem;
};

static enum kind object_kind;
static wg_cell *shared_cell;
static struct handle own, crowd[32];
static wg_task *tasks[32];
static size_t task_count, crowd_count;
static int loan = -1;

void calls_prepare(enum kind kind, wg_cell *cell)
{
	object_kind = kind;
	shared_cell = cell;
}

static int open_handle(struct handle *handle, unsigned flags, int32_t initial)
{
	switch (object_kind) {
	case GROUP:
		return wg_open(OBJECT, flags, 0600, initial, &handle->group);
	case MUTEX:
		return wg_mutex_open(OBJECT, flags, 0600, &handle->mutex);
	case SEM:
		return wg_sem_open(OBJECT, flags, 0600, initial, &handle->sem);
	default:
		return 0;
	}
}

static void close_handle(struct handle *handle)
{
	wg_close(handle->group);
	wg_mutex_close(handle->mutex);
	wg_sem_close(handle->sem);
	*handle = (struct handle){0};
}

static int close_everything(void)
{
	if (loan >= 0)
		close(loan);
	loan = -1;
	close_handle(&own);
	while (crowd_count > 0)
		close_handle(&crowd[--crowd_count]);
	task_count = 0;
	return 0;
}

static int take_seats(int32_t seats)
{
	int result = 0;

	while (result == 0 && seats-- > 0) {
		REQUIRE(crowd_count < LENGTH(crowd));
		struct handle *handle = &crowd[crowd_count++];

		REQUIRE(open_handle(handle, 0, 0) == 0);
		result = handle->group   ? wg_attach(handle->group)
		         : handle->mutex ? wg_mutex_attach(handle->mutex)
		                         : wg_sem_attach(handle->sem);
	}
	return result;
}

static int add(int32_t delta)
{
	if (object_kind == CELL)
		return delta == -1 ? wg_cell_done(shared_cell) : wg_cell_add(shared_cell, delta);
	return delta == -1 ? wg_done(own.group) : wg_add(own.group, delta);
}

static int wait_in_set(int64_t timeout, unsigned flags)
{
	wg_waitset *set;
	void *cookie;
	int report;

	REQUIRE(wg_waitset_new(&set) == 0);
	int result = wg_waitset_add(set, own.group, flags, &own);

	if (result == 0)
		result = wg_waitset_next(set, timeout, 0, &cookie, &report);
	wg_waitset_free(set);
	REQUIRE(result != 0 || cookie == &own);
	return result == 0 ? report : result;
}

/* A task's label is its owner's name. */
static int start_task(const struct step *step, int64_t timeout)
{
	REQUIRE(task_count < LENGTH(tasks));
	wg_task **task = &tasks[task_count];
	const int result =
		step->op == FORK
			? wg_fork(own.group, actor_names[CHILD], timeout, step->flags, task)
			: wg_join(own.group, actor_names[step->who], timeout, step->flags, task);

	task_count += result == 0;
	return result;
}

static int lend(void)
{
	loan = own.mutex ? wg_mutex_lend(own.mutex) : wg_sem_lend(own.sem);
	return loan < 0 ? loan : 0;
}

static int bequeath(void)
{
	const pid_t pid = fork();

	if (pid > 0) {
		close(loan);
		loan = -1;
	}
	return pid;
}

int perform(const struct step *step)
{
	static const int64_t timeouts[] = {[FOREVER] = WG_FOREVER, [BRIEFLY] = 20 * MS, 0};
	const int64_t timeout = timeouts[step->patience];

	switch (step->op) {
	case OPEN:
		return open_handle(&own, step->flags, step->arg);
	case CLOSE:
		return close_everything();
	case CROWD:
		return take_seats(step->arg);
	case UNLINK:
		return wg_unlink(OBJECT);
	case UNLINK_UNUSED:
		return wg_unlink_unused(OBJECT, 0);
	case COLLECT:
		return wg_collect(OBJECT, 0, step->flags);
	case ADD:
		return add(step->arg);
	case WAIT:
		return object_kind == CELL ? wg_cell_wait(shared_cell, timeout, 0)
		                           : wg_timedwait(own.group, timeout, step->flags);
	case WATCH:
		return wait_in_set(timeout, step->flags);
	case COUNT:
		return (int)wg_count(own.group);
	case JOIN:
	case FORK:
		return start_task(step, timeout);
	case LEAVE:
		return task_count > 0 ? wg_leave(tasks[--task_count], step->arg) : -EPERM;
	case FAIL:
		return wg_fail(own.group, actor_names[step->who], STATUS);
	case CLEAR:
		return wg_clear(own.group);
	case LIMIT:
		return wg_set_limit(own.group, (uint32_t)step->arg);
	case UNLINK_FINISHED:
		return wg_unlink_finished(own.group);
	case LOCK:
		return wg_mutex_timedlock(own.mutex, timeout, 0);
	case UNLOCK:
		return wg_mutex_unlock(own.mutex);
	case RLOCK:
		return wg_mutex_timedlock(own.mutex, timeout, WG_SHARED);
	case RUNLOCK:
		return wg_mutex_runlock(own.mutex);
	case CONSISTENT:
		return wg_mutex_consistent(own.mutex);
	case TAKE:
		return wg_sem_wait(own.sem, timeout, 0);
	case POST:
		return wg_sem_post(own.sem, step->arg);
	case ACQUIRE:
		return wg_sem_acquire(own.sem, timeout, 0);
	case RELEASE:
		return wg_sem_release(own.sem);
	case LEND:
		return lend();
	case BEQUEATH:
		return bequeath();
	default:
		fail("%s is not a call", op_names[step->op]);
	}
}
