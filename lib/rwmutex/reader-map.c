/* SPDX-License-Identifier: MIT */
/* The map of the seats that may have readers. reader-map.h gives the protocol. */
#include "rwmutex/reader-map.h"

#define SEATS_PER_BIT 8u
#define MAP_BITS      64u
/* A clearing costs each reader one slow lock, so only one search in so many leads to it. */
#define CLEAR_EVERY 64u

static uint32_t bit_of(uint32_t index)
{
	return index / SEATS_PER_BIT % MAP_BITS;
}

void wgi_reader_register(wg_mutex *mutex)
{
	struct wgi_lock *const lock = &mutex->handle.segment.shared->lock;
	const uint64_t registration = wgi_reader_registration(mutex);

	atomic_fetch_or(&lock->reader_map,
	                WGI_BIT(bit_of(wgi_seat_index(mutex->handle.seat.owner))));
	atomic_fetch_or(&lock->word, WGI_LOCK_READERS);
	atomic_store(&mutex->registration, registration);
}

uint32_t wgi_reader_find(struct wgi_segment *segment, uint32_t index)
{
	const struct wgi_shared *const shared = segment->shared;
	const uint32_t top = wgi_seat_top(segment);
	uint64_t map = UINT64_MAX;

	if (top > SEATS_PER_BIT && wgi_seats_all_current(segment) &&
	    atomic_load(&shared->lock.map_version) % 2 == 0)
		map = atomic_load(&shared->lock.reader_map);
	while (index < top) {
		const uint64_t rest = map >> bit_of(index);

		if (!(rest & 1)) {
			const uint32_t blocks =
				rest ? (uint32_t)__builtin_ctzll(rest) : MAP_BITS - bit_of(index);

			index = (index / SEATS_PER_BIT + blocks) * SEATS_PER_BIT;
		} else if (atomic_load(&shared->entries[index].seat.holds) & WGI_HOLDS_COUNT) {
			return index;
		} else {
			index++;
		}
	}
	return WGI_NO_READER;
}

void wgi_reader_map_age(struct wgi_segment *segment)
{
	struct wgi_lock *const lock = &segment->shared->lock;
	/* The lock itself orders the uses of this count. */
	const uint32_t scans = wgi_load_relaxed(&lock->reader_scans) + 1;

	wgi_store_relaxed(&lock->reader_scans, scans);
	if (scans % CLEAR_EVERY != 0 || !wgi_seats_all_current(segment))
		return;
	atomic_fetch_or(&lock->map_version, 1);
	atomic_store(&lock->reader_map, 0);
	atomic_fetch_and(&lock->word, ~WGI_LOCK_READERS);
	atomic_fetch_add(&lock->map_version, 1);
}
