/* SPDX-License-Identifier: MIT */
/* Suspects are the owners whose death would let a wait go on. A sweep probes them in turn. */
#ifndef WGI_SUSPECTS_H
#define WGI_SUSPECTS_H

#include "segment/segment.h"

/* The owner of the first record from *index on that has one, or 0. It moves *index past that. */
typedef uint64_t wgi_next_owner(struct wgi_segment *segment, uint32_t *index);

/* Either one owner, or those that a table in the segment lists whenever it is read. */
struct wgi_suspects {
	struct wgi_segment *segment;
	uint64_t one;
	wgi_next_owner *table;
	uint64_t self; /* the waiting handle's own owner, which is left out */
};

/* As a wgi_next_owner. Begin with an index of 0. */
uint64_t wgi_suspects_next(const struct wgi_suspects *suspects, uint32_t *index);

/*
 * Probes from *index on, until the time `stop`, and returns whether any suspect is dead. It leaves
 * *index where the sweep is to go on, or at 0 if it has reached the end.
 */
bool wgi_suspects_sweep(const struct wgi_suspects *suspects, uint32_t *index, int64_t stop);

#endif
