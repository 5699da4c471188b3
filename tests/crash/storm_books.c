/* SPDX-License-Identifier: MIT */
/* The storm's accounts, kept so that they are exact wherever their writer is killed. */
#include <inttypes.h>
#include <string.h>

#include "storm.h"

static struct tally sum(struct tally a, struct tally b)
{
	return (struct tally){a.count + b.count, a.tasks + b.tasks, a.ended + b.ended,
	                      a.failed + b.failed};
}

void books_begin(struct tally effect)
{
	const uint32_t page = self->entries / 2 % 2;

	self->books[!page] = sum(self->books[page], effect);
	self->entries++;
}

bool books_end(int result, int refusal)
{
	if (result == 0)
		self->entries++;
	else if (result == refusal)
		self->entries--;
	else
		fail("a call returned %d, not 0 or %d", result, refusal);
	return result == 0;
}

/* Bit i of `happened` says whether worker i's call in doubt took effect. */
static struct tally total(unsigned happened)
{
	struct tally all = {0};

	for (unsigned i = 0; i < WORKERS; i++) {
		const struct worker *worker = &arena->workers[i];
		struct tally own = worker->books[(worker->entries + (happened >> i & 1)) / 2 % 2];

		if (worker->doomed)
			own = sum(own, (struct tally){0, -own.tasks, own.tasks, own.tasks});
		all = sum(all, own);
	}
	return all;
}

static void note_tally(const char *title, struct tally tally)
{
	note("%s: count %" PRId64 ", tasks %" PRId64 ", ended %" PRId64 ", failed %" PRId64, title,
	     tally.count, tally.tasks, tally.ended, tally.failed);
}

void books_balance(struct tally found)
{
	for (unsigned happened = 0; happened < 1u << WORKERS; happened++) {
		const struct tally expected = total(happened);

		if (memcmp(&expected, &found, sizeof(found)) == 0)
			return;
	}
	note_tally("found", found);
	note_tally("with no call in doubt", total(0));
	note_tally("with every call in doubt", total(~0u));
	fail("the books do not balance in round %" PRIu32, arena->round / 2);
}

uint32_t occupy(int weight)
{
	const uint64_t change = (uint64_t)weight << 8 * (self - arena->workers);
	const uint64_t inside = atomic_fetch_add(&arena->inside, change) + change;
	uint32_t alive = 0;

	/* Whoever is not doomed even now was alive at the instant of the addition. */
	for (unsigned i = 0; i < WORKERS; i++)
		if (!arena->workers[i].doomed)
			alive += (uint8_t)(inside >> 8 * i);
	return alive;
}
