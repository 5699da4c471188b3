/* SPDX-License-Identifier: MIT */
/* The library call that each step of a script stands for. */
#include "calls.h"

#include <errno.h>
#include <unistd.h>
#include <waitgroup-private.h>

#include "kernel.h"

const char *const actor_names[ACTORS] = {"nobody", "victim", "A",     "B",       "C",  "D",
                                         "E",      "child",  "probe", "victim2", "A2", "B2"};

#define NAMED(op) [op] = #op
const char *const op_names[OPS] = {
	NAMED(OPEN),      NAMED(CLOSE),         NAMED(CROWD),
	NAMED(UNLINK),    NAMED(UNLINK_UNUSED), NAMED(COLLECT),
	NAMED(ADD),       NAMED(WAIT),          NAMED(WATCH),
	NAMED(COUNT),     NAMED(JOIN),          NAMED(FORK),
	NAMED(LEAVE),     NAMED(FAIL),          NAMED(UNLINK_FINISHED),
	NAMED(CLEAR),     NAMED(LIMIT),         NAMED(LOCK),
	NAMED(UNLOCK),    NAMED(RLOCK),         NAMED(RUNLOCK),
	NAMED(TAKE),      NAMED(CONSISTENT),    NAMED(POST),
	NAMED(ACQUIRE),   NAMED(RELEASE),       NAMED(LEND),
	NAMED(PASS_LOAN), NAMED(KILL),          NAMED(STOP),
	NAMED(CONTINUE),  NAMED(USE_UNNAMED),   NAMED(STAT),
	NAMED(CYCLE),     NAMED(FAIL_LAUNCH),   NAMED(CANCEL),
	NAMED(CANCELED),  NAMED(SUPERVISE),     NAMED(TAKE_FAILURES),
	NAMED(COND_WAIT), NAMED(MAKE_READY),    NAMED(SIGNAL),
	NAMED(BROADCAST), NAMED(SPAWN),         NAMED(ATTACH),
	NAMED(ROUND),     NAMED(SAME_ROUND),    NAMED(IS_IDLE),
	NAMED(LISTEN),    NAMED(RECEIVE),       NAMED(ANSWER),
	NAMED(ASK),       NAMED(ARRIVE),        NAMED(ABANDON),
};

struct handle {
	wg_group *group;
	wg_mutex *mutex;
	wg_sem *sem;
	wg_locks *table;
};

static enum kind object_kind;
static struct user_memory *user;
static struct handle own, crowd[32];
static size_t crowd_count;
static _Thread_local wg_task *tasks[32];
static _Thread_local size_t task_count;
static int loan = -1;
static uint32_t round_seen;

const char *thread_name(int index)
{
	static char name[32];

	if (index < ACTORS)
		return actor_names[index];
	snprintf(name, sizeof(name), "%s's thread %d", actor_names[machine->threads[index].process],
	         index);
	return name;
}

const char *object_path(void)
{
	static char path[128];

	snprintf(path, sizeof(path), "%s/wg." OBJECT, wg_directory());
	return path;
}

void calls_prepare(enum kind kind, struct user_memory *memory)
{
	object_kind = kind;
	user = memory;
}

static int open_handle(struct handle *handle, unsigned flags, int32_t initial)
{
	const char *const name = flags & WG_ANONYMOUS ? NULL
	                         : flags & WG_PATH    ? object_path()
	                                              : OBJECT;

	switch (object_kind) {
	case GROUP:
	case KEPT:
		return wg_open(name, flags, 0600, initial, &handle->group);
	case MUTEX:
	case COND:
		return wg_mutex_open(name, flags, 0600, &handle->mutex);
	case SEM:
		return wg_sem_open(name, flags, 0600, initial, &handle->sem);
	case TABLE:
		return wg_locks_open(name, flags, 0600, TABLE_SIZE, &handle->table);
	default:
		return 0;
	}
}

static void close_handle(struct handle *handle)
{
	wg_close(handle->group);
	wg_mutex_close(handle->mutex);
	wg_sem_close(handle->sem);
	wg_locks_close(handle->table);
	*handle = (struct handle){0};
}

static int close_everything(void)
{
	if (loan >= 0)
		kernel_close(loan);
	loan = -1;
	close_handle(&own);
	while (crowd_count > 0)
		close_handle(&crowd[--crowd_count]);
	task_count = 0;
	return 0;
}

