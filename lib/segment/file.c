/* SPDX-License-Identifier: MIT */
/* The system calls that open, lock and grow a segment's file. */
#include "segment/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "base/atomic.h"
#include "base/cancel.h"

#define OPEN_FLAGS    (O_CLOEXEC | O_NOCTTY | O_NONBLOCK)
#define FIRST_FREE_FD (STDERR_FILENO + 1)

struct wgi_proc_path wgi_file_proc_path(int fd)
{
	struct wgi_proc_path path;

	/* /proc/self is the main thread, which has no descriptors once it has called
	 * pthread_exit(). */
	(void)snprintf(path.text, sizeof(path.text), "/proc/thread-self/fd/%d", fd);
	return path;
}

int wgi_file_move_up(int fd, int lowest)
{
	if (fd < 0 || fd >= lowest)
		return fd;

	const int moved = fcntl(fd, F_DUPFD_CLOEXEC, lowest);
	/* EINVAL means that the descriptor limit is below `lowest`. */
	const int error = errno == EINVAL ? EMFILE : errno;

	close(fd);
	return moved < 0 ? -error : moved;
}

int wgi_file_opened(int fd)
{
	return fd < 0 ? -errno : wgi_file_move_up(fd, FIRST_FREE_FD);
}

int wgi_file_open(const char *path, int access)
{
	const int fd = wgi_file_opened(open(path, access | OPEN_FLAGS | O_NOFOLLOW));

	return fd == -ELOOP || fd == -EISDIR || fd == -ENXIO ? -EBADMSG : fd;
}

int wgi_file_open_target(const char *link, int access)
{
	return wgi_file_opened(open(link, access | OPEN_FLAGS));
}

int wgi_file_open_again(int fd, int access)
{
	const struct wgi_proc_path path = wgi_file_proc_path(fd);

	return wgi_file_open_target(path.text, access);
}

bool wgi_file_is_memfd(int fd)
{
	static const char prefix[] = "/memfd:";
	const struct wgi_proc_path path = wgi_file_proc_path(fd);
	char target[sizeof(prefix)] = "";

	return readlink(path.text, target, sizeof(target) - 1) > 0 && strcmp(target, prefix) == 0;
}

bool wgi_file_is_remote(int fd)
{
	/* The numbers that statfs() gives. FUSE does not say what is behind it. */
	static const uint32_t kinds[] = {
		0x00006969,                         /* NFS */
		0x0000517b, 0xff534d42, 0xfe534d42, /* SMB */
		0x5346414f, 0x6b414653,             /* AFS */
		0x01021997,                         /* 9P */
		0x00c36400,                         /* Ceph */
		0x73757245,                         /* Coda */
		0x01161970,                         /* GFS2 */
		0x47504653,                         /* GPFS */
		0x0bd00bd0,                         /* Lustre */
		0x7461636f,                         /* OCFS2 */
		0x786f4256,                         /* VirtualBox */
		0x65735546,                         /* FUSE */
	};
	struct statfs filesystem;

	if (fstatfs(fd, &filesystem) < 0)
		return false;
	for (size_t i = 0; i < sizeof(kinds) / sizeof(kinds[0]); i++)
		if ((uint32_t)filesystem.f_type == kinds[i])
			return true;
	return false;
}

void wgi_file_read_text(const char *path, char *text, size_t size)
{
	const int state = wgi_defer_cancel();
	const int fd = wgi_file_open(path, O_RDONLY);
	const ssize_t length = fd < 0 ? 0 : read(fd, text, size - 1);

	text[length < 0 ? 0 : length] = '\0';
	if (fd >= 0)
		close(fd);
	wgi_restore_cancel(state);
}

/* A kernel says EINVAL to a command that it does not know. Sandboxes and filesystems vary. */
static int lock_error(void)
{
	return errno == EINVAL || errno == ENOSYS || errno == EOPNOTSUPP ? -ENOLCK : -errno;
}

int wgi_file_lock(int fd, short type, uint64_t byte)
{
	struct flock lock = {.l_type = type, .l_start = (off_t)byte, .l_len = 1};

	if (fcntl(fd, F_OFD_SETLK, &lock) == 0)
		return 0;
	return errno == EAGAIN || errno == EACCES ? -EBUSY : lock_error();
}

int wgi_file_probe(int fd, short type, uint64_t byte, uint64_t length)
{
	struct flock lock = {.l_type = type, .l_start = (off_t)byte, .l_len = (off_t)length};

	if (fcntl(fd, F_OFD_GETLK, &lock) < 0)
		return lock_error();
	return lock.l_type != F_UNLCK;
}

/*
 * For filesystems without fallocate(). Only an append cannot overwrite a racing grower's data, and
 * write() would move the offset by which we know our descriptor. The kernel's pwritev() appends
 * under O_APPEND, but a libc may make it honour the offset as POSIX asks, so it is called directly.
 */
static int append_zeros(int fd, off_t size)
{
	static char zeros[8192];
	struct stat file;

	while (fstat(fd, &file) == 0) {
		if (file.st_size >= size)
			return 0;

		const struct iovec piece = {zeros,
		                            (size_t)wgi_min(size - file.st_size, sizeof(zeros))};

		if (fcntl(fd, F_SETFL, O_APPEND) < 0 ||
		    (syscall(SYS_pwritev, fd, &piece, 1L, (long)file.st_size, 0L) < 0 &&
		     errno != EINTR))
			break;
	}
	return -errno;
}

/* Growing past the limit would raise SIGXFSZ. */
static bool over_size_limit(size_t size)
{
	struct rlimit limit;

	return getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < size;
}

int wgi_file_reserve(int fd, size_t size)
{
	if (over_size_limit(size))
		return -EFBIG;
	while (fallocate(fd, 0, 0, (off_t)size) < 0) {
		if (errno == EOPNOTSUPP)
			return append_zeros(fd, (off_t)size);
		if (errno != EINTR)
			return -errno;
	}
	return 0;
}

int wgi_file_write(int fd, const void *bytes, size_t size, size_t offset)
{
	/* wgi_file_reserve() may have left the descriptor appending. */
	const int flags = fcntl(fd, F_GETFL);

	if (flags > 0 && (flags & O_APPEND) && fcntl(fd, F_SETFL, flags & ~O_APPEND) < 0)
		return -errno;

	const ssize_t written = pwrite(fd, bytes, size, (off_t)offset);

	if (written < 0)
		return -errno;
	return (size_t)written == size ? 0 : -ENOSPC;
}
