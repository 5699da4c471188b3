/* SPDX-License-Identifier: MIT */
/* Named groups: the handle, the counter, and recovery. */
#include "group/group.h"

#include <stdlib.h>
#include <waitgroup-private.h>

#include "base/checkers.h"
#include "group/word.h"

int wg_open(const char *name, unsigned flags, mode_t mode, int32_t count, wg_group **group)
{
	const struct wgi_open_request request = {WG_TYPE_GROUP, flags, mode, count,
	                                         (uint32_t)count * WGI_WORD_COUNT_ONE};
	struct wgi_handle *handle = NULL;
	const int error =
		group ? wgi_handle_open(name, &request, sizeof(**group), NULL, &handle) : -EINVAL;

	if (error)
		return error;
	*group = (wg_group *)handle;
	atomic_init(&(*group)->references, 1);
	return 0;
}

int wg_attach(wg_group *group)
{
	return wgi_handle_attach(group);
}

int wg_export(wg_group *group)
{
	return wgi_handle_export(group);
}

int wgp_group_lend(wg_group *group)
{
	return wgi_handle_lend(group);
}

void wgi_group_get(wg_group *group)
{
	atomic_fetch_add(&group->references, 1);
}

void wgi_group_put(wg_group *group)
{
	if (atomic_fetch_sub(&group->references, 1) > 1)
		return;
	wgi_handle_retire(&group->handle);
	for (struct wgi_task *task = atomic_load(&group->tasks); task;) {
		struct wgi_task *const next = task->next;

		free(task);
		task = next;
	}
	wgi_handle_free(&group->handle);
}

/*
 * The caller may be closing because its wait returned, while the thread that released the wait is
 * still inside its call. However long that thread is delayed, the handle must outlast it.
 */
static void await_releasing_threads(const wg_group *group)
{
	const struct wgi_seat *const seat = &group->handle.seat;

	for (const struct wgi_task *task = atomic_load(&group->tasks); task; task = task->next)
		while (atomic_load(&task->leaving) == seat->owner)
			wgi_sleep(WGI_MOMENT);
	while (atomic_load(&seat->busy) > 0)
		wgi_sleep(WGI_MOMENT);
}

/*
 * Records a death for each task that the closing handle still has. The process lives on, so no
 * pidfd would tell the waiters.
 */
static void abandon_tasks(wg_group *group)
{
	struct wgi_handle *const handle = &group->handle;
	const uint64_t owner = handle->seat.owner;
	struct wgi_table table;
	bool locked = false;

	for (struct wgi_task *task = atomic_load(&group->tasks); task; task = task->next) {
		if (task->owner != owner)
			continue;
		/* Behind a stopped process, they are left for whoever finds the seat vacant. */
		if (!locked && wgi_table_lock(&table, handle, &handle->seat, WGI_TICK,
		                              WGI_PARK_IGNORE_REMOVAL))
			return;
		locked = true;
		if (wgi_table_owner(&handle->segment, task->index) == owner)
			wgi_table_end_dead(&table, task->index);
	}
	if (locked)
		wgi_table_unlock(&table);
}

void wg_close(wg_group *group)
{
	if (!group)
		return;
	if (wgi_seat_is_taken(&group->handle.seat)) {
		await_releasing_threads(group);
		abandon_tasks(group);
		/*
		 * A waitset may keep the handle open, but the owner must die now. The lock keeps
		 * the set's checks from using the seat meanwhile.
		 */
		wgi_process_lock(WGI_LOCK_WAITSETS);
		wgi_handle_retire(&group->handle);
		wgi_process_unlock(WGI_LOCK_WAITSETS);
	}
	wgi_group_put(group);
}

static WGI_SLOW_PATH int add_slowly(struct wgi_segment *segment, int32_t delta, uint64_t seen)
{
	uint64_t word = wgi_word_reread(&segment->shared->word, seen);
	int result = 0;

	wgi_note_release(segment->inode, 0);
	/* A remover announces itself and then changes the word, so our store cannot miss it. */
	do {
		if (wgi_admit(segment, delta > 0 ? WGI_REMOVAL_BARS_ADD : 0))
			return -EIDRM;
		result = wgi_word_try_add(&segment->shared->word, &word, delta);
	} while (result == WGI_WORD_CHANGED);
	return result;
}

static inline int add(wg_group *group, int32_t delta)
{
	const int error = wgi_handle_check(group);

	if (error)
		return error;

	struct wgi_segment *const segment = &group->handle.segment;
	wgi_u64 *const field = &segment->shared->word;
	const uint64_t word = atomic_load(field);

	if (!wgi_under_tsan() && !wgi_removal_pending(segment) &&
	    wgi_word_add_quietly(field, word, delta))
		return 0;
	return add_slowly(segment, delta, word);
}

int wg_add(wg_group *group, int32_t delta)
{
	return add(group, delta);
}

int wg_done(wg_group *group)
{
	return add(group, -1);
}

int wgi_group_recover(struct wgi_handle *handle)
{
	struct wgi_table table;
	int error = wgi_handle_seat(handle, wgi_now() + WGI_SEARCH_LIMIT);

	if (!error)
		error = wgi_table_lock(&table, handle, &handle->seat, WGI_MOMENT,
		                       WGI_PARK_IGNORE_REMOVAL);
	if (error)
		return error;
	wgi_table_reap(&table);
	wgi_table_unlock(&table);
	return 0;
}

void wgi_group_wake_all(struct wgi_segment *segment)
{
	wgi_queue_wake_all((struct wgi_queue){segment, WGI_FOR_LOCK, 0});
	if (wgi_word_notify(&segment->shared->word))
		wgi_word_wake(&segment->shared->word);
	wgi_table_wake_joiners(segment);
	wgi_table_wake_supervisors(segment, true);
}
