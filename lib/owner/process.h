/* SPDX-License-Identifier: MIT */
/* What belongs to this process and must not reach a forked child. */
#ifndef WGI_PROCESS_H
#define WGI_PROCESS_H

#include <pthread.h>
#include <sys/types.h>

#include "base/cancel.h"
#include "base/futex.h"
#include "base/list.h"

/* In locking order. fork() does not wait for them: see wgi_process_left_whole(). */
enum wgi_process_lock { WGI_LOCK_WAITSETS, WGI_LOCK_WATCHER, WGI_LOCK_ANCHORS, WGI_PROCESS_LOCKS };

/* All zero in a new child. */
struct wgi_process {
	_Atomic uint32_t id;
	wgi_latch latches[WGI_PROCESS_LOCKS];
	int cancel_states[WGI_PROCESS_LOCKS];
	wgi_u32 forker;       /* the thread that is between its fork handlers, or 0 */
	wgi_u32 nested_forks; /* which signal handlers of that thread have begun since */
	wgi_u32 threads;      /* of the library's own */
};

extern struct wgi_process *wgi_process __attribute__((visibility("hidden")));

/* Never 0, and different from that of every ancestor. It costs no system call. */
uint32_t wgi_process_id(void);

/* Whether an id that was once stored, or 0 for none, is this process's. */
static inline bool wgi_process_is(uint32_t id)
{
	/* Relaxed is enough: the id is set once, before anything could have stored it. */
	return id != 0 && id == wgi_load_relaxed(&wgi_process->id);
}

void wgi_process_lock(enum wgi_process_lock which);
void wgi_process_unlock(enum wgi_process_lock which);

/*
 * Whether what WGI_LOCK_WAITSETS guarded in this ancestor is safe to walk. It is not if a fork came
 * while the lock was held, and then it must be left as it is. The caller need not hold the lock.
 */
bool wgi_process_left_whole(uint32_t id);

/* Clears the state in a new child. Returns whether the kernel had been asked to, and did not. */
bool wgi_process_wipe(void);

#endif
