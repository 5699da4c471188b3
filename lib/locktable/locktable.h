/* SPDX-License-Identifier: MIT */
/* Lock tables, for the calls that take an object of any type. locktable.c has the protocol. */
#ifndef WGI_LOCKTABLE_H
#define WGI_LOCKTABLE_H

#include "segment/snapshot.h"

int wgi_locks_describe(struct wgi_segment *segment, struct wgi_snapshot *snapshot);
void wgi_locks_wake_all(struct wgi_segment *segment);

#endif
