/* SPDX-License-Identifier: MIT */
/* The calls that record a failure or a cancel with no task, and those that clear them. */
#include <unistd.h>
#include <waitgroup-private.h>

#include "base/checkers.h"
#include "group/group.h"
#include "group/mailbox.h"

/* The pin keeps the handle open for us even if what we record lets another thread close it. */
static int lock_table(wg_group *group, struct wgi_table *table)
{
	struct wgi_handle *const handle = &group->handle;
	int error = wgi_handle_attach(group);

	if (!error)
		error = wgi_table_lock(table, handle, &handle->seat, WG_FOREVER, 0);
	if (!error)
		wgi_handle_pin(handle);
	return error;
}

static void unlock_table(struct wgi_table *table)
{
	wgi_table_unlock(table);
	wgi_handle_unpin(table->handle);
}

int wg_fail(wg_group *group, const char *label, int status)
{
	struct wgi_table table;

	if (status == 0)
		return wg_done(group);

	int error = group ? lock_table(group, &table) : -EINVAL;

	if (error)
		return error;

	const wg_failure_info failure = {label, table.seat->pid, status, 0, WG_REASON_NONE};

	wgi_note_release(group->handle.segment.inode, 0);
	error = wgi_table_fail(&table, &failure);
	unlock_table(&table);
	return error;
}

/* Needs no seat, descriptor or memory. With `claim` it also takes a unit, if there is one. */
static int record(wg_group *group, const char *label, int status, enum wg_reason reason, bool claim)
{
	wg_failure_info failure = {label, 0, status, 0, reason};
	struct wgi_table table;
	int error = wgi_handle_check(group);

	if (error || (error = lock_table(group, &table)) == -EIDRM)
		return error;
	wgi_note_release(group->handle.segment.inode, 0);
	if (!error) {
		failure.pid = table.seat->pid;
		if (!claim || wgi_table_fail(&table, &failure) != 0)
			wgi_table_record(&table, &failure);
		unlock_table(&table);
		return 0;
	}
	failure.pid = getpid();
	wgi_group_get(group);
	wgi_mailbox_post(&group->handle.segment, &failure);
	if (claim)
		wg_done(group);
	wgi_group_put(group);
	return 0;
}

int wgp_fail_launch(wg_group *group, const char *label, int status, unsigned flags)
{
	if (status == 0 || (flags & ~WG_CLAIM))
		return -EINVAL;
	return record(group, label, status, WG_REASON_NOT_STARTED, flags & WG_CLAIM);
}

int wg_cancel(wg_group *group, const char *label)
{
	return record(group, label, WGI_NO_STATUS, WG_REASON_CANCEL, false);
}

int wg_canceled(wg_group *group)
{
	if (!group)
		return -EINVAL;
	if (wgi_is_gone(&group->handle.segment))
		return -EIDRM;

	const struct wgi_totals totals = wgi_totals_now(group->handle.segment.shared);

	wgi_note_acquire(group->handle.segment.inode, 0);
	return totals.last_cancel > totals.cleared;
}

/* Unless `status` is NULL, it gets a snapshot from the same holding of the lock. */
static int clear(wg_group *group, wg_status **status)
{
	struct wgi_table table;
	struct wgi_view view;
	int error = wgi_handle_check(group);

	/* The view finds the dead owners, so that they are not probed under the lock. */
	if (!error)
		error = wgi_view_take(&group->handle.segment, &view, NULL);
	if (!error)
		error = lock_table(group, &table);
	if (error)
		return error;
	wgi_note_acquire(group->handle.segment.inode, 0);
	wgi_table_reap(&table);
	if (status)
		error = wgi_snapshot_take(&group->handle.segment, wgi_group_describe_recorded,
		                          status);
	if (!error)
		wgi_table_clear(&table);
	unlock_table(&table);
	return error;
}

int wg_clear(wg_group *group)
{
	return clear(group, NULL);
}

int wg_take_failures(wg_group *group, wg_status **status)
{
	return status ? clear(group, status) : -EINVAL;
}
