/* SPDX-License-Identifier: MIT */
/* The protocol between a remover and an object's users. removal.c explains it. */
#ifndef WGI_REMOVAL_H
#define WGI_REMOVAL_H

#include "segment/segment.h"

int wgi_admit_slowly(struct wgi_segment *segment, uint32_t bar);

static inline bool wgi_removal_pending(const struct wgi_segment *segment)
{
	return wgi_unlikely(atomic_load(&segment->shared->removal) & WGI_REMOVAL_STATE);
}

static inline bool wgi_is_gone(const struct wgi_segment *segment)
{
	return atomic_load(&segment->shared->removal) & WGI_REMOVAL_GONE;
}

/*
 * 0 to go ahead, -EIDRM, or -EBUSY while a live remover is committed to a condition that `bar`
 * would break. A caller first makes itself visible to the remover's check and then asks, while a
 * remover first announces and then checks, so one of them sees the other. Async-signal-safe.
 */
static inline int wgi_admit(struct wgi_segment *segment, uint32_t bar)
{
	return wgi_removal_pending(segment) ? wgi_admit_slowly(segment, bar) : 0;
}

/* Asks the kernel, and so also finds a file that was deleted from outside. 0 or -EIDRM. */
int wgi_removal_check(struct wgi_segment *segment);
/*
 * Whether a segment that is GONE still has its name, after time for an unlink to finish. It
 * is then damaged or has a second link, and opening the name again would never succeed.
 */
bool wgi_removal_left_the_name(const struct wgi_segment *segment);

/* Returns 0 if the object may go, or else the error for the remover. */
typedef int wgi_condition(void *context, int fd);

/*
 * Unlinks the segment if its name still leads to it (else -EIDRM) and the condition, which may be
 * NULL, holds. `fd` is a writable descriptor of the segment that no other thread or process has.
 * The caller wakes the sleepers.
 */
int wgi_remove(struct wgi_segment *segment, int fd, uint32_t bars, wgi_condition *condition,
               void *context);
/* Unlinks something that could not be opened as a segment. -EIDRM if it has been replaced. */
int wgi_remove_junk(const char *path, const struct stat *junk);

#endif
