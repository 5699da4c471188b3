/* SPDX-License-Identifier: MIT */
/*
 * An SVG chart with a bar for each ratio to a peer that has an aim. It paints its own background,
 * because an image cannot know the colour of the page around it.
 */
#include <math.h>

#include "report.h"
#include "wording.h"

#define WIDTH     920
#define TOP       96
#define BOTTOM    36
#define LINE      19
#define MARGIN    16
#define PEER_X    290
#define AXIS_X    444
#define AXIS_SPAN 360
#define FIGURE_X  850
#define AXIS_LOW  (-2.0) /* powers of ten */
#define AXIS_HIGH 1.0

#define INK    "#1f2328"
#define FAINT  "#59636e"
#define GRID   "#d1d9e0"
#define STRIPE "#f3f5f7"
#define MET    "#1f6fc4" /* blue and orange, for eyes that confuse red and green */
#define MISSED "#c8500a"

static double position(double ratio)
{
	double power = fmin(fmax(log10(ratio), AXIS_LOW), AXIS_HIGH);

	return AXIS_X + AXIS_SPAN * (power - AXIS_LOW) / (AXIS_HIGH - AXIS_LOW);
}

static void draw_text(FILE *file, double x, int y, const char *colour, const char *attributes,
                      const char *text)
{
	fprintf(file, "<text x='%.1f' y='%d' fill='%s'%s>", x, y, colour, attributes);
	for (; *text; text++) {
		if (*text == '&' || *text == '<')
			fprintf(file, "&#%d;", *text);
		else
			fputc(*text, file);
	}
	fputs("</text>\n", file);
}

static void draw_box(FILE *file, double x, int y, double width, int height, const char *colour)
{
	fprintf(file, "<rect x='%.1f' y='%d' width='%.1f' height='%d' fill='%s'/>\n", x, y, width,
	        height, colour);
}

static const double ticks[] = {0.01, 0.03, 0.1, 0.3, 1, 3, 10};

static void draw_bar(FILE *file, int line, const struct row *row, const struct verdict *verdict)
{
	const char *colour = verdict->met ? MET : MISSED;
	const double even = position(1), end = position(verdict->figure);
	const int y = TOP + line * LINE, baseline = y + 14;

	if (line % 2 == 0)
		draw_box(file, MARGIN / 2.0, y, WIDTH - MARGIN, LINE, STRIPE);
	for (size_t i = 0; i < sizeof(ticks) / sizeof(*ticks); i++)
		draw_box(file, position(ticks[i]) - 0.5, y, 1, LINE, ticks[i] == 1 ? FAINT : GRID);
	draw_text(file, MARGIN, baseline, INK, row->headline ? " font-weight='bold'" : "",
	          row->title);
	draw_text(file, PEER_X, baseline, FAINT, "", verdict->against);
	draw_box(file, fmin(even, end), y + 4, fabs(even - end), LINE - 8, colour);
	draw_box(file, position(verdict->aim) - 1, y + 2, 2, LINE - 4, INK);
	draw_text(file, FIGURE_X, baseline, INK, " text-anchor='end'",
	          word_ratio(verdict->figure).text);
	draw_text(file, FIGURE_X + 10, baseline, colour, "", verdict->met ? "met" : "missed");
}

/* Returns how many bars there are. With no file it only counts them. */
static int draw_bars(FILE *file, const struct result *results)
{
	int line = 0;

	for (size_t i = 0; i < row_count; i++) {
		const struct verdicts verdicts = judge(results, i);

		for (size_t k = 0; k < verdicts.count; k++) {
			if (verdicts.each[k].basis != BASIS_PEER || !verdicts.each[k].aim)
				continue;
			if (file)
				draw_bar(file, line, &rows[i], &verdicts.each[k]);
			line++;
		}
	}
	return line;
}

void write_chart(FILE *file, const struct result *results, const struct settings *settings)
{
	const int height = TOP + draw_bars(NULL, results) * LINE + BOTTOM;

	fprintf(file,
	        "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' viewBox='0 0 %d %d'"
	        " font-family='Helvetica, Arial, sans-serif' font-size='12' role='img'>\n"
	        "<title>libwaitgroup beside its peers</title>\n"
	        "<rect x='0.5' y='0.5' width='%d' height='%d' rx='6' fill='#fff' stroke='%s'/>\n",
	        WIDTH, height, WIDTH, height, WIDTH - 1, height - 1, GRID);
	draw_text(file, MARGIN, 30, INK, " font-size='16' font-weight='bold'",
	          "libwaitgroup's time as a multiple of a peer's");
	draw_text(file, MARGIN, 52, FAINT, "",
	          settings->quick ? word_method(settings).text
	                          : "Left of 1 is faster. The black mark is the aim. A row that is "
	                            "not in bold shows the fastest of its peers.");
	draw_text(file, MARGIN, TOP - 8, FAINT, "", "Work");
	draw_text(file, PEER_X, TOP - 8, FAINT, "", "Peer");
	for (size_t i = 0; i < sizeof(ticks) / sizeof(*ticks); i++)
		draw_text(file, position(ticks[i]), TOP - 8, FAINT, " text-anchor='middle'",
		          format("%g×", ticks[i]).text);
	draw_bars(file, results);
	draw_text(file, MARGIN, height - 13, FAINT, "", word_machine().text);
	fputs("</svg>\n", file);
}
