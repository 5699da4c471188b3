/* SPDX-License-Identifier: MIT */
/* Following the processes of a few owners, each by a pidfd. Callers hold WGI_LOCK_WATCHER. */
#ifndef WGI_EXITS_H
#define WGI_EXITS_H

#include <poll.h>

#include "owner/suspects.h"

/* A process starts with room for 64 descriptors, and with threads it is slow to get more. */
#define WGI_EXITS_MAX 40u

struct wgi_watch;

struct wgi_following {
	bool has_all; /* every suspect has a pidfd */
	bool has_new; /* one of them was opened just now */
};

/* Follows as many of the suspects as there is room for, in place of the watch's earlier ones. */
struct wgi_following wgi_exits_follow(struct wgi_watch *watch, const struct wgi_suspects *suspects);
void wgi_exits_forget(const struct wgi_watch *watch);
/* A forked child has closed its parent's pidfds, and the watches were its parent's too. */
void wgi_exits_forget_inherited(void);

/* Fills in what to poll. */
void wgi_exits_list(struct pollfd polled[WGI_EXITS_MAX]);
/* After that poll, calls `exited` once for each owner whose process has ended. */
void wgi_exits_read(const struct pollfd polled[WGI_EXITS_MAX],
                    void (*exited)(struct wgi_watch *watch, uint64_t owner));

bool wgi_exits_are_available(void);

#endif
