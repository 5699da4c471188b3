/* SPDX-License-Identifier: MIT */
/* Checks and roles for programs that are cross-built, where Check is not at hand. */
#ifndef COMPAT_EXPECT_H
#define COMPAT_EXPECT_H

#include <stddef.h>
#include <stdint.h>
#include <waitgroup.h>

#define MILLISECONDS INT64_C(1000000)
#define PATIENCE     (60000 * MILLISECONDS)

#define EXPECT(actual, expected) \
	expect_at(__FILE__, __LINE__, #actual, (int64_t)(actual), (int64_t)(expected))

/* Exits with status 1, naming the place, unless the two are equal. */
void expect_at(const char *file, int line, const char *text, int64_t actual, int64_t expected);

/* A snapshot that stays valid until the next one. */
const wg_status *snapshot(const char *name);

struct role {
	const char *name;
	void (*play)(long number);
};

/* The whole of main() for `PROGRAM ROLE [NUMBER]`. A role without a name ends the table. */
int play_role(const struct role *roles, int argc, char *const *argv);

#endif
