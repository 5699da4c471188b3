/* SPDX-License-Identifier: MIT */
/* Puts figures and the conditions of a run into words, the same for every kind of report. */
#ifndef BENCH_WORDING_H
#define BENCH_WORDING_H

#include "verdict.h"

struct text {
	char text[640];
};

struct text format(const char *pattern, ...) __attribute__((format(printf, 1, 2)));

struct text word_amount(double amount, enum unit unit);
struct text word_ratio(double ratio);
/* Such as "0.81 × Go, aim 1.00", without the outcome. */
struct text word_verdict(const struct verdict *verdict, enum unit unit);
/* Processor, cores, kernel, C library and back end. */
struct text word_machine(void);
struct text word_method(const struct settings *settings);

#endif
