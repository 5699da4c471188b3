/* SPDX-License-Identifier: MIT */
/* Reading /proc: its directories of numbers, and what it says of a process. */
#include "base/procfs.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

bool listing_open(struct listing *listing, int directory, const char *path)
{
	listing->fd = openat(directory, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	listing->next = listing->size = 0;
	return listing->fd >= 0;
}

static bool refill(struct listing *listing)
{
	long size =
		syscall(SYS_getdents64, listing->fd, listing->entries, sizeof(listing->entries));

	listing->next = 0;
	listing->size = size > 0 ? (size_t)size : 0;
	return size > 0;
}

/* With 64-bit file offsets, struct dirent has the layout that the kernel writes. */
int listing_next(struct listing *listing)
{
	while (listing->next < listing->size || refill(listing)) {
		const char *entry = listing->entries + listing->next;
		const char *name = entry + offsetof(struct dirent, d_name);
		unsigned short length;

		memcpy(&length, entry + offsetof(struct dirent, d_reclen), sizeof(length));
		listing->next += length;
		if (*name >= '0' && *name <= '9')
			return (int)strtol(name, NULL, 10);
	}
	return -1;
}

void listing_close(struct listing *listing)
{
	close(listing->fd);
}

int procfs_open(pid_t pid, const char *file)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/%s", (int)pid, file);
	return open(path, O_RDONLY | O_CLOEXEC);
}

struct command_line procfs_command_line(pid_t pid)
{
	struct command_line line = {{0}};
	struct shortener words = {0};
	char bytes[4096];
	bool owes_space = false;
	int fd = procfs_open(pid, "cmdline");

	if (fd < 0)
		return line;
	for (ssize_t size; (size = read(fd, bytes, sizeof(bytes))) > 0;) {
		for (ssize_t i = 0; i < size; i++) {
			if (bytes[i] && owes_space)
				shortener_append(&words, " ", 1);
			shortener_append(&words, &bytes[i], bytes[i] != '\0');
			owes_space = !bytes[i];
		}
	}
	close(fd);
	memcpy(line.text, shortener_finish(&words), sizeof(line.text));
	return line;
}

/* Gives an empty text if the file cannot be read. */
static void read_file(pid_t pid, const char *file, char *text, size_t size)
{
	int fd = procfs_open(pid, file);
	ssize_t length = fd < 0 ? 0 : read(fd, text, size - 1);

	text[length > 0 ? length : 0] = '\0';
	if (fd >= 0)
		close(fd);
}

const char *stat_field(const char *line, enum stat_field number)
{
	/* The second field is a name in brackets, which may hold any bytes. */
	const char *at = line ? strrchr(line, ')') : NULL;

	for (int i = 2; at && i < (int)number; i++)
		at = strchr(at + 1, ' ');
	return at ? at + 1 : "";
}

bool procfs_is_suspended(pid_t pid)
{
	/* A wgctl, its reaper and the command. */
	for (int depth = 0; depth < 3 && pid > 0; depth++) {
		char text[256], children[32];

		read_file(pid, "stat", text, sizeof(text));

		const char state = *stat_field(text, STAT_STATE);

		if (state == 'T' || state == 't')
			return true;
		if (!strstr(text, " (wgctl) "))
			return false;
		/* The first child is the eldest. Later ones are orphans that it has adopted. */
		snprintf(children, sizeof(children), "task/%d/children", (int)pid);
		read_file(pid, children, text, sizeof(text));
		pid = (pid_t)strtol(text, NULL, 10);
	}
	return false;
}

bool read_pids(int directory, pid_t *pid, pid_t *parent)
{
	char line[256];
	int fd = openat(directory, "stat", O_RDONLY | O_CLOEXEC);
	ssize_t size = fd < 0 ? -1 : read(fd, line, sizeof(line) - 1);

	if (fd >= 0)
		close(fd);
	if (size <= 0)
		return false;
	line[size] = '\0';

	const char *const field = stat_field(line, STAT_PARENT);

	if (strlen(field) < sizeof("1"))
		return false;
	*pid = (pid_t)strtol(line, NULL, 10);
	*parent = (pid_t)strtol(field, NULL, 10);
	return true;
}

pid_t parent_of(int directory)
{
	pid_t pid, parent;

	return read_pids(directory, &pid, &parent) ? parent : 0;
}
