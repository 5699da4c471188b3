/* SPDX-License-Identifier: MIT */
/* The reaper: a process between wgctl and the command, which tends the tree in wgctl's place. */
#ifndef WGCTL_REAPER_H
#define WGCTL_REAPER_H

#include "children/spawn.h"
#include "children/tree.h"

struct reaper {
	pid_t pid;     /* 0 if there is none */
	int socket;    /* the caller polls it for input, unless it is NO_FD */
	bool finished; /* it has reported the outcome */
};

/* The reaper works on its own copy of the tree, and holds the loan, if any, until it exits. */
struct start reaper_start(struct reaper *reaper, const struct launch *launch,
                          const struct tree *tree, int loan);

void reaper_pass_on(const struct reaper *reaper, const struct arrival *arrival);
void reaper_request_stop(const struct reaper *reaper);

enum reaper_state { REAPER_RUNNING, REAPER_FINISHED, REAPER_KILLED };

/*
 * Reaps every child that has ended, and copies what the reaper has reported to the tree: any miss,
 * and in the end the outcome.
 */
enum reaper_state reaper_collect(struct reaper *reaper, struct tree *tree);

#endif
