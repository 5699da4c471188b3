/* SPDX-License-Identifier: MIT */
/* What wgctl says when it asks for a task, a lock or a permit, or waits for a group. */
#include "output/refusal.h"

#include <errno.h>
#include <inttypes.h>

#include "base/clock.h"
#include "objects/naming.h"
#include "output/details.h"
#include "output/error.h"
#include "output/text.h"

int report_no_turn(const char *name, const char *what)
{
	wg_status *status;

	complain("'%s': %s", name, what);
	if (stat_object(name, &status) == 0) {
		print_tasks(stderr, status);
		print_holders(stderr, name, status);
		wg_status_free(status);
	}
	return EXIT_TIMED_OUT;
}

int report_sem_result(const char *name, int result)
{
	if (result == -ETIMEDOUT)
		return report_no_turn(name, "timed out waiting for a permit");
	if (result == -EOVERFLOW)
		return fail("'%s' would have more than %d permits (more post than wait?)", name,
		            INT32_MAX);
	return result == 0 ? 0 : fail_object(name, WG_TYPE_SEM, result);
}

int report_join_error(const struct request *request, int error)
{
	const char *name = request->names[0];

	if (error == -ETIMEDOUT)
		return report_no_turn(name, "timed out waiting for a task to end");
	if (error == -ERANGE)
		return fail("'%s' has nothing left to claim (more claims than add?)", name);
	if (error == -ECANCELED)
		return fail("'%s' %s, so nothing was started ('wgctl clear' opens it again)", name,
		            given(request, OPT_FAIL_FAST) ? "has a failure or was canceled"
		                                          : "was canceled");
	return fail_object(name, WG_TYPE_GROUP, error);
}

int report_lock_error(const struct request *request, int error)
{
	if (error != -ETIMEDOUT)
		return fail_object(request->names[0], WG_TYPE_MUTEX, error);
	if (given(request, OPT_CONFLICT_STATUS))
		return (int)request->conflict_status;
	return report_no_turn(request->names[0], given(request, OPT_NONBLOCK)
	                                                 ? "the lock is taken"
	                                                 : "timed out waiting for the lock");
}

void report_lock_taken(const struct request *request, int64_t began, bool owner_died)
{
	if (given(request, OPT_VERBOSE)) {
		int64_t ns = clock_now() - began;

		complain("getting lock took %" PRId64 ".%06" PRId64 " seconds", ns / SECOND,
		         ns % SECOND / 1000);
	}
	if (owner_died)
		complain("warning: a holder of '%s' died (what it guards may need repair)",
		         request->names[0]);
}

void report_group_failures(const char *name, const wg_status *status)
{
	size_t stopped = count_failures(status, WG_REASON_STOPPED);
	/* Once jobs are being stopped, those that are not listed are no longer taken for causes. */
	uint64_t failed = (stopped ? status->failure_count : status->failed) - stopped;

	if (status->canceled && failed)
		failed--;
	if (status->canceled && failed)
		complain("'%s' was canceled, and %" PRIu64 " task%s failed", name, failed,
		         plural(failed));
	else if (status->canceled)
		complain("'%s' was canceled", name);
	else if (failed)
		complain("'%s': %" PRIu64 " task%s failed", name, failed, plural(failed));
	else
		complain("'%s': a failure or a cancel was cleared", name);
	print_failures(stderr, status);
}
