/* SPDX-License-Identifier: MIT */
/* The table of objects that list prints and watch keeps on the screen. */
#include "output/table.h"

#include <inttypes.h>

#include "output/text.h"

enum column { NAME, TYPE, COUNT, ACTIVE, WAITERS, FAILED, STATE, COLUMNS };

enum { GAP = 2, NAME_MIN = 12, STATE_MIN = 10, ALIGNED_NAME_MAX = 48 };

struct row {
	const char *cells[COLUMNS];
	char numbers[COLUMNS][sizeof("18446744073709551615")];
	enum colour colour;
};

/* A column of width 0 is left out. */
struct layout {
	size_t widths[COLUMNS];
};

static const struct row heading = {
	.cells = {"NAME", "TYPE", "COUNT", "ACTIVE", "WAITERS", "FAILED", "STATE"},
	.colour = BOLD,
};

const char *state_of(const wg_status *status)
{
	if (status->canceled)
		return "canceled";
	if (status->failed)
		return "failed";
	if (status->task_count)
		return "running";
	if (status->holder_count)
		return status->holders[0]->shared && status->type == WG_TYPE_MUTEX ? "shared"
		                                                                   : "held";
	if (status->owner_died)
		return "owner-died";
	return status->type == WG_TYPE_GROUP && status->count ? "pending" : "idle";
}

static void set_number(struct row *row, enum column column, uint64_t number)
{
	snprintf(row->numbers[column], sizeof(row->numbers[column]), "%" PRIu64, number);
	row->cells[column] = row->numbers[column];
}

static void fill_row(struct row *row, const struct entry *entry)
{
	const wg_status *status = entry->status;

	*row = (struct row){.cells = {entry->name, "-", "-", "-", "-", "-"}, .colour = RED};
	if (!status) {
		row->cells[STATE] = entry_problem(entry);
		return;
	}
	row->cells[TYPE] = type_keyword(status->type);
	row->cells[STATE] = state_of(status);
	if (status->type != WG_TYPE_MUTEX)
		set_number(row, COUNT, (uint64_t)status->count);
	set_number(row, ACTIVE, status->task_count + status->holder_count);
	set_number(row, WAITERS, status->waiters);
	if (status->type == WG_TYPE_GROUP)
		set_number(row, FAILED, status->failed);
	if (!status->failed && !status->owner_died)
		row->colour = status->task_count || status->holder_count ? GREEN : PLAIN;
}

static void make_room(struct layout *layout, const struct row *row)
{
	for (enum column column = NAME; column < COLUMNS; column++) {
		size_t width = escaped_width(row->cells[column]);

		if (width > layout->widths[column])
			layout->widths[column] = width;
	}
}

static struct layout measure(const struct survey *survey, size_t rows)
{
	struct layout layout = {0};
	struct row row;

	make_room(&layout, &heading);
	for (size_t i = 0; i < rows; i++) {
		fill_row(&row, &survey->entries[i]);
		make_room(&layout, &row);
	}
	return layout;
}

static void print_row(FILE *out, const struct layout *layout, const struct row *row)
{
	for (enum column column = NAME; column < STATE; column++) {
		print_padded(out, row->cells[column], layout->widths[column]);
		fprintf(out, "%*s", GAP, "");
	}
	fprintf(out, "%s\n", row->cells[STATE]);
}

void table_print(FILE *out, const struct survey *survey)
{
	struct layout layout = measure(survey, survey->count);
	struct row row;

	if (layout.widths[NAME] > ALIGNED_NAME_MAX)
		layout.widths[NAME] = ALIGNED_NAME_MAX;
	print_row(out, &layout, &heading);
	for (size_t i = 0; i < survey->count; i++) {
		fill_row(&row, &survey->entries[i]);
		print_row(out, &layout, &row);
	}
}

static size_t width_after_name(const struct layout *layout)
{
	size_t width = 0;

	for (enum column column = TYPE; column < COLUMNS; column++)
		width += layout->widths[column] ? GAP + layout->widths[column] : 0;
	return width;
}

