/* SPDX-License-Identifier: MIT */
/* The storms that call what release 0.1 lacks. */
#include "storm.h"

const struct workload *const workloads[] = {&barrier_workload, &cancel_workload, &cond_workload,
                                            &table_workload, NULL};
const char *const releases[] = {"371a9b5", NULL};
