/* SPDX-License-Identifier: MIT */
/* The mutex as a whole, for the code that handles objects of every type. */
#ifndef WGI_MUTEX_H
#define WGI_MUTEX_H

#include "rwmutex/reader.h"
#include "rwmutex/writer.h"
#include "segment/snapshot.h"

int wgi_mutex_describe(struct wgi_segment *segment, struct wgi_snapshot *snapshot);
void wgi_mutex_wake_all(struct wgi_segment *segment);

#endif
