/* SPDX-License-Identifier: MIT */
/* The group in which one run of each has its jobs. */
#include "each/work.h"

#include <errno.h>
#include <string.h>
#include <waitgroup-private.h>

#include "jobs/label.h"
#include "objects/naming.h"
#include "objects/retry.h"
#include "objects/unique.h"
#include "output/error.h"
#include "parsing/options.h"

static int open_group(struct work *work)
{
	struct request named = *work->request;

	if (!named.group_name)
		return create_unique_object(&work->object, &named, "each", 0, work->name);
	snprintf(work->name, sizeof(work->name), "%s", named.group_name);
	named.names = &work->request->group_name;
	return object_open(&work->object, &named, WG_TYPE_GROUP, WG_CREATE, 0);
}

/* Scripts that share a group share the limit that it has, unless one gives -j. */
static int set_limit(const struct work *work)
{
	wg_group *const group = work->object.group;

	if (given(work->request, OPT_LIMIT))
		return wg_set_limit(group, (uint32_t)work->request->jobs);
	return wgp_glance(group).limit ? 0 : wg_set_limit(group, (uint32_t)usable_cores());
}

int work_open_group(struct work *work)
{
	struct retry retry = retry_within(WG_FOREVER);
	int result;

	do {
		result = open_group(work);
		if (result == 0)
			result = set_limit(work);
	} while (retry_if_removed(&retry, &work->object, &result));
	return result == 0 ? 0 : fail_object(work->name, WG_TYPE_GROUP, result);
}

void work_record_failure(const struct work *work)
{
	static const char prefix[] = "the rest of the list for: ";
	struct shortener command, label = {0};

	job_label(work->request, &command);
	shortener_append(&label, prefix, strlen(prefix));
	shortener_append(&label, command.text, strlen(command.text));
	wgp_fail_launch(work->object.group, shortener_finish(&label), EXIT_ERROR, 0);
}

void work_remove_group(const struct work *work)
{
	if (!work->request->group_name && !wgp_glance(work->object.group).is_removed)
		unlink_object(work->name);
}