/* Shortens the names and the states, and then gives up the columns that say least. */
static void fit(struct layout *layout, size_t width)
{
	static const enum column expendable[] = {TYPE, WAITERS, ACTIVE, FAILED, STATE, COUNT};
	size_t *name = &layout->widths[NAME];
	size_t needed = *name < NAME_MIN ? *name : NAME_MIN;

	if (layout->widths[STATE] > STATE_MIN && needed + width_after_name(layout) > width)
		layout->widths[STATE] = STATE_MIN;
	for (size_t i = 0; i < LENGTH(expendable) && needed + width_after_name(layout) > width; i++)
		layout->widths[expendable[i]] = 0;
	if (*name > width - width_after_name(layout))
		*name = width - width_after_name(layout);
}

static void draw_row(FILE *out, const struct layout *layout, const struct row *row)
{
	size_t padding = 0;

	fputs(colour_on(row->colour), out);
	for (enum column column = NAME; column < COLUMNS; column++) {
		size_t width = layout->widths[column];

		if (width) {
			fprintf(out, "%*s", (int)padding, "");
			padding = GAP + width - print_clipped(out, row->cells[column], width);
		}
	}
	fprintf(out, "%s" ERASE_TO_LINE_END, colour_off(row->colour));
}

static void draw_task(FILE *out, const wg_task_info *task, size_t width)
{
	char line[WG_LABEL_MAX + 48];

	snprintf(line, sizeof(line), "  %6s  %s", format_duration(task->elapsed_ns).text,
	         *task->label ? task->label : "(no label)");
	print_clipped(out, line, width);
}

/* Draws as many of an entry's tasks as fit in that many rows, and returns how many it used. */
static size_t draw_tasks(FILE *out, const struct entry *entry, size_t rows, size_t width)
{
	const size_t count = entry->status ? entry->status->task_count : 0;
	const size_t used = count < rows ? count : rows;
	char more[sizeof("  and 18446744073709551615 more")];

	for (size_t i = 0; i < used; i++) {
		fputc('\n', out);
		snprintf(more, sizeof(more), "  and %zu more", count - i);
		if (i > 0 && i == used - 1 && used < count)
			print_clipped(out, more, width);
		else
			draw_task(out, entry->status->tasks[i], width);
		fputs(ERASE_TO_LINE_END, out);
	}
	return used;
}

static size_t count_with_tasks(const struct survey *survey, size_t from)
{
	size_t count = 0;

	for (size_t i = from; i < survey->count; i++)
		count += survey->entries[i].status && survey->entries[i].status->task_count;
	return count;
}

void table_draw(FILE *out, struct survey *survey, struct terminal_size size)
{
	/* Erasing from the last column would take that column's character with it. */
	size_t width = size.columns - 1;
	size_t room = size.rows - 1;
	size_t rows = survey->count <= room ? survey->count : room - (room > 0);

	if (rows < survey->count)
		survey_put_busy_first(survey);

	struct layout layout = measure(survey, rows);
	size_t spare = rows < survey->count ? 0 : room - rows;
	struct row row;

	fit(&layout, width);
	fputs(CURSOR_HOME, out);
	draw_row(out, &layout, &heading);
	for (size_t i = 0; i < rows; i++) {
		fill_row(&row, &survey->entries[i]);
		fputc('\n', out);
		draw_row(out, &layout, &row);
		/* The groups share the rows that no object needs. */
		if (spare > 0 && count_with_tasks(survey, i) > 0)
			spare -= draw_tasks(out, &survey->entries[i],
			                    spare / count_with_tasks(survey, i), width);
	}
	if (rows < survey->count && room > 0) {
		char more[sizeof("and 18446744073709551615 more")];

		snprintf(more, sizeof(more), "and %zu more", survey->count - rows);
		fputc('\n', out);
		print_clipped(out, more, width);
	}
	fputs(ERASE_TO_END, out);
}
