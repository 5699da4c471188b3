/* SPDX-License-Identifier: MIT */
/* The results as Markdown tables, a line for each row. */
#include "report.h"
#include "wording.h"

enum section { HEADLINE, UNDER_LOAD, AT_SCALE, SECTIONS };

static enum section section_of(const struct row *row)
{
	if (row->headline)
		return HEADLINE;
	return row->load.processes && !row->scene ? UNDER_LOAD : AT_SCALE;
}

static void write_figures(FILE *file, const struct figures *figures, enum unit unit)
{
	fputs(word_amount(figures->median.value, unit).text, file);
	if (figures->spread > 0)
		fprintf(file, " ±%.0f%%", 100 * figures->spread);
	if (figures->median.cpu > 0)
		fprintf(file, ", CPU %s", word_amount(figures->median.cpu, unit).text);
	if (figures->median.p99 > 0)
		fprintf(file, ", p99 %s", word_amount(figures->median.p99, unit).text);
}

static void write_peers(FILE *file, const struct row *row, const struct result *result)
{
	const char *separator = "";

	for (size_t i = 1; row->entrants[i].name; i++) {
		if (!result->figures[i].taken && !result->figures[i].absent)
			continue;
		fprintf(file, "%s%s: ", separator, row->entrants[i].name);
		if (result->figures[i].absent)
			fputs("not installed", file);
		else
			write_figures(file, &result->figures[i], row->unit);
		separator = "<br>";
	}
}

static void write_verdicts(FILE *file, const struct verdicts *verdicts, enum unit unit)
{
	const char *separator = "";

	for (size_t i = 0; i < verdicts->count; i++) {
		const struct verdict *verdict = &verdicts->each[i];

		if (!verdict->aim)
			continue;
		fprintf(file, "%s%s: %s", separator, word_verdict(verdict, unit).text,
		        verdict->met ? "met" : "**missed**");
		separator = "<br>";
	}
}

static void write_row(FILE *file, const struct result *results, size_t index)
{
	const struct row *row = &rows[index];
	const struct result *result = &results[index];
	const struct verdicts verdicts = judge(results, index);

	fprintf(file, "| `%s` | %s | ", row->name, row->title);
	if (result->outcome != OUTCOME_MEASURED) {
		fputs(result->outcome == OUTCOME_SKIPPED ? "skipped | | |\n" : "**failed** | | |\n",
		      file);
		return;
	}
	write_figures(file, &result->figures[0], row->unit);
	fputs(" | ", file);
	write_peers(file, row, result);
	fputs(" | ", file);
	write_verdicts(file, &verdicts, row->unit);
	fputs(" |\n", file);
}

void write_markdown(FILE *file, const struct result *results, const struct settings *settings)
{
	static const char *const titles[SECTIONS] = {"Headline", "Under load", "At scale"};

	fprintf(file, "Measured by `make bench` on %s.\n\n%s\n", word_machine().text,
	        word_method(settings).text);
	for (enum section section = HEADLINE; section < SECTIONS; section++) {
		size_t written = 0;

		for (size_t i = 0; i < row_count; i++) {
			if (results[i].outcome == OUTCOME_UNSELECTED ||
			    section_of(&rows[i]) != section)
				continue;
			if (written++ == 0)
				fprintf(file,
				        "\n### %s\n\n| Row | Work | libwaitgroup | Peers | Aim |\n"
				        "|---|---|---|---|---|\n",
				        titles[section]);
			write_row(file, results, i);
		}
	}
}
