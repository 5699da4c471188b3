/* SPDX-License-Identifier: MIT */
/*
 * Waiting in a queue: for a lock, for a permit, for a vacancy in a group, or for a failure.
 *
 * The problem. If all waiters slept on the object's futex, each tick would send one to the back of
 * the kernel's line, and each change of holder would wake them all to watch the new one. So each
 * waiter draws a ticket, and sleeps on a record of its own (queue.c). But any waiter may be killed
 * or stopped at any instruction, and must not hold up those behind it.
 *
 * Exclusion and counts never rest on the queue. A process that ignores it, as a running one may
 * when there is something to take, costs only order.
 *
 * Terms. A wake is "answered" unless the kernel had no sleeper for it. The kernel keeps no dead or
 * stopped thread asleep, but a waiter may also be just outside its sleep, and io_uring answers for
 * a stopped process. A record's "lease" ends 10 ms after its waiter's sleep will time out, or after
 * a wake that it did not answer. One that has answered, or is awake, may only be waiting for a busy
 * processor, so its lease lasts 100 ms.
 *
 *     state      meaning                                            set by
 *     AWAKE      it is about to read the object                     the waiter
 *     ASLEEP     it is in the kernel, unless it is stopped or dead  the waiter
 *     NOTIFIED   it must read the object again before it sleeps     a waker
 *     ABSENT     it did not answer, so wakers go on to the next     a waker
 *
 * There are three rules. A waiter whose lease has ended holds nobody back, though a waker still
 * tries it once. It keeps its ticket, and has its place again as soon as it runs.
 *
 * 1. Whose turn it is. Only the first waiter takes anything, or one at its deadline.
 *    Whoever frees something wakes the first, and goes on down the queue until one answers. Any
 *    other waiter that finds something to take wakes the one ahead, and sleeps until that one's
 *    lease ends.
 *
 * 2. Who watches the owners. The "front" is the earliest waiter of each of the first three
 *    processes in line. It probes and watches the owners, and the rest only tick. It is counted in
 *    processes because a holder's own threads die with it. Whoever leaves the queue wakes
 *    the front, which has a new member or a new holder to watch.
 *
 * 3. Who may pass. Running processes may take what is free, which saves two context switches, until
 *    a waiter has been first for 1 ms. A lock is then handed to it (lockword/lock.c). For room it
 *    sets `first_starves`, and others queue until it has left.
 *
 * The race is between a waiter going to sleep and whoever frees something or leaves the queue. All
 * of these steps are seq_cst.
 *
 *     waiter                                waker
 *     state = AWAKE                         frees something, or takes its ticket out
 *     reads the queue and the object        searches the queue
 *     swaps AWAKE for ASLEEP                state = NOTIFIED, and futex_wake if it was ASLEEP
 *     futex_wait(state, ASLEEP)
 *
 * Either the waiter reads the change, or the waker finds the waiter, whose sleep then ends at once.
 *
 *     killed or stopped          what follows
 *     a sleeper                  its wake is not answered, and the next passes it: at once if a
 *                                probe finds it dead, and otherwise when its lease ends
 *     a waiter, just woken       the next finds its lease ended, at its own tick at the latest
 *     a stopped ring's waiters   each answers, and is then like one that was just woken
 *     a waiter that starves      the next to be first clears `first_starves` when it leaves
 *     the whole front            the next finds that it is the front, within two ticks
 *     a waker, before its wake   the first waiter's tick stands in for the wake
 *
 * Model: tests/model/queue.pml. Crash scenarios: scenarios_mutex.c and scenarios_sem.c.
 */
#include "queue/stay.h"

/* Behind this many, a waiter ticks less often, so that a long queue costs little. */
#define FAR_BACK 64u

void wgi_stay_enter(struct wgi_stay *stay, uint64_t owner)
{
	stay->has_entered = true;
	stay->is_earliest = false;
	stay->owner = owner;
	if (owner != 0 && !stay->park->ending)
		stay->self = wgi_queue_enter(stay->queue, owner, wgi_now());
}

void wgi_stay_check(struct wgi_stay *stay)
{
	stay->rank = (struct wgi_rank){.is_front = true};
	if (!stay->self.record)
		return;
	wgi_waiter_renew(stay->self, wgi_now() + WGI_QUEUE_TICK);
	atomic_store(&stay->self.record->state, WGI_WAITER_AWAKE);
	/* A search reads the records of every lock in a table, and there may be thousands. */
	if (stay->is_earliest || stay->park->ending)
		return;
	stay->rank = wgi_queue_rank(stay->queue, stay->self, FAR_BACK);
	stay->is_earliest = !stay->rank.has_earlier;
}

