/* SPDX-License-Identifier: MIT */
/* The storms in which every release can take part. */
#include "storm.h"

const struct workload *const workloads[] = {&group_workload, &mutex_workload, &sem_workload, NULL};
const char *const releases[] = {"9de570d", "371a9b5", NULL};
