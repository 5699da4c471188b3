/* SPDX-License-Identifier: MIT */
/* Verdicts on many owners of one segment, at less than the square of their number. */
#ifndef WGI_CENSUS_H
#define WGI_CENSUS_H

#include "segment.h"

struct wgi_census {
	struct wgi_segment *segment;
	uint64_t last_alive;
	uint64_t *serials; /* sorted: those that the kernel listed as locked */
	size_t count;
};

/* `owners` is about how many will be asked after. It cannot fail, only be slower. */
void wgi_census_begin(struct wgi_census *census, struct wgi_segment *segment, uint32_t owners);
/* false means that the owner was alive at some time since the census began. */
bool wgi_census_finds_dead(struct wgi_census *census, uint64_t owner);
void wgi_census_end(struct wgi_census *census);

#endif
