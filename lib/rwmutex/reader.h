/* SPDX-License-Identifier: MIT */
/* The shared side of the mutex. */
#ifndef WGI_READER_H
#define WGI_READER_H

#include "rwmutex/rwlock.h"

int wgi_mutex_rlock(wg_mutex *mutex, int64_t timeout, unsigned flags);
int wgi_reader_step(struct wgi_park *park);
/* Drops the read locks in a seat whose owner is dead. Any number of processes may do so at once. */
void wgi_mutex_drop_holds(struct wgi_segment *segment, uint32_t index);

#endif
