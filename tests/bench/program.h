/* SPDX-License-Identifier: MIT */
/* Finds other programs, and times them. */
#ifndef BENCH_PROGRAM_H
#define BENCH_PROGRAM_H

#include <limits.h>
#include <stdio.h>

#include "bench.h"

struct path {
	char text[PATH_MAX];
};

/* A name relative to the directory of this executable. */
struct path beside_benchmark(const char *name);
/* The text is empty if PATH has no such program. */
struct path find_program(const char *name);

/* From spawn to reap. The program must exit with this status. Output may be NULL to drop it. */
struct sample run_program(const char *const *arguments, int status, FILE *output);
/* An unnamed file in memory. */
FILE *new_output(void);

#endif
