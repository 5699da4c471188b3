/* SPDX-License-Identifier: MIT */
/* Writing to a descriptor that another program may have made non-blocking. */
#ifndef WGCTL_WRITE_H
#define WGCTL_WRITE_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

/* Whether a short message could be written without blocking. */
bool has_room(int fd);

/* Sleeps until a write would not block, or would fail. */
void await_room(int fd);

/* Writes at least one byte and returns how many, or returns -1 with errno set. */
ssize_t write_some(int fd, const char *bytes, size_t size);

/* Returns 0 or an errno. It is safe in a signal handler. */
int write_fully(int fd, const char *bytes, size_t size);

#endif
