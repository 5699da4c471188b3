/* SPDX-License-Identifier: MIT */
/*
 * A relay is a thread that sleeps on what the watcher's epoll cannot: futexes, and the exits of
 * more processes than there are descriptors. With io_uring one relay serves any number of both.
 * Without, there is one for each 127 futexes, and none for exits.
 */
#ifndef WGI_RELAY_H
#define WGI_RELAY_H

#include "owner/process.h"
#include "watcher/backend.h"
#include "watcher/ring.h"

/* One thing to be told of, once. Begin with zeros and `fired`; the other fields are the relay's. */
struct wgi_watch {
	void (*fired)(struct wgi_watch *watch);
	struct wgi_relay *relay;
	const wgi_u32 *futex;
	uint32_t expected;
	pid_t pid;
	wgi_u32 in_kernel; /* wgi_watch_detach() sleeps on it */
	bool withdrawn;    /* what is in the kernel is no longer wanted */
	struct wgi_list attached;
	struct wgi_list changed;
};

/* Starts the relay that has a ring, unless it runs, and says how that went. */
enum wgi_ring_state wgi_relays_start_ring(enum wgi_choice choice);
bool wgi_relays_have_ring(void);
unsigned wgi_relays_count(void);
/* Detaches every watch and ends the threads. It lets go of the lock meanwhile. */
void wgi_relays_stop(void);
/* Drops what a forked child has of its parent's relays, and frees that if it is `whole`. */
void wgi_relays_forget(bool whole);

/* A watch serves one futex all its life. Only its first call can fail, for want of a thread. */
int wgi_watch_futex(struct wgi_watch *watch, enum wgi_choice choice, const wgi_u32 *futex,
                    uint32_t expected);
/* It needs the ring. The watch also fires if the process cannot be followed. */
void wgi_watch_exit(struct wgi_watch *watch, pid_t pid);
void wgi_watch_cancel(struct wgi_watch *watch);
/* It lets go of the lock while the kernel gives the watch back, so no callback may call it. */
void wgi_watch_detach(struct wgi_watch *watch);

#endif
