/* SPDX-License-Identifier: MIT */
/* The calls that remove an object, and the condition that each one checks first. */
#include <fcntl.h>
#include <stdlib.h>
#include <time.h>
#include <waitgroup-private.h>

#include "group/group.h"
#include "group/word.h"
#include "owner/serial.h"
#include "segment/file.h"
#include "segment/name.h"
#include "types.h"

/* A waiter is out of the kernel for a moment at each tick, so one check could miss it. */
#define CHECKS_FOR_WAITERS 3

struct removal {
	struct wgi_segment *segment;
	int64_t age;
	unsigned flags;
};

static int remove_if(struct removal *removal, uint32_t bars, wgi_condition *condition)
{
	struct wgi_segment *const segment = removal->segment;
	struct wgi_anchor anchor;
	const int fd = segment->path ? wgi_open_unshared(segment, &anchor) : -EINVAL;

	if (fd < 0)
		return fd == -ENOENT ? -EIDRM : fd;

	const int error = wgi_remove(segment, fd, bars, condition, removal);

	wgi_close_unshared(&anchor);
	if (!error)
		wgi_type_of(segment)->wake_all(segment);
	return error;
}

/* A join that has been admitted holds the table until its task can be seen. */
static int await_bookkeeping(struct wgi_segment *segment)
{
	const wgi_u64 *const lock = &segment->shared->lock.word;
	int64_t since = 0;

	while (segment->type == WG_TYPE_GROUP &&
	       !wgi_owner_has_exited(segment, wgi_lock_holder(atomic_load(lock))))
		if (!wgi_keep_waiting(&since))
			return -EBUSY;
	return 0;
}

static bool has_contents(const wg_status *status)
{
	const bool keeps_initial = status->type == WG_TYPE_SEM || status->type == WG_TYPE_LOCKS;

	return status->count != (keeps_initial ? status->initial : 0) || status->failed > 0 ||
	       status->owner_died;
}

static int check_for_use(struct wgi_segment *segment, bool contents_count)
{
	wg_status *status = NULL;
	int error = wgi_snapshot_take(segment, wgi_type_of(segment)->describe, &status);

	if (!error && (status->task_count > 0 || status->holder_count > 0 || status->waiters > 0 ||
	               (contents_count && has_contents(status))))
		error = -EBUSY;
	wg_status_free(status);
	return error;
}

static int if_unused(void *context, int fd)
{
	struct wgi_segment *const segment = ((struct removal *)context)->segment;
	int error = await_bookkeeping(segment);

	(void)fd;
	for (int check = 1; !error; check++) {
		error = check_for_use(segment, false);
		if (error || check == CHECKS_FOR_WAITERS ||
		    !(atomic_load(&segment->shared->word) & wgi_type_of(segment)->waiting))
			break;
		wgi_sleep(WGI_SLICE);
	}
	return error;
}

static int if_finished(void *context, int fd)
{
	struct wgi_segment *const segment = ((struct removal *)context)->segment;
	wgi_u64 *const field = &segment->shared->word;
	struct wgi_view view;
	int error = await_bookkeeping(segment);

	(void)fd;
	if (!error)
		error = wgi_view_take(segment, &view, NULL);
	if (error)
		return error;
	if (wgi_view_count(&view) != 0 || view.torn)
		return -EBUSY;

	/* An add that read the word before our announcement must find it changed. */
	for (uint64_t word = view.word; wgi_word_count(word) == 0;) {
		const uint64_t next = wgi_word_is_idle(word)
		                              ? wgi_word_next_round(word)
		                              : wgi_word_notified(word) | WGI_WORD_WAITING;

		if (wgi_cas(field, &word, next)) {
			if (wgi_word_owes_wake(word, next))
				wgi_word_wake(field);
			return 0;
		}
	}
	return -EBUSY;
}

static int if_forgotten(void *context, int fd)
{
	const struct removal *const removal = context;
	const int present = wgi_file_probe(fd, F_WRLCK, WGI_BYTE_PRESENCE, 1);
	const int64_t opened_at = atomic_load(&removal->segment->shared->opened_at);

	if (present != 0)
		return present < 0 ? present : -EBUSY;
	if (removal->age > 0 && opened_at > time(NULL) - (removal->age - 1) / WGI_SECOND - 1)
		return -EBUSY;
	return check_for_use(removal->segment, !(removal->flags & WG_COLLECT_ALL));
}

int wgp_unlink(const char *name, unsigned flags)
{
	const struct wgi_open_request request = {.flags = flags | WG_ANY_OWNER};
	struct wgi_segment segment;
	struct removal removal = {.segment = &segment};
	struct stat file;
	char *path = NULL;
	int error = wgi_name_path(name, flags, &path);

	if (!error && lstat(path, &file) < 0)
		error = -errno;
	if (!error)
		error = wgi_segment_open(&segment, path, &request);
	else
		file.st_mode = 0;
	if (!error) {
		error = remove_if(&removal, 0, NULL);
		wgi_segment_close(&segment);
	} else if (file.st_mode && !(flags & WG_PATH) &&
	           (error == -EBADMSG || error == -EPROTONOSUPPORT || error == -EACCES)) {
		const int state = wgi_defer_cancel();

		error = wgi_remove_junk(path, &file);
		wgi_restore_cancel(state);
	}
	free(path);
	/* Somebody else removed it first. Whatever has the name now is newer, and stays. */
	return error == -EIDRM ? -ENOENT : error;
}

int wg_unlink(const char *name)
{
	return wgp_unlink(name, 0);
}

int wg_unlink_unused(const char *name, unsigned flags)
{
	struct wgi_segment segment;
	struct removal removal = {.segment = &segment};
	int error =
		flags & ~(WG_ANY_OWNER | WG_PATH) ? -EINVAL : wgi_open_any(&segment, name, flags);

	if (error)
		return error;
	error = remove_if(&removal, WGI_REMOVAL_BARS_OWN, if_unused);
	wgi_segment_close(&segment);
	return error == -EIDRM ? -ENOENT : error;
}

int wg_unlink_finished(wg_group *group)
{
	const int error = wgi_handle_check(group);

	if (error)
		return error;

	struct removal removal = {.segment = &group->handle.segment};

	return remove_if(&removal, WGI_REMOVAL_BARS_OWN | WGI_REMOVAL_BARS_ADD, if_finished);
}

int wg_collect(const char *name, int64_t age_ns, unsigned flags)
{
	struct wgi_segment segment;
	struct removal removal = {&segment, age_ns, flags};

	if (age_ns < 0 || (flags & ~(WG_COLLECT_ALL | WG_DRY_RUN | WG_ANY_OWNER | WG_PATH)))
		return -EINVAL;

	int error = wgi_open_any(&segment, name, flags & (WG_ANY_OWNER | WG_PATH));

	if (error)
		return error;
	/* Most objects stay, and those are not written to at all. */
	error = segment.path ? if_forgotten(&removal, atomic_load(&segment.fd)) : -EINVAL;
	if (!error && !(flags & WG_DRY_RUN))
		error = remove_if(&removal, WGI_REMOVAL_BARS_OPEN, if_forgotten);
	wgi_segment_close(&segment);
	return error == -EIDRM ? -ENOENT : error;
}
