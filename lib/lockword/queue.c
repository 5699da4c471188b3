/* SPDX-License-Identifier: MIT */
/*
 * The queue of a lock: an unordered table of waiter records, in which tickets give the order. It
 * has no links for a killed process to leave half changed. lock.c says how waiters sleep and are
 * woken.
 *
 *     state      meaning                                            set by
 *     AWAKE      it is about to read the lock word                  the waiter
 *     ASLEEP     it is in the kernel, unless it is stopped or dead  the waiter
 *     NOTIFIED   it must read the word again before it sleeps       a waker
 *     ABSENT     searches skip it, though it keeps its ticket       a waker that had no answer
 *
 * Searches stop at queue_top, which falls as the queue shrinks. Only whoever has claimed the last
 * record may lower it, so an arrival cannot be left above it:
 *
 *     arriving                              trimming
 *     claims record i                       claims record top - 1
 *     raises queue_top above i              lowers queue_top by one, by compare-and-swap
 *     state = AWAKE                         frees the record
 *
 * Whoever is killed in either column leaves an absent record with a dead owner, which anyone may
 * claim. Release 0.1 raises queue_top before it claims, so a trimmer that finds it has a seat puts
 * the top back, and nobody trims after that. The model is tests/model/queue_top.pml.
 */
#include "lockword/queue.h"

#include <errno.h>
#include <stdlib.h>

#include "base/futex.h"
#include "owner/report.h"

#define TICKET_MASK (UINT64_MAX >> WGI_LOCK_HOLDER_SHIFT)

/* Each unanswered wake costs a search, so after this many all waiters are tested in one pass. */
#define TEST_ALL_AFTER 8u

static uint32_t top_of(struct wgi_segment *segment)
{
	return wgi_segment_bound(segment, atomic_load(&segment->shared->lock.queue_top));
}

static struct wgi_waiter waiter_at(struct wgi_segment *segment, uint32_t index)
{
	struct wgi_entry *const entry = &segment->shared->entries[index];

	return (struct wgi_waiter){entry, atomic_load(&entry->waiter.ticket) & TICKET_MASK};
}

static bool is_present(const struct wgi_waiter_record *record)
{
	return atomic_load(&record->state) != WGI_WAITER_ABSENT && atomic_load(&record->owner) != 0;
}

static bool is_in(struct wgi_queue queue, uint32_t index)
{
	const struct wgi_entry *const entry = &queue.segment->shared->entries[index];

	return is_present(&entry->waiter) &&
	       (queue.key == 0 || atomic_load(&entry->table_waiter.key) == queue.key);
}

/* A release skips a dead waiter, but in a table its lock may never be released again. */
static bool is_abandoned(struct wgi_queue queue, const struct wgi_waiter_record *record,
                         uint64_t owner)
{
	if (is_present(record))
		return queue.key != 0 && wgi_owner_is_known_dead(queue.segment, owner);
	return wgi_owner_is_dead(queue.segment, owner);
}

/* Takes a record that is free or abandoned, and leaves it absent. */
static bool claim(struct wgi_queue queue, struct wgi_waiter_record *record, uint64_t owner)
{
	uint64_t previous = atomic_load(&record->owner);

	if ((previous != 0 && !is_abandoned(queue, record, previous)) ||
	    !wgi_cas(&record->owner, &previous, owner))
		return false;
	if (previous != 0)
		atomic_store(&record->state, WGI_WAITER_ABSENT);
	return true;
}

struct wgi_waiter wgi_queue_enter(struct wgi_queue queue, uint64_t owner, int64_t now)
{
	struct wgi_shared *const shared = queue.segment->shared;
	const uint32_t top = top_of(queue.segment);
	uint32_t index = 0;

	for (;; index++) {
		if (index >= top && wgi_segment_grow(queue.segment, index + 1) < 0)
			return (struct wgi_waiter){NULL, 0};
		if (claim(queue, &shared->entries[index].waiter, owner))
			break;
	}
	wgi_atomic_max(&shared->lock.queue_top, index + 1);

	struct wgi_waiter waiter = {&shared->entries[index], 0};

	while (waiter.ticket == 0)
		waiter.ticket = (atomic_fetch_add(&shared->lock.tickets, 1) + 1) & TICKET_MASK;
	if (queue.key)
		atomic_store(&waiter.entry->table_waiter.key, queue.key);
	atomic_store(&waiter.entry->waiter.since, now);
	atomic_store(&waiter.entry->waiter.ticket, waiter.ticket);
	return waiter;
}

