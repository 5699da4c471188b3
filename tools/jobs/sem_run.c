/* SPDX-License-Identifier: MIT */
/* sem run: a command that runs while wgctl holds a permit. */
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

static int acquire(void *sem, int64_t timeout_ns)
{
	return wg_sem_acquire(sem, timeout_ns, 0);
}

static int try_to_acquire(const struct request *request, int64_t deadline, struct object *object)
{
	int result = object_open(object, request, WG_TYPE_SEM, WG_CREATE, request->jobs);

	if (result == 0 && given(request, OPT_PERMITS))
		result = check_permits(request, object->sem);
	if (result != 0)
		return result;
	return await_turn(request, object, deadline, acquire, NULL, object->sem);
}

static struct ending run_with_permit(const struct request *request, const struct object *object)
{
	const char *name = request->names[0];
	const int slot = wgp_sem_slot(object->sem);
	struct ending ending = {.status = slot < 0 ? report_sem_result(name, slot)
	                                           : export_slot((uint32_t)slot)};

	if (ending.status == 0)
		ending = run_with_loan(request, object);

	int result = ending.killed ? 0 : wg_sem_release(object->sem);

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
