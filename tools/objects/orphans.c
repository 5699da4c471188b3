/* SPDX-License-Identifier: MIT */
/*
 * Finding the processes that keep a lock or a permit after the one that took it has gone.
 *
 * A holder lives while a file lock lies on one of its bytes: the first is its own, and each loan
 * has another. The kernel does not record who has such a lock, but /proc/PID/fdinfo lists the
 * locks of every descriptor. A daemon left behind by a command that ended normally has a loan too,
 * but on the bytes of an owner that holds nothing, so it is not named.
 */
#include "objects/orphans.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <waitgroup-private.h>

#include "base/procfs.h"
#include "objects/naming.h"

struct search {
	const wg_status *status;
	struct orphans *orphans;
	struct stat file;
};

static bool is_lender_gone(int fd, const wg_holder_info *holder)
{
	uint64_t first;
	uint64_t count;

	wgp_holder_bytes(holder, &first, &count);

	struct flock lock = {.l_type = F_WRLCK, .l_start = (off_t)first, .l_len = 1};

	return count && fcntl(fd, F_OFD_GETLK, &lock) == 0 && lock.l_type == F_UNLCK;
}

/* The last byte of the descriptor's first write lock, which ends its line, or 0 if it has none. */
static uint64_t locked_byte(int fdinfo, int descriptor)
{
	char name[16], text[512];

	snprintf(name, sizeof(name), "%d", descriptor);

	int fd = openat(fdinfo, name, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return 0;

	ssize_t length = read(fd, text, sizeof(text) - 1);

	close(fd);
	text[length < 0 ? 0 : length] = '\0';

	char *line = strstr(text, " OFDLCK ");

	if (!line)
		return 0;
	line[strcspn(line, "\n")] = '\0';
	return strstr(line, " WRITE ") ? strtoull(strrchr(line, ' '), NULL, 10) : 0;
}

static bool is_our_file(const struct search *search, pid_t pid, int descriptor)
{
	char path[64];
	struct stat info;

	snprintf(path, sizeof(path), "/proc/%d/fd/%d", (int)pid, descriptor);
	return stat(path, &info) == 0 && info.st_dev == search->file.st_dev &&
	       info.st_ino == search->file.st_ino;
}

static struct orphans *lender_of(const struct search *search, uint64_t byte)
{
	for (size_t i = 0; byte && i < search->status->holder_count; i++) {
		uint64_t first;
		uint64_t count;

		wgp_holder_bytes(search->status->holders[i], &first, &count);
		if (search->orphans[i].lender_gone && byte > first && byte - first < count)
			return &search->orphans[i];
	}
	return NULL;
}

static void add_orphan(struct orphans *orphans, pid_t pid)
{
	if (orphans->count && orphans->pids[orphans->count - 1] == pid)
		return;

	pid_t *pids = realloc(orphans->pids, (orphans->count + 1) * sizeof(pid_t));

	if (pids) {
		orphans->pids = pids;
		pids[orphans->count++] = pid;
	}
}

static void search_process(const struct search *search, pid_t pid)
{
	struct listing descriptors = {.fd = procfs_open(pid, "fdinfo")};

	if (descriptors.fd < 0)
		return;
	for (int descriptor; (descriptor = listing_next(&descriptors)) >= 0;) {
		struct orphans *orphans =
			lender_of(search, locked_byte(descriptors.fd, descriptor));

		if (orphans && is_our_file(search, pid, descriptor))
			add_orphan(orphans, pid);
	}
	listing_close(&descriptors);
}

static void search_processes(const struct search *search)
{
	const pid_t self = getpid();
	struct listing processes;

	if (!listing_open(&processes, AT_FDCWD, "/proc"))
		return;
	for (pid_t pid; (pid = listing_next(&processes)) >= 0;) {
		if (pid != self)
			search_process(search, pid);
	}
	listing_close(&processes);
}

static void find_gone_lenders(struct search *search, int fd)
{
	const wg_status *status = search->status;

	for (size_t i = 0; i < status->holder_count; i++) {
		if (!is_lender_gone(fd, status->holders[i]))
			continue;
		if (!search->orphans)
			search->orphans = calloc(status->holder_count, sizeof(struct orphans));
		if (search->orphans)
			search->orphans[i].lender_gone = true;
	}
}

struct orphans *orphans_find(const char *name, const wg_status *status)
{
	struct search search = {.status = status};

	if (!status->holder_count)
		return NULL;

	const struct object_path path = path_of_object(name);
	int fd = open(path.text,
	              O_RDONLY | O_CLOEXEC | O_NONBLOCK | (names_are_paths() ? 0 : O_NOFOLLOW));

	if (fd < 0)
		return NULL;
	if (fstat(fd, &search.file) == 0)
		find_gone_lenders(&search, fd);
	close(fd);
	if (search.orphans)
		search_processes(&search);
	return search.orphans;
}

void orphans_free(struct orphans *orphans, const wg_status *status)
{
	for (size_t i = 0; orphans && i < status->holder_count; i++)
		free(orphans[i].pids);
	free(orphans);
}
