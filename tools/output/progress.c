/* SPDX-License-Identifier: MIT */
/*
 * --progress, on standard error: a bar on a terminal, a line for each change elsewhere.
 *
 * Jobs write to the same terminal, and most do so without wgctl in between. So the bar has the last
 * row to itself: only the rows above it scroll, and the cursor is put back where the jobs left it.
 */
#include "output/progress.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/common.h"
#include "base/write.h"
#include "output/terminal.h"
#include "output/text.h"

enum { BAR_MIN = 10, BAR_MAX = 40, BAR_FRAME = sizeof("[] ") - 1, LINE_SIZE = 192 };

#define GIVE_BACK_LAST_ROW \
	CURSOR_SAVE SCROLL_ALL_ROWS CURSOR_TO_LAST_ROW ERASE_TO_LINE_END CURSOR_RESTORE CURSOR_SHOW

struct progress {
	int64_t began;
	int64_t last_end; /* when the number of finished units was last seen to change */
	int64_t due;
	struct totals shown;
	bool has_shown;
	bool draws;
	struct terminal_size size; /* at the last refresh */
	count_fn *count;
	void *context;
};

struct progress *progress_new(count_fn *count, void *context)
{
	struct progress *progress = malloc(sizeof(*progress));

	if (progress)
		*progress = (struct progress){.began = clock_now(),
		                              .draws = terminal_can_spare_a_row(STDERR_FILENO),
		                              .count = count,
		                              .context = context};
	return progress;
}

void progress_free(struct progress *progress)
{
	free(progress);
}

static uint64_t all_units(const struct totals *totals)
{
	return totals->finished + totals->running + totals->pending;
}

/* Supposes that the rest goes at the pace so far. Returns 0 if there is no telling. */
static int64_t time_left(const struct progress *progress)
{
	const struct totals *totals = &progress->shown;
	const double longest = 9999.0 * 3600 * (double)SECOND;

	if (totals->total != TOTAL_KNOWN || totals->finished == 0)
		return 0;

	/* The time up to the last end gives the pace, so that the figure falls between two ends. */
	const double whole = (double)(progress->last_end - progress->began) *
	                     (double)all_units(totals) / (double)totals->finished;
	const double left = whole - (double)(clock_now() - progress->began);

	return left < (double)SECOND / 10 || left > longest || totals->running == 0 ? 0
	                                                                            : (int64_t)left;
}

/* Uses initials if the words would take more than width columns. */
static size_t describe(const struct progress *progress, size_t width, char line[LINE_SIZE])
{
	const struct totals *totals = &progress->shown;
	const char *more = totals->total == TOTAL_GROWING ? "+" : "";
	const int64_t left_ns = time_left(progress);
	const struct duration_text elapsed = format_duration(clock_now() - progress->began);
	char left[sizeof(struct duration_text) + sizeof(" left")] = "";

	if (left_ns > 0)
		snprintf(left, sizeof(left), "%s left", format_duration(left_ns).text);
	snprintf(line, LINE_SIZE,
	         "%" PRIu64 "/%" PRIu64 "%s finished, %" PRIu64 " running, %" PRIu64
	         " failed, %s%s%s",
	         totals->finished, all_units(totals), more, totals->running, totals->failed,
	         elapsed.text, *left ? ", " : "", left);
	if (strlen(line) > width)
		snprintf(line, LINE_SIZE, "%" PRIu64 "/%" PRIu64 "%s %" PRIu64 "r %" PRIu64 "f %s",
		         totals->finished, all_units(totals), more, totals->running, totals->failed,
		         *left ? left : elapsed.text);
	return strlen(line);
}

static void draw_bar(FILE *out, const struct totals *totals, size_t width)
{
	enum colour colour = totals->failed ? RED : GREEN;
	uint64_t all = all_units(totals);
	uint64_t filled = all                              ? totals->finished * width / all
	                  : totals->total == TOTAL_GROWING ? 0
	                                                   : width;

	fprintf(out, "[%s", colour_on(colour));
	for (size_t i = 0; i < width; i++)
		fputc(i < filled ? '#' : '-', out);
	fprintf(out, "%s] ", colour_off(colour));
}

