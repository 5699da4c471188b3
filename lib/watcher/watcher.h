/* SPDX-License-Identifier: MIT */
/* The watcher: a thread that wakes a sleeper when one of its suspects dies. See watcher.c. */
#ifndef WGI_WATCHER_H
#define WGI_WATCHER_H

#include "owner/suspects.h"
#include "watcher/closes.h"

/* One sleeper's request. Begin with zeros. The sleeper uses the first three fields. */
struct wgi_watch {
	const wgi_u32 *_Atomic futex; /* where it sleeps */
	_Atomic bool alerted;         /* a suspect is dead; the sleeper clears it */
	bool is_on;

	struct wgi_suspects suspects;
	struct wgi_subscriber subscriber;
	struct wgi_list link; /* among those that have a sweep or an alert under way */
	int64_t subscribe_at; /* after a refusal, inotify is not tried again until then */
	int64_t hinted_at;
	int64_t sweep_at; /* when the next slice is due */
	int64_t sweep_began;
	uint32_t sweep_index;
};

/*
 * Turns the watch on, or gives it other suspects. Returns whether closes are being heard, so that
 * every death will be. It cannot fail: whatever is lacking leaves deaths to the sleeper's ticks.
 */
bool wgi_watch_set(struct wgi_watch *watch, const struct wgi_suspects *suspects);
/* The watch must be on. If it was the last, the thread has gone when this returns. */
void wgi_watch_end(struct wgi_watch *watch);

/* Gives back the descriptors that are not in use, when a handle that has had a watch closes. */
void wgi_watcher_tidy(void);

enum { WGI_BY_PIDFDS = 1, WGI_BY_INOTIFY = 2 };

/* The ways in which this process could hear of a death now. */
unsigned wgi_watcher_try_ways(void);

#endif
