/* SPDX-License-Identifier: MIT */
/* Waitsets, and their groups. member.c has the life of a member, and request.c the other kinds. */
#include <stdlib.h>
#include <sys/eventfd.h>
#include <waitgroup-private.h>

#include "base/checkers.h"
#include "waitset/member.h"

int wgi_waitset_lock(const wg_waitset *set)
{
	if (!set)
		return -EINVAL;
	if (!wgi_process_is(set->process))
		return -EPERM;
	wgi_process_lock(WGI_LOCK_WAITSETS);
	return 0;
}

int wg_waitset_new(wg_waitset **set)
{
	enum wgi_choice backend = WGI_AUTO;
	int error = set ? wgi_backend_choice(&backend) : -EINVAL;

	if (!error && backend == WGI_ONLY_IO_URING) {
		wgi_process_lock(WGI_LOCK_WAITSETS);
		error = wgi_waitset_unlock(
			wgi_driver_try_ring(backend) == WGI_RING_WORKS ? 0 : -EOPNOTSUPP);
	}
	if (error)
		return error;

	wg_waitset *const fresh = calloc(1, sizeof(*fresh));

	if (!fresh)
		return -ENOMEM;
	fresh->process = wgi_process_id();
	fresh->backend = backend;
	wgi_list_init(&fresh->pending);
	wgi_list_init(&fresh->ready);
	*set = fresh;
	return 0;
}

static struct wgi_member *find_member(const wg_waitset *set, wg_group *group)
{
	struct wgi_list *const members = wgi_members_of(&group->handle);

	wgi_list_each (link, members) {
		struct wgi_member *const member = wgi_container(link, struct wgi_member, in_handle);

		if (member->set == set && !member->is_request)
			return member;
	}
	return NULL;
}

static int add(wg_waitset *set, wg_group *group, unsigned flags, void *cookie, bool is_request)
{
	int error = flags & ~(WG_FAIL_FAST | WG_ON_CANCEL) ? -EINVAL : wgi_handle_check(group);

	if (error || (error = wgi_waitset_lock(set)) != 0)
		return error;
	if (!is_request && find_member(set, group))
		return wgi_waitset_unlock(-EEXIST);

	struct wgi_member *const member = calloc(1, sizeof(*member));

	if (!member)
		return wgi_waitset_unlock(-ENOMEM);
	member->is_request = is_request;
	member->driven.park = &member->wait.group.park;
	member->driven.step = wgi_wait_step;
	return wgi_waitset_unlock(
		wgi_member_add(member, set, cookie,
	                       wgi_wait_begin(&member->wait.group, group, WG_FOREVER, flags)));
}

int wg_waitset_add(wg_waitset *set, wg_group *group, unsigned flags, void *cookie)
{
	return add(set, group, flags, cookie, false);
}

int wgp_waitset_wait(wg_waitset *set, wg_group *group, unsigned flags, void *cookie)
{
	return add(set, group, flags, cookie, true);
}

static void remove_member(struct wgi_member *member)
{
	struct wgi_list ended;

	wgi_list_init(&ended);
	wgi_member_end(member, &ended);
	wgi_members_free(&ended);
}

int wg_waitset_remove(wg_waitset *set, wg_group *group)
{
	const int error = group ? wgi_waitset_lock(set) : -EINVAL;

	if (error)
		return error;

	struct wgi_member *const member = find_member(set, group);

	if (!member)
		return wgi_waitset_unlock(-ENOENT);
	remove_member(member);
	return wgi_waitset_unlock(0);
}

int wg_waitset_fd(wg_waitset *set)
{
	int result = wgi_waitset_lock(set);

	if (result)
		return result;
	wgi_process_lock(WGI_LOCK_WATCHER);
	result = wgi_signed_fd_check(&set->event);
	if (result < 0)
		result = wgi_signed_fd_adopt(
			&set->event,
			eventfd(!wgi_list_empty(&set->ready), EFD_CLOEXEC | EFD_NONBLOCK),
			WGI_PUBLISHED);
	wgi_process_unlock(WGI_LOCK_WATCHER);
	return wgi_waitset_unlock(result);
}

int wg_waitset_next(wg_waitset *set, int64_t timeout_ns, unsigned flags, void **cookie, int *result)
{
	int error = timeout_ns < 0 || (flags & ~WG_INTERRUPTIBLE) ? -EINVAL : wgi_waitset_lock(set);
	struct wgi_park park;

	if (error)
		return error;
	wgi_park_begin(&park, NULL, timeout_ns, flags);
	while (wgi_list_empty(&set->ready)) {
		error = wgi_park_on(&park, &set->reports, atomic_load(&set->reports));
		if (error != WGI_PENDING)
			return wgi_waitset_unlock(error);
		set->sleepers++;
		wgi_waitset_unlock(0);
		wgi_park_sleep(&park);
		wgi_process_lock(WGI_LOCK_WAITSETS);
		set->sleepers--;
	}

	struct wgi_member *const member = wgi_container(set->ready.next, struct wgi_member, in_set);

	for (size_t i = 0; i < 2; i++)
		wgi_note_acquire(member->driven.park->handle->segment.inode, member->channels[i]);
	if (cookie)
		*cookie = member->cookie;
	if (result)
		*result = member->result;
	/* What was granted is now the caller's. */
	member->result = -ENOENT;
	remove_member(member);
	return wgi_waitset_unlock(0);
}

static void end_members(struct wgi_list *members, struct wgi_list *ended)
{
	wgi_list_each (link, members)
		wgi_member_end(wgi_container(link, struct wgi_member, in_set), ended);
}

void wg_waitset_free(wg_waitset *set)
{
	if (!set)
		return;

	const bool inherited = !wgi_process_is(set->process);
	struct wgi_list ended;

	wgi_process_lock(WGI_LOCK_WAITSETS);
	wgi_process_lock(WGI_LOCK_WATCHER);
	if (inherited)
		wgi_signed_fd_close_inherited(&set->event);
	else
		wgi_signed_fd_close(&set->event);
	wgi_process_unlock(WGI_LOCK_WATCHER);
	if (inherited && !wgi_process_left_whole(set->process)) {
		wgi_waitset_unlock(0);
		return;
	}
	/* The pending go first, so that what a ready request gives back is not handed to one of
	 * them. */
	wgi_list_init(&ended);
	end_members(&set->pending, &ended);
	end_members(&set->ready, &ended);
	wgi_members_free(&ended);
	wgi_waitset_unlock(0);
	free(set);
}