static void draw_row(FILE *out, const struct progress *progress, size_t columns)
{
	/* Some terminals wrap as soon as the last column is written. */
	size_t width = columns - 1;
	char line[LINE_SIZE];
	size_t length = describe(progress, width, line);

	if (width >= length + BAR_FRAME + BAR_MIN) {
		size_t room = width - length - BAR_FRAME;

		/* In steps, so that the bar does not jitter as the numbers grow. */
		draw_bar(out, &progress->shown, room > BAR_MAX ? BAR_MAX : room - room % BAR_MIN);
	}
	print_clipped(out, line, width);
	fputs(ERASE_TO_LINE_END, out);
}

/*
 * Each frame claims the last row anew, since a resize or a Ctrl-Z gives it back. It is one write,
 * so that no job's output comes while the cursor is away.
 */
static void draw_frame(struct progress *progress)
{
	const struct terminal_size size = terminal_size(STDERR_FILENO);
	char frame[4 * LINE_SIZE] = "";
	FILE *out = fmemopen(frame, sizeof(frame) - 1, "w");

	if (!out)
		return;
	/* A step down and up again leaves a row free below the cursor. */
	fputs(CURSOR_SAVE SCROLL_ALL_ROWS CURSOR_RESTORE CURSOR_DOWN, out);
	/* A resize leaves the old bar somewhere down there. */
	if (size.rows != progress->size.rows || size.columns != progress->size.columns)
		fputs(CURSOR_SAVE "\r" ERASE_TO_END CURSOR_RESTORE, out);
	fprintf(out, CURSOR_UP CURSOR_SAVE SCROLL_FIRST_ROWS CURSOR_TO_LAST_ROW, size.rows - 1);
	draw_row(out, progress, size.columns);
	fputs(CURSOR_RESTORE, out);
	fclose(out);
	write_fully(STDERR_FILENO, frame, strlen(frame));
	progress->size = size;
}

/* A row's worth of spaces wraps only if a job has left a line unfinished, and so spares that. */
static void draw_final_row(const struct progress *progress)
{
	const size_t columns = terminal_size(STDERR_FILENO).columns;

	fprintf(stderr, "%*s\r", (int)columns, "");
	draw_row(stderr, progress, columns);
	fputc('\n', stderr);
}

static void show(struct progress *progress)
{
	const struct totals totals = progress->count(progress->context);
	const struct totals *shown = &progress->shown;
	const bool changed = totals.finished != shown->finished ||
	                     totals.running != shown->running || totals.pending != shown->pending ||
	                     totals.failed != shown->failed || totals.total != shown->total;
	char line[LINE_SIZE];

	if (totals.finished != shown->finished)
		progress->last_end = clock_now();
	progress->shown = totals;
	if (progress->draws) {
		if (!progress->has_shown)
			terminal_enter(STDERR_FILENO, CURSOR_HIDE, GIVE_BACK_LAST_ROW);
		draw_frame(progress);
	} else if (changed || !progress->has_shown) {
		describe(progress, LINE_SIZE, line);
		fprintf(stderr, "%s\n", line);
	}
	progress->has_shown = true;
}

int64_t progress_refresh(struct progress *progress)
{
	int64_t now = clock_now();

	if (now >= progress->due) {
		show(progress);
		progress->due = deadline_after(rest_after_refresh(now));
	}
	return time_until(progress->due);
}

void progress_finish(struct progress *progress)
{
	show(progress);
	if (progress->draws) {
		terminal_leave();
		draw_final_row(progress);
	}
}

void progress_abandon(void)
{
	if (terminal_can_spare_a_row(STDERR_FILENO))
		write_fully(STDERR_FILENO, GIVE_BACK_LAST_ROW, strlen(GIVE_BACK_LAST_ROW));
}
