/* SPDX-License-Identifier: MIT */
/* One line of the log: writing it as JSON, and reading it back. */
#ifndef WGCTL_RECORD_H
#define WGCTL_RECORD_H

#include <stdio.h>
#include <time.h>
#include <waitgroup.h>

#include "base/buffer.h"

struct record {
	const struct buffer *items; /* strings, one after another */
	int status;
	enum wg_reason reason;
	uint32_t tries;
	struct timespec started_at; /* this and the next are of the last try */
	int64_t elapsed_ns;
};

/* With its newline. */
void record_print(FILE *out, const struct record *record);

/*
 * Returns whether the line is one whole record, of a success. Its items then replace the buffer's
 * contents. The line is a string, with or without its newline.
 */
bool record_is_success(const char *line, struct buffer *items);

#endif
