/* SPDX-License-Identifier: MIT */
/* The futex system calls, and the latch that is built on them. */
#include "base/futex.h"

#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/checkers.h"
#include "base/clock.h"

/* From the kernel's ABI, since a musl toolchain need not have <linux/futex.h>. */
enum { OP_WAKE = 1, OP_REQUEUE = 3, OP_WAIT_BITSET = 9 };

/* gVisor repeats a requeue onto the same address this many times, so it cannot be INT32_MAX. */
#define MOST_SLEEPERS_COUNTED 16384

enum { LATCH_FREE, LATCH_HELD, LATCH_CONTENDED };

#if !defined(SYS_futex_waitv) && (defined(__x86_64__) || defined(__i386__) || defined(__aarch64__))
#define SYS_futex_waitv 449
#endif

/* The oldest call takes the kernel's long whatever time_t is, and an uptime fits in that. */
#if !defined(SYS_futex)
#define SYS_futex SYS_futex_time64
typedef int64_t kernel_time;
#elif defined(__x86_64__)
typedef int64_t kernel_time;
#else
typedef long kernel_time;
#endif

static int futex_call(const wgi_u32 *futex, int op, uint32_t value, uintptr_t extra)
{
	const int saved = errno;
	const long result = syscall(SYS_futex, futex, op, value, extra, futex, UINT32_MAX);
	const int error = errno;

	errno = saved;
	return result < 0 ? -error : (int)result;
}

int wgi_futex_wait(const wgi_u32 *futex, uint32_t expected, int64_t until)
{
	const int64_t bounded = wgi_min(until, INT32_MAX * WGI_SECOND);
	const kernel_time time[2] = {(kernel_time)(bounded / WGI_SECOND),
	                             (kernel_time)(bounded % WGI_SECOND)};

	return futex_call(futex, OP_WAIT_BITSET, expected, (uintptr_t)time);
}

int wgi_futex_waitv(const struct wgi_waitv *futexes, uint32_t count, int64_t until)
{
#ifdef SYS_futex_waitv
	const int64_t time[2] = {until / WGI_SECOND, until % WGI_SECOND};
	const int saved = errno;
	const long result = syscall(SYS_futex_waitv, futexes, count, 0, time, CLOCK_MONOTONIC);
	const int error = errno;

	errno = saved;
	return result < 0 ? -error : (int)result;
#else
	(void)futexes, (void)count, (void)until;
	return -ENOSYS;
#endif
}

int wgi_futex_wake(const wgi_u32 *futex, int32_t count)
{
	const int woken = futex_call(futex, OP_WAKE, (uint32_t)count, 0);

	return woken < 0 ? 0 : woken;
}

uint32_t wgi_futex_sleepers(const wgi_u32 *futex)
{
	/* Requeueing onto the same address moves nobody, and returns how many are there. */
	const int sleepers = futex_call(futex, OP_REQUEUE, 0, MOST_SLEEPERS_COUNTED);

	return sleepers < 0 ? 0 : (uint32_t)sleepers;
}

void wgi_sleep(int64_t interval)
{
	/* Unlike nanosleep(), this is no cancellation point. */
	const wgi_u32 unwatched = 0;

	wgi_futex_wait(&unwatched, 0, wgi_now() + interval);
}

bool wgi_keep_waiting(int64_t *since)
{
	const int64_t now = wgi_now();

	if (*since == 0)
		*since = now;
	if (now - *since > WGI_STALL_LIMIT)
		return false;
	wgi_sleep(now - *since < WGI_POLL ? WGI_MOMENT : WGI_POLL);
	return true;
}

void wgi_latch_lock(wgi_latch *latch)
{
	uint32_t state = LATCH_FREE;

	if (!wgi_cas(latch, &state, LATCH_HELD))
		while (atomic_exchange(latch, LATCH_CONTENDED) != LATCH_FREE)
			wgi_futex_wait(latch, LATCH_CONTENDED, WGI_NEVER);
	/* ThreadSanitizer does see the library's own calls of malloc(), free() and close(). */
	wgi_note_acquire((uintptr_t)latch, 0);
}

void wgi_latch_unlock(wgi_latch *latch)
{
	wgi_note_release((uintptr_t)latch, 0);
	if (atomic_exchange(latch, LATCH_FREE) == LATCH_CONTENDED)
		wgi_futex_wake(latch, 1);
}
