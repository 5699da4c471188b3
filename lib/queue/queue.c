/* SPDX-License-Identifier: MIT */
/*
 * A queue's records. stay.c says how a waiter uses one, and defines the terms.
 *
 * A queue is an unordered table of records, in which tickets give the order. It has no links for a
 * killed process to leave half changed, so every question about it is a search. A segment has two
 * such tables. One is for locks, where a key tells the locks of a lock table apart. The other is
 * for room and for failures, where a bit of the ticket tells those two apart.
 *
 * A record belongs to whoever has swapped its owner into it. Nobody has to remove the record of a
 * dead waiter. Its lease runs out, searches pass it, and whoever needs the record takes it.
 *
 * Searches stop at the table's "top", which falls as the queue shrinks. Only whoever has the last
 * record may lower the top, so an arrival cannot be left above it:
 *
 *     arriving                              trimming
 *     takes record i                        takes record top - 1
 *     raises the top above i                lowers the top by one, by compare-and-swap
 *     stores its ticket                     frees the record
 *
 * Whoever is killed in either column leaves a record with no ticket and a dead owner. Release 0.1
 * raises the top before it takes a record. So a trimmer that finds that such a process has had a
 * seat puts the top back, and nobody trims after that. The model is tests/model/queue_top.pml.
 */
#include "queue/queue.h"

#include <errno.h>
#include <stdlib.h>

#include "base/clock.h"
#include "owner/report.h"

/* A ticket has to fit in a lock word. */
#define TICKET_MASK (UINT64_MAX >> WGI_LOCK_HOLDER_SHIFT)

static wgi_u32 *top_field(struct wgi_queue queue)
{
	struct wgi_shared *const shared = queue.segment->shared;

	return queue.kind == WGI_FOR_LOCK ? &shared->lock.queue_top : &shared->line.top;
}

static uint32_t top_of(struct wgi_queue queue)
{
	return wgi_segment_bound(queue.segment, atomic_load(top_field(queue)));
}

static struct wgi_waiter_record *record_at(struct wgi_queue queue, uint32_t index)
{
	struct wgi_entry *const entry = &queue.segment->shared->entries[index];

	return queue.kind == WGI_FOR_LOCK ? &entry->waiter : &entry->seat.place;
}

/* The ticket is 0 unless the record is in this very queue. */
static inline struct wgi_waiter waiter_at(struct wgi_queue queue, uint32_t index)
{
	struct wgi_waiter_record *const record = record_at(queue, index);
	/* Read before the key, it is never that of a newcomer that waits for another lock. */
	const uint64_t ticket = atomic_load(&record->ticket) & TICKET_MASK;
	const wgi_u32 *const key = &queue.segment->shared->entries[index].table_waiter.key;
	const bool is_ours =
		ticket != 0 && atomic_load(&record->owner) != 0 &&
		!(ticket & WGI_TICKET_FOR_FAILURE) == (queue.kind != WGI_FOR_FAILURE) &&
		(queue.key == 0 || atomic_load(key) == queue.key);

	return (struct wgi_waiter){record, is_ours ? ticket : 0};
}

void wgi_waiter_renew(struct wgi_waiter waiter, int64_t runs_by)
{
	atomic_store(&waiter.record->runs_by, (uint32_t)(runs_by / WGI_US));
}

int64_t wgi_waiter_lease_left(struct wgi_waiter waiter, int64_t now)
{
	const uint32_t from = (uint32_t)((now - WGI_LEASE) / WGI_US);
	const int64_t left = (uint32_t)(atomic_load(&waiter.record->runs_by) - from) * WGI_US;

	/* No sleep is this long, so it has wrapped, or comes from another time namespace. */
	return left > WGI_IDLE_TICK + WGI_LEASE ? 0 : left;
}

