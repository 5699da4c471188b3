/* SPDX-License-Identifier: MIT */
/* Judging an owner by its pid, where no probe can be made. pid.c says when that is safe. */
#ifndef WGI_PID_H
#define WGI_PID_H

#include "segment/segment.h"

/* The inode of this process's PID namespace, or 0. */
uint64_t wgi_pid_namespace(void);

/* The tag by which an owner vouches for the pid in its seat. */
static inline uint32_t wgi_pid_tag(uint64_t owner)
{
	return (uint32_t)(owner >> WGI_SEAT_BITS << WGI_PID_TAG_SERIAL_SHIFT) | WGI_PID_TAG_OWN;
}

/* The owner must be in its seat. The tag may also have the flags in `ignored`. */
bool wgi_pid_is_gone(struct wgi_segment *segment, uint64_t owner, uint32_t ignored);

#endif
