/* SPDX-License-Identifier: MIT */
/* The exclusive side of the mutex. */
#ifndef WGI_WRITER_H
#define WGI_WRITER_H

#include "rwmutex/rwlock.h"

int wgi_mutex_lock(wg_mutex *mutex, int64_t timeout, unsigned flags);
int wgi_writer_step(struct wgi_park *park);

#endif
