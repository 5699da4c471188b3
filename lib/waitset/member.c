/* SPDX-License-Identifier: MIT */
/*
 * The life of a waitset's member. It is a wait that a driver carries on (driver.c). When it has a
 * result, it moves to the set's list of ready members, until the host takes its report.
 * WGI_LOCK_WAITSETS guards every set.
 */
#include "waitset/member.h"

#include <stdlib.h>
#include <sys/eventfd.h>

static struct wgi_handle *handle_of(const struct wgi_member *member)
{
	return member->driven.park->handle;
}

static void set_readable(wg_waitset *set, bool readable)
{
	eventfd_t level = 0;

	wgi_process_lock(WGI_LOCK_WATCHER);

	const int fd = wgi_signed_fd_check(&set->event);

	if (fd >= 0 && readable)
		eventfd_write(fd, 1);
	else if (fd >= 0)
		eventfd_read(fd, &level);
	wgi_process_unlock(WGI_LOCK_WATCHER);
}

static void report(struct wgi_driven *driven, int result)
{
	struct wgi_member *const member = wgi_container(driven, struct wgi_member, driven);
	wg_waitset *const set = member->set;

	if (wgi_list_empty(&set->ready))
		set_readable(set, true);
	member->result = result;
	wgi_list_move(&set->ready, &member->in_set);
	atomic_fetch_add(&set->reports, 1);
	if (set->sleepers > 0)
		wgi_futex_wake(&set->reports, WGI_EVERYONE);
	wgi_park_end(driven->park);
}

struct wgi_list *wgi_members_of(struct wgi_handle *handle)
{
	struct wgi_list *const list = &handle->memberships;
	const uint32_t process =
		wgi_list_empty(list)
			? 0
			: wgi_container(list->next, struct wgi_member, in_handle)->set->process;

	/* A fork can catch the list in the middle of a change. Those sets are then never freed. */
	if (process == 0 || (!wgi_process_is(process) && !wgi_process_left_whole(process)))
		wgi_list_init(list);
	return list;
}

/* A group's wait leaves only flags behind, but a request has a place in a queue, or a grant. */
static void give_up(struct wgi_member *member)
{
	if (member->give_back && member->result == WGI_PENDING)
		member->result = wgi_park_give_up(member->driven.park, member->driven.step);
	if (member->give_back && member->result >= 0)
		member->give_back(member);
	wgi_park_end(member->driven.park);
}

int wgi_member_add(struct wgi_member *member, wg_waitset *set, void *cookie, int result)
{
	struct wgi_driven *const driven = &member->driven;

	driven->finished = report;
	member->set = set;
	member->cookie = cookie;
	member->result = WGI_PENDING;
	wgi_list_init(&member->in_set);
	wgi_list_init(&member->in_handle);
	/* The first check is thorough, so that a wait for the dead is ready at once. */
	if (result == WGI_PENDING) {
		wgi_park_check_all(driven->park);
		result = wgi_park_step(driven->park, driven->step);
	}

	const int error = result == WGI_PENDING ? wgi_driven_attach(driven, set->backend) : 0;

	if (error) {
		give_up(member);
		free(member);
		return error;
	}
	if (result == WGI_PENDING)
		wgi_list_move(&set->pending, &member->in_set);
	else
		report(driven, result);
	wgi_list_move(wgi_members_of(handle_of(member)), &member->in_handle);
	if (!member->give_back)
		wgi_group_get(member->wait.group.group);
	return 0;
}

void wgi_member_end(struct wgi_member *member, struct wgi_list *ended)
{
	wg_waitset *const set = member->set;
	const bool was_ready = member->result != WGI_PENDING;

	wgi_list_move(ended, &member->in_set);
	wgi_list_remove(&member->in_handle);
	/* The requests of an inherited set are the parent's, and so is the driver. */
	member->is_inherited = !wgi_process_is(set->process);
	if (member->is_inherited)
		return;
	if (was_ready && wgi_list_empty(&set->ready))
		set_readable(set, false);
	wgi_driven_stop(&member->driven);
	give_up(member);
	/* The driver may still sleep on the segment. A group has a reference for that. */
	if (member->give_back)
		wgi_handle_pin(handle_of(member));
}

void wgi_members_free(struct wgi_list *ended)
{
	wgi_list_each (link, ended) {
		struct wgi_member *const member = wgi_container(link, struct wgi_member, in_set);

		if (!member->is_inherited)
			wgi_driven_detach(&member->driven);
		wgi_process_unlock(WGI_LOCK_WAITSETS);
		if (!member->give_back)
			wgi_group_put(member->wait.group.group);
		else if (!member->is_inherited)
			wgi_handle_unpin(handle_of(member));
		free(member);
		wgi_process_lock(WGI_LOCK_WAITSETS);
	}
}
