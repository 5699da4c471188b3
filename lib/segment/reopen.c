/* SPDX-License-Identifier: MIT */
/*
 * A segment's descriptor, which the host may close or reuse at any time, as closefrom() does.
 *
 * It is known by its file and by its cookie, a file offset that no other descriptor has. One that
 * fails this test is never used or closed, and the name is opened again. That is impossible for an
 * unnamed object, and can be after setuid() or chroot(). A probe then fails: owner/seat.c has
 * another way to judge some owners, and a remover counts as alive.
 *
 * /proc/locks is no substitute for a probe. A read of it can skip a lock that is held, or end
 * before it, and the reader cannot tell.
 *
 * A probe that finds no lock tests the descriptor afterwards, and that alone is not enough:
 *
 *     prober                               other threads
 *     probes 5, a file of the host's: free
 *                                          the host closes 5
 *                                          the name is opened again as 5, with the cookie
 *     finds that 5 is ours
 *
 * So each reopening is counted before its cookie is set, and a probe that spans one is made again.
 */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "base/cancel.h"
#include "segment/file.h"
#include "segment/segment.h"

#define FIRST_COOKIE (1 << 30)

static bool is_our_file(const struct wgi_segment *segment, const struct stat *file)
{
	return file->st_ino == segment->inode && file->st_dev == segment->device;
}

static bool is_our_fd(const struct wgi_segment *segment, int fd, struct stat *file)
{
	return fstat(fd, file) == 0 && is_our_file(segment, file) &&
	       lseek(fd, 0, SEEK_CUR) == segment->cookie;
}

int wgi_segment_keep_fd(struct wgi_segment *segment, int fd)
{
	static _Atomic uint32_t cookies;

	segment->cookie = FIRST_COOKIE + (off_t)atomic_fetch_add(&cookies, 1);
	atomic_init(&segment->fd, fd);
	atomic_init(&segment->reopenings, 0);
	return lseek(fd, segment->cookie, SEEK_SET) < 0 ? -errno : 0;
}

void wgi_segment_close_fd(struct wgi_segment *segment)
{
	const int fd = atomic_load(&segment->fd);
	struct stat file;

	if (is_our_fd(segment, fd, &file))
		close(fd);
}

enum wgi_naming wgi_segment_naming(const struct wgi_segment *segment)
{
	struct stat file;

	if (!segment->path || lstat(segment->path, &file) < 0 || !is_our_file(segment, &file))
		return WGI_UNNAMED;
	return file.st_nlink > 0 ? WGI_NAMED : WGI_UNLINKING;
}

static int open_by_name(const struct wgi_segment *segment, int access, struct stat *file)
{
	const int fd = wgi_file_open(segment->path, access);

	if (fd < 0)
		return fd == -EBADMSG ? -ENOENT : fd;
	if (fstat(fd, file) == 0 && is_our_file(segment, file))
		return fd;
	close(fd);
	return -ENOENT;
}

/* After chroot() or a mount the path leads elsewhere, and a missing name proves nothing. */
static bool directory_is_in_view(const struct wgi_segment *segment)
{
	char directory[1024];
	const size_t length = (size_t)(strrchr(segment->path, '/') - segment->path);
	struct stat file;

	if (length >= sizeof(directory))
		return false;
	memcpy(directory, segment->path, length);
	directory[length] = '\0';
	return stat(directory, &file) == 0 && file.st_dev == segment->device;
}

/* The mapping keeps the first description, and with it the presence lock. */
static int replace_fd(struct wgi_segment *segment, int lost, struct stat *file)
{
	if (!segment->path)
		return -ESTALE;
	do {
		const int fresh =
			open_by_name(segment, segment->writable ? O_RDWR : O_RDONLY, file);

		if (fresh < 0)
			return fresh == -ENOENT && directory_is_in_view(segment) ? -EIDRM : fresh;
		atomic_fetch_add(&segment->reopenings, 1);
		lseek(fresh, segment->cookie, SEEK_SET);
		if (wgi_cas(&segment->fd, &lost, fresh) || lost == fresh)
			return fresh;
		close(fresh);
	} while (!is_our_fd(segment, lost, file));
	return lost;
}

int wgi_segment_fd(struct wgi_segment *segment, struct stat *file)
{
	int fd = atomic_load(&segment->fd);

	if (!is_our_fd(segment, fd, file)) {
		const int state = wgi_defer_cancel();

		fd = replace_fd(segment, fd, file);
		wgi_restore_cancel(state);
	}
	return fd;
}

int wgi_segment_reopen(struct wgi_segment *segment, int access)
{
	struct stat file;
	const int by_name = segment->path ? open_by_name(segment, access, &file) : -ENOENT;

	if (by_name != -ENOENT && by_name != -EACCES)
		return by_name;

	const int fd = wgi_segment_fd(segment, &file);

	if (fd < 0)
		return fd;

	const int by_fd = wgi_file_open_again(fd, access);

	if (by_fd != -ENOENT)
		return by_fd;
	if (!segment->path)
		return -ENOMEDIUM;
	return file.st_nlink == 0 ? -EIDRM : by_name;
}

int wgi_segment_probe(struct wgi_segment *segment, uint64_t byte, uint64_t length)
{
	struct stat file;
	int fd = atomic_load(&segment->fd);

	/* A read lock is refused only by a write lock, which a mere reader cannot take. */
	for (;;) {
		const uint32_t reopenings = atomic_load(&segment->reopenings);
		const int locked = wgi_file_probe(fd, F_RDLCK, byte, length);

		if (locked == 1)
			return 1;
		if (is_our_fd(segment, fd, &file) && locked != -EBADF &&
		    atomic_load(&segment->reopenings) == reopenings)
			return locked;
		fd = wgi_segment_fd(segment, &file);
		if (fd < 0)
			return fd;
	}
}
