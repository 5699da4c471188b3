/* SPDX-License-Identifier: MIT */
/* Lock tables, for the calls that take an object of any type. locktable.c has the protocol. */
#ifndef WGI_LOCKTABLE_H
#define WGI_LOCKTABLE_H

#include "lockword/lock.h"
#include "segment/snapshot.h"

/* For a request, which has no timeout. It fails for a bad index. */
int wgi_locks_wait_begin(struct wgi_lock_wait *wait, wg_locks *locks, uint32_t index);
int wgi_locks_step(struct wgi_park *park);

int wgi_locks_describe(struct wgi_segment *segment, struct wgi_snapshot *snapshot);
void wgi_locks_wake_all(struct wgi_segment *segment);

#endif
