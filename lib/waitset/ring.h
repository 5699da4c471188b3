/* SPDX-License-Identifier: MIT */
/* The little that a driver needs of io_uring. One thread opens, uses and closes a ring. */
#ifndef WGI_RING_H
#define WGI_RING_H

#include "base/atomic.h"
#include "config.h"

#ifdef HAVE_LIBURING
#define WGI_RING_IS_BUILT true
#else
#define WGI_RING_IS_BUILT false
#endif

enum wgi_ring_state {
	WGI_RING_WORKS,
	WGI_RING_NOT_BUILT,
	WGI_RING_UNSAFE,
	WGI_RING_MISSING,
	WGI_RING_DENIED,
	WGI_RING_TOO_OLD,
	WGI_RING_NO_RESOURCES,
	WGI_RING_NO_THREAD,
};

struct wgi_ring;

/* A ring holds no descriptor. */
enum wgi_ring_state wgi_ring_open(struct wgi_ring **opened);
void wgi_ring_close(struct wgi_ring *ring);

/* Each sleep completes once, with its tag, unless the ring has stopped working. */
void wgi_ring_futex(struct wgi_ring *ring, const wgi_u32 *futex, uint32_t expected, void *tag);
void wgi_ring_cancel(struct wgi_ring *ring, void *tag);

/* Submits, then sleeps for a completion for that long. false if the ring has stopped working. */
bool wgi_ring_wait(struct wgi_ring *ring, int64_t interval);
/* The tag of the next completion, or NULL. */
void *wgi_ring_next(struct wgi_ring *ring, int *result);

#endif
