/* SPDX-License-Identifier: MIT */
/* The process that runs all the jobs of each, from one event loop. */
#ifndef WGCTL_SUPERVISOR_H
#define WGCTL_SUPERVISOR_H

#include "children/signals.h"
#include "each/work.h"

/*
 * `lifeline` reads end of file when the process that stands by has been killed. Returns the exit
 * status, which is 128 plus SIGINT after a Ctrl-C.
 */
int supervise(struct work *work, struct signals *signals, int lifeline);

#endif
