/* SPDX-License-Identifier: MIT */
/* The library's own threads: small, deaf to signals, and joined by the call that needed them. */
#ifndef WGI_THREAD_H
#define WGI_THREAD_H

#include "owner/process.h"

/* `run` must take a lock that the caller holds, and end with `return wgi_thread_result()`. */
int wgi_thread_start(pthread_t *thread, void *(*run)(void *), void *argument);
void *wgi_thread_result(void);
/* Returns once the thread has left the process. The caller's `lock` is free meanwhile. */
void wgi_thread_join(pthread_t thread, enum wgi_process_lock lock);
/* Whether only our threads are left. false without /proc. The caller holds WGI_LOCK_WAITSETS. */
bool wgi_thread_host_has_ended(void);

#endif
