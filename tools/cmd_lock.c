/* SPDX-License-Identifier: MIT */
/* The commands that hold or count permits: lock, sem run, sem wait and sem post. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "child.h"
#include "clock.h"
#include "details.h"
#include "error.h"
#include "retry.h"
#include "text.h"
#include "wgctl.h"

#define DIED_VARIABLE "WG_OWNER_DIED"

/*
 * If the result says killed, the caller closes its handle without releasing. What it holds then
 * stays held until the last of the command's descendants has closed the loan.
 */
static struct child run_with_loan(const struct request *request, enum wg_type type, int loan)
{
	if (loan < 0)
		return (struct child){.status = fail_object(request->names[0], type, loan)};

	struct child child = child_start(request->argv, loan);

	child_wait(&child);
	close(loan);
	return child;
}

static int try_to_lock(const struct request *request, int64_t deadline, struct object *object)
{
	int result = object_open(object, request, WG_TYPE_MUTEX, WG_CREATE, 0);

	if (result != 0)
		return result;
	return wg_mutex_timedlock(object->mutex, time_until(deadline),
	                          flag_if(request, OPT_SHARED, WG_SHARED));
}

static int fail_to_lock(const struct request *request, int error)
{
	if (error != -ETIMEDOUT)
		return fail_object(request->names[0], WG_TYPE_MUTEX, error);
	if (given(request, OPT_CONFLICT_STATUS))
		return (int)request->conflict_status;
	return report_no_turn(request->names[0], given(request, OPT_NONBLOCK)
	                                                 ? "the lock is taken"
	                                                 : "timed out waiting for the lock");
}

/* An outer lock's variable must not be taken for news of this one. */
static int tell_command(const char *name, bool owner_died)
{
	if (!owner_died)
		return unsetenv(DIED_VARIABLE);
	complain("warning: a holder of '%s' died (what it guards may need repair)", name);
	return setenv(DIED_VARIABLE, "1", 1);
}

static struct child run_locked(const struct request *request, wg_mutex *mutex, bool owner_died)
{
	bool shared = given(request, OPT_SHARED);
	struct child child = {0};

	if (tell_command(request->names[0], owner_died) == 0)
		child = run_with_loan(request, WG_TYPE_MUTEX, wg_mutex_lend(mutex));
	else
		child.status = fail_system("cannot set " DIED_VARIABLE, errno);
	if (child.killed)
		return child;
	if (owner_died && !shared && child.status == 0)
		wg_mutex_consistent(mutex);

	int result = shared ? wg_mutex_runlock(mutex) : wg_mutex_unlock(mutex);

	if (result != 0)
		child.status = fail_object(request->names[0], WG_TYPE_MUTEX, result);
	return child;
}

int cmd_lock(const struct request *request)
{
	struct retry retry = retry_within(given(request, OPT_NONBLOCK) ? 0 : request->timeout_ns);
	struct child child = {0};
	struct object object;
	int result;

	do
		result = try_to_lock(request, retry.deadline, &object);
	while (retry_if_removed(&retry, &object, &result));
	if (result < 0)
		child.status = fail_to_lock(request, result);
	else
		child = run_locked(request, object.mutex, result == WG_OWNER_DIED);
	object_close(&object);
	return child_conclude(&child);
}

static int conclude_sem(const struct request *request, int result)
{
	const char *name = request->names[0];

	if (result == -ETIMEDOUT)
		return report_no_turn(name, "timed out waiting for a permit");
	if (result == -EOVERFLOW)
		return fail("'%s' would have more than %d permits (more post than wait?)", name,
		            INT32_MAX);
	return result == 0 ? 0 : fail_object(name, WG_TYPE_SEM, result);
}

/* Returns EXIT_ERROR, having complained, if -j disagrees with the semaphore. */
static int check_permits(const struct request *request, wg_sem *sem)
{
	wg_status *status;
	int result = wg_sem_status(sem, &status);

	if (result != 0)
		return result;
	if (status->initial != request->jobs)
		result = fail("'%s' was created with %" PRId32 " permit%s, not %" PRId64
		              " (drop -j, or remove it first)",
		              request->names[0], status->initial, plural((uint64_t)status->initial),
		              request->jobs);
	wg_status_free(status);
	return result;
}

static int try_to_acquire(const struct request *request, int64_t deadline, struct object *object)
{
	int result = object_open(object, request, WG_TYPE_SEM, WG_CREATE, request->jobs);

	if (result == 0 && given(request, OPT_PERMITS))
		result = check_permits(request, object->sem);
	return result == 0 ? wg_sem_acquire(object->sem, time_until(deadline), 0) : result;
}

int cmd_sem_run(const struct request *request)
{
	struct retry retry = retry_within(request->timeout_ns);
	struct child child = {.status = EXIT_ERROR};
	struct object object;
	int result;

	do
		result = try_to_acquire(request, retry.deadline, &object);
	while (retry_if_removed(&retry, &object, &result));
	if (result == 0) {
		child = run_with_loan(request, WG_TYPE_SEM, wg_sem_lend(object.sem));
		if (!child.killed)
			result = wg_sem_release(object.sem);
	}
	if (result < 0)
		child.status = conclude_sem(request, result);
	object_close(&object);
	return child_conclude(&child);
}

int cmd_sem_wait(const struct request *request)
{
	struct object object;
	int result = object_open(&object, request, WG_TYPE_SEM, 0, 0);

	if (result == 0)
		result = wg_sem_wait(object.sem, request->timeout_ns, 0);
	object_close(&object);
	return conclude_sem(request, result);
}

int cmd_sem_post(const struct request *request)
{
	struct object object;
	int result = object_open(&object, request, WG_TYPE_SEM, 0, 0);

	if (result == 0)
		result = wg_sem_post(object.sem, (int32_t)request->number);
	object_close(&object);
	return conclude_sem(request, result);
}
