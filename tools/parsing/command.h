/* SPDX-License-Identifier: MIT */
/* An entry of the table of commands, which is ended by one without a name. */
#ifndef WGCTL_COMMAND_H
#define WGCTL_COMMAND_H

#include "base/request.h"

enum operands {
	NO_OPERANDS,
	ONE_NAME,
	SOME_NAMES,
	ANY_NAMES,
	NAME_AND_COUNT,
	NAME_AND_DELTA,
	NAME_AND_JOBS,
	NAME_AND_PROGRAM,
	PROGRAM_AND_ITEMS,
};

struct command {
	const char *name; /* one word, or two */
	int (*run)(const struct request *request);
	enum operands operands;
	uint64_t options;
	const char *summary;
	const char *example;
	const char *remarks; /* lines for --help, or NULL */
	const char *heading; /* in the overview, above this command and those that follow */
	const char *alias;
};

#endif
