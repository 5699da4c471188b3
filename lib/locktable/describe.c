/* SPDX-License-Identifier: MIT */
/* The snapshot of a lock table. It reads every word, and probes each holder once. */
#include <stdlib.h>

#include "locktable/locktable.h"
#include "lockword/lock.h"
#include "owner/report.h"

/* What is known of the last owner in one seat that was found to hold a lock. */
struct tally {
	uint64_t owner;
	uint32_t locks;
	bool dead;
};

/* Counts a lock for its holder, unless that is dead. */
static bool count_if_alive(struct wgi_segment *segment, struct tally *tallies, uint64_t holder)
{
	struct tally *const tally = &tallies[wgi_seat_index(holder)];

	if (tally->owner != holder) {
		/* An earlier owner of the seat must not displace the present one. */
		if (wgi_owner_is_known_dead(segment, holder))
			return false;
		*tally = (struct tally){holder, 0, wgi_owner_is_dead(segment, holder)};
	}
	tally->locks += !tally->dead;
	return !tally->dead;
}

/* Returns whether any lock is marked, or will be by whoever takes it from its dead holder. */
static bool count_locks(struct wgi_segment *segment, struct tally *tallies)
{
	const wgi_u64 *const words = segment->prefix->words;
	const uint32_t count = segment->locks;
	uint64_t flags = 0;

	for (uint32_t index = 0; index < count; index++) {
		uint64_t word = atomic_load(&words[index]);
		const uint64_t holder = wgi_lock_holder(word);

		if (holder && !count_if_alive(segment, tallies, holder)) {
			/* It may have unlocked before it died. */
			word = atomic_load(&words[index]);
			if (wgi_lock_holder(word) == holder)
				word |= WGI_LOCK_DIED;
		}
		flags |= word;
	}
	return flags & WGI_LOCK_DIED;
}

int wgi_locks_describe(struct wgi_segment *segment, struct wgi_snapshot *snapshot)
{
	/* A seat may be taken while the words are being read, so there is room for all. */
	struct tally *const tallies = calloc(WGI_ENTRIES_MAX, sizeof(*tallies));

	if (!tallies)
		return -ENOMEM;
	snapshot->status.count = segment->locks;
	snapshot->status.owner_died = count_locks(segment, tallies);
	for (uint32_t seat = 0; seat < WGI_ENTRIES_MAX; seat++)
		if (tallies[seat].locks > 0)
			wgi_snapshot_add_seat(snapshot, segment, tallies[seat].owner,
			                      tallies[seat].locks, false);
	free(tallies);
	wgi_queue_describe((struct wgi_queue){segment, WGI_FOR_LOCK, 0}, 0, snapshot);
	return 0;
}
