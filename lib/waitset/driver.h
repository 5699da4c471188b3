/* SPDX-License-Identifier: MIT */
/*
 * A driver is a thread that carries on many waits, as wgi_park_run() does one. Callers hold
 * WGI_LOCK_WAITSETS, and so does a driver while it runs a step.
 */
#ifndef WGI_DRIVER_H
#define WGI_DRIVER_H

#include "wait/park.h"
#include "waitset/ring.h"
#include "waitset/timer.h"

/* A wait that a driver carries on. Begin with zeros and the first three fields. */
struct wgi_driven {
	struct wgi_park *park;
	wgi_step *step;
	void (*finished)(struct wgi_driven *driven, int result);

	struct wgi_driver *driver;
	const wgi_u32 *futex;     /* where it is to sleep, or NULL once it has stopped */
	const wgi_u32 *in_kernel; /* where the driver has it asleep, or NULL */
	wgi_u32 is_awaited; /* wgi_driven_detach() sleeps on this until it is out of the kernel */
	struct wgi_timer timer;
	struct wgi_list attached;
	struct wgi_list changed;
};

/* For a wait whose step has returned WGI_PENDING. It fails for want of a thread or memory. */
int wgi_driven_attach(struct wgi_driven *driven, enum wgi_choice choice);
/* Its step is not run again. */
void wgi_driven_stop(struct wgi_driven *driven);
/*
 * Stops it, and returns once the driver has let go of it. If it was the driver's last, the thread
 * has gone too. The lock is free meanwhile, so `finished` must not call this.
 */
void wgi_driven_detach(struct wgi_driven *driven);

/* Whether a driver that was started now would have a ring, or else why not. */
enum wgi_ring_state wgi_driver_try_ring(enum wgi_choice choice);

#endif
