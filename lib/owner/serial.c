/* SPDX-License-Identifier: MIT */
/*
 * Locking a serial so that no child shares the lock.
 *
 * From its open() until its madvise(), an anchor is copied by any fork, and that child would keep
 * the owner alive. Nothing holds forks off (see fork.c). But a serial that has no seat yet can be
 * thrown away, so an attempt that a fork may have copied is made again.
 *
 * Usually no fork has begun, which the count of forks shows. But one thread can stay between its
 * fork handlers for a long time, even waiting for us. Then a decoy shows whether a copy was made:
 *
 *     this thread                              another thread
 *     opens, locks and maps the decoy
 *     makes the anchor                         forks, which copies the decoy too
 *     closes and unmaps the decoy
 *     probes the decoy: still locked
 *     throws the anchor away
 */
#include "owner/serial.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "owner/fork.h"
#include "segment/file.h"

#define COPIED 1

static uint64_t draw_serial(struct wgi_segment *segment)
{
	const uint64_t step = 1 + WGI_BIT(WGI_SERIALS_TALLY_SHIFT);
	uint64_t serial = 0;

	/* This sets MIXED if it is due, long before the tally could come round. */
	(void)wgi_seats_all_current(segment);
	while (serial == 0)
		serial = (atomic_fetch_add(&segment->shared->serials, step) + 1) & WGI_SERIAL_MASK;
	return serial;
}

/* Returns a descriptor that holds the lock of a new serial, unless `serial` is NULL. */
static int open_locked(struct wgi_segment *segment, uint64_t *serial)
{
	const int fd = wgi_segment_reopen(segment, O_RDWR);

	if (fd < 0 || !serial)
		return fd;
	*serial = draw_serial(segment);

	const int error = wgi_file_lock(fd, F_WRLCK, WGI_BYTE_SEAT(*serial));

	if (!error)
		return fd;
	close(fd);
	return error;
}

static int make_anchor(struct wgi_segment *segment, struct wgi_anchor *anchor, uint64_t *serial)
{
	const int fd = open_locked(segment, serial);

	return fd < 0 ? fd : wgi_anchor_set(anchor, fd);
}

static int attempt_between_forks(struct wgi_segment *segment, struct wgi_anchor *anchor,
                                 uint64_t *serial, uint64_t forks)
{
	const int error = make_anchor(segment, anchor, serial);

	if (error || wgi_fork_count() == forks)
		return error;
	wgi_anchor_lift(anchor);
	return COPIED;
}

static int attempt_with_decoy(struct wgi_segment *segment, struct wgi_anchor *anchor,
                              uint64_t *serial)
{
	uint64_t decoy = 0;
	const int fd = open_locked(segment, &decoy);

	if (fd < 0)
		return fd;

	/* A fork copies descriptors and mappings at different instants, so the decoy has both. */
	void *const mapping = mmap(NULL, WGI_ANCHOR_SIZE, PROT_NONE, MAP_SHARED, fd, 0);
	const int error = mapping == MAP_FAILED ? -ENOMEM : make_anchor(segment, anchor, serial);

	if (mapping != MAP_FAILED)
		munmap(mapping, WGI_ANCHOR_SIZE);
	close(fd);
	if (error)
		return error;

	const int locked = wgi_segment_probe(segment, WGI_BYTE_SEAT(decoy), 1);

	if (locked == 0)
		return 0;
	wgi_anchor_lift(anchor);
	return locked < 0 ? locked : COPIED;
}

int wgi_serial_lock(struct wgi_segment *segment, struct wgi_anchor *anchor, uint64_t *serial)
{
	int result = COPIED;

	while (result == COPIED) {
		const uint64_t forks = wgi_fork_count();

		result = forks != 0 ? attempt_between_forks(segment, anchor, serial, forks)
		                    : attempt_with_decoy(segment, anchor, serial);
	}
	return result;
}

int wgi_open_unshared(struct wgi_segment *segment, struct wgi_anchor *anchor)
{
	anchor->needs_fd = true;
	wgi_process_lock(WGI_LOCK_ANCHORS);
	wgi_fork_catch_up();

	const int error = wgi_serial_lock(segment, anchor, NULL);

	wgi_process_unlock(WGI_LOCK_ANCHORS);
	return error ? error : anchor->fd;
}

void wgi_close_unshared(struct wgi_anchor *anchor)
{
	wgi_process_lock(WGI_LOCK_ANCHORS);
	wgi_anchor_lift(anchor);
	/* A fork that is under way may have copied the descriptor, and its child must find it. */
	if (wgi_fork_count() != 0)
		wgi_anchor_forget_lifted();
	wgi_process_unlock(WGI_LOCK_ANCHORS);
}
