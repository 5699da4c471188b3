/* SPDX-License-Identifier: MIT */
/*
 * The turnstile: first come, first served, for whoever waits for a permit or a vacancy.
 *
 * If all waiters slept on the resource's futex, each tick would send one to the back of the
 * kernel's queue, and each change of holder would wake them all. So a waiter draws a ticket and
 * sleeps on a record of its own, its place, until `serving` reaches that ticket. It is then
 * admitted, and waits for the resource as if there were no queue. When it leaves it admits the
 * next.
 *
 * Counts and exclusion never rest on any of this. Admitting too many costs only order, and a
 * process that ignores the turnstile is just one more admitted waiter. The one danger is to admit
 * nobody, and the race that could do so is between an arrival and a departure:
 *
 *     arriving                            leaving
 *     puts its ticket in its place        takes its ticket out of its place
 *     seeks a ticket ahead of its own     seeks the lowest ticket
 *     none: admits itself                 found: admits it, and wakes it
 *
 * Each stores before it reads, and all of it is sequentially consistent, so one sees the other.
 *
 * A running process may take the resource without queueing, which saves two context switches. Once
 * the first waiter has been first for 1 ms it sets `first_starves`, and until it leaves they queue.
 *
 * A place also holds a lease: the time by which its waiter will have run again unless it has
 * stalled. A waiter is held back only by those ahead that are alive and within their leases. The
 * kernel keeps no dead or stopped sleeper, so a wake that finds nobody is a sign of a stall. The
 * waker then hurries the line: it cuts that lease to 10 ms and wakes the next. A waiter whose lease
 * has been cut or has run out is called silent. The next probes it, and passes it at once if it is
 * dead or when the lease ends if it is not. A waiter that has been passed keeps its ticket, so it
 * is admitted when it runs again, and sets `serving` back to it.
 *
 * An owner's death sends no wake, so the first few in line all follow the owners. Any of them can
 * then recover what the owner held, and its wake hurries the line past those that have stalled.
 *
 * After a kill:
 *
 *     in the queue                 the next in line sees the exit or is woken, and passes it
 *     between ticket and place     the number is a gap, which every search steps over
 *     before admitting the next    the next admits itself, at the exit or at its tick
 *     before waking the admitted   the same
 *
 * Model: tests/model/turnstile.pml. Crash points: tests/crash/scenarios_sem.c.
 */
#include "lockword/turnstile.h"

#include <stdlib.h>

#include "owner/report.h"

/* What is left of a lease after a wake that found nobody. */
#define GRACE (10 * WGI_MS)
/* A lease outlasts the coming sleep by this much, so that a busy machine keeps the order. */
#define LEASE_SLACK   WGI_TICK
#define LONGEST_LEASE (2 * WGI_SECOND)
/* Following costs a thread, so only this many behind the first follow owners and waiters. */
#define FOLLOWERS 7u
/* Running processes may pass the first waiter for this long. */
#define STARVING_AFTER WGI_MS

static struct wgi_segment *segment_of(const struct wgi_turnstile *turnstile)
{
	return &wgi_park_handle(turnstile->park)->segment;
}

static uint32_t top_of(struct wgi_segment *segment)
{
	return wgi_segment_bound(segment, atomic_load(&segment->shared->line.top));
}

/* A free place has a ticket of 0. */
static inline struct wgi_ticket ticket_below_top(const struct wgi_segment *segment, uint32_t index)
{
	struct wgi_place *const place = &segment->shared->entries[index].seat.place;

	return (struct wgi_ticket){place, atomic_load(&place->ticket)};
}

/* The index may be any number. */
static inline struct wgi_ticket ticket_at(struct wgi_segment *segment, uint32_t index)
{
	return wgi_segment_entry(segment, index) ? ticket_below_top(segment, index)
	                                         : (struct wgi_ticket){NULL, 0};
}

static bool is_in_line(struct wgi_ticket ticket)
{
	return ticket.place && atomic_load(&ticket.place->ticket) == ticket.number;
}

