/* SPDX-License-Identifier: MIT */
/*
 * Writing to a descriptor that another program may have made non-blocking.
 *
 * That flag belongs to all who share the descriptor, so wgctl leaves it alone and waits in poll().
 */
#include "base/write.h"

#include <errno.h>
#include <poll.h>
#include <unistd.h>

bool has_room(int fd)
{
	return poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, 0) == 1;
}

void await_room(int fd)
{
	poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, -1);
}

ssize_t write_some(int fd, const char *bytes, size_t size)
{
	for (;;) {
		ssize_t written = write(fd, bytes, size);

		if (written > 0)
			return written;
		if (written == 0)
			errno = EIO;
		if (errno == EAGAIN)
			await_room(fd);
		else if (errno != EINTR)
			return -1;
	}
}

int write_fully(int fd, const char *bytes, size_t size)
{
	while (size > 0) {
		ssize_t written = write_some(fd, bytes, size);

		if (written < 0)
			return errno;
		bytes += written;
		size -= (size_t)written;
	}
	return 0;
}
