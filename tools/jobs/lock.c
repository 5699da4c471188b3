/* SPDX-License-Identifier: MIT */
/* lock: a command that runs while wgctl holds a mutex. */
#include "base/clock.h"
#include "jobs/environment.h"
#include "jobs/jobs.h"
#include "jobs/loan.h"
#include "jobs/nesting.h"
#include "objects/retry.h"
#include "output/error.h"
#include "output/refusal.h"

static int lock_exclusive(void *mutex, int64_t timeout_ns)
{
	return wg_mutex_timedlock(mutex, timeout_ns, 0);
}

static int lock_shared(void *mutex, int64_t timeout_ns)
{
	return wg_mutex_timedlock(mutex, timeout_ns, WG_SHARED);
}

static int try_to_lock(const struct request *request, int64_t deadline, struct object *object)
{
	int result = object_open(object, request, WG_TYPE_MUTEX, WG_CREATE, 0);

	if (result != 0)
		return result;
	return await_turn(request, object, deadline,
	                  given(request, OPT_SHARED) ? lock_shared : lock_exclusive, NULL,
	                  object->mutex);
}

static struct ending run_locked(const struct request *request, const struct object *object,
                                bool owner_died)
{
	const char *name = request->names[0];
	const bool shared = given(request, OPT_SHARED);
	struct ending ending = {.status = export_owner_died(owner_died)};

	if (ending.status == 0)
		ending = run_with_loan(request, object);
	if (ending.killed)
		return ending;
	if (owner_died && !shared && ending.status == 0)
		wg_mutex_consistent(object->mutex);

	int result = shared ? wg_mutex_runlock(object->mutex) : wg_mutex_unlock(object->mutex);

	if (result != 0)
		ending.status = fail_object(name, WG_TYPE_MUTEX, result);
	return ending;
}

int cmd_lock(const struct request *request)
{
	const int64_t began = given(request, OPT_VERBOSE) ? clock_now() : 0;
	struct retry retry = retry_within(given(request, OPT_NONBLOCK) ? 0 : request->timeout_ns);
	struct ending ending = {0};
	struct object object;
	int result;

	do
		result = try_to_lock(request, retry.deadline, &object);
	while (retry_if_removed(&retry, &object, &result));
	if (result < 0) {
		ending.status = report_lock_error(request, result);
	} else {
		report_lock_taken(request, began, result == WG_OWNER_DIED);
		if (given(request, OPT_VERBOSE))
			complain("executing %.256s", request->argv[0]);
		ending = run_locked(request, &object, result == WG_OWNER_DIED);
	}
	object_close(&object);
	return child_conclude(request, ending);
}
