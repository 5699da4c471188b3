/* SPDX-License-Identifier: MIT */
/*
 * Where a writer has to search for readers, so that a write lock costs what today's readers make it
 * cost, however many seats were ever taken.
 *
 * A reader registers before it enters: it sets READERS, and the bit of its block of seats in the
 * map. Now and then a writer that is inside clears both, between two steps of the map's version,
 * and readers have to register again. All of these steps are seq_cst.
 *
 *     reader                                writer, inside
 *     notes the version                     makes the version odd
 *     sets its bit, and READERS             clears the map, and READERS
 *     stores the note in its handle         makes the version even
 *     holds += 1, and loads the note        releases
 *     reads the lock word: free, READERS
 *     reads the version: as noted
 *
 * The threads of a handle share the note, so it must be loaded before the lock word. One that is
 * loaded afterwards may be from a
 * thread that set the bit too late for a writer that has come in between.
 *
 * A reader whose bit was cleared finds the lock held or the version changed. If the writer is
 * killed half way the version stays odd, and writers search every seat until one of them clears the
 * map again. A process of release 0.1 knows of no map, so once one has taken a seat, writers always
 * search every seat and never clear READERS. The model is tests/model/reader_map.pml.
 */
#ifndef WGI_READER_MAP_H
#define WGI_READER_MAP_H

#include "rwmutex/rwlock.h"

#define WGI_NO_READER UINT32_MAX

/* It names the seat as well as the version, since a forked child has a seat of its own. */
static inline uint64_t wgi_reader_registration(const wg_mutex *mutex)
{
	const uint64_t version = atomic_load(&mutex->handle.segment.shared->lock.map_version);

	return (version + 1) << WGI_SEAT_BITS | wgi_seat_index(mutex->handle.seat.owner);
}

/* Also reads the lock word into *word, at the one point where the answer holds for it. */
static inline bool wgi_reader_is_registered(const wg_mutex *mutex, uint64_t *word)
{
	const uint64_t noted = atomic_load(&mutex->registration);

	*word = atomic_load(wgi_lock_word(&mutex->handle));
	return (*word & WGI_LOCK_READERS) && noted == wgi_reader_registration(mutex);
}

void wgi_reader_register(wg_mutex *mutex);
/* The first seat from `index` on that has read locks, or WGI_NO_READER. */
uint32_t wgi_reader_find(struct wgi_segment *segment, uint32_t index);
/* For a writer that has searched for readers and is now inside. */
void wgi_reader_map_age(struct wgi_segment *segment);

#endif
