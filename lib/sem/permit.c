/* SPDX-License-Identifier: MIT */
/*
 * Borrowed permits.
 *
 * Borrowing changes two words: the semaphore's value, and the hold count in the borrower's seat.
 * If they were changed one after the other, a kill in between would lose a permit or invent one.
 * A lock around them would let a stopped process hold up every post. So a move has four steps, of
 * which the second is the move itself and anyone may do the last two:
 *
 *     1. state   the mover writes an intent (TAKE or GIVE) beside its hold count
 *     2. move    one compare-and-swap changes the value, and names the seat as PENDING
 *     3. apply   the intent is folded into the hold count
 *     4. finish  the name is replaced with a new stamp
 *
 * The word names one seat at a time, so each mover first finishes the move that it finds pending.
 * That helper must not apply a later intent of the same seat, which has not moved yet:
 *
 *     mover                               helper
 *     moves, naming seat s                reads the word: s is pending
 *     applies and finishes
 *     states its next intent              reads that intent from s
 *                                         reads the word again: the stamp is new, so it starts over
 *
 * After a kill:
 *
 *     before step 2   the word does not name the intent, so it is dropped
 *     before step 4   the next process to move or reclaim a permit applies it and finishes
 *     before a wake   a sleeper's tick finds the permit
 *
 * Either way a dead owner's hold count is exact. It goes back by the same four steps, with the
 * intent RECLAIM, which any number of processes may attempt at once. The count's version makes all
 * but one of them fail.
 *
 * Model: tests/model/permit.pml. Crash points: the semaphore scenarios in tests/crash.
 */
#include "sem/permit.h"

#include <errno.h>

#define HIGH_HALF (~UINT64_C(0) << WGI_SEM_STAMP_SHIFT)

static uint32_t count_of(uint64_t holds)
{
	return holds & WGI_HOLDS_COUNT;
}

static uint32_t count_when_applied(uint64_t holds)
{
	switch (holds & WGI_HOLDS_INTENT) {
	case WGI_HOLDS_TAKE:
		return (count_of(holds) + 1) & WGI_HOLDS_COUNT;
	case WGI_HOLDS_GIVE:
		return (count_of(holds) - 1) & WGI_HOLDS_COUNT;
	case WGI_HOLDS_RECLAIM:
		return 0;
	default:
		return count_of(holds);
	}
}

static uint32_t pending_seat(uint64_t word)
{
	return (word & WGI_SEM_SEAT) >> WGI_SEM_SEAT_SHIFT;
}

static bool is_pending(uint64_t word, uint32_t index)
{
	return (word & WGI_SEM_PENDING) && pending_seat(word) == index;
}

uint32_t wgi_permit_count(const struct wgi_shared *shared, uint32_t index, uint64_t word)
{
	const uint64_t holds = atomic_load(&shared->entries[index].seat.holds);

	return is_pending(word, index) ? count_when_applied(holds) : count_of(holds);
}

static void apply(wgi_u64 *field, uint64_t holds)
{
	if (holds & WGI_HOLDS_INTENT)
		wgi_cas(field, &holds, wgi_holds_next(holds, count_when_applied(holds)));
}

/* Completes any pending move, and returns a word that has none. */
static uint64_t finish_pending(struct wgi_segment *segment)
{
	struct wgi_shared *const shared = segment->shared;
	uint64_t word = atomic_load(&shared->word);

	while (word & WGI_SEM_PENDING) {
		const uint64_t move = word & HIGH_HALF;
		struct wgi_entry *const entry = wgi_segment_entry(segment, pending_seat(word));
		const uint64_t holds = entry ? atomic_load(&entry->seat.holds) : 0;

		/* If the same move is still pending, the intent that we read belongs to it. */
		word = atomic_load(&shared->word);
		if ((word & HIGH_HALF) != move)
			continue;
		if (entry)
			apply(&entry->seat.holds, holds);

		const uint64_t stamp = (uint64_t)(atomic_fetch_add(&shared->stamps, 1) + 1)
		                       << WGI_SEM_STAMP_SHIFT;

		while ((word & HIGH_HALF) == move) {
			const uint64_t next = (word & ~HIGH_HALF) | (stamp & ~WGI_SEM_PENDING);

			if (wgi_cas(&shared->word, &word, next))
				word = next;
		}
	}
	return word;
}