static void trim(struct wgi_queue queue, uint64_t owner)
{
	struct wgi_segment *const segment = queue.segment;

	for (uint32_t top = top_of(segment); top > 0; top--) {
		struct wgi_waiter_record *const last = &segment->shared->entries[top - 1].waiter;

		if (!claim(queue, last, owner))
			return;
		/* With its old ticket the record would pass for a waiter. */
		atomic_store(&last->ticket, 0);

		uint32_t expected = top;
		const bool lowered = wgi_cas(&segment->shared->lock.queue_top, &expected, top - 1);
		const bool mixed = !wgi_seats_all_current(segment);

		if (mixed)
			wgi_atomic_max(&segment->shared->lock.queue_top, top);
		atomic_store(&last->owner, 0);
		if (!lowered || mixed)
			return;
	}
}

void wgi_queue_leave(struct wgi_queue queue, struct wgi_waiter waiter, uint64_t owner)
{
	atomic_store(&waiter.entry->waiter.state, WGI_WAITER_ABSENT);
	atomic_store(&waiter.entry->waiter.owner, 0);
	/* A short table is not worth the stores. */
	if (top_of(queue.segment) > WGI_ENTRIES_FRESH && wgi_seats_all_current(queue.segment))
		trim(queue, owner);
}

/* Fills `front` with up to `most` waiters whose tickets follow `after`. Returns how many. */
static uint32_t list_front(struct wgi_queue queue, uint64_t after, struct wgi_waiter *front,
                           uint32_t most)
{
	const uint32_t top = top_of(queue.segment);
	uint32_t count = 0;

	for (uint32_t index = 0; index < top; index++) {
		/*
		 * The ticket is read before the key. If the record changes hands in between, the
		 * wake then fails, and is not spent on a newcomer that waits for another lock.
		 */
		const struct wgi_waiter waiter = waiter_at(queue.segment, index);

		if (!is_in(queue, index) || waiter.ticket <= after ||
		    (count == most && waiter.ticket >= front[most - 1].ticket))
			continue;

		uint32_t place = count < most ? count++ : most - 1;

		for (; place > 0 && front[place - 1].ticket > waiter.ticket; place--)
			front[place] = front[place - 1];
		front[place] = waiter;
	}
	return count;
}

struct wgi_waiter wgi_queue_first(struct wgi_queue queue)
{
	struct wgi_waiter first = {NULL, 0};

	list_front(queue, 0, &first, 1);
	return first;
}

struct wgi_waiter wgi_queue_find(struct wgi_queue queue, uint64_t ticket)
{
	const uint32_t top = top_of(queue.segment);

	for (uint32_t index = 0; index < top; index++) {
		const struct wgi_waiter waiter = waiter_at(queue.segment, index);

		if (waiter.ticket == ticket && atomic_load(&waiter.entry->waiter.owner) != 0)
			return waiter;
	}
	return (struct wgi_waiter){NULL, ticket};
}

/* The record may have gone to a newcomer since the waiter was found. */
static bool has_its_record(struct wgi_waiter waiter)
{
	return (atomic_load(&waiter.entry->waiter.ticket) & TICKET_MASK) == waiter.ticket;
}

bool wgi_waiter_wake(struct wgi_waiter waiter)
{
	wgi_u32 *const state = &waiter.entry->waiter.state;
	uint32_t before = atomic_load(state);

	do
		if (before == WGI_WAITER_ABSENT)
			return false;
	while (!wgi_cas(state, &before, WGI_WAITER_NOTIFIED));

	/* The kernel holds no stopped or dead sleeper, so a wake finds nobody for those. */
	if (before == WGI_WAITER_ASLEEP && wgi_futex_wake(state, 1) == 0) {
		uint32_t notified = WGI_WAITER_NOTIFIED;

		if (wgi_cas(state, &notified, WGI_WAITER_ABSENT))
			return false;
	}
	return has_its_record(waiter);
}

bool wgi_waiter_is_asleep(struct wgi_waiter waiter)
{
	return wgi_futex_sleepers(&waiter.entry->waiter.state) > 0 && has_its_record(waiter);
}

void wgi_waiter_skip(struct wgi_waiter waiter)
{
	uint32_t state = atomic_load(&waiter.entry->waiter.state);

	/* One that still sleeps was never woken: whoever made the hand-off died first. */
	if (state != WGI_WAITER_ASLEEP)
		wgi_cas(&waiter.entry->waiter.state, &state, WGI_WAITER_ABSENT);
}

void wgi_waiter_set_timer(struct wgi_waiter waiter, int64_t until)
{
	atomic_store(&waiter.entry->waiter.wakes_at, (uint32_t)(until / WGI_US));
}

bool wgi_waiter_wakes_within(struct wgi_waiter waiter, int64_t now, int64_t interval)
{
	const uint32_t from = (uint32_t)((now - WGI_LOCK_GRACE) / WGI_US);

	return atomic_load(&waiter.entry->waiter.wakes_at) - from <=
	       (uint32_t)((WGI_LOCK_GRACE + interval) / WGI_US);
}

