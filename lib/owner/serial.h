/* SPDX-License-Identifier: MIT */
/* Drawing an owner's serial number, and taking the file lock that stands for its life. */
#ifndef WGI_SERIAL_H
#define WGI_SERIAL_H

#include "owner/anchor.h"
#include "segment/segment.h"

/* On success the anchor holds the lock, and no child shares it. It needs WGI_LOCK_ANCHORS. */
int wgi_serial_lock(struct wgi_segment *segment, struct wgi_anchor *anchor, uint64_t *serial);

/*
 * Opens the segment again, so that locks taken through the descriptor end with this process.
 * Returns the descriptor or a negative errno. These two take WGI_LOCK_ANCHORS themselves.
 */
int wgi_open_unshared(struct wgi_segment *segment, struct wgi_anchor *anchor);
void wgi_close_unshared(struct wgi_anchor *anchor);

/*
 * Whether no process of release 0.1 has ever begun to take a seat here. Every taker adds 1 to the
 * serial, and those of later releases add 1 to a tally in the same word too. So the tally is behind
 * only if 0.1 has been here, and MIXED records that before the tally can wrap round.
 *
 * A taker draws its serial before anything else, so one that this call misses has yet to read the
 * object's state.
 */
static inline bool wgi_seats_all_current(struct wgi_segment *segment)
{
	const uint64_t serials = atomic_load(&segment->shared->serials);

	if (serials & WGI_SERIALS_MIXED)
		return false;
	if (wgi_likely((serials ^ serials << WGI_SERIALS_TALLY_SHIFT) >> WGI_SERIALS_TALLY_SHIFT ==
	               0))
		return true;
	if (segment->writable)
		atomic_fetch_or(&segment->shared->serials, WGI_SERIALS_MIXED);
	return false;
}

#endif
