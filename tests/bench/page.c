/* SPDX-License-Identifier: MIT */
/* The report for users: Markdown tables and an SVG chart. It gives figures, and judges nothing. */
#include <math.h>

#include "bench.h"

/* The place of the fastest peer that works between processes, or 0 if none ran. */
static size_t fastest_peer(size_t index)
{
	const struct sample *medians = results[index].medians;
	size_t best = 0;

	for (size_t i = 1; rows[index].entrants[i].name; i++)
		if (medians[i].taken && !rows[index].entrants[i].for_scale &&
		    (!best || medians[i].of[TIME] < medians[best].of[TIME]))
			best = i;
	return best;
}

static const char *peer_name(size_t index)
{
	return rows[index].entrants[fastest_peer(index)].name;
}

/* The library's figure over its fastest peer's, or 0 if either is missing. */
static double ratio_of(size_t index)
{
	const struct sample *medians = results[index].medians;
	size_t peer = rows[index].entrants && medians->taken ? fastest_peer(index) : 0;

	return peer && medians[peer].of[TIME] > 0 ? medians->of[TIME] / medians[peer].of[TIME] : 0;
}

static void write_figures(FILE *file, const struct sample *sample)
{
	static const char *const labels[] = {"", ", CPU ", ", longest ", ", memory "};

	if (!sample->taken)
		fputs(sample->absent ? sample->absent : "not measured", file);
	for (enum figure figure = TIME; sample->taken && figure < FIGURES; figure++) {
		struct text words = word_figure(sample, figure);

		fprintf(file, "%s%s", *words.text ? labels[figure] : "", words.text);
		if (figure == TIME && sample->spread > 0)
			fprintf(file, " ±%.0f%%", 100 * sample->spread);
	}
}

static void write_row(FILE *file, size_t index)
{
	const struct row *row = &rows[index];

	fprintf(file, "| `%s` | %s | ", row->name, row->title);
	write_figures(file, results[index].medians);
	fputs(" | ", file);
	for (size_t i = 1; row->entrants[i].name; i++) {
		const char *mark = ratio_of(index) && i == fastest_peer(index) ? "**" : "";

		fprintf(file, "%s%s%s%s: ", i > 1 ? "<br>" : "", mark, row->entrants[i].name, mark);
		write_figures(file, &results[index].medians[i]);
	}
	fprintf(file, " | %s |\n", ratio_of(index) ? format("%.3g", ratio_of(index)).text : "");
}

void write_tables(FILE *file)
{
	const char *section = NULL;

	fprintf(file, "Measured on %s.\n", word_machine().text);
	for (size_t i = 0; i < row_count; i++) {
		section = rows[i].entrants ? section : rows[i].title;
		if (!rows[i].entrants || results[i].outcome == UNSELECTED)
			continue;
		if (section)
			fprintf(file,
			        "\n### %s\n\n| Row | Work | libwaitgroup | Peers | Ratio |\n"
			        "|---|---|---|---|---|\n",
			        section);
		section = NULL;
		write_row(file, i);
	}
}

void write_headlines(FILE *file)
{
	fputs("| Work | libwaitgroup | Fastest peer | Ratio |\n|---|---|---|---|\n", file);
	for (size_t i = 0; i < row_count; i++)
		if (rows[i].headline && ratio_of(i))
			fprintf(file, "| %s | %s | %s: %s | %.3g |\n", rows[i].title,
			        word_figure(results[i].medians, TIME).text, peer_name(i),
			        word_figure(&results[i].medians[fastest_peer(i)], TIME).text,
			        ratio_of(i));
}

enum { WIDTH = 1040, TOP = 72, LINE = 19, PEER_X = 450, AXIS_X = 610, DECADE = 120 };

#define TEXT "<text x='%.0f' y='%d' %s>%s</text>\n"
#define BOX  "<rect x='%.1f' y='%d' width='%.1f' height='%d' fill='%s'/>\n"

/* The axis is logarithmic, from 0.01 to 10. */
static double position(double ratio)
{
	return AXIS_X + DECADE * (2 + fmin(fmax(log10(ratio), -2), 1));
}

/* The chart paints its own background, because it cannot know the colour of the page around it. */
void write_chart(FILE *file)
{
	static const double ticks[] = {0.01, 0.03, 0.1, 0.3, 1, 3, 10};
	int bottom = TOP, y = TOP;

	for (size_t i = 0; i < row_count; i++)
		bottom += ratio_of(i) ? LINE : 0;
	fprintf(file,
	        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 %d %d' fill='#1f2328' "
	        "role='img'"
	        " font-family='Helvetica, Arial, sans-serif' font-size='12'>\n"
	        "<title>libwaitgroup beside its peers</title>\n" BOX TEXT TEXT,
	        WIDTH, bottom + 36, 0.0, 0, (double)WIDTH, bottom + 36, "#fff", 16.0, 30,
	        "font-size='16' font-weight='bold'",
	        "libwaitgroup's time as a multiple of its fastest peer's: left of 1 is faster",
	        16.0, bottom + 23, "", word_machine().text);
	for (size_t i = 0; i < COUNT(ticks); i++)
		fprintf(file, BOX TEXT, position(ticks[i]) - 0.5, TOP, 1.0, bottom - TOP, "#d1d9e0",
		        position(ticks[i]), TOP - 8, "text-anchor='middle'",
		        format("%g×", ticks[i]).text);
	for (size_t i = 0; i < row_count; i++) {
		const double ratio = ratio_of(i), even = position(1);

		if (!ratio)
			continue;
		/* The bars are blue and orange, for eyes that confuse red and green. */
		fprintf(file, BOX BOX TEXT TEXT TEXT, 8.0, y, WIDTH - 16.0, 1, "#eceff2",
		        fmin(even, position(ratio)), y + 4, fabs(even - position(ratio)), LINE - 8,
		        ratio <= 1 ? "#1f6fc4" : "#c8500a", 16.0, y + 14,
		        rows[i].headline ? "font-weight='bold'" : "", rows[i].title, (double)PEER_X,
		        y + 14, "", peer_name(i), WIDTH - 16.0, y + 14, "text-anchor='end'",
		        format("%.3g", ratio).text);
		y += LINE;
	}
	fputs("</svg>\n", file);
}
