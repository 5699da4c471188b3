/* SPDX-License-Identifier: MIT */
/* Cutting the bytes of a list into items. */
#ifndef WGCTL_LINES_H
#define WGCTL_LINES_H

#include <stdint.h>

#include "base/buffer.h"

#define LINE_MAX_BYTES ((size_t)1024 * 1024)

/* The caller sets the first three members, and leaves the rest zero. */
struct lines {
	char terminator; /* a newline or a NUL */
	/* It gets a string with no NUL in its `size` bytes, and returns false without memory. */
	bool (*take)(void *context, const char *item, size_t size);
	void *context;

	struct buffer partial;
	uint64_t complete; /* how many lines have ended */
};

/* A size of 0 is the end of the list. Returns 0, or complains and returns EXIT_ERROR. */
int lines_cut(struct lines *lines, const char *bytes, size_t size);

/* Makes it ready for the beginning of a list, with nothing to free. */
void lines_reset(struct lines *lines);

#endif