/* Takes a record that is free, or whose waiter has died, and leaves it with no ticket. */
static bool take_record(struct wgi_queue queue, uint32_t index, uint64_t owner, int64_t now)
{
	const struct wgi_waiter last = {record_at(queue, index), 0};
	uint64_t previous = atomic_load(&last.record->owner);

	if (previous != 0 && (wgi_waiter_lease_left(last, now) > 0 ||
	                      !wgi_owner_has_exited(queue.segment, previous)))
		return false;
	if (!wgi_cas(&last.record->owner, &previous, owner))
		return false;
	atomic_store(&last.record->state, WGI_WAITER_ABSENT);
	atomic_store(&last.record->ticket, 0);
	return true;
}

static uint64_t draw_ticket(struct wgi_queue queue)
{
	struct wgi_shared *const shared = queue.segment->shared;
	wgi_u64 *const last =
		queue.kind == WGI_FOR_LOCK ? &shared->lock.tickets : &shared->line.tickets;
	uint64_t ticket = 0;

	while (ticket == 0)
		ticket = (atomic_fetch_add(last, 1) + 1) % WGI_TICKET_FOR_FAILURE;
	return queue.kind == WGI_FOR_FAILURE ? ticket | WGI_TICKET_FOR_FAILURE : ticket;
}

struct wgi_waiter wgi_queue_enter(struct wgi_queue queue, uint64_t owner, int64_t now)
{
	const uint32_t top = top_of(queue);
	uint32_t index = 0;

	for (;; index++) {
		if (index >= top && wgi_segment_grow(queue.segment, index + 1) < 0)
			return (struct wgi_waiter){NULL, 0};
		if (take_record(queue, index, owner, now))
			break;
	}
	wgi_atomic_max(top_field(queue), index + 1);

	const struct wgi_waiter waiter = {record_at(queue, index), draw_ticket(queue)};

	if (queue.key)
		atomic_store(&queue.segment->shared->entries[index].table_waiter.key, queue.key);
	wgi_waiter_renew(waiter, now + WGI_QUEUE_TICK);
	atomic_store(&waiter.record->since, now);
	atomic_store(&waiter.record->ticket, waiter.ticket);
	return waiter;
}

static void trim(struct wgi_queue queue, uint64_t owner)
{
	const int64_t now = wgi_now();

	for (uint32_t top = top_of(queue); top > 0 && take_record(queue, top - 1, owner, now);
	     top--) {
		uint32_t expected = top;
		const bool lowered = wgi_cas(top_field(queue), &expected, top - 1);
		const bool mixed = !wgi_seats_all_current(queue.segment);

		if (mixed)
			wgi_atomic_max(top_field(queue), top);
		atomic_store(&record_at(queue, top - 1)->owner, 0);
		if (!lowered || mixed)
			return;
	}
}

void wgi_queue_leave(struct wgi_queue queue, struct wgi_waiter waiter, uint64_t owner)
{
	atomic_store(&waiter.record->ticket, 0);
	atomic_store(&waiter.record->state, WGI_WAITER_ABSENT);
	atomic_store(&waiter.record->owner, 0);
	/* A short table is not worth the stores. */
	if (top_of(queue) > WGI_ENTRIES_FRESH && wgi_seats_all_current(queue.segment))
		trim(queue, owner);
}

/* One that has not been woken yet is tried whatever its lease, since release 0.1 keeps none. */
static bool is_worth_a_wake(struct wgi_waiter waiter)
{
	const uint32_t state = atomic_load(&waiter.record->state);

	return state != WGI_WAITER_ABSENT &&
	       (state != WGI_WAITER_NOTIFIED || wgi_waiter_lease_left(waiter, wgi_now()) > 0);
}

struct wgi_waiter wgi_queue_first(struct wgi_queue queue)
{
	const uint32_t top = top_of(queue);
	struct wgi_waiter first = {NULL, UINT64_MAX};

	for (uint32_t index = 0; index < top; index++) {
		const struct wgi_waiter waiter = waiter_at(queue, index);

		if (waiter.ticket != 0 && waiter.ticket < first.ticket && is_worth_a_wake(waiter))
			first = waiter;
	}
	return first;
}

struct wgi_waiter wgi_queue_find(struct wgi_queue queue, uint64_t ticket)
{
	const uint32_t top = top_of(queue);

	for (uint32_t index = 0; index < top && ticket != 0; index++) {
		const struct wgi_waiter waiter = waiter_at(queue, index);

		if (waiter.ticket == ticket)
			return waiter;
	}
	return (struct wgi_waiter){NULL, 0};
}

