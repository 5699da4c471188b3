/* SPDX-License-Identifier: MIT */
/*
 * The descriptors that the watcher and waitsets keep in the host's table. The host may close them,
 * as closefrom() does, and use their numbers again. So each open file bears a signature, which is
 * checked before every use. Callers hold WGI_LOCK_WATCHER.
 */
#ifndef WGI_SIGNED_FD_H
#define WGI_SIGNED_FD_H

#include "base/list.h"

/* Zero is closed. It must not move while it is open. */
struct wgi_signed_fd {
	int number;
	struct wgi_list link;
};

/* A forked child closes a private descriptor at once, and a published one when it is told to. */
enum wgi_signature { WGI_PRIVATE = 32, WGI_PUBLISHED = 33 };

/* Whether this many more would stay within our share of RLIMIT_NOFILE. */
bool wgi_signed_fd_has_room(unsigned more);

/* Takes the result of a call that makes a descriptor. Returns its number or a negative errno. */
int wgi_signed_fd_adopt(struct wgi_signed_fd *fd, int made, enum wgi_signature signature);
/* The number, or -1 if it is closed or no longer ours. */
int wgi_signed_fd_check(struct wgi_signed_fd *fd);
void wgi_signed_fd_close(struct wgi_signed_fd *fd);
/* For a published descriptor that an ancestor opened. The other calls must not be given one. */
void wgi_signed_fd_close_inherited(const struct wgi_signed_fd *fd);

#endif
