/* SPDX-License-Identifier: MIT */
/* Futex calls, and a latch for the threads of one process. All of them preserve errno. */
#ifndef WGI_FUTEX_H
#define WGI_FUTEX_H

#include "base/atomic.h"

#define WGI_EVERYONE  INT32_MAX
#define WGI_WAITV_MAX 128

/* The kernel's struct futex_waitv. */
struct wgi_waitv {
	uint64_t expected;
	uint64_t address;
	uint32_t flags;
	uint32_t reserved;
};

#define WGI_FUTEX2_U32 2u

/*
 * Sleeps until a wake (0), a different value (-EAGAIN), the monotonic time `until` (-ETIMEDOUT)
 * or a signal handler (-EINTR). The sleep is always timed, so SA_RESTART does not resume it.
 */
int wgi_futex_wait(const wgi_u32 *futex, uint32_t expected, int64_t until);
/* As above, but a wake gives the index of one futex. Another error means that it cannot be used. */
int wgi_futex_waitv(const struct wgi_waitv *futexes, uint32_t count, int64_t until);
/* Returns how many it woke. The memory is not read, and may be unmapped by now. */
int wgi_futex_wake(const wgi_u32 *futex, int32_t count);
/* It counts no further than 16,384. */
uint32_t wgi_futex_sleepers(const wgi_u32 *futex);
void wgi_sleep(int64_t interval);
/*
 * For a call with no timeout that finds another process in its way. It sleeps for a moment, or
 * returns false once WGI_STALL_LIMIT has passed. *since must be 0 at first.
 */
bool wgi_keep_waiting(int64_t *since);

/* Zero is unlocked. It does not survive its holder, so it never lives in a segment. */
typedef wgi_u32 wgi_latch;

void wgi_latch_lock(wgi_latch *latch);
void wgi_latch_unlock(wgi_latch *latch);

#endif