/* The earliest waiter of each of the first few processes, among those that it has been shown. */
struct front {
	uint32_t count;
	struct wgi_waiter waiters[WGI_QUEUE_FRONT];
	uint64_t processes[WGI_QUEUE_FRONT];
};

/* The same for all the handles of a process, and nearly always different for two processes. */
static uint64_t process_of(struct wgi_queue queue, struct wgi_waiter waiter)
{
	const struct wgi_entry *const entry = wgi_segment_entry(
		queue.segment, wgi_seat_index(atomic_load(&waiter.record->owner)));

	if (!entry)
		return 0;
	return atomic_load(&entry->seat.pid_namespace) << 32 |
	       (uint32_t)atomic_load(&entry->seat.pid);
}

static void add_to_front(struct front *front, struct wgi_queue queue, struct wgi_waiter waiter)
{
	const uint64_t process = process_of(queue, waiter);
	uint32_t at = 0;

	/* It competes with the waiter of its own process, or else with the latest one. */
	while (at < front->count && front->processes[at] != process)
		at++;
	if (at == WGI_QUEUE_FRONT)
		at--;
	if (at == front->count)
		front->count++;
	else if (front->waiters[at].ticket < waiter.ticket)
		return;
	for (; at > 0 && front->waiters[at - 1].ticket > waiter.ticket; at--) {
		front->waiters[at] = front->waiters[at - 1];
		front->processes[at] = front->processes[at - 1];
	}
	front->waiters[at] = waiter;
	front->processes[at] = process;
}

static bool is_in_front(const struct front *front, struct wgi_waiter waiter)
{
	for (uint32_t i = 0; i < front->count; i++)
		if (front->waiters[i].ticket == waiter.ticket)
			return true;
	return false;
}

struct wgi_rank wgi_queue_rank(struct wgi_queue queue, struct wgi_waiter waiter, uint32_t limit)
{
	const uint32_t top = top_of(queue);
	const int64_t now = wgi_now();
	struct wgi_rank rank = {.is_front = true, .earliest = waiter};
	struct front front = {0};

	if (waiter.record)
		add_to_front(&front, queue, waiter);
	for (uint32_t index = 0; index < top && (rank.ahead < limit || rank.is_front); index++) {
		const struct wgi_waiter other = waiter_at(queue, index);

		if (other.ticket == 0 || other.ticket >= waiter.ticket)
			continue;
		rank.has_earlier = true;
		if (wgi_owner_is_known_dead(queue.segment, atomic_load(&other.record->owner)))
			continue;
		if (wgi_waiter_lease_left(other, now) == 0) {
			rank.passes_untried |= is_worth_a_wake(other);
			continue;
		}
		rank.ahead++;
		if (other.ticket < rank.earliest.ticket)
			rank.earliest = other;
		if (rank.is_front && !wgi_waiter_is_absent(other)) {
			add_to_front(&front, queue, other);
			rank.is_front = is_in_front(&front, waiter);
		}
	}
	return rank;
}

bool wgi_waiter_wake(struct wgi_waiter waiter)
{
	wgi_u32 *const state = &waiter.record->state;
	const int64_t now = wgi_now();
	uint32_t before = atomic_load(state);

	do {
		if (before == WGI_WAITER_ABSENT)
			return false;
		/* It has a tick in which to run, but a second wake gives it no more time. */
		if (before != WGI_WAITER_NOTIFIED ||
		    wgi_waiter_lease_left(waiter, now) > WGI_QUEUE_TICK + WGI_LEASE)
			wgi_waiter_renew(waiter, now + WGI_QUEUE_TICK);
	} while (!wgi_cas(state, &before, WGI_WAITER_NOTIFIED));

	if (before == WGI_WAITER_ASLEEP && wgi_futex_wake(state, WGI_EVERYONE) == 0) {
		uint32_t notified = WGI_WAITER_NOTIFIED;

		if (wgi_cas(state, &notified, WGI_WAITER_ABSENT)) {
			wgi_waiter_renew(waiter, now);
			return false;
		}
	}
	return (atomic_load(&waiter.record->ticket) & TICKET_MASK) == waiter.ticket;
}

