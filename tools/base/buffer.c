/* SPDX-License-Identifier: MIT */
/* A row of bytes that grows. */
#include "base/buffer.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

static bool grow(struct buffer *buffer, size_t more)
{
	if (more > SIZE_MAX / 4 || buffer->size > SIZE_MAX / 4)
		return false;

	const size_t capacity = 2 * (buffer->size + more);
	char *const larger = realloc(buffer->bytes, capacity);

	if (larger) {
		buffer->bytes = larger;
		buffer->capacity = capacity;
	}
	return larger != NULL;
}

bool buffer_append(struct buffer *buffer, const void *bytes, size_t size)
{
	if (size > buffer->capacity - buffer->size && !grow(buffer, size)) {
		buffer->has_failed = true;
		return false;
	}
	if (size > 0)
		memcpy(buffer->bytes + buffer->size, bytes, size);
	buffer->size += size;
	return true;
}

void buffer_drop_front(struct buffer *buffer, size_t size)
{
	buffer->size -= size;
	if (size > 0)
		memmove(buffer->bytes, buffer->bytes + size, buffer->size);
}

void buffer_free(struct buffer *buffer)
{
	free(buffer->bytes);
	*buffer = (struct buffer){0};
}