static bool is_known_dead(struct wgi_segment *segment, const struct wgi_place *place)
{
	return wgi_owner_is_known_dead(segment, atomic_load(&place->owner));
}

static void raise_serving(struct wgi_segment *segment, uint64_t ticket)
{
	wgi_u64 *const field = &segment->shared->line.serving;
	uint64_t serving = atomic_load(field);

	while (serving < ticket && !wgi_cas(field, &serving, ticket))
		continue;
}

/* Whether the waiter's lease has been cut, or has run out. */
static bool is_silent(struct wgi_ticket ticket, int64_t now)
{
	return ticket.place &&
	       !wgi_within(now + GRACE + 1, atomic_load(&ticket.place->lease), LONGEST_LEASE);
}

typedef bool ticket_test(struct wgi_segment *segment, struct wgi_ticket ticket);

static bool may_be_alive(struct wgi_segment *segment, struct wgi_ticket ticket)
{
	return !is_known_dead(segment, ticket.place);
}

/* A waiter that has not answered an earlier wake needs no other. */
static bool is_unhurried(struct wgi_segment *segment, struct wgi_ticket ticket)
{
	return (atomic_load(&ticket.place->asleep) || !is_silent(ticket, wgi_now())) &&
	       may_be_alive(segment, ticket);
}

/* The lowest ticket from `number` on that passes a test. `number` is likely to be at `hint`. */
static struct wgi_ticket first_from(struct wgi_segment *segment, uint64_t number, uint32_t hint,
                                    ticket_test *test)
{
	struct wgi_ticket first = ticket_at(segment, hint);

	if (number != 0 && first.number == number && test(segment, first))
		return first;
	first = (struct wgi_ticket){NULL, UINT64_MAX};
	if (atomic_load(&segment->shared->line.tickets) < number)
		return first;

	const uint32_t top = top_of(segment);

	/* Tickets tend to rise with the index, so going upwards tests few of them. */
	for (uint32_t index = 0; index < top; index++) {
		const struct wgi_ticket ticket = ticket_below_top(segment, index);

		if (ticket.number != 0 && ticket.number >= number && ticket.number < first.number &&
		    test(segment, ticket))
			first = ticket;
	}
	return first;
}

/* A lone waiter never sets the flag, and is spared the stores. */
static void set_asleep(struct wgi_place *place, bool asleep)
{
	if (atomic_load(&place->asleep) != asleep)
		atomic_store(&place->asleep, asleep);
}

/* Whether the waiter was asleep on its place. Either way it checks again before it next sleeps. */
static bool notify(struct wgi_place *place)
{
	return atomic_exchange(&place->asleep, false) && wgi_futex_wake(&place->asleep, 1) > 0;
}

/* Cuts the lease of a silent waiter, and of those behind it, until one of them answers a wake. */
static void hurry_from(struct wgi_segment *segment, struct wgi_ticket ticket)
{
	/* Spoiled records that keep changing must not keep us here. */
	for (uint32_t left = top_of(segment); ticket.place && left > 0; left--) {
		const int64_t due = wgi_now() + GRACE;
		int64_t lease = atomic_load(&ticket.place->lease);

		if (notify(ticket.place))
			return;
		/* If this fails the waiter has just run, and will see to the queue itself. */
		if (lease > due && !wgi_cas(&ticket.place->lease, &lease, due))
			return;
		ticket = first_from(segment, ticket.number + 1, atomic_load(&ticket.place->next),
		                    is_unhurried);
	}
}

static struct wgi_ticket first_in_line(struct wgi_segment *segment)
{
	const struct wgi_line *const line = &segment->shared->line;
	const uint64_t serving = atomic_load(&line->serving);

	return first_from(segment, serving, atomic_load(&line->first), may_be_alive);
}

void wgi_turnstile_hurry(struct wgi_segment *segment)
{
	hurry_from(segment, first_in_line(segment));
}