static int attach(const struct handle *handle)
{
	if (handle->group)
		return wg_attach(handle->group);
	if (handle->mutex)
		return wg_mutex_attach(handle->mutex);
	return handle->sem ? wg_sem_attach(handle->sem) : wg_locks_attach(handle->table);
}

static int use_unnamed(void)
{
	struct handle handle = {0};
	int result = open_handle(&handle, WG_ANONYMOUS, 1);

	if (result == 0)
		result = attach(&handle);
	close_handle(&handle);
	return result;
}

static int take_seats(int32_t seats)
{
	int result = 0;

	while (result == 0 && seats-- > 0) {
		REQUIRE(crowd_count < LENGTH(crowd));
		struct handle *handle = &crowd[crowd_count++];

		REQUIRE(open_handle(handle, 0, 0) == 0);
		result = attach(handle);
	}
	return result;
}

static int add(int32_t delta)
{
	if (object_kind == CELL)
		return delta == -1 ? wg_cell_done(&user->cell) : wg_cell_add(&user->cell, delta);
	return delta == -1 ? wg_done(own.group) : wg_add(own.group, delta);
}

static int add_to_set(wg_waitset *set, const struct step *step)
{
	if (own.group)
		return wg_waitset_add(set, own.group, step->flags, &own);
	if (own.mutex)
		return wg_waitset_lock(set, own.mutex, step->op == RLOCK ? WG_SHARED : 0, &own);
	return own.sem ? wg_waitset_acquire(set, own.sem, permits_of(step), &own)
	               : wg_waitset_lock_index(set, own.table, (uint32_t)step->arg, &own);
}

static int wait_in_set(const struct step *step, int64_t timeout)
{
	wg_waitset *set;
	void *cookie;
	int report;

	REQUIRE(wg_waitset_new(&set) == 0);
	int result = add_to_set(set, step);

	if (result == 0)
		result = wg_waitset_next(set, timeout, 0, &cookie, &report);
	if (result == -ETIMEDOUT && step->requests)
		REQUIRE(wg_waitset_withdraw(set, &own) == 0);
	wg_waitset_free(set);
	REQUIRE(result != 0 || cookie == &own);
	return result == 0 ? report : result;
}

/* A task's label is its owner's name. */
static int start_task(const struct step *step, int64_t timeout)
{
	REQUIRE(task_count < LENGTH(tasks));
	wg_task **task = &tasks[task_count];
	const int result = step->op == FORK ? wg_fork(own.group, actor_names[CHILD], timeout,
	                                              step->flags, task)
	                                    : wg_join(own.group, actor_names[process_of(step->who)],
	                                              timeout, step->flags, task);

	task_count += result == 0;
	return result;
}

static int count_by_name(void)
{
	wg_status *status;
	int result = wg_stat(OBJECT, &status);

	if (result == 0) {
		result = (int)status->count;
		wg_status_free(status);
	}
	return result;
}

static int take_failures(void)
{
	wg_status *status;
	int result = wg_take_failures(own.group, &status);

	if (result == 0) {
		REQUIRE(status->failure_count == status->failed);
		result = (int)status->failed;
		wg_status_free(status);
	}
	return result;
}

static int cycle(int32_t times)
{
	while (times-- > 0)
		REQUIRE(wg_mutex_lock(own.mutex) == 0 && wg_mutex_unlock(own.mutex) == 0);
	return 0;
}

static int is_ready(void *unused)
{
	(void)unused;
	return user->ready;
}

static int lend(void)
{
	loan = own.mutex ? wg_mutex_lend(own.mutex) : wg_sem_lend(own.sem);
	return loan < 0 ? loan : 0;
}

static int pass_loan(void)
{
	const pid_t pid = fork();

	if (pid > 0) {
		kernel_close(loan);
		loan = -1;
	}
	return pid;
}

/* Every keeper holds for this pid. */
enum { TARGET = 1 };

static int close_after(int result)
{
	close_everything();
	return result;
}

static int listen_for_target(void)
{
	REQUIRE(wgp_attach_as(own.group, TARGET) == 0);
	const int result = wgp_keeper_listen(own.group);

	return result == 0 ? 0 : close_after(result);
}

static int receive(void)
{
	int result, status;

	do
		result = wgp_keeper_receive(own.group, &status);
	while (result == -EAGAIN);
	return result == 0 ? status : result;
}