/* Whether a wake would be answered, without disturbing a sleeper. If not, it becomes absent. */
static bool would_answer(struct wgi_segment *segment, struct wgi_waiter waiter, int64_t now)
{
	const struct wgi_waiter_record *const record = &waiter.entry->waiter;

	if (wgi_owner_is_known_dead(segment, atomic_load(&record->owner)))
		wgi_waiter_skip(waiter);
	else if (atomic_load(&record->state) != WGI_WAITER_ASLEEP ||
	         wgi_futex_sleepers(&record->state) > 0)
		return true;
	/* One that its timer may have woken does not count, but neither does it lose its turn. */
	return !wgi_waiter_wakes_within(waiter, now, 0) && wgi_waiter_wake(waiter);
}

uint32_t wgi_queue_rank(struct wgi_queue queue, struct wgi_waiter waiter)
{
	const uint32_t top = top_of(queue.segment);
	const int64_t now = wgi_now();
	uint32_t ahead = 0;

	for (uint32_t index = 0; index < top && ahead < WGI_QUEUE_FRONT; index++) {
		const struct wgi_waiter other = waiter_at(queue.segment, index);

		ahead += other.ticket < waiter.ticket && is_in(queue, index) &&
		         would_answer(queue.segment, other, now);
	}
	return ahead;
}

void wgi_queue_count_unanswered(struct wgi_queue queue, uint32_t *unanswered)
{
	if (++*unanswered != TEST_ALL_AFTER)
		return;

	const uint32_t top = top_of(queue.segment);
	const int64_t now = wgi_now();

	for (uint32_t index = 0; index < top; index++)
		if (is_in(queue, index))
			would_answer(queue.segment, waiter_at(queue.segment, index), now);
}

void wgi_queue_wake_first(struct wgi_queue queue)
{
	for (uint32_t unanswered = 0;; wgi_queue_count_unanswered(queue, &unanswered)) {
		const struct wgi_waiter first = wgi_queue_first(queue);

		if (!first.entry || wgi_waiter_wake(first))
			return;
	}
}

void wgi_queue_wake_front(struct wgi_queue queue, uint32_t count, uint32_t backups)
{
	const int64_t now = wgi_now();
	struct wgi_waiter front[WGI_QUEUE_FRONT];
	uint32_t reached = 0;
	uint64_t after = 0;

	/* The passes are counted so that records which keep changing cannot keep us here. */
	for (uint32_t passes = top_of(queue.segment) / WGI_QUEUE_FRONT + 1; passes > 0; passes--) {
		const uint32_t listed = list_front(queue, after, front, WGI_QUEUE_FRONT);

		for (uint32_t i = 0; i < listed; i++) {
			/* One that is about to check needs no wake, but may be dead, so does not
			 * count. */
			if (reached < count)
				reached += !wgi_waiter_wakes_within(front[i], now, WGI_MS) &&
				           wgi_waiter_wake(front[i]);
			else
				reached += wgi_waiter_wakes_within(front[i], now, WGI_TICK) ||
				           wgi_waiter_wake(front[i]);
			if (reached == count + backups)
				return;
		}
		if (listed < WGI_QUEUE_FRONT)
			return;
		after = front[listed - 1].ticket;
	}
}

void wgi_queue_wake_all(struct wgi_segment *segment)
{
	const uint32_t top = top_of(segment);

	for (uint32_t index = 0; index < top; index++)
		wgi_waiter_wake(waiter_at(segment, index));
}

struct listed {
	uint64_t ticket;
	pid_t pid;
};

static int by_ticket(const void *left, const void *right)
{
	const uint64_t a = ((const struct listed *)left)->ticket;
	const uint64_t b = ((const struct listed *)right)->ticket;

	return (a > b) - (a < b);
}

int wgi_queue_describe(struct wgi_segment *segment, uint64_t holder, struct wgi_snapshot *snapshot)
{
	const uint32_t top = top_of(segment);

	if (top == 0)
		return 0;

	struct listed *const line = malloc(top * sizeof(*line));
	uint32_t length = 0;

	if (!line)
		return -ENOMEM;
	for (uint32_t index = 0; index < top; index++) {
		const struct wgi_waiter waiter = waiter_at(segment, index);
		const uint64_t owner = atomic_load(&waiter.entry->waiter.owner);

		/* A waiter that has just taken the lock has its record for a moment more. */
		if (owner == holder &&
		    atomic_load(&waiter.entry->waiter.state) != WGI_WAITER_ASLEEP)
			continue;
		if (waiter.ticket != 0 && owner != 0 && !wgi_owner_is_dead(segment, owner))
			line[length++] =
				(struct listed){waiter.ticket, wgi_owner_pid(segment, owner)};
	}
	qsort(line, length, sizeof(*line), by_ticket);
	for (uint32_t i = 0; i < length; i++)
		wgi_snapshot_add_waiter(snapshot, line[i].pid);
	snapshot->status.waiters += length;
	free(line);
	return 0;
}
