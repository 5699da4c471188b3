/* SPDX-License-Identifier: MIT */
/*
 * Waitsets. Each member is a wait for a group that the library's threads carry on: a relay sleeps
 * on its futex, and the watcher gives it its ticks and its news of deaths. WGI_LOCK_WATCHERS guards
 * every set.
 *
 * A member with no owners is idle. Its tick could find only a lost wake or a deleted file, so one
 * timer of the set's serves all such members: it reads each one's futex, and the directory once. A
 * failure takes place before the futex changes, and whoever records it may be killed in between.
 * So for a member that a failure would end, the scan reads the group's totals too.
 */
#include <stdlib.h>
#include <sys/eventfd.h>

#include "base/checkers.h"
#include "group/wait.h"
#include "segment/directory.h"
#include "watcher/relay.h"
#include "watcher/watcher.h"

#define NOT_IDLE UINT32_MAX

struct member {
	struct wgi_wait wait;
	struct wgi_watch watch;
	struct wgi_timer timer;
	wg_waitset *set;
	void *cookie;
	int result;
	bool minds_failures;        /* it has WG_FAIL_FAST or WG_ON_CANCEL */
	bool can_idle;              /* the set's scan would notice its removal */
	uint32_t directory_version; /* as of its last check for a removal */
	uint32_t idle_index;        /* in the set's array, or NOT_IDLE */
	struct wgi_list in_set;     /* its pending or its ready list */
	struct wgi_list in_group;
};

/* All that a scan needs of an idle member, so that it touches little memory. */
struct idler {
	const wgi_u32 *futex;
	uint32_t expected;
	uint32_t directory_version; /* as of its last check for a removal */
	bool minds_failures;
	struct member *member;
};

struct wg_waitset {
	uint32_t process;
	enum wgi_choice backend;
	struct wgi_list pending;
	struct wgi_list ready;
	struct wgi_timer scan; /* set for as long as any member is pending */
	struct idler *idlers;
	uint32_t idle_count, idle_room;
	struct wgi_directory directory;
	uint32_t directory_version; /* the latest that we have read, or 0 */
	struct wgi_descriptor event;
	uint32_t sleepers;
	wgi_u32 reports; /* the futex of wg_waitset_next() */
};

static int lock_set(const wg_waitset *set)
{
	if (!set)
		return -EINVAL;
	if (!wgi_process_is(set->process))
		return -EPERM;
	wgi_process_lock(WGI_LOCK_WATCHERS);
	return 0;
}

static int unlock_set(int result)
{
	wgi_process_unlock(WGI_LOCK_WATCHERS);
	return result;
}

static bool become_idle(struct member *member)
{
	wg_waitset *const set = member->set;

	if (set->idle_count == set->idle_room) {
		const uint32_t room = 2 * set->idle_room + 16;
		struct idler *const idlers = realloc(set->idlers, room * sizeof(*idlers));

		if (!idlers)
			return false;
		set->idlers = idlers;
		set->idle_room = room;
	}
	member->idle_index = set->idle_count++;
	set->idlers[member->idle_index] =
		(struct idler){wgi_wait_futex(&member->wait), member->wait.expected,
	                       member->directory_version, member->minds_failures, member};
	return true;
}

static void stop_ticking(struct member *member)
{
	wg_waitset *const set = member->set;
	const uint32_t index = member->idle_index;

	wgi_timer_cancel(&member->timer);
	if (index == NOT_IDLE)
		return;
	set->idlers[index] = set->idlers[--set->idle_count];
	set->idlers[index].member->idle_index = index;
	member->idle_index = NOT_IDLE;
}

static bool has_news(const struct idler *idler)
{
	/* The order of these loads does not matter: a member's check reads its word again. */
	return wgi_load_relaxed(idler->futex) != idler->expected ||
	       (idler->minds_failures && wgi_wait_ends_early(&idler->member->wait));
}

static void scan_idlers(struct wgi_timer *timer)
{
	wg_waitset *const set = wgi_container(timer, wg_waitset, scan);

	if (set->directory.path)
		set->directory_version = wgi_directory_version(&set->directory);
	for (uint32_t i = 0; i < set->idle_count; i++) {
		const struct idler *const idler = &set->idlers[i];

		if (idler->directory_version != set->directory_version || has_news(idler))
			wgi_watcher_set_timer(&idler->member->timer, 0);
	}
	if (!wgi_list_empty(&set->pending))
		wgi_watcher_set_timer(timer, wgi_now() + WGI_LONG_TICK);
}

