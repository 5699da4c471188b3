/* SPDX-License-Identifier: MIT */
/* Keeping an owner's file lock alive in this process alone. */
#ifndef WGI_ANCHOR_H
#define WGI_ANCHOR_H

#include "owner/process.h"

/* A mapping that keeps an open file description, and so its locks. A child does not inherit it. */
struct wgi_anchor {
	struct wgi_list link;
	void *address;
	bool needs_fd; /* its maker asks for the descriptor to be kept */
	int fd;        /* -1, unless that is so or a mapping is not enough on this filesystem */
	off_t cookie;  /* its file offset, which tells it from any other */
};

/* The kernel rounds it up to a page. */
#define WGI_ANCHOR_SIZE 1

/* These need WGI_LOCK_ANCHORS. The first takes over the descriptor, even if it fails. */
int wgi_anchor_set(struct wgi_anchor *anchor, int fd);
void wgi_anchor_adopt(struct wgi_anchor *anchor, const struct wgi_anchor *inherited);
void wgi_anchor_lift(struct wgi_anchor *anchor);
/* Spares later children the search for the descriptors of past removers. */
void wgi_anchor_forget_lifted(void);
/* Must precede those in each process. It closes inherited anchors but `kept`, which may be NULL. */
void wgi_anchor_disown_inherited(const struct wgi_anchor *kept);

/* For a new child with one thread, where the kernel has copied the mappings against our advice. */
void wgi_anchor_unmap_inherited(const struct wgi_anchor *kept);
/* Says whether children are to inherit the mapping. */
void wgi_anchor_share(const struct wgi_anchor *anchor, bool shared);

#endif
