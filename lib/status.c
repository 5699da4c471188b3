/* SPDX-License-Identifier: MIT */
/* The calls that take a snapshot, by name or through a handle. */
#include <waitgroup-private.h>

#include "owner/report.h"
#include "types.h"
#include "wait/handle.h"

static int take_snapshot(struct wgi_segment *segment, wg_status **status)
{
	return wgi_snapshot_take(segment, wgi_type_of(segment)->describe, status);
}

int wgp_stat(const char *name, unsigned flags, wg_status **status)
{
	struct wgi_segment segment;
	int error = status ? wgi_open_any(&segment, name, flags | WG_RDONLY) : -EINVAL;

	if (error)
		return error;
	error = take_snapshot(&segment, status);
	wgi_segment_close(&segment);
	return error;
}

int wg_stat(const char *name, wg_status **status)
{
	return wgp_stat(name, 0, status);
}

static int status_of(void *object, wg_status **status)
{
	struct wgi_handle *const handle = object;

	if (!handle || !status)
		return -EINVAL;
	wgi_removal_check(&handle->segment);
	return take_snapshot(&handle->segment, status);
}

int wg_group_status(wg_group *group, wg_status **status)
{
	return status_of(group, status);
}

int wg_mutex_status(wg_mutex *mutex, wg_status **status)
{
	return status_of(mutex, status);
}

int wg_sem_status(wg_sem *sem, wg_status **status)
{
	return status_of(sem, status);
}

int wg_locks_status(wg_locks *locks, wg_status **status)
{
	return status_of(locks, status);
}

bool wgp_may_own(void *object, pid_t pid)
{
	struct wgi_segment *const segment = &((struct wgi_handle *)object)->segment;

	for (uint32_t index = wgi_seat_top(segment); index-- > 0;) {
		const uint64_t owner = wgi_seat_owner(segment, index);

		if (owner != 0 && wgi_owner_pid(segment, owner) == pid)
			return true;
	}
	return false;
}
