/* SPDX-License-Identifier: MIT */
/* Writing to an output that other jobs share, with none of their bytes in our lines. */
#ifndef WGCTL_OUTLET_H
#define WGCTL_OUTLET_H

#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

#include "children/turn.h"

enum outlet_kind {
	OUTLET_DEVICE, /* one such as /dev/null, which has no lines to keep apart */
	OUTLET_FILE,
	OUTLET_PIPE,
	OUTLET_TERMINAL_OR_SOCKET,
};

/* Its members are private. */
struct outlet {
	int fd;
	enum outlet_kind kind;
	struct turn turn;
	uint32_t flag_count; /* where the next flag goes */
	int reader;          /* for a tagged file: a descriptor that can read it, or NO_FD */
	bool appends;
	atomic_bool wrote;

	/* These belong to the thread that calls outlet_is_being_read(). */
	int unread;
	off_t others_writes;
};

/* One source of lines. The writers of an outlet must all be used by one thread. */
struct writer {
	struct outlet *outlet;
	const char *tag; /* what starts each line, or NULL */
	char last;       /* the byte that was last written, or a newline */

	/* The rest is private, and begins as zeros. */
	off_t flag;          /* the byte that we have locked for our open line, or 0 */
	uint64_t flags_seen; /* the sum of others' flags that we have answered and cannot remove */
	off_t left_at;       /* where our open line ends in a tagged file */
};

/* Whether the two lead to one place. */
bool outlet_is_same(int fd, int other);

void outlet_open(struct outlet *outlet, int fd, bool is_tagged);
void outlet_close(struct outlet *outlet);

/* What is written between these two stays in one piece, unless we are suspended meanwhile. */
void writer_lock(struct writer *writer);
void writer_unlock(struct writer *writer);

/* Writes everything. The bytes have their tags already. Returns 0 or an errno. */
int writer_write(struct writer *writer, const char *bytes, size_t size);

/* Whether any output has moved since the last call. Another thread may be writing meanwhile. */
bool outlet_is_being_read(struct outlet *outlet);

#endif
