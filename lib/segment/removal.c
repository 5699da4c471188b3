/* SPDX-License-Identifier: MIT */
/*
 * Removal: unlinking an object only while a condition holds, such as "nobody uses it".
 *
 * Linux has no compare-and-unlink, and a user may arrive between the check and the unlink. So the
 * remover and the users agree through the removal word. The calls that would break the remover's
 * condition are said to be barred. Removers exclude each other by a lock on the file, and under it
 * each checks that the name still leads to that file, so that none unlinks a newer object. That
 * lock is also the remover's sign of life, so no child of the remover may share it
 * (owner/serial.c).
 *
 *     state        a barred call
 *     none         goes ahead
 *     ANNOUNCED    clears the word and goes ahead; the remover gives -EBUSY
 *     COMMITTED    gives way while the remover lives
 *     GONE         gives -EIDRM, as every other call does
 *
 * Each side stores and then loads, in sequentially consistent order, so one sees the other:
 *
 *     remover                              user
 *     stores ANNOUNCED and what it bars    becomes visible (takes the lock, say)
 *     checks its condition                 loads the word, in wgi_admit()
 *     swaps ANNOUNCED for COMMITTED        swaps ANNOUNCED for none; only one swap succeeds
 *     unlinks, and sets GONE
 *
 * A remover that is killed
 *
 *     before it commits        leaves an announcement, which the next barred call clears;
 *     before it unlinks        leaves a commitment. The next call finds the remover's lock gone
 *                              and the file still linked, and clears it;
 *     after it unlinks         leaves a file with no links. The next call sees that and sets GONE,
 *                              and a sleeper does so within a second.
 *
 * The model is tests/model/removal.pml, and the crash scenarios are in scenarios_names.c.
 */
#include "segment/removal.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/futex.h"
#include "segment/file.h"
#include "segment/name.h"

int wgi_removal_check(struct wgi_segment *segment)
{
	struct stat file;

	if (wgi_is_gone(segment))
		return -EIDRM;
	if (!segment->has_name)
		return 0;

	const int fd = wgi_segment_fd(segment, &file);

	/* With the descriptor lost, a missing name is no proof, so GONE is not set. */
	if (fd == -EIDRM)
		return -EIDRM;
	if (fd < 0 || file.st_nlink > 0)
		return 0;
	if (segment->writable)
		atomic_fetch_or(&segment->shared->removal, WGI_REMOVAL_GONE);
	return -EIDRM;
}

bool wgi_removal_left_the_name(const struct wgi_segment *segment)
{
	int64_t since = 0;
	enum wgi_naming naming = wgi_segment_naming(segment);

	/* Not for ever: a bind mount keeps a deleted file under a name. */
	while (naming == WGI_UNLINKING && wgi_keep_waiting(&since))
		naming = wgi_segment_naming(segment);
	return naming != WGI_UNNAMED;
}

static int admit(struct wgi_segment *segment, uint32_t bar)
{
	wgi_u32 *const word = &segment->shared->removal;

	for (uint32_t removal = atomic_load(word);;) {
		if (removal & WGI_REMOVAL_GONE)
			return -EIDRM;
		if (removal & WGI_REMOVAL_COMMITTED) {
			/* In this order: a remover found dead can unlink nothing afterwards. */
			const bool alive = wgi_segment_probe(segment, WGI_BYTE_REMOVAL, 1) != 0;

			if (wgi_removal_check(segment))
				return -EIDRM;
			if (alive)
				return removal & bar ? -EBUSY : 0;
		} else if (!(removal & bar)) {
			return 0;
		}
		if (!segment->writable || wgi_cas(word, &removal, removal & ~WGI_REMOVAL_STATE))
			return 0;
	}
}

int wgi_admit_slowly(struct wgi_segment *segment, uint32_t bar)
{
	const int saved = errno;
	const int result = admit(segment, bar);

	errno = saved;
	return result;
}