static uint32_t index_of(const struct wgi_segment *segment, struct wgi_place *place)
{
	return (uint32_t)(wgi_container(place, struct wgi_entry, seat.place) -
	                  segment->shared->entries);
}

static bool claim(struct wgi_segment *segment, uint32_t index, uint64_t owner)
{
	struct wgi_place *const place = &segment->shared->entries[index].seat.place;
	uint64_t previous = atomic_load(&place->owner);

	if (!wgi_owner_is_known_dead(segment, previous))
		return false;
	/* The place is searched from before it can hold a ticket. */
	wgi_atomic_max(&segment->shared->line.top, index + 1);
	return wgi_cas(&place->owner, &previous, owner);
}

/* The place beside the owner's seat is nearly always free. A second thread has to search. */
static struct wgi_place *find_place(struct wgi_segment *segment, uint64_t owner)
{
	uint32_t index = wgi_seat_index(owner);

	for (uint32_t next = 0; !claim(segment, index, owner); index = next++)
		if (wgi_segment_grow(segment, next + 1) < 0)
			return NULL;
	return &segment->shared->entries[index].seat.place;
}

void wgi_turnstile_enter(struct wgi_turnstile *turnstile, struct wgi_park *park, uint64_t owner)
{
	struct wgi_segment *const segment = &wgi_park_handle(park)->segment;
	struct wgi_line *const line = &segment->shared->line;
	struct wgi_place *const place = owner ? find_place(segment, owner) : NULL;

	*turnstile = (struct wgi_turnstile){.park = park, .self = {place, 0}};
	if (!place)
		return;
	atomic_store(&place->lease, wgi_now() + WGI_TICK);
	turnstile->self.number = atomic_fetch_add(&line->tickets, 1) + 1;
	atomic_store(&place->ticket, turnstile->self.number);

	/* The links only save searches: whoever follows one checks the ticket that it finds. */
	const uint32_t index = index_of(segment, place);
	const struct wgi_ticket last = ticket_at(segment, atomic_exchange(&line->last, index));

	if (last.number != 0 && last.number + 1 == turnstile->self.number) {
		atomic_store(&last.place->next, index);
		turnstile->ahead = last;
	}
}

static bool holds_back(struct wgi_segment *segment, struct wgi_ticket ticket, uint64_t serving,
                       int64_t now)
{
	return ticket.number != 0 && ticket.number >= serving && is_in_line(ticket) &&
	       wgi_within(now, atomic_load(&ticket.place->lease), LONGEST_LEASE) &&
	       !is_known_dead(segment, ticket.place);
}

/* The nearest waiter ahead that holds this one back, or nobody. */
static struct wgi_ticket find_ahead(const struct wgi_turnstile *turnstile, uint64_t serving,
                                    int64_t now)
{
	struct wgi_segment *const segment = segment_of(turnstile);
	struct wgi_ticket nearest = {NULL, 0};

	if (holds_back(segment, turnstile->ahead, serving, now))
		return turnstile->ahead;
	for (uint32_t index = top_of(segment); index-- > 0;) {
		const struct wgi_ticket ticket = ticket_below_top(segment, index);

		if (ticket.number > nearest.number && ticket.number < turnstile->self.number &&
		    holds_back(segment, ticket, serving, now))
			nearest = ticket;
	}
	return nearest;
}

static bool is_admitted(const struct wgi_turnstile *turnstile)
{
	return turnstile->self.number <= atomic_load(&segment_of(turnstile)->shared->line.serving);
}

