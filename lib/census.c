/* SPDX-License-Identifier: MIT */
/*
 * A probe walks the file's locks until it meets the one it wants, so probing every owner costs the
 * square of their number. /proc/locks lists them all at once. The list only ever vouches for life:
 * an owner that it leaves out is probed.
 */
#include "census.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

#include "seat.h"

/* Below this, the probes cost less than the list, which makes the kernel wait for every core. */
#define WORTH_LISTING 2500u

static int compare_serials(const void *a, const void *b)
{
	const uint64_t left = *(const uint64_t *)a;
	const uint64_t right = *(const uint64_t *)b;

	return (left > right) - (left < right);
}

/* A line is like "7: OFDLCK ADVISORY  WRITE -1 00:19:1234 65536 65536", and has "->" if only
 * requested.
 */
static void read_list(struct wgi_census *census, FILE *list)
{
	const struct wgi_segment *const segment = census->segment;
	char file[64];
	char line[256];

	(void)snprintf(file, sizeof(file), " %02x:%02x:%" PRIuMAX " ", major(segment->device),
	               minor(segment->device), (uintmax_t)segment->inode);
	while (census->count < WGI_ENTRIES_MAX && fgets(line, sizeof(line), list)) {
		const char *const found = strstr(line, file);

		if (!found || !strstr(line, " WRITE ") || strstr(line, "->"))
			continue;

		census->serials[census->count++] =
			strtoull(found + strlen(file), NULL, 10) / WGI_SEAT_BYTES;
	}
	qsort(census->serials, census->count, sizeof(*census->serials), compare_serials);
}

void wgi_census_begin(struct wgi_census *census, struct wgi_segment *segment, uint32_t owners)
{
	struct stat file;

	*census = (struct wgi_census){.segment = segment};
	/* Probes believe a lock that they find, so they need the right descriptor. */
	if (owners > 0)
		wgi_segment_fd(segment, &file);
	if (owners < WORTH_LISTING || wgi_seat_top(segment) < WORTH_LISTING)
		return;

	FILE *const list = fopen("/proc/locks", "re");

	if (!list)
		return;
	census->serials = malloc(WGI_ENTRIES_MAX * sizeof(*census->serials));
	if (census->serials)
		read_list(census, list);
	(void)fclose(list);
}

bool wgi_census_finds_dead(struct wgi_census *census, uint64_t owner)
{
	const uint64_t serial = owner >> WGI_SEAT_BITS;

	if (wgi_owner_is_buried(census->segment, owner))
		return true;
	if (owner == census->last_alive ||
	    (census->count > 0 &&
	     bsearch(&serial, census->serials, census->count, sizeof(serial), compare_serials)))
		return false;
	if (wgi_owner_is_dead(census->segment, owner))
		return true;
	census->last_alive = owner;
	return false;
}

void wgi_census_end(struct wgi_census *census)
{
	free(census->serials);
}