/* The word once the intent has been carried out, or 0 if it cannot be. */
static uint64_t moved(uint64_t word, uint32_t index, uint64_t holds)
{
	const uint32_t value = wgi_sem_value(word);
	const uint64_t named =
		(word & ~WGI_SEM_SEAT) | (uint64_t)index << WGI_SEM_SEAT_SHIFT | WGI_SEM_PENDING;

	switch (holds & WGI_HOLDS_INTENT) {
	case WGI_HOLDS_TAKE:
		return value > 0 ? named - 1 : 0;
	case WGI_HOLDS_GIVE:
		return value < INT32_MAX ? (named + 1) & ~WGI_SEM_SLEEPERS : 0;
	default:
		/* A dead owner cannot be given -EOVERFLOW, so what does not fit is dropped. */
		if (count_of(holds) == 0)
			return named;
		return (named + (uint64_t)wgi_min(count_of(holds), INT32_MAX - value)) &
		       ~WGI_SEM_SLEEPERS;
	}
}

/* Carries out the intent in `holds`, unless another reclaimer has. false if it cannot be done. */
static bool move(struct wgi_segment *segment, uint32_t index, uint64_t holds)
{
	wgi_u64 *const word_field = &segment->shared->word;
	wgi_u64 *const holds_field = &segment->shared->entries[index].seat.holds;
	uint64_t word = 0;
	uint64_t next = 0;

	do {
		/* The word is read first, so a rival's move after this fails our exchange. */
		word = finish_pending(segment);
		if (atomic_load(holds_field) != holds)
			return true;
		next = moved(word, index, holds);
		if (next == 0) {
			atomic_store(holds_field, wgi_holds_next(holds, count_of(holds)));
			return false;
		}
	} while (!wgi_cas(word_field, &word, next));

	apply(holds_field, holds);
	finish_pending(segment);
	if (word & ~next & WGI_SEM_SLEEPERS)
		wgi_sem_wake(segment);
	return true;
}

static int move_own(struct wgi_segment *segment, struct wgi_seat *seat, uint64_t intent)
{
	const bool take = intent == WGI_HOLDS_TAKE;
	int error = 0;

	wgi_latch_lock(&seat->latch);
	/* A pending move of the seat's last owner must not be completed with our intent. */
	finish_pending(segment);

	const uint64_t holds = atomic_load(&seat->record->holds);
	const uint64_t stated = wgi_holds_next(holds, count_of(holds) | intent);

	if (count_of(holds) == (take ? INT32_MAX : 0)) {
		error = take ? -EOVERFLOW : -EPERM;
	} else {
		/* A helper's load of the word pairs with the exchange in move(), which follows. */
		wgi_store_release(&seat->record->holds, stated);
		if (!move(segment, wgi_seat_index(seat->owner), stated))
			error = take ? -EAGAIN : -EOVERFLOW;
	}
	wgi_latch_unlock(&seat->latch);
	return error;
}

int wgi_permit_take(struct wgi_segment *segment, struct wgi_seat *seat)
{
	return move_own(segment, seat, WGI_HOLDS_TAKE);
}

int wgi_permit_give(struct wgi_segment *segment, struct wgi_seat *seat)
{
	return move_own(segment, seat, WGI_HOLDS_GIVE);
}

void wgi_permit_reclaim(struct wgi_segment *segment, uint32_t index)
{
	wgi_u64 *const field = &segment->shared->entries[index].seat.holds;

	for (;;) {
		uint64_t holds = atomic_load(field);

		/* The count is read first, so its version keeps us off a later owner's. */
		if (wgi_holds_is_empty(holds) || wgi_seat_owner(segment, index) != 0)
			return;
		if ((holds & WGI_HOLDS_INTENT) == WGI_HOLDS_RECLAIM) {
			move(segment, index, holds);
			return;
		}
		/* If the owner's last move is pending, this applies it and we go round again. */
		finish_pending(segment);
		wgi_cas(field, &holds, wgi_holds_next(holds, count_of(holds) | WGI_HOLDS_RECLAIM));
	}
}
