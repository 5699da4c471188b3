/* SPDX-License-Identifier: MIT */
/* The process that the user started, which stands by in case the supervisor is killed. */
#ifndef WGCTL_STANDBY_H
#define WGCTL_STANDBY_H

#include "each/work.h"

/* Opens the group and has the work done. Returns the exit status, in each process that it forks
 * too. */
int stand_by(struct work *work);

#endif
