/* SPDX-License-Identifier: MIT */
/* The calls that take an object of any type: snapshots, and every kind of removal. */
#include <fcntl.h>
#include <stdlib.h>
#include <time.h>

#include "file.h"
#include "group.h"
#include "mutex.h"
#include "name.h"
#include "sem.h"
#include "word.h"

/* A waiter is out of the kernel for a moment at each tick, so one look could miss it. */
#define LOOKS_FOR_WAITERS 3
#define BETWEEN_LOOKS     (500 * WGI_US)

static const struct {
	wgi_describe *describe;
	void (*wake_all)(struct wgi_segment *segment);
	uint64_t waiting; /* bits of the word, of which one is set if anyone sleeps on it */
} types[] = {
	[WG_TYPE_GROUP] = {wgi_group_describe, wgi_group_wake_all, WGI_WORD_WAITING},
	[WG_TYPE_MUTEX] = {wgi_mutex_describe, wgi_mutex_wake_all, WGI_GATE_WAITING},
	[WG_TYPE_SEM] = {wgi_sem_describe, wgi_sem_wake_all, WGI_SEM_SLEEPERS},
};

struct removal {
	struct wgi_segment *segment;
	int64_t age;
	unsigned flags;
};

/* With no presence lock: neither a look nor a remover counts as a user. */
static int open_named(struct wgi_segment *segment, const char *name, unsigned flags)
{
	const struct wgi_recipe recipe = {.flags = flags};
	char *path = NULL;
	int error = wgi_name_path(name, &path);

	if (!error)
		error = wgi_segment_open(segment, path, &recipe);
	if (!error && wgi_is_gone(segment)) {
		error = wgi_removal_left_the_name(segment) ? -EBADMSG : -ENOENT;
		wgi_segment_close(segment);
	}
	free(path);
	return error;
}

static int take_snapshot(struct wgi_segment *segment, wg_status **status)
{
	return wgi_snapshot_take(segment, types[segment->type].describe, status);
}

int wg_stat(const char *name, wg_status **status)
{
	struct wgi_segment segment;
	int error = status ? open_named(&segment, name, WG_RDONLY) : -EINVAL;

	if (error)
		return error;
	error = take_snapshot(&segment, status);
	wgi_segment_close(&segment);
	return error;
}

static int status_of(void *object, wg_status **status)
{
	struct wgi_handle *const handle = object;

	if (!handle || !status)
		return -EINVAL;
	wgi_removal_check(&handle->segment);
	return take_snapshot(&handle->segment, status);
}

int wg_group_status(wg_group *group, wg_status **status)
{
	return status_of(group, status);
}

int wg_mutex_status(wg_mutex *mutex, wg_status **status)
{
	return status_of(mutex, status);
}

int wg_sem_status(wg_sem *sem, wg_status **status)
{
	return status_of(sem, status);
}

static int remove_if(struct removal *removal, uint32_t bars, wgi_condition *condition)
{
	struct wgi_segment *const segment = removal->segment;
	const int error = wgi_remove(segment, bars, condition, removal);

	if (!error)
		types[segment->type].wake_all(segment);
	return error;
}

/* A join that has been admitted holds the table until its task can be seen. */
static int await_bookkeeping(struct wgi_segment *segment)
{
	const int64_t deadline = wgi_now() + WGI_PATIENCE;

	while (segment->type == WG_TYPE_GROUP &&
	       !wgi_owner_is_dead(segment,
	                          wgi_lock_holder(atomic_load(&segment->shared->lock.word)))) {
		if (wgi_now() > deadline)
			return -EBUSY;
		wgi_nap(BETWEEN_LOOKS);
	}
	return 0;
}

static bool has_contents(const wg_status *status)
{
	return status->count != (status->type == WG_TYPE_SEM ? status->initial : 0) ||
	       status->failed > 0 || status->owner_died;
}

static int look_for_use(struct wgi_segment *segment, bool contents_count)
{
	wg_status *status = NULL;
	int error = take_snapshot(segment, &status);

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
	for (int look = 1; !error; look++) {
		error = look_for_use(segment, false);
		if (error || look == LOOKS_FOR_WAITERS ||
		    !(atomic_load(&segment->shared->word) & types[segment->type].waiting))
			break;
		wgi_nap(BETWEEN_LOOKS);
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
		                              : wgi_word_nudged(word) | WGI_WORD_WAITING;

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
	return look_for_use(removal->segment, !(removal->flags & WG_COLLECT_ALL));
}

int wg_unlink(const char *name)
{
	const struct wgi_recipe recipe = {.flags = WG_ANY_OWNER};
	struct wgi_segment segment;
	struct removal removal = {.segment = &segment};
	struct stat file;
	char *path = NULL;
	int error = wgi_name_path(name, &path);

	if (!error && lstat(path, &file) < 0)
		error = -errno;
	if (!error)
		error = wgi_segment_open(&segment, path, &recipe);
	else
		file.st_mode = 0;
	if (!error) {
		error = remove_if(&removal, 0, NULL);
		wgi_segment_close(&segment);
	} else if (file.st_mode &&
	           (error == -EBADMSG || error == -EPROTONOSUPPORT || error == -EACCES)) {
		error = wgi_remove_junk(path, &file);
	}
	free(path);
	/* Somebody else removed it first. Whatever has the name now is newer, and stays. */
	return error == -EIDRM ? -ENOENT : error;
}

int wg_unlink_unused(const char *name, unsigned flags)
{
	struct wgi_segment segment;
	struct removal removal = {.segment = &segment};
	int error = flags & ~WG_ANY_OWNER ? -EINVAL : open_named(&segment, name, flags);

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

	if (age_ns < 0 || (flags & ~(WG_COLLECT_ALL | WG_DRY_RUN | WG_ANY_OWNER)))
		return -EINVAL;

	int error = open_named(&segment, name, flags & WG_ANY_OWNER);

	if (error)
		return error;
	/* Most objects stay, and those are not written to at all. */
	error = if_forgotten(&removal, atomic_load(&segment.fd));
	if (!error && !(flags & WG_DRY_RUN))
		error = remove_if(&removal, WGI_REMOVAL_BARS_OPEN, if_forgotten);
	wgi_segment_close(&segment);
	return error == -EIDRM ? -ENOENT : error;
}
