/* SPDX-License-Identifier: MIT */
/* Keeping wgctl's own descriptors apart from those that it was given for the command. */
#ifndef WGCTL_DESCRIPTORS_H
#define WGCTL_DESCRIPTORS_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/resource.h>

#define NO_FD (-1)

/*
 * Moves a new close-on-exec descriptor off 0, 1 and 2, where it would pass for a standard stream
 * that was closed. A negative one is returned as it is, with errno untouched.
 */
int above_standard(int fd);

/* The same for both ends of a pipe or socket pair. On failure both are closed, and errno is set. */
bool both_above_standard(int ends[2]);

/* A close-on-exec pipe above the standard streams. On failure errno is set. */
bool open_pipe(int ends[2]);

/* Closes *fd unless it is NO_FD, and makes it NO_FD. */
void close_once(int *fd);

/* Raises the soft limit on descriptors to the hard one, and returns the limits as they were. */
struct rlimit raise_descriptor_limit(void);

/* Closes what came through exec, apart from standard output and error if they are to be kept. */
void close_inherited(bool keep_output);

void close_all_but(const int *kept, size_t count);

#endif