/* Finds who holds us back, and arranges to be woken if it dies or stalls. false if nobody does. */
static bool is_held_back(struct wgi_turnstile *turnstile, bool owned)
{
	struct wgi_segment *const segment = segment_of(turnstile);
	struct wgi_park *const park = turnstile->park;

	if (is_admitted(turnstile))
		return false;
	/* This comes before the search, so that a notify from here on cancels the sleep. */
	set_asleep(turnstile->self.place, true);
	/* One that is about to time out could not pass a stopped waiter, so it starts no thread. */
	owned = owned && wgi_park_time_left(park) > GRACE;
	for (uint32_t left = top_of(segment); left > 0; left--) {
		const uint64_t serving = atomic_load(&segment->shared->line.serving);
		const int64_t now = wgi_now();

		if (turnstile->self.number <= serving)
			return false;
		turnstile->ahead = find_ahead(turnstile, serving, now);
		if (!turnstile->ahead.place)
			return false;

		const uint64_t owner = atomic_load(&turnstile->ahead.place->owner);
		const int64_t lease = atomic_load(&turnstile->ahead.place->lease);
		const bool silent = wgi_within(now, lease, GRACE);
		const bool near = turnstile->ahead.number - serving < (owned ? FOLLOWERS : 1);
		const bool follow = owned && near && wgi_park_depth(park) != WGI_CHECK_MEMORY;

		if ((silent || follow) && wgi_owner_is_dead(segment, owner))
			continue;
		if (follow)
			wgi_park_watch(park, owner);
		if (silent)
			wgi_park_limit(park, lease);
		turnstile->rank = near ? WGI_RANK_NEAR : WGI_RANK_FAR;
		return true;
	}
	return false;
}

static void admit(struct wgi_segment *segment, struct wgi_ticket ticket)
{
	atomic_store(&segment->shared->line.first, index_of(segment, ticket.place));
	raise_serving(segment, ticket.number);
}

/* The next tick is at most this far off. */
static int64_t longest_sleep(const struct wgi_turnstile *turnstile)
{
	return turnstile->lasting && turnstile->rank == WGI_RANK_FAR ? WGI_LONG_TICK : WGI_TICK;
}

enum wgi_rank wgi_turnstile_check(struct wgi_turnstile *turnstile, bool available, bool owned)
{
	struct wgi_segment *const segment = segment_of(turnstile);
	struct wgi_place *const place = turnstile->self.place;

	if (!place)
		return WGI_RANK_FIRST;
	/* It is about to leave, so those ahead are not worth a search, a probe or a wake. */
	if (wgi_park_is_last_check(turnstile->park)) {
		if (is_admitted(turnstile))
			turnstile->rank = WGI_RANK_FIRST;
		return turnstile->rank;
	}

	const bool ticked = wgi_park_has_ticked(turnstile->park);
	const int64_t now = wgi_now();

	turnstile->lasting |= ticked;
	if (turnstile->first_since == 0) {
		if (ticked || (available && !wgi_park_has_slept(turnstile->park))) {
			const struct wgi_ticket first = first_in_line(segment);

			/* The first has lost its wake or has stalled, or is just on its way. */
			if (first.place != place && (available || is_silent(first, now)))
				hurry_from(segment, first);
		}
		if (!is_held_back(turnstile, owned)) {
			set_asleep(place, false);
			admit(segment, turnstile->self);
			turnstile->rank = WGI_RANK_FIRST;
			turnstile->first_since = now;
		}
	} else if (now - turnstile->first_since >= STARVING_AFTER) {
		/* If we were passed, newcomers would be admitted beside us and could starve us. */
		if (atomic_load(&segment->shared->line.serving) > turnstile->self.number)
			atomic_store(&segment->shared->line.serving, turnstile->self.number);
		if (!wgi_turnstile_is_reserved(segment->shared))
			atomic_store(&segment->shared->first_starves, true);
	}
	atomic_store(&place->lease, now + longest_sleep(turnstile) + LEASE_SLACK);
	return turnstile->rank;
}

int wgi_turnstile_sleep(struct wgi_turnstile *turnstile, const wgi_u32 *futex, uint32_t expected)
{
	if (turnstile->rank == WGI_RANK_FIRST)
		return wgi_park_sleep(turnstile->park, futex, expected);
	if (longest_sleep(turnstile) == WGI_LONG_TICK)
		wgi_park_tick_slowly(turnstile->park);
	return wgi_park_sleep(turnstile->park, &turnstile->self.place->asleep, true);
}

