/* SPDX-License-Identifier: MIT */
/* The three reports: a table for the terminal, a Markdown table, and a chart. */
#ifndef BENCH_REPORT_H
#define BENCH_REPORT_H

#include <stdio.h>

#include "bench.h"

/* terminal.c, on standard output. */
void print_heading(const struct settings *settings);
void print_row(const struct result *results, size_t index);
void print_summary(const struct result *results);

typedef void report_fn(FILE *file, const struct result *results, const struct settings *settings);

report_fn write_markdown; /* markdown.c */
report_fn write_chart;    /* chart.c */

#endif
