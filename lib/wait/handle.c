/* SPDX-License-Identifier: MIT */
/* Opening, attaching and closing a handle of any type. */
#include "wait/handle.h"

#include <fcntl.h>
#include <stdlib.h>
#include <time.h>
#include <waitgroup-private.h>

#include "base/times.h"
#include "owner/report.h"
#include "segment/file.h"
#include "segment/name.h"
#include "watcher/watcher.h"

static int check_request(const char *name, const struct wgi_open_request *request)
{
	const unsigned flags = request->flags | (request->flags & WG_ANONYMOUS ? WG_CREATE : 0);

	if ((flags & ~(WG_CREATE | WG_EXCL | WG_RDONLY | WG_ANY_OWNER | WG_ANONYMOUS | WG_PATH)) ||
	    ((name || (flags & WG_PATH)) && (flags & WG_ANONYMOUS)))
		return -EINVAL;
	if (!(flags & WG_CREATE))
		return flags & WG_EXCL ? -EINVAL : 0;
	if ((flags & WG_RDONLY) || (request->mode & ~(mode_t)0777))
		return -EINVAL;
	return request->initial < 0 ? -ERANGE : 0;
}

/* Once this has succeeded, wg_collect() leaves the segment alone. */
static int make_present(struct wgi_segment *segment)
{
	int error = wgi_file_lock(atomic_load(&segment->fd), F_RDLCK, WGI_BYTE_PRESENCE);
	const uint32_t bar = segment->writable ? WGI_REMOVAL_BARS_OPEN : 0;
	int64_t since = 0;

	if (error)
		return error;
	do
		error = wgi_admit(segment, bar);
	while (error == -EBUSY && wgi_keep_waiting(&since));
	if (error == -EIDRM && wgi_removal_left_the_name(segment))
		return -EBADMSG;
	if (!error && segment->writable)
		atomic_store(&segment->shared->opened_at, time(NULL));
	return error;
}

static int open_segment(struct wgi_segment *segment, const char *name,
                        const struct wgi_open_request *request)
{
	if (request->flags & WG_ANONYMOUS)
		return wgi_segment_open(segment, NULL, request);

	char *path = NULL;
	int error = wgi_name_path(name, request->flags, &path);

	if (error)
		return error;
	/* A name may have a new object after a removal. A link such as /dev/fd/3 never will. */
	for (bool tries_again = true; tries_again;) {
		error = wgi_segment_open(segment, path, request);
		if (error)
			break;
		error = segment->path ? 0 : wgi_removal_check(segment);
		if (!error)
			error = make_present(segment);
		tries_again = error == -EIDRM && segment->path;
		if (error)
			wgi_segment_close(segment);
	}
	free(path);
	return error;
}

int wgi_handle_open(const char *name, const struct wgi_open_request *request, size_t size,
                    wgi_reclaim *reclaim, struct wgi_handle **handle)
{
	enum wgi_choice backend = WGI_AUTO;
	int error = check_request(name, request);

	if (!error)
		error = wgi_backend_choice(&backend);
	if (error)
		return error;

	struct wgi_handle *const fresh = calloc(1, size);

	error = fresh ? open_segment(&fresh->segment, name, request) : -ENOMEM;
	if (error) {
		free(fresh);
		return error;
	}
	fresh->reclaim = reclaim;
	fresh->backend = backend;
	wgi_list_init(&fresh->memberships);
	*handle = fresh;
	return 0;
}

uint64_t wgi_handle_retire(struct wgi_handle *handle)
{
	struct wgi_seat *const seat = &handle->seat;

	if (handle->withdraw_requests)
		handle->withdraw_requests(handle);
	if (!wgi_seat_is_taken(seat))
		return 0;
	while (atomic_load(&seat->busy) > 0)
		wgi_sleep(WGI_MOMENT);
	wgi_latch_lock(&seat->latch);
	wgi_seat_give_up(&handle->segment, seat);
	if (!wgi_owner_is_dead(&handle->segment, seat->owner))
		return 0;
	if (handle->reclaim)
		handle->reclaim(&handle->segment, wgi_seat_index(seat->owner));
	return seat->owner;
}

void wgi_handle_free(struct wgi_handle *handle)
{
	if (wgi_load_relaxed(&handle->has_watched))
		wgi_watcher_tidy();
	wgi_segment_close(&handle->segment);
	free(handle);
}

int wgi_handle_attach(void *object)
{
	struct wgi_handle *const handle = object;
	int error = wgi_handle_check(handle);
	int64_t since = 0;

	if (error || (error = wgi_admit(&handle->segment, 0)) != 0)
		return error;
	do
		error = wgi_handle_seat(handle, WGI_NEVER);
	while (error == -EBUSY && wgi_keep_waiting(&since));
	return error;
}

int wgi_handle_lend(void *object)
{
	struct wgi_handle *const handle = object;
	int result = wgi_handle_attach(handle);
	int64_t since = 0;

	if (result)
		return result;

	const int state = wgi_defer_cancel();

	do
		result = wgi_seat_lend(&handle->segment, &handle->seat);
	while (result == -EBUSY && wgi_keep_waiting(&since));
	wgi_restore_cancel(state);
	return result;
}

int wgi_handle_export(void *object)
{
	struct wgi_handle *const handle = object;

	if (!handle)
		return -EINVAL;

	const int state = wgi_defer_cancel();
	const int error = wgi_removal_check(&handle->segment);
	/* Whoever opens it gets access of its own, and a stray write to it can do no harm. */
	const int result = error ? error : wgi_segment_reopen(&handle->segment, O_RDONLY);

	wgi_restore_cancel(state);
	return result;
}

int wgp_attach_as(void *object, pid_t pid)
{
	struct wgi_handle *const handle = object;
	const int error = pid > 0 ? wgi_handle_attach(handle) : -EINVAL;

	if (!error)
		wgi_seat_set_pid(&handle->seat, pid);
	return error;
}

void wgp_set_label(void *object, const char *label)
{
	struct wgi_handle *const handle = object;

	if (wgi_handle_check_holder(handle) == 0 && handle->segment.type != WG_TYPE_GROUP)
		wgi_seat_set_label(&handle->segment, &handle->seat, label);
}

void wgp_while_waiting(void *object, int (*call)(void *context), void *context)
{
	struct wgi_handle *const handle = object;

	handle->while_waiting = call;
	handle->waiting_context = context;
	handle->calls_before_sleep = false;
}

void wgp_before_sleeping(void *object, int (*call)(void *context), void *context)
{
	struct wgi_handle *const handle = object;

	wgp_while_waiting(handle, call, context);
	handle->calls_before_sleep = true;
}
