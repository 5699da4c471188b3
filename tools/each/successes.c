/* SPDX-License-Identifier: MIT */
/* The items that a log shows as successes, for --resume: a hash table with linear probing. */
#include "each/successes.h"

#include <stdlib.h>
#include <string.h>

enum { FIRST_CAPACITY = 1024 };

struct success {
	size_t offset;  /* of the item in the text */
	uint32_t count; /* 0 for a free place */
	uint32_t taken;
};

/* FNV-1a. */
static size_t hash(const char *item)
{
	uint64_t sum = UINT64_C(0xcbf29ce484222325);

	for (; *item; item++)
		sum = (sum ^ (unsigned char)*item) * UINT64_C(0x100000001b3);
	return (size_t)(sum ^ sum >> 32);
}

/* The item's place, or the free one where it belongs. */
static struct success *find(const struct successes *successes, const char *item)
{
	for (size_t i = hash(item);; i++) {
		struct success *const place = &successes->table[i & (successes->capacity - 1)];

		if (place->count == 0 || strcmp(successes->text.bytes + place->offset, item) == 0)
			return place;
	}
}

static bool grow(struct successes *successes)
{
	struct successes larger = *successes;

	larger.capacity = successes->capacity ? 2 * successes->capacity : FIRST_CAPACITY;
	larger.table = calloc(larger.capacity, sizeof(*larger.table));
	if (!larger.table)
		return false;
	for (size_t i = 0; i < successes->capacity; i++) {
		const struct success *const old = &successes->table[i];

		if (old->count > 0)
			*find(&larger, successes->text.bytes + old->offset) = *old;
	}
	free(successes->table);
	*successes = larger;
	return true;
}

bool successes_add(struct successes *successes, const char *item)
{
	if (successes->used >= successes->capacity / 2 && !grow(successes))
		return false;

	struct success *const place = find(successes, item);

	if (place->count == 0) {
		place->offset = successes->text.size;
		if (!buffer_append(&successes->text, item, strlen(item) + 1))
			return false;
		successes->used++;
	}
	place->count += place->count < UINT32_MAX;
	return true;
}

bool successes_take(struct successes *successes, const char *item)
{
	struct success *const place = successes->used > 0 ? find(successes, item) : NULL;

	if (!place || place->taken == place->count)
		return false;
	place->taken++;
	successes->taken++;
	return true;
}

void successes_rewind(struct successes *successes)
{
	for (size_t i = 0; i < successes->capacity; i++)
		successes->table[i].taken = 0;
	successes->taken = 0;
}

void successes_free(struct successes *successes)
{
	buffer_free(&successes->text);
	free(successes->table);
	*successes = (struct successes){0};
}
