/* SPDX-License-Identifier: MIT */
/* wgbench: reads the command line, measures the selected rows, and reports them. */
#include <fnmatch.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bench.h"

static const char help[] =
	"Usage: wgbench [OPTION...] [ROW...]\n"
	"Measures libwaitgroup beside its peers.\n\n"
	"A ROW is a name, the start of one up to a hyphen ('lock'), a shell pattern\n"
	"('*-200'), 'headline' for those that the README quotes, or 'level' for those\n"
	"whose target is another build's time. With none, every row runs.\n\n"
	"  -l, --list           name the rows, and run nothing\n"
	"  -r, --rounds N       samples of each entrant (9, 5 or 3, by the row)\n"
	"  -t, --time MS        length of a sample (40, and more in the slower rows)\n"
	"  -A, --against DIR    also run the library and wgctl that are built in DIR\n"
	"  -a, --alone          leave the peers out, for a profile\n"
	"  -q, --quick          only show that the rows run, at a small size\n"
	"  -o, --output DIR     write bench.md, headlines.md and bench.svg there\n"
	"  -h, --help\n\n"
	"Exits with 1 if a row's work was wrong. A missed target is not an error.";

struct settings settings = {.duration = 40 * MILLISECOND};
struct result *results;
static const char *output;
static bool listing;

static long number(long most, const char *option)
{
	char *end;
	long value = strtol(optarg, &end, 10);

	if (*end || value < 1 || value > most)
		fail("%s takes a number from 1 to %ld, not '%s'", option, most, optarg);
	return value;
}

static void parse_options(int argc, char **argv)
{
	static const struct option names[] = {
		{"list", 0, NULL, 'l'},    {"rounds", 1, NULL, 'r'}, {"time", 1, NULL, 't'},
		{"against", 1, NULL, 'A'}, {"alone", 0, NULL, 'a'},  {"quick", 0, NULL, 'q'},
		{"output", 1, NULL, 'o'},  {"help", 0, NULL, 'h'},   {0},
	};

	for (int option; (option = getopt_long(argc, argv, "lr:t:A:aqo:h", names, NULL)) != -1;) {
		listing |= option == 'l';
		settings.alone |= option == 'a';
		settings.quick |= option == 'q';
		if (option == 'r')
			settings.rounds = (uint32_t)number(ROUNDS_MAX, "--rounds");
		else if (option == 't')
			settings.duration = number(30000, "--time") * MILLISECOND;
		else if (option == 'A')
			settings.against = optarg;
		else if (option == 'o')
			must_libc(access(output = optarg, W_OK | X_OK), optarg);
		else if (option == 'h')
			exit(puts(help) < 0);
		else if (option == '?')
			fail("see 'wgbench --help'");
	}
	if (settings.quick) {
		settings.rounds = 1;
		settings.duration = 2 * MILLISECOND;
	}
}

static bool matches(const char *pattern, const struct row *row)
{
	if (strcmp(pattern, "headline") == 0)
		return row->headline;
	if (strcmp(pattern, "level") == 0)
		return row->targets->peer && strcmp(row->targets->peer, OTHER_BUILD) == 0;
	return fnmatch(pattern, row->name, 0) == 0 ||
	       fnmatch(format("%s-*", pattern).text, row->name, 0) == 0;
}

/* A selected row counts as failed until it has been measured. */
static void select_rows(const char *pattern)
{
	bool found = false;

	for (size_t i = 0; i < row_count; i++)
		if (rows[i].entrants && matches(pattern, &rows[i])) {
			results[i].outcome = FAILED;
			found = true;
		}
	if (!found)
		fail("no row matches '%s' (see 'wgbench --list')", pattern);
}

static void save(const char *name, void (*report)(FILE *file))
{
	struct text path = format("%s/%s", output, name);
	FILE *file = fopen(path.text, "we");

	if (file)
		report(file);
	must_libc(!file || ferror(file) ? -1 : fclose(file), path.text);
	printf("wrote %s\n", path.text);
}

int main(int argc, char **argv)
{
	bool sound = true;

	setvbuf(stdout, NULL, _IOLBF, 0);
	parse_options(argc, argv);
	results = share(row_count * sizeof(*results));
	for (int i = optind; i < argc || i == optind; i++)
		select_rows(i < argc ? argv[i] : "*");
	for (size_t i = 0; listing && i < row_count; i++)
		if (results[i].outcome != UNSELECTED)
			printf("%-22s %s\n", rows[i].name, rows[i].title);
	if (listing)
		return EXIT_SUCCESS;

	wg = builds[0] = load_build(beside_benchmark("../..").text);
	if (settings.against)
		builds[1] = load_build(settings.against);
	print_heading();
	for (size_t i = 0; i < row_count; i++) {
		if (results[i].outcome == UNSELECTED)
			continue;
		sound &= measure_row(i);
		print_row(i);
	}
	print_summary();
	if (output) {
		save("bench.md", write_tables);
		save("headlines.md", write_headlines);
		save("bench.svg", write_chart);
	}
	return sound ? EXIT_SUCCESS : EXIT_FAILURE;
}
