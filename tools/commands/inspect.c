/* SPDX-License-Identifier: MIT */
/* The commands that read one snapshot: count, status and list. */
#include <errno.h>
#include <inttypes.h>

#include "commands/commands.h"
#include "objects/naming.h"
#include "output/details.h"
#include "output/error.h"
#include "output/json.h"
#include "output/table.h"
#include "output/text.h"

int cmd_count(const struct request *request)
{
	wg_status *status = NULL;
	int result = stat_object(request->names[0], &status);

	if (result == 0 && status->type == WG_TYPE_MUTEX)
		result = -EPROTOTYPE;
	if (result == 0)
		printf("%" PRId64 "\n", status->count);
	wg_status_free(status);
	return result == 0 ? 0 : fail_object(request->names[0], WG_TYPE_GROUP, result);
}

static void print_group(const wg_status *status)
{
	printf("count:    %" PRId64 "\n", status->count);
	if (status->limit)
		printf("limit:    %" PRIu32 "\n", status->limit);
	printf("running:  %zu\n", status->task_count);
	print_tasks(stdout, status);
	printf("failed:   %" PRIu64 "\n", status->failed);
	print_failures(stdout, status);
}

static void print_lock(const char *name, const wg_status *status)
{
	if (status->type == WG_TYPE_SEM)
		printf("permits:  %" PRId64 " free, %" PRId32 " at creation\n", status->count,
		       status->initial);
	if (status->type == WG_TYPE_LOCKS)
		printf("locks:    %" PRId64 "\n", status->count);
	if (status->owner_died)
		puts("mark:     a holder died inside");
	printf("holders:  %zu\n", status->holder_count);
	print_holders(stdout, name, status);
}

static void print_status(const char *name, const wg_status *status)
{
	fputs("name:     ", stdout);
	print_escaped(stdout, name);
	printf("\ntype:     %s\n", type_keyword(status->type));
	printf("access:   mode %04o, uid %u, gid %u\n", (unsigned)status->mode,
	       (unsigned)status->uid, (unsigned)status->gid);
	printf("state:    %s\n", state_of(status));
	printf("waiters:  %" PRIu32 "\n", status->waiters);
	print_waiting(stdout, status);
	if (status->type == WG_TYPE_GROUP)
		print_group(status);
	else
		print_lock(name, status);
}

int cmd_status(const struct request *request)
{
	const char *name = request->names[0];
	wg_status *status;
	int result = stat_object(name, &status);

	if (result != 0)
		return fail_object(name, ANY_TYPE, result);
	if (given(request, OPT_JSON))
		json_print_status(name, status);
	else
		print_status(name, status);
	wg_status_free(status);
	return 0;
}

static void print_names(const struct survey *survey)
{
	for (size_t i = 0; i < survey->count; i++)
		print_name_line(survey->entries[i].name);
}

int cmd_list(const struct request *request)
{
	struct survey survey;
	int result = survey_take(request, &survey);

	if (result != 0)
		return fail_directory(result);
	for (size_t i = 0; i < survey.count && result == 0; i++) {
		if (survey.entries[i].error == -ENOENT)
			result = fail_object(survey.entries[i].name, ANY_TYPE, -ENOENT);
	}
	if (result != 0) {
		survey_free(&survey);
		return result;
	}
	if (given(request, OPT_JSON))
		json_print_survey(&survey);
	else if (given(request, OPT_NAMES))
		print_names(&survey);
	else if (survey.count)
		table_print(stdout, &survey);
	survey_free(&survey);
	return 0;
}
