/* SPDX-License-Identifier: MIT */
/*
 * Waitsets. Each member is a wait that a driver carries on (driver.c). When it has a result, it
 * moves to the set's list of ready members, until the host takes its report. WGI_LOCK_WAITSETS
 * guards every set.
 */
#include <stdlib.h>
#include <sys/eventfd.h>

#include "base/checkers.h"
#include "group/wait.h"
#include "waitset/driver.h"
#include "watcher/signed-fd.h"

struct member {
	struct wgi_wait wait;
	struct wgi_driven driven;
	wg_waitset *set;
	void *cookie;
	int result;
	struct wgi_list in_set; /* its pending or its ready list */
	struct wgi_list in_group;
};

struct wg_waitset {
	uint32_t process;
	enum wgi_choice backend;
	struct wgi_list pending;
	struct wgi_list ready;
	struct wgi_signed_fd event; /* under WGI_LOCK_WATCHER too */
	uint32_t sleepers;
	wgi_u32 reports; /* the futex of wg_waitset_next() */
};

static int lock_set(const wg_waitset *set)
{
	if (!set)
		return -EINVAL;
	if (!wgi_process_is(set->process))
		return -EPERM;
	wgi_process_lock(WGI_LOCK_WAITSETS);
	return 0;
}

static int unlock_set(int result)
{
	wgi_process_unlock(WGI_LOCK_WAITSETS);
	return result;
}

int wg_waitset_new(wg_waitset **set)
{
	enum wgi_choice backend = WGI_AUTO;
	int error = set ? wgi_backend_choice(&backend) : -EINVAL;

	if (!error && backend == WGI_ONLY_IO_URING) {
		wgi_process_lock(WGI_LOCK_WAITSETS);
		error = unlock_set(wgi_driver_try_ring(backend) == WGI_RING_WORKS ? 0
		                                                                  : -EOPNOTSUPP);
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
	struct member *const member = wgi_container(driven, struct member, driven);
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

/* A forked child's group may list members of inherited sets, which match no set of its own. */
static struct member *find_member(const wg_waitset *set, wg_group *group)
{
	struct wgi_list *const list = &group->memberships;
	const uint32_t process =
		wgi_list_empty(list)
			? 0
			: wgi_container(list->next, struct member, in_group)->set->process;

	/* A fork can catch the list in the middle of a change. Those sets are then never freed. */
	if (process == 0 || (process != set->process && !wgi_process_left_whole(process)))
		wgi_list_init(list);
	wgi_list_each (link, &group->memberships) {
		struct member *const member = wgi_container(link, struct member, in_group);

		if (member->set == set)
			return member;
	}
	return NULL;
}

static int add_member(struct member *member, wg_group *group, unsigned flags)
{
	struct wgi_driven *const driven = &member->driven;
	int result = wgi_wait_begin(&member->wait, group, WG_FOREVER, flags);

	/* The first check is thorough, so that a group whose tasks are dead is ready at once. */
	if (result == WGI_PENDING) {
		wgi_park_check_all(driven->park);
		result = wgi_park_step(driven->park, driven->step);
	}

	const int error =
		result == WGI_PENDING ? wgi_driven_attach(driven, member->set->backend) : 0;

	if (error)
		return error;
	if (result == WGI_PENDING)
		wgi_list_move(&member->set->pending, &member->in_set);
	else
		report(driven, result);
	wgi_list_move(&group->memberships, &member->in_group);
	wgi_group_get(group);
	return 0;
}

int wg_waitset_add(wg_waitset *set, wg_group *group, unsigned flags, void *cookie)
{
	int error = flags & ~(WG_FAIL_FAST | WG_ON_CANCEL) ? -EINVAL : wgi_handle_check(group);

	if (error || (error = lock_set(set)) != 0)
		return error;
	if (find_member(set, group))
		return unlock_set(-EEXIST);

	struct member *const member = calloc(1, sizeof(*member));

	if (!member)
		return unlock_set(-ENOMEM);
	member->driven = (struct wgi_driven){
		.park = &member->wait.park, .step = wgi_wait_step, .finished = report};
	member->set = set;
	member->cookie = cookie;
	wgi_list_init(&member->in_set);
	wgi_list_init(&member->in_group);
	error = add_member(member, group, flags);
	if (error)
		free(member);
	return unlock_set(error);
}

/* Takes a member out of everything, lets go of the lock, and frees it. */
static void remove_member(struct member *member, bool inherited)
{
	/* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it misses that a freed member is unlinked */
	wg_waitset *const set = member->set;
	const bool was_ready = !wgi_list_empty(&set->ready);

	wgi_list_remove(&member->in_set);
	wgi_list_remove(&member->in_group);
	if (!inherited) {
		if (was_ready && wgi_list_empty(&set->ready))
			set_readable(set, false);
		wgi_driven_detach(&member->driven);
		wgi_park_end(member->driven.park);
	}
	unlock_set(0);
	wgi_group_put(member->wait.group);
	free(member);
}

int wg_waitset_remove(wg_waitset *set, wg_group *group)
{
	const int error = group ? lock_set(set) : -EINVAL;

	if (error)
		return error;

	struct member *const member = find_member(set, group);

	if (!member)
		return unlock_set(-ENOENT);
	remove_member(member, false);
	return 0;
}

int wg_waitset_fd(wg_waitset *set)
{
	int result = lock_set(set);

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
	return unlock_set(result);
}

int wg_waitset_next(wg_waitset *set, int64_t timeout_ns, unsigned flags, void **cookie, int *result)
{
	int error = timeout_ns < 0 || (flags & ~WG_INTERRUPTIBLE) ? -EINVAL : lock_set(set);
	struct wgi_park park;

	if (error)
		return error;
	wgi_park_begin(&park, NULL, timeout_ns, flags);
	while (wgi_list_empty(&set->ready)) {
		error = wgi_park_on(&park, &set->reports, atomic_load(&set->reports));
		if (error != WGI_PENDING)
			return unlock_set(error);
		set->sleepers++;
		unlock_set(0);
		wgi_park_sleep(&park);
		wgi_process_lock(WGI_LOCK_WAITSETS);
		set->sleepers--;
	}

	struct member *const member = wgi_container(set->ready.next, struct member, in_set);

	wgi_note_acquire(member->wait.group->handle.segment.inode, 0);
	if (cookie)
		*cookie = member->cookie;
	if (result)
		*result = member->result;
	remove_member(member, false);
	return 0;
}

static void remove_members(struct wgi_list *members, bool inherited)
{
	while (!wgi_list_empty(members)) {
		remove_member(wgi_container(members->next, struct member, in_set), inherited);
		wgi_process_lock(WGI_LOCK_WAITSETS);
	}
}

void wg_waitset_free(wg_waitset *set)
{
	if (!set)
		return;

	const bool inherited = !wgi_process_is(set->process);

	wgi_process_lock(WGI_LOCK_WAITSETS);
	wgi_process_lock(WGI_LOCK_WATCHER);
	if (inherited)
		wgi_signed_fd_close_inherited(&set->event);
	else
		wgi_signed_fd_close(&set->event);
	wgi_process_unlock(WGI_LOCK_WATCHER);
	if (inherited && !wgi_process_left_whole(set->process)) {
		unlock_set(0);
		return;
	}
	/* All are stopped first, so that one turn of each driver gives them all back. */
	if (!inherited)
		wgi_list_each (link, &set->pending)
			wgi_driven_stop(&wgi_container(link, struct member, in_set)->driven);
	remove_members(&set->pending, inherited);
	remove_members(&set->ready, inherited);
	unlock_set(0);
	free(set);
}
