/* SPDX-License-Identifier: MIT */
/* The fork handlers, and handing one anchor over to a child. fork.c explains the protocol. */
#ifndef WGI_FORK_H
#define WGI_FORK_H

#include "owner/anchor.h"

struct wgi_hand_over {
	const struct wgi_anchor *anchor;
	uint32_t parent; /* its wgi_process_id() */
};

/* fork(), after which parent and child both have the anchor. Returns a pid or a negative errno. */
pid_t wgi_fork_with(struct wgi_hand_over *hand_over);

/*
 * Does the work of our child handler, in case one of the host's has got here first. Returns the
 * hand-over if this thread is a child that is still inside wgi_fork_with(), and otherwise NULL. It
 * needs WGI_LOCK_ANCHORS.
 */
struct wgi_hand_over *wgi_fork_catch_up(void);

/* No fork() has copied this process between two calls that give the same result, unless it is 0. */
uint64_t wgi_fork_count(void);

#endif
