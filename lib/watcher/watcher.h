/* SPDX-License-Identifier: MIT */
/*
 * The watcher is one thread for the whole process. It sleeps on descriptors and timers, and calls
 * back when one is ready. WGI_LOCK_WATCHERS guards everything in this folder: callers hold it, and
 * so does a callback, which must not sleep for long.
 */
#ifndef WGI_WATCHER_H
#define WGI_WATCHER_H

#include "owner/process.h"
#include "watcher/descriptor.h"
#include "watcher/timer.h"

/* A descriptor that the watcher reports once, when it is readable. It may err on that side. */
struct wgi_source {
	struct wgi_descriptor descriptor;
	void (*ready)(struct wgi_source *source);
};

/* Around any use of this folder. The last release ends its threads, and lets go of the lock. */
void wgi_watcher_acquire(void);
void wgi_watcher_release(void);

/* Starts the thread unless it runs. It ends by itself when no timer is set, so set one next. */
int wgi_watcher_run(void);
void wgi_watcher_set_timer(struct wgi_timer *timer, int64_t due);

/* Gets ready for a source and this many other descriptors. false if there is no room for them. */
bool wgi_source_prepare(unsigned others);
/* Takes the result of a call that makes a descriptor. Returns 0 or a negative errno. */
int wgi_source_open(struct wgi_source *source, int made);
/* Has it reported once more. */
void wgi_source_rearm(struct wgi_source *source);
/* This changes when all sources have been lost, because the host has closed our descriptors. */
uint32_t wgi_source_epoch(void);

#endif
