/* SPDX-License-Identifier: MIT */
/* --help and --version. */
#include "parsing/help.h"

#include <stdio.h>

#include "output/error.h"
#include "parsing/options.h"

enum { SUMMARY_COLUMN = 29 };

static const char *const synopses[] = {
	[NO_OPERANDS] = "",
	[ONE_NAME] = " NAME",
	[SOME_NAMES] = " NAME...",
	[ANY_NAMES] = " [NAME...]",
	[NAME_AND_COUNT] = " NAME [COUNT]",
	[NAME_AND_DELTA] = " NAME [DELTA]",
	[NAME_AND_JOBS] = " NAME [N]",
	[NAME_AND_PROGRAM] = " NAME [--] COMMAND [ARG...]",
	[PROGRAM_AND_ITEMS] = " [--] COMMAND [ARG...] [::: ITEM...]",
};

/* For the commands that run a program, the overview has less room. */
static const char *const short_synopses[LENGTH(synopses)] = {
	[NAME_AND_PROGRAM] = " NAME COMMAND...",
	[PROGRAM_AND_ITEMS] = " COMMAND...",
};

static const char *const headings[SECTIONS] = {
	[GENERAL] = "Options",          [STARTING] = "Waiting for a turn", [STOPPING] = "Ending",
	[STREAMS] = "Input and output", [COMMON] = "For every command",
};

static void print_summary(int column, const char *summary)
{
	if (column + 2 > SUMMARY_COLUMN) {
		putchar('\n');
		column = 0;
	}
	printf("%*s%s\n", SUMMARY_COLUMN - column, "", summary);
}

static void print_option(const struct option *option)
{
	int column = option->letter ? printf("  -%c, %s", option->letter, option->name)
	                            : printf("      %s", option->name);

	if (option->value)
		column += printf(" %s", option->value);
	print_summary(column, option->summary);
}

/* Only the commands that run a program have enough options to need every heading. */
static void print_options(uint64_t bits, bool grouped)
{
	const char *heading = NULL;

	for (const struct option *option = options; option->name; option++) {
		const char *own =
			headings[grouped || option->section == COMMON ? option->section : GENERAL];

		if (!(option->bit & bits) || !option->summary)
			continue;
		if (own != heading)
			printf("\n%s:\n", own);
		heading = own;
		print_option(option);
	}
}

static void print_overview(const struct command *commands)
{
	puts("Usage: wgctl COMMAND [OPTION...] [ARG...]\n"
	     "Named wait groups, mutexes and semaphores that survive kill -9.");
	for (const struct command *command = commands; command->name; command++) {
		const char *synopsis = short_synopses[command->operands];

		if (!synopsis)
			synopsis = synopses[command->operands];
		if (command->heading)
			printf("\n%s:\n", command->heading);
		print_summary(printf("  %s%s", command->name, synopsis), command->summary);
	}
	print_options(COMMON_OPTIONS, false);
	puts("\nExit status: 0 success, 1 a task failed, 124 timed out, 125 wgctl's own error,\n"
	     "126 and 127 the command could not be run or found; otherwise the command's.\n"
	     "See 'wgctl COMMAND --help' and wgctl(1).");
}

int print_help(const struct command *commands, const struct command *command)
{
	if (command) {
		printf("Usage: wgctl %s [OPTION...]%s\n  %s\n", command->name,
		       synopses[command->operands], command->summary);
		if (command->remarks)
			printf("\n%s\n", command->remarks);
		print_options(command->options | COMMON_OPTIONS,
		              short_synopses[command->operands] != NULL);
		printf("\nExample:\n  %s\n", command->example);
	} else {
		print_overview(commands);
	}
	return 0;
}

int print_version(void)
{
	const char *reason;
	int backend = wg_backend(&reason);

	printf("wgctl %d.%d.%d (libwaitgroup %s)\n", WG_VERSION_MAJOR, WG_VERSION_MINOR,
	       WG_VERSION_PATCH, wg_version());
	if (backend < 0)
		return fail_backend(reason);
	printf("back end: %s (%s)\n", backend == WG_BACKEND_IO_URING ? "io_uring" : "futex",
	       reason);
	return 0;
}
