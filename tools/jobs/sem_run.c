/* SPDX-License-Identifier: MIT */
/* sem run: a command that runs while wgctl holds a permit, or several. */
#include <errno.h>
#include <inttypes.h>
#include <waitgroup-private.h>

#include "jobs/environment.h"
#include "jobs/jobs.h"
#include "jobs/loan.h"
#include "jobs/nesting.h"
#include "objects/retry.h"
#include "output/error.h"
#include "output/refusal.h"
#include "output/text.h"

/* Posts can raise the number above that at creation. */
static int64_t count_permits(const wg_status *status)
{
	int64_t permits = status->count;

	for (size_t i = 0; i < status->holder_count; i++)
		permits += status->holders[i]->count;
	return permits > status->initial ? permits : status->initial;
}

/* Returns EXIT_ERROR, having complained, if -j or --permits disagrees with the semaphore. */
static int check_permits(const struct request *request, wg_sem *sem)
{
	wg_status *status;
	int result = wg_sem_status(sem, &status);

	if (result != 0)
		return result;
	if (given(request, OPT_PERMITS) && status->initial != request->jobs)
		result = fail("'%s' was created with %" PRId32 " permit%s, not %" PRId64
		              " (drop -j, or remove it first)",
		              request->names[0], status->initial, plural((uint64_t)status->initial),
		              request->jobs);
	else if (request->permits > 1 && status->initial > 0 &&
	         request->permits > count_permits(status))
		result = fail("'%s' has only %" PRId64 " permit%s in all, so %" PRId64
		              " would never come (lower --permits)",
		              request->names[0], count_permits(status),
		              plural((uint64_t)count_permits(status)), request->permits);
	wg_status_free(status);
	return result;
}

struct taking {
	wg_sem *sem;
	int32_t permits;
};

static int acquire(void *context, int64_t timeout_ns)
{
	const struct taking *taking = context;

	return wg_sem_acquire_many(taking->sem, taking->permits, timeout_ns, 0);
}

static int try_to_acquire(const struct request *request, int64_t deadline, struct object *object)
{
	/* A semaphore that is too small for its first job is not made. */
	const bool may_create = request->permits <= request->jobs;
	int result = object_open(object, request, WG_TYPE_SEM, may_create ? WG_CREATE : 0,
	                         request->jobs);
	struct taking taking = {object->sem, (int32_t)request->permits};

	if (result == -ENOENT && !may_create)
		return fail("'%s' would be created with fewer than %" PRId64
		            " permits (say how many it has with -j)",
		            request->names[0], request->permits);
	if (result == 0 && (given(request, OPT_PERMITS) || request->permits > 1))
		result = check_permits(request, object->sem);
	if (result != 0)
		return result;
	return await_turn(request, object, deadline, acquire, NULL, &taking);
}

static struct ending run_with_permit(const struct request *request, const struct object *object)
{
	const char *name = request->names[0];
	const int slot = wgp_sem_slot(object->sem);
	struct ending ending = {.status = slot < 0 ? report_sem_result(name, slot)
	                                           : export_slot((uint32_t)slot)};

	if (ending.status == 0)
		ending = run_with_loan(request, object);

	int result =
		ending.killed ? 0 : wg_sem_release_many(object->sem, (int32_t)request->permits);

	if (result < 0)
		ending.status = report_sem_result(name, result);
	return ending;
}

int cmd_sem_run(const struct request *request)
{
	struct retry retry = retry_within(request->timeout_ns);
	struct ending ending = {.status = EXIT_ERROR};
	struct object object;
	int result;

	do
		result = try_to_acquire(request, retry.deadline, &object);
	while (retry_if_removed(&retry, &object, &result));
	if (result == 0)
		ending = run_with_permit(request, &object);
	else if (result < 0)
		ending.status = report_sem_result(request->names[0], result);
	object_close(&object);
	return child_conclude(request, ending);
}
