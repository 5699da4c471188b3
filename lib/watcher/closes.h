/* SPDX-License-Identifier: MIT */
/*
 * Hearing that a segment has been closed, through the process's one inotify instance. Every death
 * closes the file that held the owner's lock, whatever its namespace and whether by exit or exec.
 * Callers hold WGI_LOCK_WATCHER.
 */
#ifndef WGI_CLOSES_H
#define WGI_CLOSES_H

#include "base/list.h"
#include "segment/segment.h"

/* Begin with zeros. */
struct wgi_subscriber {
	struct wgi_list link;
	int number; /* inotify's for the file, or 0 if it is not subscribed */
};

/* `urgent` says that no pidfd will do instead, and draws on a reserve of instances. */
bool wgi_closes_subscribe(struct wgi_subscriber *subscriber, struct wgi_segment *segment,
                          bool urgent);
void wgi_closes_unsubscribe(struct wgi_subscriber *subscriber);

/* The descriptor to poll, or -1. If the host has closed it, all subscriptions end. */
int wgi_closes_fd(void);
/* Calls `heard` for each subscriber whose segment has been closed since the last call. */
void wgi_closes_read(void (*heard)(struct wgi_subscriber *subscriber));

/* Closes the instance unless it has subscribers. This can take milliseconds. */
void wgi_closes_tidy(void);
/* Whether an urgent subscriber would get an instance. */
bool wgi_closes_are_available(void);

#endif
