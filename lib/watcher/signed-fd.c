/* SPDX-License-Identifier: MIT */
/*
 * Signing descriptors. Eventfds, inotify instances and the like all share one inode, so fstat()
 * cannot tell ours from the host's. The signature is instead the file's F_SETSIG signal, set to a
 * number that the C library reserves and no program uses. Without O_ASYNC it is never sent.
 *
 * The signature says that a number is the library's. A list says whose within the library, since we
 * too may be given a number again after the host has closed it.
 */
#include "watcher/signed-fd.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "owner/process.h"
#include "segment/file.h"

/* A tenth, so that with the handles' own descriptors the library stays within an eighth. */
#define SHARE 10u

static struct {
	uint32_t process;
	unsigned count;
	struct wgi_list open;
	wgi_i32 lowest, highest; /* bounds on the numbers, or 0 */
} fds;

/* It follows no pointer, because another thread may have been changing the list at the fork. */
static void close_private_in_child(void)
{
	if (wgi_process_is(fds.process))
		return;

	const int saved = errno;
	const int state = wgi_defer_cancel();

	for (int number = fds.lowest; number > 0 && number <= fds.highest; number++)
		if (fcntl(number, F_GETSIG) == WGI_PRIVATE)
			close(number);
	fds.lowest = 0;
	wgi_restore_cancel(state);
	errno = saved;
}

/* After the handler that gives a child its own process id, which has an earlier priority. */
__attribute__((constructor(103))) static void set_up(void)
{
	pthread_atfork(NULL, NULL, close_private_in_child);
}

/* A child of _Fork() or clone() has run no handler, so it closes the descriptors here. */
static struct wgi_list *own_list(void)
{
	if (!wgi_process_is(fds.process)) {
		close_private_in_child();
		fds.process = wgi_process_id();
		fds.count = 0;
		wgi_list_init(&fds.open);
	}
	return &fds.open;
}

static struct wgi_signed_fd *find(int number)
{
	wgi_list_each (link, own_list()) {
		struct wgi_signed_fd *const fd = wgi_container(link, struct wgi_signed_fd, link);

		if (fd->number == number)
			return fd;
	}
	return NULL;
}

static void forget(struct wgi_signed_fd *fd)
{
	wgi_list_remove(&fd->link);
	fd->number = 0;
	if (--fds.count == 0)
		fds.lowest = fds.highest = 0;
}

bool wgi_signed_fd_has_room(unsigned more)
{
	struct rlimit limit;

	own_list();
	return getrlimit(RLIMIT_NOFILE, &limit) == 0 && fds.count + more <= limit.rlim_cur / SHARE;
}

int wgi_signed_fd_adopt(struct wgi_signed_fd *fd, int made, enum wgi_signature signature)
{
	const int number = wgi_file_opened(made);
	struct wgi_signed_fd *const displaced = find(number);

	if (number < 0)
		return number;
	if (displaced)
		forget(displaced);
	if (fds.lowest == 0 || number < fds.lowest)
		fds.lowest = number;
	if (number > fds.highest)
		fds.highest = number;
	if (fcntl(number, F_SETSIG, signature) < 0) {
		const int error = -errno;

		close(number);
		return error;
	}
	fd->number = number;
	wgi_list_init(&fd->link);
	wgi_list_move(&fds.open, &fd->link);
	fds.count++;
	return number;
}

int wgi_signed_fd_check(struct wgi_signed_fd *fd)
{
	if (fd->number == 0)
		return -1;

	const int signature = fcntl(fd->number, F_GETSIG);

	if (signature == WGI_PRIVATE || signature == WGI_PUBLISHED)
		return fd->number;
	forget(fd);
	return -1;
}

void wgi_signed_fd_close(struct wgi_signed_fd *fd)
{
	if (wgi_signed_fd_check(fd) >= 0) {
		close(fd->number);
		forget(fd);
	}
}

void wgi_signed_fd_close_inherited(const struct wgi_signed_fd *fd)
{
	if (fd->number != 0 && !find(fd->number) && fcntl(fd->number, F_GETSIG) == WGI_PUBLISHED)
		close(fd->number);
}
