/* SPDX-License-Identifier: MIT */
/* One mapped segment: its creation, validation, growth and descriptor. */
#ifndef WGI_SEGMENT_H
#define WGI_SEGMENT_H

#include <sys/stat.h>

#include "base/atomic.h"
#include "segment/format-locks.h"

/* What was done to the part of the mapping that lies beyond the end of the file. See mapping.c. */
enum wgi_tail { WGI_TAIL_PLAIN, WGI_TAIL_UNLOCKED, WGI_TAIL_INACCESSIBLE };

struct wgi_segment {
	/* Mapped at its greatest size, so that growth moves nothing. */
	struct wgi_shared *shared;
	bool writable;
	uint32_t type;
	_Atomic uint32_t capacity; /* entries that we have seen the file hold */
	_Atomic int fd;            /* the host may close it: see wgi_segment_fd() */
	off_t cookie;              /* its file offset, which tells it from any other */
	dev_t device;
	ino_t inode;
	char *path; /* NULL for an unnamed object, or one opened through a link */
	bool has_name;
	struct wgi_prefix *prefix; /* a table's locks, or NULL for any other type */
	uint32_t locks;            /* their number, as checked at the open, or 0 */
	enum wgi_tail tail;
	_Atomic uint32_t reopenings; /* of the name, in place of a lost `fd` */
};

struct wgi_open_request {
	uint32_t type;  /* 0 accepts any */
	unsigned flags; /* as for wg_open() */
	mode_t mode;
	int32_t initial;
	uint64_t word; /* of a new segment */
};

/*
 * Opens or creates the file at `path`, and maps it. It takes no notice of a removal under way.
 * With no path it creates an unnamed object. With WG_PATH it follows a link, and keeps no path.
 */
int wgi_segment_open(struct wgi_segment *segment, const char *path,
                     const struct wgi_open_request *request);
void wgi_segment_close(struct wgi_segment *segment);

/* For segment.c: makes a descriptor the segment's own, and closes it if it still is. */
int wgi_segment_keep_fd(struct wgi_segment *segment, int fd);
void wgi_segment_close_fd(struct wgi_segment *segment);

/*
 * The descriptor, checked to be ours and opened again if it was not, with the file's status.
 * -EIDRM if it is lost and the name has gone. Async-signal-safe, but it may change errno.
 */
int wgi_segment_fd(struct wgi_segment *segment, struct stat *file);
/* A descriptor of a new open file description, for a lock of its own. */
int wgi_segment_reopen(struct wgi_segment *segment, int access);

/* Whether the name still leads to this file. In an unlink, it outlasts the file's last link. */
enum wgi_naming { WGI_NAMED, WGI_UNLINKING, WGI_UNNAMED };
enum wgi_naming wgi_segment_naming(const struct wgi_segment *segment);

/*
 * 1 if someone else holds a write lock on any of these bytes, and 0 if for certain nobody does. A
 * negative errno means that the kernel could not be asked. It is async-signal-safe.
 */
int wgi_segment_probe(struct wgi_segment *segment, uint64_t byte, uint64_t length);

/* Makes room for this many entries. -EUSERS beyond the maximum. */
int wgi_segment_grow(struct wgi_segment *segment, uint32_t entries);
/* Catches up with growth by others, and returns the capacity. */
uint32_t wgi_segment_measure(struct wgi_segment *segment);

/* A number of entries from shared memory, cut down to what can safely be touched. */
static inline uint32_t wgi_segment_bound(struct wgi_segment *segment, uint32_t entries)
{
	/* Relaxed is enough: the room was made by a system call, and no data is published. */
	if (wgi_likely(entries <= wgi_load_relaxed(&segment->capacity)))
		return entries;

	const uint32_t capacity = wgi_segment_measure(segment);

	return entries < capacity ? entries : capacity;
}

/* NULL if there is no such entry. */
static inline struct wgi_entry *wgi_segment_entry(struct wgi_segment *segment, uint32_t index)
{
	if (index >= WGI_ENTRIES_MAX || wgi_segment_bound(segment, index + 1) <= index)
		return NULL;
	return &segment->shared->entries[index];
}

#endif
