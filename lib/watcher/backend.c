/* SPDX-License-Identifier: MIT */
/* Reading WG_BACKEND, and telling the user what this process gets and why. */
#include "watcher/backend.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <waitgroup.h>

#include "watcher/closes.h"
#include "watcher/relay.h"

enum { BY_PIDFDS = 1, BY_INOTIFY = 2 };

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

static const char *const reasons[][(BY_PIDFDS | BY_INOTIFY) + 1] = {
	[WGI_RING_WORKS] = REASONS("waitsets sleep in io_uring"),
	[WGI_RING_NOT_BUILT] = REASONS("the library was built without liburing"),
	[WGI_RING_UNSAFE] = REASONS("io_uring is not safe under this seccomp filter, or Valgrind"),
	[WGI_RING_MISSING] =
		REASONS("io_uring is missing from this kernel, or hidden by a seccomp filter"),
	[WGI_RING_DENIED] = REASONS("io_uring is denied by a seccomp filter or a system setting"),
	[WGI_RING_TOO_OLD] = REASONS("io_uring is too old: futex waits need Linux 6.7"),
	[WGI_RING_NO_RESOURCES] = REASONS("io_uring could not get a thread, a descriptor, or "
                                          "memory under the locked-memory limit"),
};

int wgi_backend_choice(enum wgi_choice *choice)
{
	const char *const setting = secure_getenv("WG_BACKEND");

	if (!setting || !*setting || strcmp(setting, "auto") == 0)
		*choice = WGI_AUTO;
	else if (strcmp(setting, "futex") == 0)
		*choice = WGI_ONLY_FUTEX;
	else if (strcmp(setting, "io_uring") == 0)
		*choice = WGI_ONLY_IO_URING;
	else
		return -EINVAL;
	return 0;
}

static unsigned try_ways_to_see(void)
{
	struct wgi_descriptor pidfd = {0};
	unsigned ways = 0;

	if (wgi_watcher_run() < 0 || !wgi_source_prepare(0))
		return 0;
	if (wgi_descriptor_adopt(&pidfd, wgi_pidfd_open(getpid()), WGI_PRIVATE) >= 0)
		ways |= BY_PIDFDS;
	wgi_descriptor_close(&pidfd);
	return wgi_closes_are_available() ? ways | BY_INOTIFY : ways;
}

static int try_backend(const char **reason)
{
	enum wgi_choice choice = WGI_AUTO;

	*reason = "WG_BACKEND must be auto, io_uring or futex";
	if (wgi_backend_choice(&choice) < 0)
		return -EINVAL;
	*reason = "deaths are seen within 100 ms, with no thread, because WG_BACKEND asks for it";
	if (choice == WGI_ONLY_FUTEX)
		return WG_BACKEND_FUTEX;

	wgi_process_lock(WGI_LOCK_WATCHERS);
	wgi_watcher_acquire();

	const enum wgi_ring_state ring = wgi_relays_start_ring(choice);

	*reason = reasons[ring][try_ways_to_see()];
	wgi_watcher_release();
	wgi_process_unlock(WGI_LOCK_WATCHERS);
	if (ring == WGI_RING_WORKS)
		return WG_BACKEND_IO_URING;
	return choice == WGI_ONLY_IO_URING ? -EOPNOTSUPP : WG_BACKEND_FUTEX;
}

int wg_backend(const char **reason)
{
	const char *unwanted = NULL;

	return try_backend(reason ? reason : &unwanted);
}