int wg_waitset_new(wg_waitset **set)
{
	enum wgi_choice backend = WGI_AUTO;
	int error = set ? wgi_backend_choice(&backend) : -EINVAL;

	if (error)
		return error;

	wg_waitset *const fresh = calloc(1, sizeof(*fresh));

	if (!fresh)
		return -ENOMEM;
	fresh->process = wgi_process_id();
	fresh->backend = backend;
	wgi_list_init(&fresh->pending);
	wgi_list_init(&fresh->ready);
	wgi_timer_init(&fresh->scan, scan_idlers);
	wgi_process_lock(WGI_LOCK_WATCHERS);
	wgi_watcher_acquire();
	/* The watcher is what ends a relay that is never used. */
	if (backend == WGI_ONLY_IO_URING &&
	    (wgi_watcher_run() < 0 || wgi_relays_start_ring(backend) != WGI_RING_WORKS)) {
		wgi_watcher_release();
		free(fresh);
		return unlock_set(-EOPNOTSUPP);
	}
	*set = fresh;
	return unlock_set(0);
}

static void stop_waiting(struct member *member)
{
	wgi_park_end(&member->wait.park);
	wgi_watch_cancel(&member->watch);
	stop_ticking(member);
}

static void report(struct member *member, int result)
{
	wg_waitset *const set = member->set;

	if (wgi_list_empty(&set->ready) && wgi_descriptor_check(&set->event) >= 0)
		eventfd_write(set->event.number, 1);
	stop_waiting(member);
	member->result = result;
	wgi_list_move(&set->ready, &member->in_set);
	atomic_fetch_add(&set->reports, 1);
	if (set->sleepers > 0)
		wgi_futex_wake(&set->reports, WGI_EVERYONE);
}

static int check(struct member *member)
{
	const int result = wgi_wait_check(&member->wait);

	if (result != WGI_WAIT_PENDING)
		return result;
	if (wgi_park_is_last_check(&member->wait.park))
		return wgi_park_error(&member->wait.park);
	/* The remover's wake may have come before this check. */
	if (wgi_is_gone(&member->wait.group->handle.segment))
		wgi_park_limit(&member->wait.park, 0);
	return WGI_WAIT_PENDING;
}

/* Only a member's first sleep can fail. */
static int fall_asleep(struct member *member)
{
	struct wgi_park *const park = &member->wait.park;
	const int64_t until = wgi_park_until(park);

	stop_ticking(member);
	if (!member->can_idle || !wgi_park_is_idle(park) || !become_idle(member))
		wgi_watcher_set_timer(&member->timer, until);
	return wgi_watch_futex(&member->watch, member->set->backend, wgi_wait_futex(&member->wait),
	                       member->wait.expected);
}

static void wake_up(struct member *member, bool timed_out)
{
	wgi_park_woke(&member->wait.park, timed_out);

	const int result = check(member);

	if (result == WGI_WAIT_PENDING)
		fall_asleep(member);
	else
		report(member, result);
}

static void futex_woken(struct wgi_watch *watch)
{
	wake_up(wgi_container(watch, struct member, watch), false);
}

static void timer_fired(struct wgi_timer *timer)
{
	struct member *const member = wgi_container(timer, struct member, timer);
	struct wgi_wait *const wait = &member->wait;

	if (member->idle_index != NOT_IDLE) {
		struct idler *const idler = &member->set->idlers[member->idle_index];

		member->directory_version = member->set->directory_version;
		idler->directory_version = member->directory_version;
		wgi_park_check_removal(&wait->park);
		if (!wgi_park_is_last_check(&wait->park) && !has_news(idler))
			return;
	}
	wake_up(member, true);
}

static bool alert_member(struct wgi_listener *listener, bool news)
{
	struct member *const member =
		wgi_container(wgi_park_of(listener), struct member, wait.park);

	if (news) {
		stop_ticking(member);
		wgi_park_limit(&member->wait.park, 0);
		wgi_watcher_set_timer(&member->timer, 0);
	}
	return false;
}

/* A forked child's group may list members of inherited sets, which match no set of its own. */
static struct member *find_member(const wg_waitset *set, wg_group *group)
{
	struct wgi_list *const list = &group->memberships;
	const uint32_t process =
		wgi_list_empty(list)
			? 0
			: wgi_container(list->next, struct member, in_group)->set->process;

