/* SPDX-License-Identifier: MIT */
/* An indented line for each of an object's tasks, failures, holders or waiters. */
#include "output/details.h"

#include <inttypes.h>
#include <signal.h>
#include <string.h>

#include "base/common.h"
#include "base/procfs.h"
#include "objects/orphans.h"
#include "output/text.h"

/* One long label should not push every other line's last column off the screen. */
enum { ALIGNED_LABEL_MAX = 48 };

struct layout {
	int pid;
	size_t label;
};

static const char *shown(const char *label)
{
	return *label ? label : "(no label)";
}

static void make_room(struct layout *layout, pid_t pid, const char *label)
{
	int digits = snprintf(NULL, 0, "%d", (int)pid);
	size_t width = escaped_width(shown(label));

	if (digits > layout->pid)
		layout->pid = digits;
	if (width > layout->label && width <= ALIGNED_LABEL_MAX)
		layout->label = width;
}

static void begin_line(FILE *out, struct layout layout, pid_t pid, const char *label)
{
	fprintf(out, "  pid %-*d  ", layout.pid, (int)pid);
	print_padded(out, shown(label), layout.label);
	fputs("   ", out);
}

void print_tasks(FILE *out, const wg_status *status)
{
	struct layout layout = {0};

	for (size_t i = 0; i < status->task_count; i++)
		make_room(&layout, status->tasks[i]->pid, status->tasks[i]->label);
	for (size_t i = 0; i < status->task_count; i++) {
		const wg_task_info *task = status->tasks[i];

		begin_line(out, layout, task->pid, task->label);
		fprintf(out,
		        procfs_is_suspended(task->pid) ? "suspended, started %s ago\n"
		                                       : "running for %s\n",
		        format_duration(task->elapsed_ns).text);
	}
}

static void print_cause(FILE *out, const wg_failure_info *failure)
{
	int status = failure->status;

	if (failure->died)
		fputs("died without finishing\n", out);
	else if (failure->reason == WG_REASON_CANCEL)
		fputs("canceled the group\n", out);
	else if (failure->reason == WG_REASON_TIME_LIMIT)
		fputs("ran out of time\n", out);
	else if (failure->reason == WG_REASON_NOT_STARTED)
		fprintf(out, "exit status %d (could not be started)\n", status);
	else if (status > EXIT_SIGNAL_BASE && status < EXIT_SIGNAL_BASE + NSIG)
		fprintf(out, "exit status %d (signal %d: %s)\n", status, status - EXIT_SIGNAL_BASE,
		        strsignal(status - EXIT_SIGNAL_BASE));
	else
		fprintf(out, "exit status %d\n", status);
}

size_t count_failures(const wg_status *status, enum wg_reason reason)
{
	size_t count = 0;

	for (size_t i = 0; i < status->failure_count; i++)
		count += status->failures[i]->reason == reason;
	return count;
}

/* A group keeps only its first failures, so nothing is known of the unlisted ones but how many. */
static void sum_up_the_rest(FILE *out, const wg_status *status)
{
	uint64_t unlisted =
		status->failed > status->failure_count ? status->failed - status->failure_count : 0;
	size_t stopped = count_failures(status, WG_REASON_STOPPED);

	if (stopped && unlisted)
		fprintf(out, "  and %" PRIu64 " more jobs were stopped or failed\n",
		        stopped + unlisted);
	else if (stopped)
		fprintf(out, "  and %zu job%s stopped\n", stopped,
		        stopped == 1 ? " was" : "s were");
	else if (unlisted)
		fprintf(out, "  and %" PRIu64 " more\n", unlisted);
}

void print_failures(FILE *out, const wg_status *status)
{
	struct layout layout = {0};

	for (size_t i = 0; i < status->failure_count; i++) {
		if (status->failures[i]->reason != WG_REASON_STOPPED)
			make_room(&layout, status->failures[i]->pid, status->failures[i]->label);
	}
	for (size_t i = 0; i < status->failure_count; i++) {
		if (status->failures[i]->reason == WG_REASON_STOPPED)
			continue;
		begin_line(out, layout, status->failures[i]->pid, status->failures[i]->label);
		print_cause(out, status->failures[i]);
	}
	sum_up_the_rest(out, status);
}

static void print_hold(FILE *out, pid_t pid, enum wg_type type, const wg_holder_info *holder,
                       const char *label)
{
	fprintf(out, "  pid %d  holds ", (int)pid);
	if (type == WG_TYPE_MUTEX)
		fputs(holder->shared ? "it shared" : "it exclusively", out);
	else
		fprintf(out, "%" PRIu32 " %s%s", holder->count,
		        type == WG_TYPE_SEM ? "permit" : "lock", plural(holder->count));
	if (holder->elapsed_ns >= 0)
		fprintf(out, " for %s", format_duration(holder->elapsed_ns).text);
	if (procfs_is_suspended(pid))
		fputs(", suspended", out);
	if (*label)
		fputs(": ", out);
	print_escaped(out, label);
}

static void print_holder(FILE *out, enum wg_type type, const wg_holder_info *holder,
                         const struct orphans *orphans)
{
	if (!orphans->count) {
		print_hold(out, holder->pid, type, holder, holder->label);
		fputs(orphans->lender_gone
		              ? " (gone: an orphan that is hidden from here keeps it)\n"
		              : "\n",
		      out);
	}
	for (size_t i = 0; i < orphans->count; i++) {
		struct command_line line = procfs_command_line(orphans->pids[i]);

		print_hold(out, orphans->pids[i], type, holder, line.text);
		fputs(*holder->label ? " (orphan of: " : " (orphan", out);
		print_escaped(out, holder->label);
		fputs(")\n", out);
	}
}

void print_holders(FILE *out, const char *name, const wg_status *status)
{
	static const struct orphans none;
	struct orphans *orphans = orphans_find(name, status);

	for (size_t i = 0; i < status->holder_count; i++)
		print_holder(out, status->type, status->holders[i], orphans ? &orphans[i] : &none);
	orphans_free(orphans, status);
}

void print_waiting(FILE *out, const wg_status *status)
{
	for (size_t i = 0; i < status->waiting_count; i++) {
		struct command_line line = procfs_command_line(status->waiting[i]);

		fprintf(out, "  pid %d  is waiting%s", (int)status->waiting[i],
		        *line.text ? ": " : "");
		print_escaped(out, line.text);
		fputc('\n', out);
	}
}
