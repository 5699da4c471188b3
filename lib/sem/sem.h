/* SPDX-License-Identifier: MIT */
/* The semaphore. */
#ifndef WGI_SEM_H
#define WGI_SEM_H

#include "queue/stay.h"

struct wg_sem {
	struct wgi_handle handle;
	wgi_u64 posts; /* a process's id << 32 | its posts that are still waking */
	wgi_u64 *slot; /* NULL unless wgp_sem_slot() has been called */
};

/* Returns -EAGAIN if there are too few permits. */
typedef int wgi_take(struct wgi_handle *handle, uint32_t permits);

struct wgi_sem_wait {
	struct wgi_park park;
	struct wgi_stay stay;
	wgi_take *take;
};

/* For a request, which borrows the permits and has no timeout. */
void wgi_sem_wait_begin(struct wgi_sem_wait *wait, wg_sem *sem, uint32_t permits);
int wgi_sem_step(struct wgi_park *park);

void wgi_sem_free_slot(wg_sem *sem);

int wgi_sem_describe(struct wgi_segment *segment, struct wgi_snapshot *snapshot);
void wgi_sem_wake_all(struct wgi_segment *segment);

#endif
