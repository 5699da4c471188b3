/* SPDX-License-Identifier: MIT */
/* Output that is being held back: the newest in memory, and any more in an unnamed file. */
#ifndef WGCTL_SPOOL_H
#define WGCTL_SPOOL_H

#include <stddef.h>
#include <sys/types.h>

#define SPOOL_MEMORY ((size_t)256 * 1024)

struct spool {
	char *memory; /* NULL, or SPOOL_MEMORY bytes: `used` of them follow the file's */
	size_t used;
	int file; /* NO_FD while there is none */
	off_t filed;
};

/* TMPDIR, or /tmp. */
const char *spool_directory(void);

off_t spool_size(const struct spool *spool);

/* Returns 0 or an errno. After an error the spool holds a beginning of what it was given. */
int spool_append(struct spool *spool, const char *bytes, size_t size);

/* Copies from an offset below its size. Returns how many bytes, or -1 with errno set. */
ssize_t spool_read(const struct spool *spool, off_t offset, char *bytes, size_t size);

/* Both leave it empty and fit for use. The first keeps the memory. */
void spool_clear(struct spool *spool);
void spool_free(struct spool *spool);

#endif
