/* SPDX-License-Identifier: MIT */
/* The commands that run a user's program. Each returns wgctl's exit status. */
#ifndef WGCTL_JOBS_H
#define WGCTL_JOBS_H

#include "base/request.h"

int cmd_lock(const struct request *request);
int cmd_run(const struct request *request);
int cmd_sem_run(const struct request *request);

/* For a run or a join that has a name, but whose command line was refused. */
void record_refused_launch(const struct request *request);

#endif
