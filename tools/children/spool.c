/* SPDX-License-Identifier: MIT */
/* Output that is being held back: the newest in memory, and any more in an unnamed file. */
#include "children/spool.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/write.h"
#include "children/descriptors.h"

const char *spool_directory(void)
{
	const char *directory = getenv("TMPDIR");

	return directory && *directory ? directory : "/tmp";
}

off_t spool_size(const struct spool *spool)
{
	return spool->filed + (off_t)spool->used;
}

static int open_unnamed_file(void)
{
	int fd = open(spool_directory(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
	char path[PATH_MAX];

	if (fd >= 0 || (errno != EOPNOTSUPP && errno != EISDIR))
		return fd;
	snprintf(path, sizeof(path), "%s/wgctl.XXXXXX", spool_directory());
	fd = mkostemp(path, O_CLOEXEC);
	if (fd >= 0)
		unlink(path);
	return fd;
}

static int move_to_file(struct spool *spool)
{
	if (spool->file == NO_FD && (spool->file = above_standard(open_unnamed_file())) < 0)
		return errno;

	int error = write_fully(spool->file, spool->memory, spool->used);

	if (error)
		return error;
	spool->filed += (off_t)spool->used;
	spool->used = 0;
	return 0;
}

int spool_append(struct spool *spool, const char *bytes, size_t size)
{
	/* A malloc() in a thread would set up an arena, which a short job would notice. */
	if (!spool->memory) {
		void *memory = mmap(NULL, SPOOL_MEMORY, PROT_READ | PROT_WRITE,
		                    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

		if (memory == MAP_FAILED)
			return errno;
		spool->memory = memory;
	}
	while (size > 0) {
		int error = spool->used == SPOOL_MEMORY ? move_to_file(spool) : 0;

		if (error)
			return error;

		size_t room = SPOOL_MEMORY - spool->used;
		size_t part = size < room ? size : room;

		memcpy(spool->memory + spool->used, bytes, part);
		spool->used += part;
		bytes += part;
		size -= part;
	}
	return 0;
}

static size_t at_most(size_t size, off_t limit)
{
	return limit < (off_t)size ? (size_t)limit : size;
}

/* A write that failed may have left more in the file than `filed`. Those bytes are in memory. */
ssize_t spool_read(const struct spool *spool, off_t offset, char *bytes, size_t size)
{
	size_t from_file = 0;

	size = at_most(size, spool_size(spool) - offset);
	if (offset < spool->filed) {
		from_file = at_most(size, spool->filed - offset);
		errno = EIO; /* for a file that has become shorter */
		if (pread(spool->file, bytes, from_file, offset) != (ssize_t)from_file)
			return -1;
		offset = spool->filed;
	}
	memcpy(bytes + from_file, spool->memory + (offset - spool->filed), size - from_file);
	return (ssize_t)size;
}

void spool_clear(struct spool *spool)
{
	close_once(&spool->file);
	spool->used = 0;
	spool->filed = 0;
}

void spool_free(struct spool *spool)
{
	spool_clear(spool);
	if (spool->memory)
		munmap(spool->memory, SPOOL_MEMORY);
	spool->memory = NULL;
}
