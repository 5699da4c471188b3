/* SPDX-License-Identifier: MIT */
/* Snapshots of many objects at once, for list and watch. */
#include "objects/survey.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "objects/naming.h"

static struct entry read_entry(const char *name)
{
	struct entry entry = {.name = name};

	entry.error = stat_object(name, &entry.status);
	if (entry.error != 0)
		entry.status = NULL;
	if (entry.error == -EIDRM)
		entry.error = -ENOENT;
	return entry;
}

static bool is_wanted(const struct request *request, const struct entry *entry)
{
	if (given(request, OPT_TYPE))
		return entry->status && entry->status->type == request->type;
	/* A listed object may be removed before we come to it. */
	return request->name_count || entry->error != -ENOENT;
}

int survey_take(const struct request *request, struct survey *survey)
{
	size_t count = request->name_count;
	char **listed = NULL;
	int result = count ? 0 : wg_list(&listed);

	*survey = (struct survey){0};
	if (result != 0)
		return result;
	while (listed && listed[count])
		count++;
	survey->entries = calloc(count + 1, sizeof(struct entry));
	if (!survey->entries) {
		wg_list_free(listed);
		return -ENOMEM;
	}
	survey->listed = listed;
	for (size_t i = 0; i < count; i++) {
		struct entry entry = read_entry(listed ? listed[i] : request->names[i]);

		if (is_wanted(request, &entry))
			survey->entries[survey->count++] = entry;
		else
			wg_status_free(entry.status);
	}
	return 0;
}

/* 2 while a process works or waits, 1 with something outstanding or wrong, and 0 when idle. */
static int activity(const wg_status *status)
{
	if (!status)
		return 0;
	if (status->task_count || status->holder_count || status->waiters)
		return 2;
	return status->failed || status->owner_died ||
	       (status->type == WG_TYPE_GROUP && status->count);
}

static int compare_activity(const void *left, const void *right)
{
	const struct entry *a = left;
	const struct entry *b = right;
	int order = activity(b->status) - activity(a->status);

	return order ? order : strcmp(a->name, b->name);
}

void survey_put_busy_first(struct survey *survey)
{
	qsort(survey->entries, survey->count, sizeof(struct entry), compare_activity);
}

void survey_free(struct survey *survey)
{
	for (size_t i = 0; i < survey->count; i++)
		wg_status_free(survey->entries[i].status);
	free(survey->entries);
	wg_list_free(survey->listed);
	*survey = (struct survey){0};
}

const char *entry_problem(const struct entry *entry)
{
	switch (-entry->error) {
	case ENOENT:
		return "removed";
	case EBADMSG:
		return "damaged or not an object";
	case EPROTONOSUPPORT:
		return "newer format";
	case EACCES:
		return "permission denied";
	default:
		return wg_strerror(entry->error);
	}
}
