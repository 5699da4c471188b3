/* SPDX-License-Identifier: MIT */
/* What each says of a job that failed, and of the whole run. */
#include "each/report.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/wait.h>

#include "output/error.h"
#include "output/text.h"

/* Of a longer item both ends are shown, so that a message has room for the cause. */
enum { ITEM_END = 256, CAUSE_SIZE = 440 };

static void describe_failed_start(const struct job *job, char cause[CAUSE_SIZE])
{
	const char *const program = job->site->pattern->words[0];
	const int error = job->start.error;

	if (error == E2BIG)
		snprintf(cause, CAUSE_SIZE, "it is too long for the kernel: %s (%s)",
		         strerror(error), remedy_for_exec(error));
	else if (error == ENOENT && strpbrk(program, " ="))
		snprintf(cause, CAUSE_SIZE,
		         "cannot run " QUOTED
		         ": %s (there is no shell: give each word by itself, and variables to env)",
		         program, strerror(error));
	else
		snprintf(cause, CAUSE_SIZE, "cannot run " QUOTED ": %s (%s)", program,
		         strerror(error),
		         job->start.exec_failed ? remedy_for_exec(error) : remedy_for(error));
}

static void describe(const struct job *job, char cause[CAUSE_SIZE])
{
	const struct ending *const ending = &job->ending;
	const int wait_status = job->tree.outcome.wait_status;

	if (ending->reason == WG_REASON_NOT_STARTED)
		describe_failed_start(job, cause);
	else if (ending->reason == WG_REASON_TIME_LIMIT)
		snprintf(cause, CAUSE_SIZE, "ran out of time%s",
		         ending->out_of_reach ? ", and could not be stopped" : "");
	else if (job->feed.lost && ending->status == EXIT_ERROR)
		snprintf(cause, CAUSE_SIZE, "its output was lost");
	else if (WIFSIGNALED(wait_status))
		snprintf(cause, CAUSE_SIZE, "died of signal %d: %s%s", WTERMSIG(wait_status),
		         strsignal(WTERMSIG(wait_status)),
		         ending->dumped_core ? " (core dumped)" : "");
	else
		snprintf(cause, CAUSE_SIZE, "exit status %d", ending->status);
}

void report_failed_job(const struct job *job)
{
	const struct buffer *const items = &job->batch.items;
	char cause[CAUSE_SIZE], tries[sizeof(" 4294967295 times")] = "";

	describe(job, cause);
	if (job->tries > 1)
		snprintf(tries, sizeof(tries), " %" PRIu32 " times", job->tries);
	for (size_t at = 0, length = 0; at < items->size; at += length + 1) {
		const char *const item = items->bytes + at;

		length = strlen(item);
		if (length <= (size_t)2 * ITEM_END)
			complain("'%s' failed%s: %s", item, tries, cause);
		else
			complain("'%.*s...%s' failed%s: %s", ITEM_END, item,
			         item + length - ITEM_END, tries, cause);
	}
}

static const wg_failure_info *find_cancel(const wg_status *status)
{
	for (size_t i = 0; i < status->failure_count; i++) {
		if (status->failures[i]->reason == WG_REASON_CANCEL)
			return status->failures[i];
	}
	return NULL;
}

void report_refusal(const char *name, wg_group *group)
{
	wg_status *status = NULL;

	if (wg_group_status(group, &status) != 0 || !status->failed) {
		complain("'%s' was canceled or had a failure, which has been cleared since", name);
	} else if (status->canceled) {
		const wg_failure_info *const cancel = find_cancel(status);
		const char *const label = cancel ? cancel->label : "";

		complain("'%s' was canceled%s%s", name, *label ? ": " : "", label);
	} else {
		complain("'%s' has a failure, at which --fail-fast stops (see 'wgctl status'; "
		         "'wgctl clear' forgets it)",
		         name);
	}
	wg_status_free(status);
}

void report_tally(const struct tally *tally, bool is_all)
{
	const uint64_t total = tally->succeeded + tally->failed + tally->stopped + tally->never_ran;
	char rest[96] = "";

	if (tally->stopped || tally->never_ran || !is_all)
		snprintf(rest, sizeof(rest), ", %" PRIu64 " %s stopped and %" PRIu64 " never ran",
		         tally->stopped, tally->stopped == 1 ? "was" : "were", tally->never_ran);
	complain("%" PRIu64 " of %" PRIu64 " item%s failed%s%s", tally->failed, total,
	         plural(total), rest, is_all ? "" : ", and the rest of the list was not read");
}
