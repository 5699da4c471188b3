/* SPDX-License-Identifier: MIT */
/* The command line. */
#ifndef BENCH_OPTIONS_H
#define BENCH_OPTIONS_H

#include "bench.h"

struct options {
	struct settings settings;
	bool list;
	const char *output;    /* a directory, or NULL */
	char *const *patterns; /* ended by NULL */
};

/* Exits after --help, or an error. */
struct options parse_options(int argc, char **argv);
bool selected(const struct options *options, const struct row *row);

#endif