/* Each wake that is not answered costs a search. Behind thousands, the ticks find the way. */
static bool may_search_on(int64_t *stop)
{
	if (*stop == 0)
		*stop = wgi_now() + WGI_SEARCH_LIMIT;
	return wgi_now() < *stop;
}

void wgi_queue_wake_first(struct wgi_queue queue)
{
	struct wgi_waiter first = {NULL, 0};
	int64_t stop = 0;

	do
		first = wgi_queue_first(queue);
	while (first.record && !wgi_waiter_wake(first) && may_search_on(&stop));
}

void wgi_queue_wake_late(struct wgi_queue queue, struct wgi_waiter waiter)
{
	const uint32_t top = top_of(queue);
	const int64_t now = wgi_now();

	for (uint32_t index = 0; index < top; index++) {
		const struct wgi_waiter other = waiter_at(queue, index);

		if (other.ticket != 0 && other.ticket < waiter.ticket &&
		    wgi_waiter_lease_left(other, now) == 0 && is_worth_a_wake(other))
			wgi_waiter_wake(other);
	}
}

static struct front find_front(struct wgi_queue queue)
{
	const uint32_t top = top_of(queue);
	struct front front = {0};

	for (uint32_t index = 0; index < top; index++) {
		const struct wgi_waiter waiter = waiter_at(queue, index);
		const bool could_be = front.count < WGI_QUEUE_FRONT ||
		                      waiter.ticket < front.waiters[WGI_QUEUE_FRONT - 1].ticket;

		if (waiter.ticket != 0 && could_be && is_worth_a_wake(waiter))
			add_to_front(&front, queue, waiter);
	}
	return front;
}

static bool is_about_to_wake(struct wgi_waiter waiter)
{
	if (atomic_load(&waiter.record->state) != WGI_WAITER_ASLEEP)
		return false;

	const int64_t left = wgi_waiter_lease_left(waiter, wgi_now());

	return left > 0 && left <= WGI_POLL + WGI_LEASE;
}

void wgi_queue_wake_front(struct wgi_queue queue)
{
	bool all_answered = true;
	int64_t stop = 0;

	do {
		const struct front front = find_front(queue);

		all_answered = true;
		for (uint32_t i = 0; i < front.count; i++)
			all_answered &= is_about_to_wake(front.waiters[i]) ||
			                wgi_waiter_wake(front.waiters[i]);
	} while (!all_answered && may_search_on(&stop));
}

int wgi_queue_wake_all(struct wgi_queue queue)
{
	const uint32_t top = top_of(queue);
	int answered = 0;

	for (uint32_t index = 0; index < top; index++) {
		const struct wgi_waiter waiter = waiter_at(queue, index);

		answered += waiter.ticket != 0 && wgi_waiter_wake(waiter);
	}
	return answered;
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

void wgi_queue_describe(struct wgi_queue queue, uint64_t holder, struct wgi_snapshot *snapshot)
{
	const uint32_t top = top_of(queue);
	struct listed *const line = calloc(top + 1, sizeof(*line));
	uint32_t length = 0;

	if (!line) {
		snapshot->error = -ENOMEM;
		return;
	}
	for (uint32_t index = 0; index < top; index++) {
		const struct wgi_waiter waiter = waiter_at(queue, index);
		const uint64_t owner = atomic_load(&waiter.record->owner);

		/* A waiter that has just taken the lock has its record for a moment more. */
		if (owner == holder && atomic_load(&waiter.record->state) != WGI_WAITER_ASLEEP)
			continue;
		if (waiter.ticket != 0 && !wgi_owner_has_exited(queue.segment, owner))
			line[length++] =
				(struct listed){waiter.ticket, wgi_owner_pid(queue.segment, owner)};
	}
	qsort(line, length, sizeof(*line), by_ticket);
	for (uint32_t i = 0; i < length; i++)
		wgi_snapshot_add_waiter(snapshot, line[i].pid);
	snapshot->status.waiters += length;
	free(line);
}