int perform(const struct step *step)
{
	static const int64_t timeouts[] = {[FOREVER] = WG_FOREVER, [BRIEFLY] = 20 * MS, 0};
	const int64_t timeout = timeouts[step->patience];
	const uint32_t index = (uint32_t)step->arg;

	if (step->requests)
		return wait_in_set(step, timeout);
	switch (step->op) {
	case OPEN:
		return open_handle(&own, step->flags, step->arg);
	case CLOSE:
		return close_everything();
	case ATTACH:
		return attach(&own);
	case CROWD:
		return take_seats(step->arg);
	case UNLINK:
		return wg_unlink(OBJECT);
	case UNLINK_UNUSED:
		return wg_unlink_unused(OBJECT, 0);
	case COLLECT:
		return wg_collect(OBJECT, 0, step->flags);
	case USE_UNNAMED:
		return use_unnamed();
	case SPAWN:
		return fork();
	case ADD:
		return add(step->arg);
	case WAIT:
		return object_kind == CELL ? wg_cell_wait(&user->cell, timeout, 0)
		                           : wg_timedwait(own.group, timeout, step->flags);
	case WATCH:
		return wait_in_set(step, timeout);
	case COUNT:
		return (int)wg_count(own.group);
	case STAT:
		return count_by_name();
	case JOIN:
	case FORK:
		return start_task(step, timeout);
	case LEAVE:
		return task_count > 0 ? wg_leave(tasks[--task_count], step->arg) : -EPERM;
	case FAIL:
		return wg_fail(own.group, actor_names[process_of(step->who)], STATUS);
	case FAIL_LAUNCH:
		return wgp_fail_launch(own.group, actor_names[process_of(step->who)], STATUS,
		                       step->flags);
	case CANCEL:
		return wg_cancel(own.group, actor_names[process_of(step->who)]);
	case CANCELED:
		return wg_canceled(own.group);
	case SUPERVISE:
		return wg_wait_for_cancel(own.group, timeout, step->flags);
	case ARRIVE:
		return task_count > 0 ? wg_arrive(tasks[task_count - 1], timeout, 0) : -EPERM;
	case TAKE_FAILURES:
		return take_failures();
	case CLEAR:
		return wg_clear(own.group);
	case LIMIT:
		return wg_set_limit(own.group, (uint32_t)step->arg);
	case UNLINK_FINISHED:
		return wg_unlink_finished(own.group);
	case ROUND:
		round_seen = wgp_round(own.group);
		return 0;
	case SAME_ROUND:
		return wgp_round(own.group) == round_seen;
	case IS_IDLE:
		return wgp_glance(own.group).is_idle;
	case LOCK:
		return own.table ? wg_locks_lock(own.table, index, timeout, 0)
		                 : wg_mutex_timedlock(own.mutex, timeout, 0);
	case UNLOCK:
		return own.table ? wg_locks_unlock(own.table, index) : wg_mutex_unlock(own.mutex);
	case RLOCK:
		return wg_mutex_timedlock(own.mutex, timeout, WG_SHARED);
	case RUNLOCK:
		return wg_mutex_runlock(own.mutex);
	case CONSISTENT:
		return own.table ? wg_locks_consistent(own.table, index)
		                 : wg_mutex_consistent(own.mutex);
	case ABANDON:
		return own.table ? wg_locks_abandon(own.table, index) : wg_mutex_abandon(own.mutex);
	case CYCLE:
		return cycle(step->arg);
	case COND_WAIT:
		return wg_cond_wait(&user->cond, own.mutex, is_ready, NULL, timeout, 0);
	case MAKE_READY:
		user->ready = true;
		return step->arg ? wg_cond_broadcast(&user->cond) : 0;
	case SIGNAL:
		return wg_cond_signal(&user->cond);
	case BROADCAST:
		return wg_cond_broadcast(&user->cond);
	case TAKE:
		return wg_sem_wait(own.sem, timeout, 0);
	case POST:
		return wg_sem_post(own.sem, step->arg);
	case ACQUIRE:
		return wg_sem_acquire_many(own.sem, permits_of(step), timeout, 0);
	case RELEASE:
		return wg_sem_release_many(own.sem, permits_of(step));
	case LEND:
		return lend();
	case PASS_LOAN:
		return pass_loan();
	case LISTEN:
		return listen_for_target();
	case RECEIVE:
		return receive();
	case ANSWER:
		wgp_keeper_answer(own.group, step->arg);
		return close_after(0);
	case ASK:
		return close_after(wgp_keeper_release(own.group, TARGET, step->arg));
	default:
		fail("%s is not a call", op_names[step->op]);
	}
}
