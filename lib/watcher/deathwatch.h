/* SPDX-License-Identifier: MIT */
/*
 * A deathwatch has the watcher follow one segment's owners, and tells its listeners when one
 * of them has been found dead. It only makes recovery prompt: a sleeper's tick finds every death.
 *
 * Callers hold WGI_LOCK_WATCHERS.
 */
#ifndef WGI_DEATHWATCH_H
#define WGI_DEATHWATCH_H

#include "base/list.h"
#include "segment/segment.h"
#include "watcher/backend.h"

struct wgi_deathwatch;

struct wgi_listener;

/*
 * Called with `news` for a death. It returns true while the listener may not have heard, and is
 * then called again shortly, without.
 */
typedef bool wgi_alert(struct wgi_listener *listener, bool news);

struct wgi_listener {
	struct wgi_list link;
	wgi_alert *alert;
};

enum wgi_sight {
	WGI_FOLLOWED,   /* by a pidfd, which shows its exit but not an exec */
	WGI_UNFOLLOWED, /* only a probe will find its death */
	WGI_NO_PID_YET,
};

/* Makes *deathwatch this process's, unless it is already. It is NULL if memory has run out. */
void wgi_deathwatch_open(struct wgi_deathwatch **deathwatch, struct wgi_segment *segment,
                         enum wgi_choice choice);
/* It may let go of the lock for a while. NULL is harmless. */
void wgi_deathwatch_close(struct wgi_deathwatch *deathwatch);

/* -EOPNOTSUPP if io_uring is demanded and unusable, and any other error for want of a thread. */
int wgi_deathwatch_listen(struct wgi_deathwatch *deathwatch, struct wgi_listener *listener);
void wgi_deathwatch_leave(struct wgi_deathwatch *deathwatch, struct wgi_listener *listener);
/* Call it under the same hold of the lock as wgi_deathwatch_listen(). */
enum wgi_sight wgi_deathwatch_add(struct wgi_deathwatch *deathwatch, uint64_t owner);
/*
 * Changes whenever an owner, added or not, may have died. While it is not 0 the watcher hears of
 * every close of the file, and itself probes the owners that were added.
 */
uint32_t wgi_deathwatch_version(struct wgi_deathwatch *deathwatch);

#endif
