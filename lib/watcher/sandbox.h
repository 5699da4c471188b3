/* SPDX-License-Identifier: MIT */
/* Whether a system call is safe to try: a seccomp filter may kill where others return an error. */
#ifndef WGI_SANDBOX_H
#define WGI_SANDBOX_H

#include <stdbool.h>

enum wgi_calls { WGI_CALLS_IO_URING, WGI_CALLS_FUTEX_WAITV, WGI_CALLS_KINDS };

/* Both answer for the calling thread and those that it starts, and need WGI_LOCK_WATCHERS. */
bool wgi_sandbox_has_filter(void);
/* Under a filter this finds out in a child process, so do not ask without need. */
bool wgi_sandbox_survives(enum wgi_calls calls);

#endif
