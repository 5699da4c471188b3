/* SPDX-License-Identifier: MIT */
/* Moving permits between the semaphore word and a seat. permit.c explains the protocol. */
#ifndef WGI_PERMIT_H
#define WGI_PERMIT_H

#include "lockword/turnstile.h"

static inline uint32_t wgi_sem_value(uint64_t word)
{
	return word & WGI_SEM_VALUE;
}

/*
 * The word after one permit is taken. A post clears SLEEPERS and wakes only as many as it serves,
 * so a taker that has slept answers for those still asleep: it sets the flag again, or, if
 * permits are left, wakes the next.
 */
static inline uint64_t wgi_sem_taken(uint64_t word, bool slept)
{
	return (word - 1) | (slept && wgi_sem_value(word) == 1 ? WGI_SEM_SLEEPERS : 0);
}

static inline void wgi_sem_after_take(const wgi_u64 *field, uint64_t before, bool slept)
{
	if (slept && wgi_sem_value(before) > 1)
		wgi_futex_wake(wgi_low_half(field), 1);
}

/* For whoever has cleared SLEEPERS. If nobody is there to wake, the first in line has stalled. */
static inline void wgi_sem_wake(struct wgi_segment *segment, int32_t permits)
{
	if (wgi_futex_wake(wgi_low_half(&segment->shared->word), permits) == 0)
		wgi_turnstile_hurry(segment);
}

/* -EAGAIN if there is none. */
int wgi_permit_take(struct wgi_segment *segment, struct wgi_seat *seat, bool slept);
int wgi_permit_give(struct wgi_segment *segment, struct wgi_seat *seat);
/* A wgi_reclaim: gives back the permits of a vacant seat. */
void wgi_permit_reclaim(struct wgi_segment *segment, uint32_t index);
/* The permits in a seat, as of a word that was read before and has not changed since. */
uint32_t wgi_permit_count(const struct wgi_shared *shared, uint32_t index, uint64_t word);

#endif
