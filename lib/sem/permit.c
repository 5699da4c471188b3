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
 * Many permits move by the same steps. The mover first writes their number in its "transfer"
 * record, and its intent has the flag MANY. Earlier releases know neither, and apply any intent as
 * a move of one. So the count beside an intent is such that they can only find too few permits in
 * the seat:
 *
 *     n permits, with c held   count stated   an earlier release finds, before step 2   and after
 *     TAKE                     c              c                                         c + 1
 *     GIVE                     c - n + 1      c - n + 1                                 c - n
 *
 * A live mover puts that right, but a killed one cannot. So while an owner of such a release lives,
 * permits move one at a time, and a taker that runs short gives back what it has. One case is left.
 * The mover is killed within a move, and a process of that release that had no seat at the time is
 * the first to come by. The move's permits are then lost, all but one. None is ever invented.
 *
 * Model: tests/model/permit.pml, for one permit. Crash points: the semaphore scenarios in
 * tests/crash.
 */
#include "sem/permit.h"

#include <errno.h>

#define HIGH_HALF (~UINT64_C(0) << WGI_SEM_STAMP_SHIFT)

static uint32_t count_of(uint64_t holds)
{
	return holds & WGI_HOLDS_COUNT;
}

/* How many permits the intent moves. It is read after `holds`, and is right while those stay. */
static uint32_t size_of(const struct wgi_entry *entry, uint64_t holds)
{
	return wgi_unlikely(holds & WGI_HOLDS_MANY)
	               ? count_of(atomic_load(&entry->transfer.permits))
	               : 1;
}

static uint32_t count_when_dropped(const struct wgi_entry *entry, uint64_t holds)
{
	if ((holds & WGI_HOLDS_INTENT) == WGI_HOLDS_GIVE)
		return count_of(count_of(holds) + size_of(entry, holds) - 1);
	return count_of(holds);
}

