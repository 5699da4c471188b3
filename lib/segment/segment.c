/* SPDX-License-Identifier: MIT */
/* Opening a segment: creating it if need be, checking it, and mapping it. */
#include "segment/segment.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>
#include <waitgroup.h>

#include "base/cancel.h"
#include "segment/draft.h"
#include "segment/file.h"
#include "segment/mapping.h"

static uint32_t format_of(uint32_t type)
{
	return type == WG_TYPE_LOCKS ? WGI_FORMAT_LOCKS : WGI_FORMAT;
}

static int check_identity(const struct wgi_identity *identity)
{
	if (memcmp(identity->magic, WGI_MAGIC, sizeof(identity->magic)) != 0)
		return -EBADMSG;
	if (identity->format > format_of(identity->type))
		return -EPROTONOSUPPORT;
	if (identity->format != format_of(identity->type) || identity->type < WG_TYPE_GROUP ||
	    identity->type > WG_TYPE_LOCKS)
		return -EBADMSG;
	if (identity->type == WG_TYPE_LOCKS &&
	    (identity->initial < 1 || identity->initial > WG_LOCKS_MAX))
		return -EBADMSG;
	return 0;
}

static int validate(struct wgi_segment *segment, int fd, uint32_t type, unsigned flags)
{
	struct wgi_identity identity;
	struct stat file;

	if (fstat(fd, &file) < 0)
		return -errno;
	if (!S_ISREG(file.st_mode))
		return -EBADMSG;
	if (!(flags & (WG_RDONLY | WG_ANY_OWNER)) && file.st_uid != 0 && file.st_uid != geteuid())
		return -EACCES;
	if ((flags & WG_PATH) && wgi_file_is_remote(fd))
		return -EREMOTE;
	if (pread(fd, &identity, sizeof(identity), 0) != (ssize_t)sizeof(identity))
		return -EBADMSG;

	const int error = check_identity(&identity);

	if (error)
		return error;
	segment->type = identity.type;
	segment->locks = identity.type == WG_TYPE_LOCKS ? (uint32_t)identity.initial : 0;
	segment->device = file.st_dev;
	segment->inode = file.st_ino;
	atomic_init(&segment->capacity, wgi_segment_room(segment, &file));
	/* Racing growers that have to append can overshoot the greatest size. */
	if (atomic_load(&segment->capacity) == 0 ||
	    file.st_size > 2 * (off_t)wgi_segment_size(segment, WGI_ENTRIES_MAX))
		return -EBADMSG;
	return type == 0 || identity.type == type ? 0 : -EPROTOTYPE;
}

/* It touches no page, which makes a mapping that is soon replaced cheap. */
static int map_file(struct wgi_segment *segment, int fd, uint32_t type, unsigned flags)
{
	int error = validate(segment, fd, type, flags);

	if (!error)
		error = wgi_segment_keep_fd(segment, fd);
	return error ? error : wgi_segment_map(segment, fd);
}

/* On success the descriptor is the segment's. */
static int load(struct wgi_segment *segment, int fd, uint32_t type, unsigned flags)
{
	const int error = map_file(segment, fd, type, flags);

	if (error)
		return error;

	const uint32_t claimed = atomic_load(&segment->shared->capacity);

	if (claimed >= WGI_ENTRIES_FRESH && wgi_segment_bound(segment, claimed) == claimed)
		return 0;
	wgi_segment_unmap(segment);
	return -EBADMSG;
}

static void unload(struct wgi_segment *segment)
{
	wgi_segment_close_fd(segment);
	wgi_segment_unmap(segment);
}

static int fill(int fd, const struct wgi_open_request *request)
{
	const size_t prefix =
		request->type == WG_TYPE_LOCKS ? wgi_prefix_size((uint32_t)request->initial) : 0;
	struct wgi_shared *const image = calloc(1, sizeof(*image));

	if (!image)
		return -ENOMEM;
	memcpy(image->identity.magic, WGI_MAGIC, sizeof(image->identity.magic));
	image->identity.format = format_of(request->type);
	image->identity.type = request->type;
	image->identity.initial = request->initial;
	atomic_init(&image->capacity, WGI_ENTRIES_FRESH);
	atomic_init(&image->opened_at, time(NULL));
	atomic_init(&image->word, request->word);

	int error = wgi_file_reserve(fd, prefix + WGI_SIZE_FOR(WGI_ENTRIES_FRESH));

	if (!error)
		error = wgi_file_write(fd, image, offsetof(struct wgi_shared, task_map), prefix);
	if (!error && prefix)
		error = wgi_file_write(fd, &image->identity, sizeof(image->identity), 0);
	free(image);
	/* An unnamed object has no path to guard, and its workers may have changed their user. */
	if (!error && fchmod(fd, request->flags & WG_ANONYMOUS ? 0666 : request->mode) < 0)
		error = -errno;
	return error ? error : wgi_file_lock(fd, F_RDLCK, WGI_BYTE_PRESENCE);
}

