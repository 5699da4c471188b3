/* SPDX-License-Identifier: MIT */
/* Allocating and freeing a wg_status and its lists. */
#include "segment/snapshot.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <waitgroup-private.h>

/* Copies an item, and its label if it has one, into a block of its own. */
static void *append(struct wgi_snapshot *snapshot, struct wgi_items *list, const void *item,
                    size_t size, const char *label)
{
	if (list->count == list->room) {
		const size_t room = list->room ? 2 * list->room : 8;
		void **const items = realloc(list->items, room * sizeof(*items));

		if (items) {
			list->items = items;
			list->room = room;
		}
	}

	const size_t label_size = strlen(label) + 1;
	char *const block = list->count < list->room ? malloc(size + label_size) : NULL;

	if (!block) {
		snapshot->error = -ENOMEM;
		return NULL;
	}
	memcpy(block, item, size);
	memcpy(block + size, label, label_size);
	list->items[list->count++] = block;
	return block;
}

void wgi_snapshot_add_task(struct wgi_snapshot *snapshot, wg_task_info task)
{
	wg_task_info *const copy =
		append(snapshot, &snapshot->tasks, &task, sizeof(task), task.label);

	if (copy)
		copy->label = (const char *)(copy + 1);
}

void wgi_snapshot_add_failure(struct wgi_snapshot *snapshot, wg_failure_info failure)
{
	wg_failure_info *const copy =
		append(snapshot, &snapshot->failures, &failure, sizeof(failure), failure.label);

	if (copy)
		copy->label = (const char *)(copy + 1);
}

/* A holder, and what only wgctl may ask about it. */
struct holder {
	wg_holder_info info;
	uint64_t owner;
};

void wgi_snapshot_add_owner(struct wgi_snapshot *snapshot, wg_holder_info info, uint64_t owner)
{
	const struct holder holder = {info, owner};
	struct holder *const copy =
		append(snapshot, &snapshot->holders, &holder, sizeof(holder), info.label);

	if (copy)
		copy->info.label = (const char *)(copy + 1);
}

void wgp_holder_bytes(const wg_holder_info *holder, uint64_t *first, uint64_t *count)
{
	const uint64_t serial =
		((const struct holder *)(const void *)holder)->owner >> WGI_SEAT_BITS;

	*first = WGI_BYTE_SEAT(serial);
	*count = serial != 0 ? WGI_SEAT_BYTES : 0;
}

void wgi_snapshot_add_waiter(struct wgi_snapshot *snapshot, pid_t pid)
{
	const size_t count = snapshot->status.waiting_count;

	/* The array is full whenever its length is 0 or a power of two. */
	if ((count & (count - 1)) == 0) {
		pid_t *const waiting = realloc(snapshot->waiting, (2 * count + 1) * sizeof(pid));

		if (!waiting) {
			snapshot->error = -ENOMEM;
			return;
		}
		snapshot->waiting = waiting;
	}
	snapshot->waiting[snapshot->status.waiting_count++] = pid;
}

static void empty(struct wgi_items *list)
{
	for (size_t i = 0; i < list->count; i++)
		free(list->items[i]);
	free(list->items);
	*list = (struct wgi_items){NULL, 0, 0};
}

void wgi_snapshot_restart(struct wgi_snapshot *snapshot)
{
	empty(&snapshot->tasks);
	empty(&snapshot->failures);
	empty(&snapshot->holders);
	free(snapshot->waiting);
	snapshot->waiting = NULL;
	snapshot->status.waiting_count = 0;
}

void wg_status_free(wg_status *status)
{
	struct wgi_snapshot *const snapshot = (struct wgi_snapshot *)status;

	if (snapshot)
		wgi_snapshot_restart(snapshot);
	free(snapshot);
}

int wgi_snapshot_take(struct wgi_segment *segment, wgi_describe *describe, wg_status **status)
{
	struct wgi_snapshot *const snapshot = calloc(1, sizeof(*snapshot));
	struct stat file;

	if (!snapshot)
		return -ENOMEM;

	wg_status *const result = &snapshot->status;
	/* First, because a probe believes any lock that it finds through the descriptor. */
	const bool has_file = wgi_segment_fd(segment, &file) >= 0;
	int error = describe(segment, snapshot);

	if (error || (error = snapshot->error) != 0) {
		wg_status_free(result);
		return error;
	}
	if (has_file) {
		result->mode = file.st_mode & 0777;
		result->uid = file.st_uid;
		result->gid = file.st_gid;
		result->size = (uint64_t)file.st_size;
	}
	result->type = (enum wg_type)segment->type;
	result->format = segment->prefix ? WGI_FORMAT_LOCKS : WGI_FORMAT;
	result->initial =
		segment->prefix ? (int32_t)segment->locks : segment->shared->identity.initial;
	result->opened_at = atomic_load(&segment->shared->opened_at);
	result->task_count = snapshot->tasks.count;
	result->tasks = (const wg_task_info *const *)snapshot->tasks.items;
	result->failure_count = snapshot->failures.count;
	result->failures = (const wg_failure_info *const *)snapshot->failures.items;
	result->holder_count = snapshot->holders.count;
	result->holders = (const wg_holder_info *const *)snapshot->holders.items;
	result->waiting = snapshot->waiting;
	*status = result;
	return 0;
}
