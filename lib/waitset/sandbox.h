/* SPDX-License-Identifier: MIT */
/* Whether a system call is safe to try: a seccomp filter may kill where others return an error. */
#ifndef WGI_SANDBOX_H
#define WGI_SANDBOX_H

#include <stdbool.h>

/* Both answer for the calling thread, which must be one of the library's. */
bool wgi_sandbox_has_filter(void);
bool wgi_sandbox_allows_waitv(void);

#endif
