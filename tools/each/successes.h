/* SPDX-License-Identifier: MIT */
/* The items that a log shows as successes, for --resume. */
#ifndef WGCTL_SUCCESSES_H
#define WGCTL_SUCCESSES_H

#include <stdint.h>

#include "base/buffer.h"

/* Begin with zeros. An item that a list has twice needs two successes. */
struct successes {
	struct buffer text; /* the items, as strings */
	struct success
		*table; /* `capacity` places, a power of two, of which at most half are used */
	size_t capacity;
	size_t used;
	uint64_t taken;
};

/* Returns false without memory. */
bool successes_add(struct successes *successes, const char *item);

/* Returns whether the item has a success that no earlier call has taken. */
bool successes_take(struct successes *successes, const char *item);

/* Gives back all that have been taken. */
void successes_rewind(struct successes *successes);

void successes_free(struct successes *successes);

#endif
