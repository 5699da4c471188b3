/* SPDX-License-Identifier: MIT */
/* Moving permits between the semaphore word and a seat. permit.c explains the protocol. */
#ifndef WGI_PERMIT_H
#define WGI_PERMIT_H

#include "queue/stay.h"

static inline uint32_t wgi_sem_value(uint64_t word)
{
	return word & WGI_SEM_VALUE;
}

/* For whoever has cleared SLEEPERS. Only those who wait out of turn sleep on the word itself. */
static inline void wgi_sem_wake(struct wgi_segment *segment)
{
	wgi_queue_wake_first((struct wgi_queue){segment, WGI_FOR_ROOM, 0});
	wgi_futex_wake(wgi_low_half(&segment->shared->word), WGI_EVERYONE);
}

/* All or none, from 1 to INT32_MAX. -EAGAIN if there are too few. */
int wgi_permit_take(struct wgi_segment *segment, struct wgi_seat *seat, uint32_t permits);
int wgi_permit_give(struct wgi_segment *segment, struct wgi_seat *seat, uint32_t permits);
/* A wgi_reclaim: gives back the permits of a vacant seat. */
void wgi_permit_reclaim(struct wgi_segment *segment, uint32_t index);
/* The permits in a seat, as of a word that was read before and has not changed since. */
uint32_t wgi_permit_count(const struct wgi_shared *shared, uint32_t index, uint64_t word);

#endif
