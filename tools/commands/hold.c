/* SPDX-License-Identifier: MIT */
/* lock --pid and unlock: a mutex that is held for a process that is already running. */
#include <errno.h>
#include <waitgroup-private.h>

#include "commands/commands.h"
#include "jobs/nesting.h"
#include "keeper/keeper.h"
#include "output/refusal.h"

static int attempt(void *context, int64_t timeout_ns)
{
	const struct hold *hold = context;

	return wg_mutex_timedlock(hold->object.mutex, timeout_ns,
	                          flag_if(hold->request, OPT_SHARED, WG_SHARED));
}

static int open_mutex(struct hold *hold)
{
	return object_open(&hold->object, hold->request, WG_TYPE_MUTEX, WG_CREATE, 0);
}

static int take(struct hold *hold, int64_t deadline, int (*interrupt)(void *hold))
{
	int result = wgp_attach_as(hold->object.mutex, hold->pid);

	if (result == 0)
		result = await_turn(hold->request, &hold->object, deadline, attempt, interrupt,
		                    hold);
	if (result < 0)
		return result;
	hold->owner_died = result == WG_OWNER_DIED;
	wgp_set_label(hold->object.mutex, hold->label);
	return 0;
}

static int conclude(struct hold *hold, int result)
{
	if (result == -EINTR || result == -ESRCH || result == -ECHILD)
		return EXIT_ERROR;
	if (result != 0)
		return report_lock_error(hold->request, result);
	report_lock_taken(hold->request, hold->began, hold->owner_died);
	return 0;
}

/* An unlock stands for a command that exits 0, and so clears the mark. */
static int release(struct hold *hold, int status, bool used)
{
	(void)status;
	if (given(hold->request, OPT_SHARED))
		return wg_mutex_runlock(hold->object.mutex);
	if (hold->owner_died && used)
		wg_mutex_consistent(hold->object.mutex);
	return wg_mutex_unlock(hold->object.mutex);
}

static const struct hold_type lock = {
	.type = WG_TYPE_MUTEX,
	.noun = "lock",
	.release_command = "unlock",
	.open = open_mutex,
	.take = take,
	.conclude = conclude,
	.release = release,
};

int cmd_lock_for_pid(const struct request *request)
{
	return keeper_start(request, &lock);
}

int cmd_unlock(const struct request *request)
{
	return keeper_release(request, &lock);
}