/* Moving a sleeper to the resource's futex saves a wake that would only put it to sleep there. */
static bool start_next(struct wgi_segment *segment, struct wgi_ticket next, const wgi_u32 *futex)
{
	/*
	 * It is running, or passed us earlier and sleeps on the resource. A wake here would find
	 * nobody, and the one behind would be admitted beside it, and so on down the queue.
	 */
	if (!atomic_load(&next.place->asleep) && !is_silent(next, wgi_now()))
		return false;
	if (futex && atomic_exchange(&next.place->asleep, false) &&
	    wgi_futex_move(&next.place->asleep, futex))
		return true;
	hurry_from(segment, next);
	return false;
}

bool wgi_turnstile_leave(struct wgi_turnstile *turnstile, const wgi_u32 *futex)
{
	struct wgi_segment *const segment = segment_of(turnstile);
	struct wgi_line *const line = &segment->shared->line;
	const struct wgi_ticket self = turnstile->self;

	if (!self.place)
		return false;
	if (turnstile->rank == WGI_RANK_FIRST && wgi_turnstile_is_reserved(segment->shared))
		atomic_store(&segment->shared->first_starves, false);

	uint32_t hint = atomic_load(&self.place->next);

	atomic_store(&self.place->ticket, 0);
	set_asleep(self.place, false);
	atomic_store(&self.place->owner, 0);

	uint64_t serving = atomic_load(&line->serving);
	const bool was_first = serving == self.number;

	if (was_first)
		raise_serving(segment, ++serving);
	else
		hint = atomic_load(&line->first);
	/* Even from the middle: those ahead may be gone, and those behind were counting on us. */
	for (uint32_t left = top_of(segment); left > 0; left--) {
		const struct wgi_ticket next = first_from(segment, serving, hint, may_be_alive);

		if (!next.place)
			break;
		if (!was_first && next.number == serving) {
			/* We may have been the one who was woken to pass it. */
			if (is_silent(next, wgi_now()))
				hurry_from(segment, next);
			break;
		}
		admit(segment, next);
		/* If it has just left, it may have read `serving` too early to admit the next. */
		if (is_in_line(next))
			return start_next(segment, next, futex);
	}
	return false;
}

struct listed {
	uint64_t ticket;
	pid_t pid;
};

static int compare_tickets(const void *a, const void *b)
{
	const uint64_t left = ((const struct listed *)a)->ticket;
	const uint64_t right = ((const struct listed *)b)->ticket;

	return (left > right) - (left < right);
}

void wgi_turnstile_describe(struct wgi_segment *segment, const wgi_u32 *futex,
                            struct wgi_snapshot *snapshot)
{
	const uint32_t top = top_of(segment);
	struct listed *const list = calloc(top + 1, sizeof(*list));
	uint32_t sleepers = wgi_futex_sleepers(futex);
	uint32_t length = 0;

	if (!list) {
		snapshot->error = -ENOMEM;
		return;
	}
	for (uint32_t index = 0; index < top; index++) {
		const struct wgi_ticket ticket = ticket_below_top(segment, index);
		const uint64_t owner = atomic_load(&ticket.place->owner);

		if (ticket.number == 0 || wgi_owner_is_dead(segment, owner))
			continue;
		list[length++] = (struct listed){ticket.number, wgi_owner_pid(segment, owner)};
		/* A waiter that does not sleep on its place is among the futex's sleepers too. */
		sleepers -= !atomic_load(&ticket.place->asleep) && sleepers > 0;
	}
	qsort(list, length, sizeof(*list), compare_tickets);
	for (uint32_t i = 0; i < length; i++)
		wgi_snapshot_add_waiter(snapshot, list[i].pid);
	snapshot->status.waiters += length + sleepers;
	free(list);
}
