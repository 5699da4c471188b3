/* SPDX-License-Identifier: MIT */
/* Snapshots as JSON, on standard output. */
#include "output/json.h"

#include <inttypes.h>

#include "base/clock.h"
#include "base/procfs.h"
#include "objects/orphans.h"
#include "output/text.h"

/* Every object opens with a member of its own, so these always follow one. */

static void string_member(const char *key, const char *value)
{
	printf(", \"%s\": ", key);
	print_json_string(stdout, value);
}

static void signed_member(const char *key, int64_t value)
{
	printf(", \"%s\": %" PRId64, key, value);
}

static void unsigned_member(const char *key, uint64_t value)
{
	printf(", \"%s\": %" PRIu64, key, value);
}

static void bool_member(const char *key, bool value)
{
	printf(", \"%s\": %s", key, value ? "true" : "false");
}

static void seconds_member(int64_t ns)
{
	int64_t ms = ns < 0 ? 0 : ns / MILLISECOND;

	printf(", \"seconds\": %" PRId64 ".%03" PRId64, ms / 1000, ms % 1000);
}

static void null_member(const char *key)
{
	printf(", \"%s\": null", key);
}

static void pids_member(const char *key, const pid_t *pids, size_t count)
{
	printf(", \"%s\": [", key);
	for (size_t i = 0; i < count; i++)
		printf("%s%d", i ? ", " : "", (int)pids[i]);
	putchar(']');
}

static void open_process(size_t index, pid_t pid)
{
	printf("%s{\"pid\": %d", index ? ", " : "", (int)pid);
}

static void open_object(const char *name, const char *type)
{
	fputs("{\"name\": ", stdout);
	print_json_string(stdout, name);
	string_member("type", type);
}

static void tasks_member(const wg_status *status)
{
	fputs(", \"tasks\": [", stdout);
	for (size_t i = 0; i < status->task_count; i++) {
		const wg_task_info *task = status->tasks[i];

		open_process(i, task->pid);
		string_member("label", task->label);
		seconds_member(task->elapsed_ns);
		bool_member("suspended", procfs_is_suspended(task->pid));
		putchar('}');
	}
	putchar(']');
}

static void reason_member(enum wg_reason reason)
{
	if (reason_keyword(reason))
		string_member("reason", reason_keyword(reason));
	else
		null_member("reason");
}

static void failures_member(const wg_status *status)
{
	fputs(", \"failures\": [", stdout);
	for (size_t i = 0; i < status->failure_count; i++) {
		const wg_failure_info *failure = status->failures[i];

		open_process(i, failure->pid);
		string_member("label", failure->label);
		signed_member("status", failure->status);
		bool_member("died", failure->died);
		reason_member(failure->reason);
		putchar('}');
	}
	putchar(']');
}

static void holders_member(const char *name, const wg_status *status)
{
	struct orphans *orphans = orphans_find(name, status);

	fputs(", \"holders\": [", stdout);
	for (size_t i = 0; i < status->holder_count; i++) {
		const wg_holder_info *holder = status->holders[i];
		struct orphans keepers = orphans ? orphans[i] : (struct orphans){0};

		open_process(i, keepers.count ? keepers.pids[0] : holder->pid);
		unsigned_member("count", holder->count);
		if (status->type == WG_TYPE_MUTEX)
			bool_member("shared", holder->shared);
		string_member("label", holder->label);
		if (holder->elapsed_ns < 0)
			null_member("seconds");
		else
			seconds_member(holder->elapsed_ns);
		bool_member("suspended",
		            procfs_is_suspended(keepers.count ? keepers.pids[0] : holder->pid));
		if (keepers.lender_gone)
			pids_member("orphans", keepers.pids, keepers.count);
		putchar('}');
	}
	putchar(']');
	orphans_free(orphans, status);
}

static void print_object(const char *name, const wg_status *status)
{
	open_object(name, type_keyword(status->type));
	if (status->type != WG_TYPE_MUTEX)
		signed_member("count", status->count);
	if (status->type == WG_TYPE_MUTEX || status->type == WG_TYPE_LOCKS)
		bool_member("owner_died", status->owner_died);
	else
		signed_member("initial", status->initial);
	unsigned_member("waiters", status->waiters);
	pids_member("waiting", status->waiting, status->waiting_count);
	if (status->type == WG_TYPE_GROUP) {
		unsigned_member("limit", status->limit);
		unsigned_member("ended", status->ended);
		unsigned_member("failed", status->failed);
		bool_member("canceled", status->canceled);
		tasks_member(status);
		failures_member(status);
	} else {
		holders_member(name, status);
	}
	printf(", \"mode\": \"%04o\"", (unsigned)status->mode);
	unsigned_member("uid", status->uid);
	unsigned_member("gid", status->gid);
	unsigned_member("size", status->size);
	unsigned_member("format", status->format);
	signed_member("opened_at", status->opened_at);
	putchar('}');
}

void json_print_status(const char *name, const wg_status *status)
{
	print_object(name, status);
	putchar('\n');
}

void json_print_survey(const struct survey *survey)
{
	putchar('[');
	for (size_t i = 0; i < survey->count; i++) {
		const struct entry *entry = &survey->entries[i];

		fputs(i ? ",\n  " : "\n  ", stdout);
		if (entry->status) {
			print_object(entry->name, entry->status);
		} else {
			open_object(entry->name, "unknown");
			string_member("error", entry_problem(entry));
			putchar('}');
		}
	}
	puts(survey->count ? "\n]" : "]");
}