static uint32_t count_when_applied(const struct wgi_entry *entry, uint64_t holds)
{
	switch (holds & WGI_HOLDS_INTENT) {
	case WGI_HOLDS_TAKE:
		return count_of(count_of(holds) + size_of(entry, holds));
	case WGI_HOLDS_GIVE:
		return count_of(count_of(holds) - 1);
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
	const struct wgi_entry *const entry = &shared->entries[index];
	const uint64_t holds = atomic_load(&entry->seat.holds);

	return is_pending(word, index) ? count_when_applied(entry, holds)
	                               : count_when_dropped(entry, holds);
}

static void apply(struct wgi_entry *entry, uint64_t holds)
{
	if (holds & WGI_HOLDS_INTENT)
		wgi_cas(&entry->seat.holds, &holds,
		        wgi_holds_next(holds, count_when_applied(entry, holds)));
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
			apply(entry, holds);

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
static uint64_t moved(uint64_t word, uint32_t index, uint64_t holds, uint32_t size)
{
	const uint32_t value = wgi_sem_value(word);
	const uint64_t named =
		(word & ~WGI_SEM_SEAT) | (uint64_t)index << WGI_SEM_SEAT_SHIFT | WGI_SEM_PENDING;

	switch (holds & WGI_HOLDS_INTENT) {
	case WGI_HOLDS_TAKE:
		return value >= size ? named - size : 0;
	case WGI_HOLDS_GIVE:
		return value <= INT32_MAX - size ? (named + size) & ~WGI_SEM_SLEEPERS : 0;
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
	struct wgi_entry *const entry = &segment->shared->entries[index];
	wgi_u64 *const holds_field = &entry->seat.holds;
	uint64_t word = 0;
	uint64_t next = 0;

	do {
		/* The word is read first, so a rival's move after this fails our exchange. */
		word = finish_pending(segment);
		if (atomic_load(holds_field) != holds)
			return true;
		next = moved(word, index, holds, size_of(entry, holds));
		if (next == 0) {
			atomic_store(holds_field,
			             wgi_holds_next(holds, count_when_dropped(entry, holds)));
			return false;
		}
	} while (!wgi_cas(word_field, &word, next));

	apply(entry, holds);
	finish_pending(segment);
	if (word & ~next & WGI_SEM_SLEEPERS)
		wgi_sem_wake(segment);
	return true;
}

/* The caller has the latch, and has checked that the seat can do it. */
static inline bool move_own(struct wgi_segment *segment, const struct wgi_seat *seat,
                            uint64_t intent, uint32_t size)
{
	const uint32_t index = wgi_seat_index(seat->owner);
	wgi_u64 *const field = &seat->record->holds;
	const uint64_t holds = atomic_load(field);
	const uint32_t count = count_of(holds);
	const bool is_take = intent == WGI_HOLDS_TAKE;
	const uint64_t stated =
		wgi_holds_next(holds, count_of(is_take ? count : count - size + 1) | intent |
	                                      (size > 1 ? WGI_HOLDS_MANY : 0));

	if (size > 1)
		atomic_store(&segment->shared->entries[index].transfer.permits, size);
	/* A helper's load of the word pairs with the exchange in move(), which follows. */
	wgi_store_release(field, stated);
	if (!move(segment, index, stated))
		return false;
	/* An earlier release may have applied it. */
	if (size > 1 && is_take && count_of(atomic_load(field)) != count + size)
		atomic_store(field, wgi_holds_next(atomic_load(field), count + size));
	return true;
}

/* Whether an owner lives that knows nothing of transfers. */
static bool has_earlier_release(struct wgi_segment *segment)
{
	for (uint32_t index = 0, top = wgi_seat_top(segment); index < top; index++) {
		const uint64_t owner = wgi_seat_owner(segment, index);
		const uint64_t known = atomic_load(&segment->shared->entries[index].transfer.owner);

		if (owner != 0 && known >> WGI_SEAT_BITS != owner >> WGI_SEAT_BITS &&
		    !wgi_owner_is_dead(segment, owner))
			return true;
	}
	return false;
}

/* Returns how many permits it has moved. */
static WGI_SLOW_PATH uint32_t move_many(struct wgi_segment *segment, const struct wgi_seat *seat,
                                        uint64_t intent, uint32_t permits)
{
	const uint32_t size = has_earlier_release(segment) ? 1 : permits;
	uint32_t done = 0;

	while (done < permits && move_own(segment, seat, intent, size))
		done += size;
	return done;
}

static bool move_all_or_none(struct wgi_segment *segment, const struct wgi_seat *seat,
                             uint64_t intent, uint32_t permits)
{
	if (wgi_likely(permits == 1))
		return move_own(segment, seat, intent, 1);
	if (intent == WGI_HOLDS_GIVE &&
	    wgi_sem_value(atomic_load(&segment->shared->word)) > INT32_MAX - permits)
		return false;

	const uint32_t done = move_many(segment, seat, intent, permits);

	if (done > 0 && done < permits)
		move_many(segment, seat, intent ^ WGI_HOLDS_INTENT, done);
	return done == permits;
}

static inline int borrow(struct wgi_segment *segment, struct wgi_seat *seat, uint64_t intent,
                         uint32_t permits)
{
	const bool take = intent == WGI_HOLDS_TAKE;
	int error = 0;

	wgi_latch_lock(&seat->latch);
	/* A pending move of the seat's last owner must not be completed with our intent. */
	finish_pending(segment);

	const uint32_t count = count_of(atomic_load(&seat->record->holds));

	if (take ? count > INT32_MAX - permits : count < permits)
		error = take ? -EOVERFLOW : -EPERM;
	else if (!move_all_or_none(segment, seat, intent, permits))
		error = take ? -EAGAIN : -EOVERFLOW;
	wgi_latch_unlock(&seat->latch);
	return error;
}

int wgi_permit_take(struct wgi_segment *segment, struct wgi_seat *seat, uint32_t permits)
{
	return borrow(segment, seat, WGI_HOLDS_TAKE, permits);
}

int wgi_permit_give(struct wgi_segment *segment, struct wgi_seat *seat, uint32_t permits)
{
	return borrow(segment, seat, WGI_HOLDS_GIVE, permits);
}

void wgi_permit_reclaim(struct wgi_segment *segment, uint32_t index)
{
	struct wgi_entry *const entry = &segment->shared->entries[index];
	wgi_u64 *const field = &entry->seat.holds;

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
		wgi_cas(field, &holds,
		        wgi_holds_next(holds,
		                       count_when_dropped(entry, holds) | WGI_HOLDS_RECLAIM));
	}
}
