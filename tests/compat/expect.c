/* SPDX-License-Identifier: MIT */
/* Checks and roles for programs that are cross-built, where Check is not at hand. */
#include "expect.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void expect_at(const char *file, int line, const char *text, int64_t actual, int64_t expected)
{
	if (actual == expected)
		return;
	fprintf(stderr, "%s:%d: %s is %" PRId64 ", not %" PRId64 "\n", file, line, text, actual,
	        expected);
	exit(1);
}

const wg_status *snapshot(const char *name)
{
	static wg_status *status;

	wg_status_free(status);
	EXPECT(wg_stat(name, &status), 0);
	return status;
}

int play_role(const struct role *roles, int argc, char *const *argv)
{
	for (const struct role *role = roles; argc > 1 && role->name; role++) {
		if (strcmp(role->name, argv[1]) == 0) {
			role->play(argc > 2 ? strtol(argv[2], NULL, 10) : 0);
			return 0;
		}
	}
	fprintf(stderr, "usage: %s ROLE [NUMBER]\nroles:", argv[0]);
	for (const struct role *role = roles; role->name; role++)
		fprintf(stderr, " %s", role->name);
	fputc('\n', stderr);
	return 2;
}
