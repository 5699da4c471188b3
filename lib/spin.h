/* SPDX-License-Identifier: MIT */
/* A spin that is skipped, ever more often, while spinning does not pay. */
#ifndef WGI_SPIN_H
#define WGI_SPIN_H

#include "base.h"
#include "format.h"

/* The most pauses between two looks. A lock's holder runs faster if it is left alone. */
#define WGI_SPIN_EAGER  1u
#define WGI_SPIN_POLITE 64u

struct wgi_spin {
	wgi_u32 *history; /* shared by the waits on one object; any value is valid */
	int64_t started;
	uint32_t stride;
	uint32_t max_stride;
	uint32_t pauses; /* since the clock was last read */
	bool late;       /* sleeping would have been as cheap */
	bool over;
};

static inline struct wgi_spin wgi_spin_start(wgi_u32 *history, uint32_t max_stride, bool allowed)
{
	return (struct wgi_spin){.history = history, .max_stride = max_stride, .over = !allowed};
}

/* Pauses and returns true, or returns false from the time that the caller should sleep. */
bool wgi_spin_again(struct wgi_spin *spin);
/* The awaited thing has happened. */
void wgi_spin_finish(struct wgi_spin *spin);

#endif