/* Everything that can fail comes before the name, so a refused creation leaves no file. */
static int create_from(struct wgi_segment *segment, enum wgi_draft_kind kind,
                       const struct wgi_open_request *request)
{
	struct wgi_draft draft;
	int error = wgi_draft_begin(&draft, kind, segment->path);

	if (error)
		return error;
	error = fill(draft.fd, request);
	if (!error)
		error = map_file(segment, draft.fd, request->type, request->flags | WG_ANY_OWNER);
	if (!error) {
		error = wgi_draft_publish(&draft);
		if (error)
			wgi_segment_unmap(segment);
	}
	if (error)
		wgi_draft_discard(&draft);
	return error;
}

/*
 * A file that was opened before it had a name shows as deleted in /proc, which misleads lsof and
 * stops CRIU. So the creator changes over to the name, if its mode and its limits let it.
 */
static void reload_by_name(struct wgi_segment *segment)
{
	struct wgi_segment named = {.writable = true, .path = segment->path, .has_name = true};
	const int fd = wgi_file_open(segment->path, O_RDWR);

	if (fd < 0)
		return;
	if (load(&named, fd, segment->type, WG_ANY_OWNER) != 0) {
		close(fd);
	} else if (named.inode != segment->inode || named.device != segment->device ||
	           wgi_file_lock(fd, F_RDLCK, WGI_BYTE_PRESENCE) != 0) {
		unload(&named);
	} else {
		unload(segment);
		*segment = named;
	}
}

static int create(struct wgi_segment *segment, const struct wgi_open_request *request)
{
	const int error = create_from(segment, WGI_DRAFT_UNLINKED, request);

	if (!error)
		reload_by_name(segment);
	return error == -EOPNOTSUPP ? create_from(segment, WGI_DRAFT_HIDDEN, request) : error;
}

/* A path may be that of anything, and the mere opening of a device or a FIFO has effects. */
static int open_path(const char *path, int access, bool *is_link)
{
	struct stat file;

	if (lstat(path, &file) < 0)
		return -errno;
	*is_link = S_ISLNK(file.st_mode);
	if (*is_link && stat(path, &file) < 0)
		return errno == ENOENT ? -EBADMSG : -errno;
	if (!S_ISREG(file.st_mode))
		return -EBADMSG;
	return *is_link ? wgi_file_open_target(path, access) : wgi_file_open(path, access);
}

static int open_existing(struct wgi_segment *segment, const struct wgi_open_request *request)
{
	const int access = segment->writable ? O_RDWR : O_RDONLY;
	bool is_link = false;
	const int fd = request->flags & WG_PATH ? open_path(segment->path, access, &is_link)
	                                        : wgi_file_open(segment->path, access);
	const int error = fd < 0 ? fd : load(segment, fd, request->type, request->flags);

	if (error && fd >= 0)
		close(fd);
	/* A link, such as /dev/fd/3, may soon lead elsewhere, and is not the name to remove. */
	if (!error && is_link) {
		free(segment->path);
		segment->path = NULL;
		segment->has_name = !wgi_file_is_memfd(fd);
	}
	return error;
}

static int open_or_create(struct wgi_segment *segment, const struct wgi_open_request *request)
{
	const bool exclusive = request->flags & WG_EXCL;
	struct stat file;

	/* An existing name is the answer even where nothing could be created. */
	if (exclusive && lstat(segment->path, &file) == 0 && file.st_nlink > 0)
		return -EEXIST;
	for (;;) {
		int error = exclusive ? -ENOENT : open_existing(segment, request);

		if (error != -ENOENT || !(request->flags & WG_CREATE))
			return error;
		error = create(segment, request);
		if (error != -EEXIST || exclusive)
			return error;
	}
}

int wgi_segment_open(struct wgi_segment *segment, const char *path,
                     const struct wgi_open_request *request)
{
	const int state = wgi_defer_cancel();
	int error = -ENOMEM;

	segment->writable = !(request->flags & WG_RDONLY);
	segment->path = path ? strdup(path) : NULL;
	segment->has_name = path != NULL;
	if (!path)
		error = create_from(segment, WGI_DRAFT_ANONYMOUS, request);
	else if (segment->path)
		error = open_or_create(segment, request);
	if (error)
		free(segment->path);
	wgi_restore_cancel(state);
	return error;
}

void wgi_segment_close(struct wgi_segment *segment)
{
	const int state = wgi_defer_cancel();

	unload(segment);
	free(segment->path);
	wgi_restore_cancel(state);
}
