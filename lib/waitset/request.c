/* SPDX-License-Identifier: MIT */
/*
 * Requests: waits for a lock or for permits, as members of a waitset.
 *
 * A request runs the very step of the blocking call, so it has the same place in the queue and the
 * same result. To other processes it is a thread of its process that is waiting, and then holding.
 * A process that is killed between the grant and the report has therefore died holding the lock.
 *
 * A request can be withdrawn at any moment, while the driver could be about to grant it. Both need
 * WGI_LOCK_WAITSETS, so the withdrawal finds it in one of two states:
 *
 *     pending   it makes a last check, as at a deadline, and so leaves the queue and passes on any
 *               wake or hand-off. That check may still be granted.
 *     granted   it unlocks or releases, which leaves a lock's mark as it was.
 *
 * Crash scenarios: tests/crash/scenarios_request.c.
 */
#include <stdlib.h>

#include "locktable/locktable.h"
#include "rwmutex/mutex.h"
#include "waitset/member.h"

/* For a close. The handle's seat is given up only after other threads' withdrawals too. */
static void withdraw_all(struct wgi_handle *handle)
{
	struct wgi_list ended;

	wgi_list_init(&ended);
	wgi_process_lock(WGI_LOCK_WAITSETS);

	struct wgi_list *const members = wgi_members_of(handle);

	wgi_list_each (link, members)
		wgi_member_end(wgi_container(link, struct wgi_member, in_handle), &ended);
	wgi_members_free(&ended);
	wgi_process_unlock(WGI_LOCK_WAITSETS);
}

/* Takes over a request whose wait has begun, unless that gave an error. */
static int add(wg_waitset *set, struct wgi_member *request, void *cookie, int error)
{
	if (!error)
		error = wgi_waitset_lock(set);
	if (!error && (error = wgi_handle_attach(request->driven.park->handle)) != 0)
		wgi_waitset_unlock(0);
	if (error) {
		free(request);
		return error;
	}
	request->is_request = true;
	request->driven.park->handle->withdraw_requests = withdraw_all;
	return wgi_waitset_unlock(wgi_member_add(request, set, cookie, WGI_PENDING));
}

static void unlock(struct wgi_member *request)
{
	wg_mutex_unlock((wg_mutex *)request->driven.park->handle);
}

static void unlock_shared(struct wgi_member *request)
{
	wg_mutex_runlock((wg_mutex *)request->driven.park->handle);
}

int wg_waitset_lock(wg_waitset *set, wg_mutex *mutex, unsigned flags, void *cookie)
{
	if (!mutex || (flags & ~WG_SHARED))
		return -EINVAL;

	struct wgi_member *const request = calloc(1, sizeof(*request));

	if (!request)
		return -ENOMEM;
	wgi_mutex_wait_begin(&request->wait.mutex, mutex, WG_FOREVER, 0);
	request->driven.park = &request->wait.mutex.lock.park;
	request->driven.step = flags ? wgi_reader_step : wgi_writer_step;
	request->give_back = flags ? unlock_shared : unlock;
	request->channels[0] = WGI_CHANNEL_WRITERS;
	request->channels[1] = flags ? WGI_CHANNEL_WRITERS : WGI_CHANNEL_READERS;
	return add(set, request, cookie, 0);
}

static void unlock_index(struct wgi_member *request)
{
	wg_locks_unlock((wg_locks *)request->driven.park->handle, request->wait.lock.lock.key - 1);
}

int wg_waitset_lock_index(wg_waitset *set, wg_locks *locks, uint32_t index, void *cookie)
{
	struct wgi_member *const request = calloc(1, sizeof(*request));

	if (!request)
		return -ENOMEM;
	request->driven.park = &request->wait.lock.park;
	request->driven.step = wgi_locks_step;
	request->give_back = unlock_index;
	request->channels[0] = request->channels[1] = index;
	return add(set, request, cookie, wgi_locks_wait_begin(&request->wait.lock, locks, index));
}

static void release(struct wgi_member *request)
{
	wg_sem_release_many((wg_sem *)request->driven.park->handle,
	                    (int32_t)request->wait.sem.stay.wanted);
}

int wg_waitset_acquire(wg_waitset *set, wg_sem *sem, int32_t permits, void *cookie)
{
	if (!sem || permits < 1)
		return -EINVAL;

	struct wgi_member *const request = calloc(1, sizeof(*request));

	if (!request)
		return -ENOMEM;
	wgi_sem_wait_begin(&request->wait.sem, sem, (uint32_t)permits);
	request->driven.park = &request->wait.sem.park;
	request->driven.step = wgi_sem_step;
	request->give_back = release;
	return add(set, request, cookie, 0);
}

static void end_requests(struct wgi_list *members, const void *cookie, struct wgi_list *ended)
{
	wgi_list_each (link, members) {
		struct wgi_member *const member = wgi_container(link, struct wgi_member, in_set);

		if (member->is_request && member->cookie == cookie)
			wgi_member_end(member, ended);
	}
}

int wg_waitset_withdraw(wg_waitset *set, void *cookie)
{
	const int error = wgi_waitset_lock(set);
	struct wgi_list ended;

	if (error)
		return error;
	wgi_list_init(&ended);
	end_requests(&set->pending, cookie, &ended);
	end_requests(&set->ready, cookie, &ended);

	const int result = wgi_list_empty(&ended) ? -ENOENT : 0;

	wgi_members_free(&ended);
	return wgi_waitset_unlock(result);
}
