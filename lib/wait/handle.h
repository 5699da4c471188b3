/* SPDX-License-Identifier: MIT */
/* What every kind of open object has: a segment and a seat. */
#ifndef WGI_HANDLE_H
#define WGI_HANDLE_H

#include <errno.h>

#include "base/choice.h"
#include "owner/seat.h"
#include "segment/removal.h"

/* The first member of wg_group, wg_mutex, wg_sem and wg_locks. */
struct wgi_handle {
	struct wgi_segment segment;
	struct wgi_seat seat;
	wgi_reclaim *reclaim;
	enum wgi_choice backend;
	_Atomic bool has_watched; /* so the watcher may have descriptors open for its sake */
	int (*while_waiting)(void *context); /* see wgp_while_waiting() */
	void *waiting_context;
	bool calls_before_sleep;
	/* Under WGI_LOCK_WAITSETS: its members of waitsets, and what a close does about requests.
	 */
	struct wgi_list memberships;
	void (*withdraw_requests)(struct wgi_handle *handle);
	/* Hints, which threads may race on. */
	wgi_u32 wait_spins; /* see spin.h */
	wgi_u32 lock_spins;
	wgi_u32 unlocks;
	wgi_u32 sweep_from;
	wgi_i64 queue_check_at; /* before this time no waiter of the lock can be starving */
};

/* Allocates `size` zeroed bytes that begin with a handle, and opens it as wg_open() does. */
int wgi_handle_open(const char *name, const struct wgi_open_request *request, size_t size,
                    wgi_reclaim *reclaim, struct wgi_handle **handle);
/*
 * Withdraws any requests, and gives up the seat once other threads are out of their releases.
 * Returns the owner if that left it dead, and 0 if it lives on in a loan or there was none.
 */
uint64_t wgi_handle_retire(struct wgi_handle *handle);
void wgi_handle_free(struct wgi_handle *handle);

/* Every call that changes or waits begins with this. Pass the wg_group, wg_mutex or wg_sem. */
static inline int wgi_handle_check(const void *object)
{
	const struct wgi_handle *const handle = object;

	if (wgi_unlikely(!handle))
		return -EINVAL;
	return wgi_likely(handle->segment.writable) ? 0 : -EBADF;
}

/* Every release begins with this: a handle with no seat holds nothing. */
static inline int wgi_handle_check_holder(const void *object)
{
	const struct wgi_handle *const handle = object;

	if (wgi_likely(handle) && wgi_seat_is_taken(&handle->seat))
		return 0;

	const int error = wgi_handle_check(handle);

	return error ? error : -EPERM;
}

/*
 * A release lets in another thread, which may close the handle at once. Work that goes on after the
 * release pins the handle first, and the close waits for it.
 */
static inline void wgi_handle_pin(struct wgi_handle *handle)
{
	atomic_fetch_add(&handle->seat.busy, 1);
}

static inline void wgi_handle_unpin(struct wgi_handle *handle)
{
	atomic_fetch_sub(&handle->seat.busy, 1);
}

/* As wgi_seat_take(). */
static inline int wgi_handle_seat(struct wgi_handle *handle, int64_t until)
{
	if (wgi_seat_is_taken(&handle->seat))
		return 0;
	return wgi_seat_take(&handle->segment, &handle->seat, handle->reclaim, until);
}

/* The public attach, lend and export calls, for an object of any type. */
int wgi_handle_attach(void *object);
int wgi_handle_lend(void *object);
int wgi_handle_export(void *object);

#endif
