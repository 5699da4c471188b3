/* SPDX-License-Identifier: MIT */
/* Keeping wgctl's own descriptors apart from those that it was given for the command. */
#include "children/descriptors.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/select.h>
#include <unistd.h>

#include "base/procfs.h"

int above_standard(int fd)
{
	if (fd < 0 || fd > STDERR_FILENO)
		return fd;

	int moved = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);

	close(fd);
	return moved;
}

bool both_above_standard(int ends[2])
{
	ends[0] = above_standard(ends[0]);
	ends[1] = above_standard(ends[1]);
	if (ends[0] >= 0 && ends[1] >= 0)
		return true;
	close_once(&ends[0]);
	close_once(&ends[1]);
	errno = EMFILE;
	return false;
}

bool open_pipe(int ends[2])
{
	return pipe2(ends, O_CLOEXEC) == 0 && both_above_standard(ends);
}

void close_once(int *fd)
{
	if (*fd != NO_FD)
		close(*fd);
	*fd = NO_FD;
}

struct rlimit raise_descriptor_limit(void)
{
	struct rlimit given = {RLIM_INFINITY, RLIM_INFINITY};

	getrlimit(RLIMIT_NOFILE, &given);
	setrlimit(RLIMIT_NOFILE, &(struct rlimit){given.rlim_max, given.rlim_max});
	return given;
}

struct selection {
	const int *kept;
	size_t count;
	bool only_inherited;
};

static void close_if_selected(int fd, const struct selection *selection)
{
	for (size_t i = 0; i < selection->count; i++) {
		if (selection->kept[i] == fd)
			return;
	}
	/* Only what came through exec lacks close-on-exec. */
	if (!selection->only_inherited || fcntl(fd, F_GETFD) == 0)
		close(fd);
}

static void close_selected(const struct selection *selection)
{
	struct listing open_files;

	if (!listing_open(&open_files, AT_FDCWD, "/proc/self/fd")) {
		for (int fd = 0; fd < FD_SETSIZE; fd++)
			close_if_selected(fd, selection);
		return;
	}
	for (int fd; (fd = listing_next(&open_files)) >= 0;) {
		if (fd != open_files.fd)
			close_if_selected(fd, selection);
	}
	listing_close(&open_files);
}

void close_inherited(bool keep_output)
{
	static const int output[] = {STDOUT_FILENO, STDERR_FILENO};

	close_selected(&(struct selection){output, keep_output ? 2 : 0, true});
}

void close_all_but(const int *kept, size_t count)
{
	close_selected(&(struct selection){kept, count, false});
}
