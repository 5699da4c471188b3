/* SPDX-License-Identifier: MIT */
/* The library's own threads: small, deaf to signals, and joined by the call that needed them. */
#ifndef WGI_THREAD_H
#define WGI_THREAD_H

#include "owner/process.h"

/* `run` must end with `return wgi_thread_result()`. */
int wgi_thread_start(pthread_t *thread, void *(*run)(void *), void *argument);
void *wgi_thread_result(void);
/* Returns once the thread has left the process. The caller holds `lock`, which is free meanwhile.
 */
void wgi_thread_join(pthread_t thread, enum wgi_process_lock lock);
/* Whether the library's threads are the only ones left. false without /proc. */
bool wgi_thread_host_has_ended(void);

#endif
