/* SPDX-License-Identifier: MIT */
/* Checks a read-only snapshot of the object against the history. */
#ifndef CRASH_SNAPSHOT_H
#define CRASH_SNAPSHOT_H

void check_snapshot(void);

#endif