static int lock_file(int fd)
{
	return wgi_file_lock(fd, F_WRLCK, WGI_BYTE_REMOVAL);
}

static int lock_directory(int fd)
{
	if (flock(fd, LOCK_EX | LOCK_NB) == 0)
		return 0;
	return errno == EWOULDBLOCK ? -EBUSY : -errno;
}

static int lock_patiently(int (*lock)(int fd), int fd)
{
	int64_t since = 0;
	int error = lock(fd);

	while (error == -EBUSY && wgi_keep_waiting(&since))
		error = lock(fd);
	return error;
}

/* The sticky bit refuses with EPERM, which in this library means something else. */
static int unlink_error(void)
{
	if (errno == ENOENT)
		return -EIDRM;
	return errno == EPERM ? -EACCES : -errno;
}

static int remove_locked(struct wgi_segment *segment, int fd, uint32_t bars,
                         wgi_condition *condition, void *context)
{
	wgi_u32 *const word = &segment->shared->removal;

	if (wgi_segment_naming(segment) != WGI_NAMED)
		return -EIDRM;

	/* Whatever state the word is in was left by a remover that no longer holds the lock. */
	const uint32_t attempt = (atomic_load(word) & ~WGI_REMOVAL_STATE) + WGI_REMOVAL_ATTEMPT;
	uint32_t state = attempt | bars | WGI_REMOVAL_ANNOUNCED;

	atomic_store(word, state);

	int error = condition ? condition(context, fd) : 0;

	if (!error && !wgi_cas(word, &state, attempt | bars | WGI_REMOVAL_COMMITTED))
		error = state & WGI_REMOVAL_GONE ? -EIDRM : -EBUSY;
	/* Again, since the condition took time and rm(1) takes no lock. */
	if (!error && wgi_segment_naming(segment) != WGI_NAMED)
		error = -EIDRM;
	if (!error && unlink(segment->path) < 0)
		error = unlink_error();
	if (error)
		atomic_fetch_and(word, ~WGI_REMOVAL_STATE | WGI_REMOVAL_GONE);
	else
		atomic_fetch_or(word, WGI_REMOVAL_GONE);
	return error;
}

int wgi_remove(struct wgi_segment *segment, int fd, uint32_t bars, wgi_condition *condition,
               void *context)
{
	int error = lock_patiently(lock_file, fd);

	if (!error) {
		error = remove_locked(segment, fd, bars, condition, context);
		wgi_file_lock(fd, F_UNLCK, WGI_BYTE_REMOVAL);
	}
	return error;
}

static int unlink_junk(const char *path, const struct stat *junk)
{
	struct stat file;

	if (lstat(path, &file) < 0 || file.st_dev != junk->st_dev || file.st_ino != junk->st_ino)
		return -EIDRM;
	return unlinkat(AT_FDCWD, path, S_ISDIR(file.st_mode) ? AT_REMOVEDIR : 0) < 0
	               ? unlink_error()
	               : 0;
}

int wgi_remove_junk(const char *path, const struct stat *junk)
{
	/* A file may be a newer release's segment, whose removers take the usual lock. */
	int fd = S_ISREG(junk->st_mode) ? wgi_file_open(path, O_RDWR) : -EBADMSG;
	const bool is_file = fd >= 0;

	if (!is_file) {
		char *const directory = wgi_path_directory(path);

		if (!directory)
			return -ENOMEM;
		fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
		if (fd < 0)
			fd = -errno;
		free(directory);
		if (fd < 0)
			return fd;
	}

	int error = lock_patiently(is_file ? lock_file : lock_directory, fd);

	if (!error)
		error = unlink_junk(path, junk);
	/* A close would not end the lock if another thread had forked meanwhile. */
	if (is_file)
		wgi_file_lock(fd, F_UNLCK, WGI_BYTE_REMOVAL);
	else
		flock(fd, LOCK_UN);
	close(fd);
	return error;
}
