/* SPDX-License-Identifier: MIT */
/* The table for the terminal, printed as the rows finish. */
#include <stdlib.h>

#include "report.h"
#include "wording.h"

#define BUSY_LOAD 1.0

void print_heading(const struct settings *settings)
{
	double load;

	if (getloadavg(&load, 1) == 1 && load >= BUSY_LOAD)
		printf("The load average is %.1f. Other work spoils these figures.\n", load);
	printf("%s\n%s\n\n  %-21s%10s%7s%10s%10s%8s%7s\n", word_machine().text,
	       word_method(settings).text, "", "median", "spread", "CPU", "p99", "ratio", "aim");
}

/* printf() would pad by bytes, and "µ" and "±" take two. */
static void print_cell(int width, struct text cell)
{
	for (const char *byte = cell.text; *byte; byte++)
		width += (*byte & 0xc0) == 0x80;
	printf(" %*s", width - 1, cell.text);
}

static struct text optional_time(double time)
{
	return time > 0 ? word_amount(time, UNIT_NANOSECONDS) : format("-");
}

static const char *word_outcome(const struct verdict *verdict)
{
	return verdict->met ? "met" : "MISSED";
}

static void print_figures(const struct figures *figures, enum unit unit)
{
	print_cell(10, word_amount(figures->median.value, unit));
	print_cell(7, figures->spread > 0 ? format("±%.0f%%", 100 * figures->spread) : format("-"));
	print_cell(10, optional_time(figures->median.cpu));
	print_cell(10, optional_time(figures->median.p99));
}

static void print_ratio(const struct verdict *verdict)
{
	print_cell(8, word_ratio(verdict->figure));
	if (verdict->aim)
		printf("%7.2f %s", verdict->aim, word_outcome(verdict));
}

void print_row(const struct result *results, size_t index)
{
	const struct row *row = &rows[index];
	const struct result *result = &results[index];
	const struct verdicts verdicts = judge(results, index);
	const struct verdict *verdict = verdicts.each; /* the peers' come first, in order */

	printf("%s: %s\n", row->name, row->title);
	if (result->outcome != OUTCOME_MEASURED) {
		puts(result->outcome == OUTCOME_SKIPPED ? "  skipped" : "  FAILED");
		return;
	}
	for (size_t i = 0; row->entrants[i].name; i++) {
		if (result->figures[i].absent)
			printf("  %-21s  skipped: not installed\n", row->entrants[i].name);
		if (!result->figures[i].taken)
			continue;
		printf("  %-21s", row->entrants[i].name);
		print_figures(&result->figures[i], row->unit);
		if (i > 0)
			print_ratio(verdict++);
		putchar('\n');
	}
	for (; verdict < verdicts.each + verdicts.count; verdict++) {
		if (verdict->basis == BASIS_GROWTH) {
			printf("  growth from %-46s", verdict->against);
			print_ratio(verdict);
		} else {
			printf("  %-58s%15s %s", "limit", word_amount(verdict->aim, row->unit).text,
			       word_outcome(verdict));
		}
		putchar('\n');
	}
}

void print_summary(const struct result *results)
{
	unsigned aims = 0, met = 0, failed = 0;

	putchar('\n');
	for (size_t i = 0; i < row_count; i++) {
		const struct verdicts verdicts = judge(results, i);

		failed += results[i].outcome == OUTCOME_FAILED;
		for (size_t k = 0; k < verdicts.count; k++) {
			const struct verdict *verdict = &verdicts.each[k];
			struct text ours =
				word_amount(results[i].figures[0].median.value, rows[i].unit);

			aims += verdict->aim > 0;
			met += verdict->aim > 0 && verdict->met;
			if (verdict->aim > 0 && !verdict->met)
				printf("missed  %-27s %s, %s\n", rows[i].name, ours.text,
				       word_verdict(verdict, rows[i].unit).text);
		}
	}
	printf("aims met: %u of %u; failed rows: %u\n", met, aims, failed);
}
