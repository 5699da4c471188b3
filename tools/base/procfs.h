/* SPDX-License-Identifier: MIT */
/* Reading /proc: its directories of numbers, and what it says of a process. */
#ifndef WGCTL_PROCFS_H
#define WGCTL_PROCFS_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

#include "base/shortener.h"

/* Unlike a DIR it allocates nothing, so it is safe after a fork() among several threads. */
struct listing {
	int fd;
	size_t next;
	size_t size;
	char entries[2048];
};

/* The path is relative to the directory, as for openat(). */
bool listing_open(struct listing *listing, int directory, const char *path);

/* The next number, or -1 after the last. */
int listing_next(struct listing *listing);

void listing_close(struct listing *listing);

/*
 * Opens /proc/PID/FILE for reading, close-on-exec, and returns as open() does. The descriptor
 * stands for that process even if its pid is reused.
 */
int procfs_open(pid_t pid, const char *file);

/* Fields of /proc/PID/stat, numbered as in proc(5). */
enum stat_field {
	STAT_STATE = 3,
	STAT_PARENT = 4,
	STAT_THREADS = 20,
	STAT_STARTED = 22,
	STAT_ENV_START = 50,
	STAT_ENV_END = 51,
};

/* The rest of the line from that field on. It is empty if the line is NULL or too short. */
const char *stat_field(const char *line, enum stat_field number);

struct command_line {
	char text[WG_LABEL_MAX + 1];
};

/* Its words with spaces between them, as a label. It is empty if it cannot be read. */
struct command_line procfs_command_line(pid_t pid);

/* Whether the process is stopped, or is a wgctl that stands by a command that is. */
bool procfs_is_suspended(pid_t pid);

/* For the file "." of a process. Once it has been reaped, these give false and 0. */
bool read_pids(int directory, pid_t *pid, pid_t *parent);
pid_t parent_of(int directory);

#endif
