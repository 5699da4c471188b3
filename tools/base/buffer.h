/* SPDX-License-Identifier: MIT */
/* A row of bytes that grows. */
#ifndef WGCTL_BUFFER_H
#define WGCTL_BUFFER_H

#include <stdbool.h>
#include <stddef.h>

/* Begin with zeros. */
struct buffer {
	char *bytes;
	size_t size;
	size_t capacity;
	bool has_failed; /* some append has found no memory */
};

/* Without memory it appends nothing, and returns false. */
bool buffer_append(struct buffer *buffer, const void *bytes, size_t size);

void buffer_drop_front(struct buffer *buffer, size_t size);
void buffer_free(struct buffer *buffer);

#endif
