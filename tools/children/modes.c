/* SPDX-License-Identifier: MIT */
/*
 * Restoring the terminal's modes, such as echo, after a command that was killed.
 *
 * The modes must be left alone while another program may be using the terminal. That is so when
 * wgctl is in the background, and in two cases where its process group is in the foreground:
 *
 *  - A script has started it with &, which shows in SIGINT and SIGQUIT being ignored.
 *  - Its output is a pipe. The reader may be a pager, which sets modes of its own and outlives us.
 */
#include "children/modes.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "children/descriptors.h"
#include "children/signals.h"

/* Returns NO_FD unless wgctl is in the foreground. */
static int open_terminal(void)
{
	int fd = open("/dev/tty", O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	/* All process groups of an outer PID namespace read as 0. */
	if (fd != NO_FD && (getpgrp() == 0 || tcgetpgrp(fd) != getpgrp()))
		close_once(&fd);
	return fd;
}

static bool may_share_terminal(void)
{
	struct stat output;

	if (!asks_to_end(SIGINT) && !asks_to_end(SIGQUIT))
		return true;
	return fstat(STDOUT_FILENO, &output) == 0 && S_ISFIFO(output.st_mode);
}

void modes_save(struct modes *modes)
{
	int fd = may_share_terminal() ? NO_FD : open_terminal();

	modes->saved = fd != NO_FD && tcgetattr(fd, &modes->termios) == 0;
	close_once(&fd);
}

void modes_restore(const struct modes *modes)
{
	int fd = modes->saved ? open_terminal() : NO_FD;

	/* Waiting for output to drain would last for as long as Ctrl-S holds it. */
	if (fd != NO_FD)
		tcsetattr(fd, TCSANOW, &modes->termios);
	close_once(&fd);
}
