/* SPDX-License-Identifier: MIT */
/* Telling the user which back end this process gets, and why. */
#include <waitgroup.h>

#include "waitset/driver.h"

/* The reasons must be static, so there is one for each state of the ring and each way to see. */
#define REASONS(ring)                                                                        \
	{                                                                                    \
		"deaths are seen within 100 ms, for want of a thread, descriptors, or both " \
		"pidfds and inotify; " ring,                                                 \
			"exits are seen at once by pidfds, but an exec or another PID "      \
			"namespace within 100 ms, for want of an inotify instance; " ring,   \
			"deaths are seen at once by inotify, though pidfds are missing or "  \
			"denied; " ring,                                                     \
			"deaths are seen at once, by pidfds and inotify; " ring              \
	}

static const char *const reasons[][(WGI_BY_PIDFDS | WGI_BY_INOTIFY) + 1] = {
	[WGI_RING_WORKS] = REASONS("waitsets sleep in io_uring"),
	[WGI_RING_NOT_BUILT] = REASONS("the library was built without liburing"),
	[WGI_RING_UNSAFE] = REASONS("io_uring is not tried under a seccomp filter or Valgrind"),
	[WGI_RING_MISSING] =
		REASONS("io_uring is missing from this kernel, or hidden by a seccomp filter"),
	[WGI_RING_DENIED] = REASONS("io_uring is denied by a seccomp filter or a system setting"),
	[WGI_RING_TOO_OLD] = REASONS("io_uring is too old: futex waits need Linux 6.7"),
	[WGI_RING_NO_RESOURCES] = REASONS(
		"io_uring could not get a descriptor, or memory under the locked-memory limit"),
	[WGI_RING_NO_THREAD] = REASONS("waitsets need a thread too"),
};

static int try_backend(const char **reason)
{
	enum wgi_choice choice = WGI_AUTO;

	*reason = "WG_BACKEND must be auto, io_uring or futex";
	if (wgi_backend_choice(&choice) < 0)
		return -EINVAL;
	*reason = "deaths are seen within 100 ms, with no thread, because WG_BACKEND asks for it";
	if (choice == WGI_ONLY_FUTEX)
		return WG_BACKEND_FUTEX;

	wgi_process_lock(WGI_LOCK_WAITSETS);

	const enum wgi_ring_state ring = wgi_driver_try_ring(choice);

	wgi_process_unlock(WGI_LOCK_WAITSETS);
	*reason = reasons[ring][ring == WGI_RING_NO_THREAD ? 0 : wgi_watcher_try_ways()];
	if (ring == WGI_RING_WORKS)
		return WG_BACKEND_IO_URING;
	return choice == WGI_ONLY_IO_URING ? -EOPNOTSUPP : WG_BACKEND_FUTEX;
}

int wg_backend(const char **reason)
{
	const char *unwanted = NULL;

	return try_backend(reason ? reason : &unwanted);
}
