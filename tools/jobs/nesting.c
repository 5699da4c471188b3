/* SPDX-License-Identifier: MIT */
/* Noticing that wgctl waits for one of its own ancestors, which is likely to be waiting for it. */
#include "jobs/nesting.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <waitgroup-private.h>

#include "base/procfs.h"
#include "children/descriptors.h"
#include "objects/naming.h"
#include "output/error.h"

#define ANCESTORS_MAX 256
struct ancestors {
	size_t count;
	pid_t pids[ANCESTORS_MAX];
};

/* Every container has a PID 1, so a holder of that number is ours only if ours has the object. */
static bool init_has_mapped(const char *name)
{
	const struct object_path path = path_of_object(name);
	const char *const slash = strrchr(path.text, '/');
	const char *const file = slash ? slash : path.text;
	char line[1024];
	FILE *maps = fopen("/proc/1/maps", "re");
	bool found = false;

	while (maps && !found && fgets(line, sizeof(line), maps))
		found = strstr(line, file) != NULL;
	if (maps)
		fclose(maps);
	return found;
}

static void list_ancestors(struct ancestors *ancestors, pid_t parent)
{
	ancestors->count = 0;
	for (pid_t pid = parent; pid > 0 && ancestors->count < ANCESTORS_MAX;) {
		int directory = procfs_open(pid, ".");

		ancestors->pids[ancestors->count++] = pid;
		pid = directory < 0 ? 0 : parent_of(directory);
		close_once(&directory);
	}
}

static bool is_ancestor(const struct ancestors *ancestors, pid_t pid, const char *name)
{
	for (size_t i = 0; i < ancestors->count; i++) {
		if (ancestors->pids[i] == pid)
			return pid != 1 || init_has_mapped(name);
	}
	return false;
}

static size_t count_owners(const wg_status *status)
{
	return status->type == WG_TYPE_GROUP ? status->task_count : status->holder_count;
}

static pid_t owner_at(const wg_status *status, size_t index)
{
	return status->type == WG_TYPE_GROUP ? status->tasks[index]->pid
	                                     : status->holders[index]->pid;
}

/* A task or holder that is an ancestor of this process, or 0. */
static pid_t find_own_ancestor(const wg_status *status, const char *name)
{
	struct ancestors ancestors;

	list_ancestors(&ancestors, getppid());
	for (size_t i = 0; i < count_owners(status); i++) {
		if (is_ancestor(&ancestors, owner_at(status, i), name))
			return owner_at(status, i);
	}
	return 0;
}

/* Whether each task or holder has a descendant that waits: this process, or one in the queue. */
static bool all_owners_wait(const wg_status *status, const char *name)
{
	size_t left = count_owners(status);
	bool *waits = calloc(left + 1, sizeof(*waits));
	struct ancestors ancestors;

	for (size_t waiter = 0; waits && left > 0 && waiter <= status->waiting_count; waiter++) {
		list_ancestors(&ancestors, waiter == 0 ? getppid() : status->waiting[waiter - 1]);
		for (size_t i = 0; i < count_owners(status); i++) {
			if (!waits[i] && is_ancestor(&ancestors, owner_at(status, i), name)) {
				waits[i] = true;
				left--;
			}
		}
	}
	free(waits);
	return left == 0;
}

struct turn {
	const char *name;
	const struct object *object;
	int (*interrupt)(void *context);
	void *context;
	int64_t look_at; /* WG_FOREVER once there is nothing more to say */
	int64_t interval;
};

static const char *advice_for(enum wg_type type)
{
	if (type == WG_TYPE_GROUP)
		return "jobs that wait like this fill the limit of -j: ";
	return type == WG_TYPE_SEM ? "jobs that wait like this have all the permits: " : "";
}

/* A snapshot probes every waiter, which is too slow for each of a thousand waiters to do. */
static bool may_wait_for_ancestor(void *handle)
{
	struct ancestors ancestors;

	list_ancestors(&ancestors, getppid());
	for (size_t i = 0; i < ancestors.count; i++) {
		if (wgp_may_own(handle, ancestors.pids[i]))
			return true;
	}
	return false;
}

/* One holder of a mutex is enough to keep us out, but any permit or task that ends lets us in. */
static void look_for_deadlock(struct turn *turn)
{
	wg_status *status;

	turn->look_at = WG_FOREVER;
	if (!may_wait_for_ancestor(object_handle(turn->object)) ||
	    object_status(turn->object, &status) != 0)
		return;

	const pid_t pid = find_own_ancestor(status, turn->name);

	if (pid && (status->type == WG_TYPE_MUTEX || all_owners_wait(status, turn->name))) {
		complain("warning: '%s' is held by pid %d, an ancestor of this process, which may "
		         "be waiting for it (%suse another name for the inner command)",
		         turn->name, (int)pid, advice_for(status->type));
	} else if (pid) {
		/* The other jobs may yet come to wait as we do. */
		turn->look_at = deadline_after(turn->interval);
		turn->interval += turn->interval / 4;
	}
	wg_status_free(status);
}

static int after_sleep(void *context)
{
	struct turn *turn = context;

	if (time_until(turn->look_at) == 0)
		look_for_deadlock(turn);
	return turn->interrupt ? turn->interrupt(turn->context) : 0;
}

int await_turn(const struct request *request, const struct object *object, int64_t deadline,
               attempt_fn *attempt, int (*interrupt)(void *context), void *context)
{
	const bool gives_up_silently =
		given(request, OPT_CONFLICT_STATUS) && deadline != WG_FOREVER;
	struct turn turn = {
		.name = request->names[0],
		.object = object,
		.interrupt = interrupt,
		.context = context,
		.look_at = deadline_after(gives_up_silently ? WG_FOREVER : NESTING_WARNS_AFTER),
		.interval = NESTING_WARNS_AFTER,
	};

	wgp_while_waiting(object_handle(object), after_sleep, &turn);

	int result = attempt(context, time_until(deadline));

	wgp_while_waiting(object_handle(object), NULL, NULL);
	if (result == -ETIMEDOUT && turn.look_at != WG_FOREVER)
		look_for_deadlock(&turn);
	return result;
}

bool warn_of_deadlock(const char *name, const struct object *object)
{
	struct turn turn = {.name = name, .object = object};

	look_for_deadlock(&turn);
	return turn.look_at == WG_FOREVER;
}

void warn_if_inside(const char *name, wg_group *group)
{
	wg_status *status;

	if (!may_wait_for_ancestor(group) || wg_group_status(group, &status) != 0)
		return;

	const pid_t pid = find_own_ancestor(status, name);

	if (pid)
		complain(
			"warning: pid %d, an ancestor of this process, is a task of '%s', so this "
			"wait may be waiting for itself (give the inner jobs a group of their own)",
			(int)pid, name);
	wg_status_free(status);
}
