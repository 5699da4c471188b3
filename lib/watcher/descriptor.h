/* SPDX-License-Identifier: MIT */
/*
 * The descriptors that the watcher and waitsets keep in the host's table. The host may close them,
 * as closefrom() does, and use their numbers again. So each open file bears a mark, which is
 * checked before every use. Callers hold WGI_LOCK_WATCHERS.
 */
#ifndef WGI_DESCRIPTOR_H
#define WGI_DESCRIPTOR_H

#include <stdbool.h>
#include <sys/types.h>

/* Zero is closed. It must not move while it is open. */
struct wgi_descriptor {
	int number;
	bool is_source; /* it is part of a struct wgi_source */
};

/* A forked child closes a private descriptor at once, and a published one when it is told to. */
enum wgi_visibility { WGI_PRIVATE = 32, WGI_PUBLISHED = 33 };

/* Whether this many more would stay within our share of RLIMIT_NOFILE. */
bool wgi_descriptor_has_room(unsigned more);
unsigned wgi_descriptor_count(void);

/* pidfd_open(2), which older C libraries lack. */
int wgi_pidfd_open(pid_t pid);

/* Takes the result of a call that makes a descriptor. Returns its number or a negative errno. */
int wgi_descriptor_adopt(struct wgi_descriptor *descriptor, int made,
                         enum wgi_visibility visibility);
/* The number, or -1 if it is closed or no longer ours. */
int wgi_descriptor_check(struct wgi_descriptor *descriptor);
void wgi_descriptor_close(struct wgi_descriptor *descriptor);
/* The one that has this number, or NULL. */
struct wgi_descriptor *wgi_descriptor_find(int number);

#endif
