/* SPDX-License-Identifier: MIT */
/* join and leave: a task that belongs to a process that is already running. */
#include <errno.h>
#include <waitgroup-private.h>

#include "commands/commands.h"
#include "jobs/nesting.h"
#include "keeper/keeper.h"
#include "output/refusal.h"

static int attempt(void *context, int64_t timeout_ns)
{
	struct hold *hold = context;

	return wg_join(hold->object.group, hold->label, timeout_ns,
	               flag_if(hold->request, OPT_CLAIM, WG_CLAIM), &hold->task);
}

static int open_group(struct hold *hold)
{
	/* A new group would have nothing to claim. */
	const unsigned flags = given(hold->request, OPT_CLAIM) ? 0 : WG_CREATE;

	return object_open(&hold->object, hold->request, WG_TYPE_GROUP, flags, 0);
}

/* The unit is left for now, since the last check of the wait may yet claim it. */
static void abandon(struct hold *hold)
{
	if (!hold->is_recorded)
		wgp_fail_launch(hold->object.group, hold->label, EXIT_ERROR, 0);
	hold->is_recorded = true;
}

static void abandon_if_refused(void *hold, int error)
{
	if (error != -ETIMEDOUT && error != -EIDRM && error != -ECANCELED)
		abandon(hold);
}

static int take(struct hold *hold, int64_t deadline, int (*interrupt)(void *hold))
{
	const struct request *request = hold->request;
	int result = wgp_attach_as(hold->object.group, hold->pid);

	if (result == 0 && given(request, OPT_LIMIT))
		result = wg_set_limit(hold->object.group, (uint32_t)request->jobs);
	if (result != 0)
		return result;
	wgp_when_refused(hold->object.group, abandon_if_refused, hold);
	return await_turn(request, &hold->object, deadline, attempt, interrupt, hold);
}

/* Work that never became a task must fail the wait, and leave no unit for it to hang on. */
static void record_failure(struct hold *hold)
{
	if (hold->object.group ||
	    object_open(&hold->object, hold->request, WG_TYPE_GROUP, 0, 0) == 0)
		wgp_fail_launch(hold->object.group, hold->label, EXIT_ERROR,
		                flag_if(hold->request, OPT_CLAIM, WG_CLAIM));
	object_close(&hold->object);
}

static int conclude(struct hold *hold, int result)
{
	bool claims = given(hold->request, OPT_CLAIM);

	switch (-result) {
	case 0:
		return 0;
	case ETIMEDOUT:
	case EIDRM:
		return report_join_error(hold->request, result);
	case ECANCELED:
	case EINTR:
		/* A failure is on record, and the wait must not go on waiting for this unit. */
		if (claims)
			wg_done(hold->object.group);
		return result == -EINTR ? EXIT_ERROR : report_join_error(hold->request, result);
	case ESRCH:
		if (claims)
			record_failure(hold);
		return EXIT_ERROR;
	default:
		if (!hold->is_recorded)
			record_failure(hold);
		else if (claims && result != -ERANGE)
			wg_done(hold->object.group);
		return result == -ECHILD ? EXIT_ERROR : report_join_error(hold->request, result);
	}
}

/* A task that was not used has its failure from abandon(). */
static int release(struct hold *hold, int status, bool used)
{
	return wg_leave(hold->task, used ? status : 0);
}

static const struct hold_type task = {
	.type = WG_TYPE_GROUP,
	.noun = "task",
	.release_command = "leave",
	.open = open_group,
	.take = take,
	.abandon = abandon,
	.conclude = conclude,
	.release = release,
};

int cmd_join(const struct request *request)
{
	return keeper_start(request, &task);
}

int cmd_leave(const struct request *request)
{
	return keeper_release(request, &task);
}
