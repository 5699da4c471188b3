/* SPDX-License-Identifier: MIT */
/* The mutex's segment, for tests that read its hints or stage a state that lasts only an instant.
 */
#ifndef TEST_MAPPED_H
#define TEST_MAPPED_H

#include "support/suite.h"

#include <sys/mman.h>

#include "segment/format.h"

enum { MAPPED_ENTRIES = WGI_ENTRIES_MAX };

/* The mapping lasts until the end of the block. */
#define MAP_MUTEX(name) \
	struct wgi_shared *const name __attribute__((cleanup(unmap_mutex))) = map_mutex()

static inline struct wgi_shared *map_mutex(void)
{
	const int file = open(FILE_OF(MUTEX), O_RDWR | O_CLOEXEC);
	void *const shared = mmap(NULL, WGI_SIZE_FOR(MAPPED_ENTRIES), PROT_READ | PROT_WRITE,
	                          MAP_SHARED, file, 0);

	expect(shared != MAP_FAILED);
	close(file);
	return shared;
}

static inline void unmap_mutex(struct wgi_shared *const *shared)
{
	munmap(*shared, WGI_SIZE_FOR(MAPPED_ENTRIES));
}

#endif
