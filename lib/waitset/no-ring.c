/* SPDX-License-Identifier: MIT */
/* Stands in for ring.c in a build without liburing. No ring opens, so the rest is never called. */
#include "waitset/ring.h"

#include <stddef.h>

enum wgi_ring_state wgi_ring_open(struct wgi_ring **opened)
{
	(void)opened;
	return WGI_RING_NOT_BUILT;
}

void wgi_ring_close(struct wgi_ring *ring)
{
	(void)ring;
}

void wgi_ring_futex(struct wgi_ring *ring, const wgi_u32 *futex, uint32_t expected, void *tag)
{
	(void)ring, (void)futex, (void)expected, (void)tag;
}

void wgi_ring_cancel(struct wgi_ring *ring, void *tag)
{
	(void)ring, (void)tag;
}

bool wgi_ring_wait(struct wgi_ring *ring, int64_t interval)
{
	(void)ring, (void)interval;
	return false;
}

void *wgi_ring_next(struct wgi_ring *ring, int *result)
{
	(void)ring;
	*result = 0;
	return NULL;
}