	/* A fork can catch the list in the middle of a change, and then those sets are never freed.
	 */
	if (process == 0 || (process != set->process && !wgi_process_left_whole(process)))
		wgi_list_init(list);
	wgi_list_each (link, &group->memberships) {
		struct member *const member = wgi_container(link, struct member, in_group);

		if (member->set == set)
			return member;
	}
	return NULL;
}

/* The first check is thorough, so that a group whose tasks are dead is ready at once. */
static int begin_waiting(struct member *member, wg_group *group, unsigned flags)
{
	struct wgi_park *const park = &member->wait.park;
	wg_waitset *const set = member->set;
	const struct wgi_segment *const segment = &group->handle.segment;
	const int result =
		wgi_wait_begin(&member->wait, group, WG_FOREVER, flags | WGI_PARK_LOCKED);

	if (result != WGI_WAIT_PENDING)
		return result;
	member->can_idle = !segment->path || wgi_directory_holds(&set->directory, segment);
	wgi_park_redirect_alerts(park, alert_member);
	wgi_park_check_all(park);
	/* This version is older than the check of the file, so a scan notices any later deletion.
	 */
	member->directory_version = set->directory_version;
	wgi_park_check_removal(park);
	return check(member);
}

static int add_member(struct member *member, wg_group *group, unsigned flags)
{
	wg_waitset *const set = member->set;
	const int result = begin_waiting(member, group, flags);

	if (result == WGI_WAIT_PENDING) {
		int error = wgi_watcher_run();

		if (error || (error = fall_asleep(member)) != 0) {
			stop_waiting(member);
			return error;
		}
		wgi_list_move(&set->pending, &member->in_set);
		if (!wgi_timer_is_set(&set->scan))
			wgi_watcher_set_timer(&set->scan, wgi_now() + WGI_LONG_TICK);
	} else {
		report(member, result);
	}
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
	member->set = set;
	member->cookie = cookie;
	member->minds_failures = flags != 0;
	member->idle_index = NOT_IDLE;
	member->watch.fired = futex_woken;
	wgi_timer_init(&member->timer, timer_fired);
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
	eventfd_t level = 0;

	wgi_list_remove(&member->in_set);
	wgi_list_remove(&member->in_group);
	if (!inherited) {
		if (was_ready && wgi_list_empty(&set->ready) &&
		    wgi_descriptor_check(&set->event) >= 0)
			eventfd_read(set->event.number, &level);
		stop_waiting(member);
		wgi_watch_detach(&member->watch);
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
	const int error = lock_set(set);

	if (error)
		return error;
	if (wgi_descriptor_check(&set->event) >= 0)
		return unlock_set(set->event.number);

	const int made = eventfd(!wgi_list_empty(&set->ready), EFD_CLOEXEC | EFD_NONBLOCK);

	return unlock_set(wgi_descriptor_adopt(&set->event, made, WGI_PUBLISHED));
}

int wg_waitset_next(wg_waitset *set, int64_t timeout_ns, unsigned flags, void **cookie, int *result)
{
	int error = timeout_ns < 0 || (flags & ~WG_INTERRUPTIBLE) ? -EINVAL : lock_set(set);
	struct wgi_park park;

	if (error)
		return error;
	wgi_park_begin(&park, NULL, timeout_ns, flags);
	while (wgi_list_empty(&set->ready)) {
		if (error)
			return unlock_set(error);

		const uint32_t reports = atomic_load(&set->reports);

		set->sleepers++;
		unlock_set(0);
		error = wgi_park_sleep(&park, &set->reports, reports);
		wgi_process_lock(WGI_LOCK_WATCHERS);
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
		wgi_process_lock(WGI_LOCK_WATCHERS);
	}
}

void wg_waitset_free(wg_waitset *set)
{
	if (!set)
		return;

	const bool inherited = !wgi_process_is(set->process);

	wgi_process_lock(WGI_LOCK_WATCHERS);
	wgi_descriptor_close(&set->event);
	if (inherited && !wgi_process_left_whole(set->process)) {
		unlock_set(0);
		return;
	}
	/* All are cancelled first, so that one turn of each relay gives them all back. */
	if (!inherited)
		wgi_list_each (link, &set->pending)
			stop_waiting(wgi_container(link, struct member, in_set));
	remove_members(&set->pending, inherited);
	remove_members(&set->ready, inherited);
	if (!inherited) {
		wgi_timer_cancel(&set->scan);
		wgi_watcher_release();
	}
	unlock_set(0);
	free(set->idlers);
	wgi_directory_free(&set->directory);
	free(set);
}
