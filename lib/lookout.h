/* SPDX-License-Identifier: MIT */
/*
 * A lookout follows the pidfds of one segment's owners, and tells its listeners when one of them
 * has been found dead. It only makes recovery prompt: a sleeper's tick finds every death.
 *
 * Callers hold WGI_LOCK_WATCHERS.
 */
#ifndef WGI_LOOKOUT_H
#define WGI_LOOKOUT_H

#include "backend.h"
#include "segment.h"

struct wgi_lookout;

struct wgi_listener {
	struct wgi_list link;
	/*
	 * Called with `news` for a death. It returns true while the listener may not have heard,
	 * and is then called again shortly, without.
	 */
	bool (*alert)(struct wgi_listener *listener, bool news);
};

enum wgi_cover {
	WGI_UNCOVERED, /* only a probe will find this owner's death */
	WGI_COVERED,   /* its exit will be seen, though not an exec */
	WGI_NOT_YET,   /* its pid is not known yet */
};

/* Makes *lookout this process's, unless it is already. It stays NULL on the futex back end. */
int wgi_lookout_open(struct wgi_lookout **lookout, struct wgi_segment *segment,
                     enum wgi_choice choice);
/* It may let go of the lock for a while. NULL is harmless. */
void wgi_lookout_close(struct wgi_lookout *lookout);

/* The listener leaves with wgi_list_remove(). */
void wgi_lookout_listen(struct wgi_lookout *lookout, struct wgi_listener *listener);
enum wgi_cover wgi_lookout_cover(struct wgi_lookout *lookout, uint64_t owner);

#endif
