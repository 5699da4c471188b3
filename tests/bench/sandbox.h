/* SPDX-License-Identifier: MIT */
/* Runs measurements so that nothing outlives them. */
#ifndef BENCH_SANDBOX_H
#define BENCH_SANDBOX_H

#include "bench.h"

/*
 * Calls body in a new session, with an empty WG_DIR and a set of SysV semaphores at 0. Then
 * removes all three, and only after that dies of a signal that came meanwhile.
 */
enum outcome sandbox_run(void (*body)(void *context), void *context);

/* The set has a semaphore for each process of a crowd. These return 0 or a negative errno. */
int sysv_change(uint32_t index, int delta, int flags);
int sysv_value(uint32_t index);

#endif
