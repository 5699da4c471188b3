/* SPDX-License-Identifier: MIT */
/* Creating the process that runs a user's command. */
#ifndef WGCTL_SPAWN_H
#define WGCTL_SPAWN_H

#include <sys/resource.h>
#include <sys/types.h>

#include "children/signals.h"

struct launch {
	char *const *argv;
	struct signals *signals;
	int loan;      /* a close-on-exec descriptor that the command inherits, or NO_FD */
	int input;     /* what replaces standard input, or NO_FD */
	int output[2]; /* what replaces standard output and error, or NO_FD */
	char *const *environment;              /* NULL for wgctl's own */
	const struct rlimit *descriptor_limit; /* NULL for wgctl's own */
};

struct start {
	pid_t pid;        /* 0 if the command was not started */
	int error;        /* then the errno */
	bool exec_failed; /* and whether it is that of execvp() */
};

/* Returns once the command has been executed. It is killed if the calling thread dies. */
struct start spawn(const struct launch *launch);

#endif