/* Whether a waiter ahead may still come for its turn. If so, our sleep ends with its lease. */
static bool gives_way_to(const struct wgi_stay *stay, struct wgi_waiter ahead)
{
	if ((!wgi_waiter_wake(ahead) || stay->park->depth != WGI_CHECK_MEMORY) &&
	    wgi_owner_is_dead(stay->queue.segment, atomic_load(&ahead.record->owner)))
		return false;

	const int64_t now = wgi_now();

	wgi_park_limit(stay->park, now + wgi_min(wgi_waiter_lease_left(ahead, now), WGI_LEASE));
	return true;
}

bool wgi_stay_has_turn(struct wgi_stay *stay)
{
	/* They may only be late for their ticks. Waking them together overlaps their leases. */
	if (stay->rank.passes_untried) {
		wgi_queue_wake_late(stay->queue, stay->self);
		stay->rank = wgi_queue_rank(stay->queue, stay->self, WGI_ENTRIES_MAX);
	}
	/* Each time round, one more waiter is known to be dead. */
	while (stay->rank.ahead > 0) {
		stay->rank = wgi_queue_rank(stay->queue, stay->self, WGI_ENTRIES_MAX);
		if (stay->rank.ahead > 0 && gives_way_to(stay, stay->rank.earliest))
			return false;
	}
	return true;
}

uint32_t wgi_stay_room_to_leave(const struct wgi_stay *stay)
{
	struct wgi_segment *const segment = stay->queue.segment;
	const uint32_t room = atomic_load(&segment->shared->first_starves) & INT32_MAX;
	const struct wgi_waiter newcomer = {NULL, UINT64_MAX};

	if (wgi_likely(room <= 1))
		return 0;

	/* A last check does not know its rank. */
	const struct wgi_rank rank = wgi_queue_rank(
		stay->queue, stay->self.record ? stay->self : newcomer, WGI_ENTRIES_MAX);

	if (rank.ahead == 0 ||
	    (stay->park->depth != WGI_CHECK_MEMORY &&
	     wgi_owner_is_dead(segment, atomic_load(&rank.earliest.record->owner))))
		return 0;
	return room;
}

static void reserve_room_if_starving(const struct wgi_stay *stay)
{
	struct wgi_shared *const shared = stay->queue.segment->shared;
	const uint32_t wanted = (uint32_t)wgi_max(stay->wanted, 1);

	if (stay->rank.ahead > 0 || atomic_load(&shared->first_starves) == wanted)
		return;
	if (!wgi_within(atomic_load(&stay->self.record->since), wgi_now(), WGI_STARVING_AFTER))
		atomic_store(&shared->first_starves, wanted);
	/* Others can take what is too little for us, and that sends no wake. */
	else if (wanted > 1)
		wgi_park_limit(stay->park, wgi_now() + WGI_STARVING_AFTER);
}

int wgi_stay_sleep(struct wgi_stay *stay, const wgi_u32 *futex, uint32_t expected)
{
	struct wgi_waiter_record *const record = stay->self.record;
	struct wgi_park *const park = stay->park;
	uint32_t awake = WGI_WAITER_AWAKE;

	wgi_park_tick_within(park, stay->rank.ahead < FAR_BACK ? WGI_QUEUE_TICK : WGI_FAR_TICK);
	if (!record || park->ending)
		return wgi_park_on(park, futex, expected);
	if (stay->queue.kind == WGI_FOR_ROOM)
		reserve_room_if_starving(stay);

	const int result = wgi_park_on(park, &record->state, WGI_WAITER_ASLEEP);

	wgi_waiter_renew(stay->self, wgi_max(park->until, wgi_now()));
	/* If this fails, so does the kernel's comparison. */
	wgi_cas(&record->state, &awake, WGI_WAITER_ASLEEP);
	return result;
}

bool wgi_stay_leave(struct wgi_stay *stay, bool has_owners)
{
	struct wgi_shared *const shared = stay->queue.segment->shared;
	const struct wgi_waiter self = stay->self;

	stay->has_entered = false;
	stay->self = (struct wgi_waiter){NULL, 0};
	if (!self.record)
		return false;
	wgi_queue_leave(stay->queue, self, stay->owner);

	const struct wgi_waiter next = wgi_queue_first(stay->queue);
	const bool was_first = next.ticket > self.ticket;

	if (was_first && stay->queue.kind == WGI_FOR_ROOM && wgi_room_is_reserved(shared))
		atomic_store(&shared->first_starves, 0);
	if (!next.record)
		return false;
	if (was_first)
		atomic_store(&next.record->since, wgi_now());
	if (has_owners)
		wgi_queue_wake_front(stay->queue);
	return true;
}
