/* SPDX-License-Identifier: MIT */
/* watch: a live table on a terminal, a line for each change elsewhere. */
#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "commands/commands.h"
#include "output/error.h"
#include "output/table.h"
#include "output/text.h"

struct summary {
	char text[256];
};

static struct summary summarise(const struct entry *entry)
{
	const wg_status *status = entry->status;
	struct summary summary;
	char counts[160] = "";

	if (!status) {
		snprintf(summary.text, sizeof(summary.text), "%s", entry_problem(entry));
		return summary;
	}
	if (status->type == WG_TYPE_GROUP)
		snprintf(counts, sizeof(counts),
		         "count=%" PRId64 " running=%zu ended=%" PRIu64 " failed=%" PRIu64,
		         status->count, status->task_count, status->ended, status->failed);
	else if (status->type != WG_TYPE_MUTEX)
		snprintf(counts, sizeof(counts), "count=%" PRId64 " holders=%zu", status->count,
		         status->holder_count);
	else
		snprintf(counts, sizeof(counts), "holders=%zu", status->holder_count);
	snprintf(summary.text, sizeof(summary.text), "%s %s %s waiters=%" PRIu32,
	         type_keyword(status->type), state_of(status), counts, status->waiters);
	return summary;
}

static void print_line(const struct entry *entry)
{
	print_escaped(stdout, entry->name);
	printf(": %s\n", summarise(entry).text);
}

/* A merge: either both surveys are sorted, or they have the same names in the same order. */
static void print_changes(const struct survey *before, const struct survey *now)
{
	size_t was = 0;
	size_t is = 0;

	while (was < before->count || is < now->count) {
		int order = was == before->count ? 1 : -1;

		if (was < before->count && is < now->count)
			order = strcmp(before->entries[was].name, now->entries[is].name);
		if (order < 0)
			print_line(&(struct entry){before->entries[was].name, NULL, -ENOENT});
		else if (order > 0 || strcmp(summarise(&before->entries[was]).text,
		                             summarise(&now->entries[is]).text) != 0)
			print_line(&now->entries[is]);
		was += order <= 0;
		is += order >= 0;
	}
}

static bool reads_quit(int keyboard)
{
	char key = 0;
	const ssize_t size = read(keyboard, &key, 1);

	return size < 0 ? errno == EIO : size == 0 || key == 'q' || key == 'Q';
}

/* Returns an errno if the output has failed. A reader's leaving counts even if nothing changes. */
static int flush_and_rest(int64_t began, bool *quits)
{
	struct pollfd fds[] = {{.fd = STDOUT_FILENO}, {terminal_keyboard(), POLLIN, 0}};

	if (fflush(stdout) != 0 || ferror(stdout))
		return errno;
	if (poll(fds, LENGTH(fds), (int)(rest_after_refresh(began) / MILLISECOND)) <= 0)
		return 0;
	*quits = fds[1].revents && reads_quit(fds[1].fd);
	if (!fds[0].revents)
		return 0;
	if (fds[0].revents & POLLNVAL)
		return EBADF;
	raise(SIGPIPE);
	return EPIPE;
}

/* Ends only at an error, a signal or the key q. */
static int follow(const struct request *request, struct survey *now)
{
	static char frame[1 << 16]; /* a frame that is written at once does not flicker */
	bool draws = terminal_can_draw(STDOUT_FILENO);
	struct survey before = {0};
	int64_t began = clock_now();
	int output_error = 0;
	int result = 0;
	bool quits = false;

	setvbuf(stdout, frame, _IOFBF, sizeof(frame));
	if (draws) {
		terminal_want_keys();
		terminal_enter(STDOUT_FILENO, SCREEN_ALTERNATE CURSOR_HIDE,
		               CURSOR_SHOW SCREEN_NORMAL);
	}
	while (result == 0 && output_error == 0 && !quits) {
		if (draws)
			table_draw(stdout, now, terminal_size(STDOUT_FILENO));
		else
			print_changes(&before, now);
		output_error = flush_and_rest(began, &quits);
		survey_free(&before);
		before = *now;
		began = clock_now();
		result = survey_take(request, now);
	}
	survey_free(&before);
	if (draws)
		terminal_leave();
	if (quits)
		return 0;
	return output_error ? fail_output(output_error) : fail_directory(result);
}

int cmd_watch(const struct request *request)
{
	struct survey survey;
	int result = survey_take(request, &survey);
	int status = result == 0 ? 0 : fail_directory(result);

	/* An object may come and go later, but a name that is wrong at the start is a slip. */
	for (size_t i = 0; i < request->name_count && status == 0; i++) {
		if (survey.entries[i].error != 0)
			status = fail_object(request->names[i], ANY_TYPE, survey.entries[i].error);
	}
	if (status == 0)
		status = follow(request, &survey);
	survey_free(&survey);
	return status;
}
