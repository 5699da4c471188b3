/* SPDX-License-Identifier: MIT */
/* The command line. */
#include "options.h"

#include <fnmatch.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "process.h"

#define DEFAULT_DURATION 40 /* milliseconds */
#define QUICK_DURATION   2
#define DURATION_MAX     30000

static void print_help(void)
{
	printf("Usage: wgbench [OPTION...] [ROW...]\n"
	       "Measures libwaitgroup beside its peers.\n\n"
	       "A ROW is a name, the start of one up to a hyphen ('lock'), a shell pattern\n"
	       "('*-crowd'), or 'headline'. With none, every row runs.\n\n"
	       "  -l, --list        name the rows, and run nothing\n"
	       "  -r, --rounds N    samples of each entrant (9 in the headline rows, else 5 or 3)\n"
	       "  -t, --time MS     length of a sample (%d)\n"
	       "  -a, --alone       leave the peers out, for a profile\n"
	       "  -q, --quick       only show that the rows run, at a small size\n"
	       "  -o, --output DIR  write bench.md and bench.svg there\n"
	       "  -h, --help\n\n"
	       "Exits with 1 if a row's work was wrong. A missed aim is not an error.\n",
	       DEFAULT_DURATION);
}

static long number(const char *text, long most, const char *option)
{
	char *end;
	long value = strtol(text, &end, 10);

	if (*end || value < 1 || value > most)
		fail("%s takes a number from 1 to %ld, not '%s'", option, most, text);
	return value;
}

static bool matches(const char *pattern, const struct row *row)
{
	size_t length = strlen(pattern);

	if (strcmp(pattern, "headline") == 0)
		return row->headline;
	return fnmatch(pattern, row->name, 0) == 0 ||
	       (strncmp(pattern, row->name, length) == 0 && row->name[length] == '-');
}

bool selected(const struct options *options, const struct row *row)
{
	for (char *const *pattern = options->patterns; *pattern; pattern++)
		if (matches(*pattern, row))
			return true;
	return !options->patterns[0];
}

static void require_match(const char *pattern)
{
	for (size_t i = 0; i < row_count; i++)
		if (matches(pattern, &rows[i]))
			return;
	fail("no row matches '%s' (see 'wgbench --list')", pattern);
}

struct options parse_options(int argc, char **argv)
{
	static const struct option names[] = {
		{"list", no_argument, NULL, 'l'},       {"rounds", required_argument, NULL, 'r'},
		{"time", required_argument, NULL, 't'}, {"alone", no_argument, NULL, 'a'},
		{"quick", no_argument, NULL, 'q'},      {"output", required_argument, NULL, 'o'},
		{"help", no_argument, NULL, 'h'},       {0},
	};
	struct options options = {.settings.duration = DEFAULT_DURATION * MILLISECOND};
	struct settings *settings = &options.settings;

	for (int option; (option = getopt_long(argc, argv, "lr:t:aqo:h", names, NULL)) != -1;) {
		switch (option) {
		case 'l':
			options.list = true;
			break;
		case 'r':
			settings->rounds = (uint32_t)number(optarg, ROUNDS_MAX, "--rounds");
			break;
		case 't':
			settings->duration = number(optarg, DURATION_MAX, "--time") * MILLISECOND;
			break;
		case 'a':
			settings->alone = true;
			break;
		case 'q':
			settings->quick = true;
			settings->rounds = 1;
			settings->duration = QUICK_DURATION * MILLISECOND;
			break;
		case 'o':
			must_libc(access(optarg, W_OK | X_OK), optarg);
			options.output = optarg;
			break;
		case 'h':
			print_help();
			exit(EXIT_SUCCESS);
		default:
			fail("see 'wgbench --help'");
		}
	}
	options.patterns = argv + optind;
	for (int i = optind; i < argc; i++)
		require_match(argv[i]);
	return options;
}
