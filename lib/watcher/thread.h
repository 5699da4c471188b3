/* SPDX-License-Identifier: MIT */
/* The library's own threads: small, deaf to signals, and never what keeps a process alive. */
#ifndef WGI_THREAD_H
#define WGI_THREAD_H

#include "owner/process.h"

struct wgi_thread {
	pthread_t handle;
	pid_t id; /* the thread itself sets it, with wgi_thread_started() */
};

int wgi_thread_start(struct wgi_thread *thread, void *(*run)(void *), void *argument);
void wgi_thread_started(struct wgi_thread *thread);
/* Returns once the thread has left the process. It lets go of WGI_LOCK_WATCHERS meanwhile. */
void wgi_thread_join(const struct wgi_thread *thread);
/* Whether the main thread has exited and only `ours` others are left. false without /proc. */
bool wgi_thread_host_has_ended(unsigned ours);

/* Reads a small file of /proc as a string, which is empty if that fails. */
void wgi_read_proc(const char *path, char *text, size_t size);

#endif
