/* SPDX-License-Identifier: MIT */
/* Scenarios for semaphores and their queue. */
#include "modes.h"
#include "segment/format.h"

/* A process's first call takes a seat. This gets that out of the way. */
#define SEATED DO(VICTIM, ACQUIRE), DO(VICTIM, RELEASE)

static bool intent_is_declared(const struct wgi_shared *segment)
{
	return segment->entries[0].seat.holds & WGI_HOLDS_INTENT;
}

static bool transfer_is_pending(const struct wgi_shared *segment)
{
	return segment->word & WGI_SEM_PENDING;
}

static bool second_seat_is_taken(const struct wgi_shared *segment)
{
	return segment->entries[1].seat.owner != 0 &&
	       !(segment->entries[1].seat.owner & WGI_SEAT_DEAD);
}

static bool first_is_starving(const struct wgi_shared *segment)
{
	return segment->first_starves;
}

static bool two_have_queued(const struct wgi_shared *segment)
{
	return segment->line.tickets >= 2;
}

const struct scenario sem_scenarios[] = {
	{"sem_wait", SEM, 1, .call = DO(VICTIM, TAKE)},
	{"sem_wait_sleeps", SEM, 0, SCRIPT(DO(B, TAKE)), DO(VICTIM, TAKE), SCRIPT(DO(A, POST, 2))},
	{"sem_wait_times_out", SEM, 0, SCRIPT(DO(B, TAKE)), DO(VICTIM, TAKE, .patience = BRIEFLY)},
	{"post_wakes_sleepers", SEM, 0, SCRIPT(DO(A, TAKE), DO(B, ACQUIRE)), DO(VICTIM, POST, 2)},
	{"first_acquire", SEM, 1, .call = DO(VICTIM, ACQUIRE)},
	{"acquire_a_second_permit", SEM, 3, SCRIPT(DO(VICTIM, ACQUIRE)), DO(VICTIM, ACQUIRE),
         .then = SCRIPT(DO(A, TAKE), DO(A, POST, 2), DO(B, ACQUIRE))},
	{"acquire_sleeps", SEM, 1, SCRIPT(SEATED, DO(A, ACQUIRE)), DO(VICTIM, ACQUIRE),
         SCRIPT(DO(A, RELEASE))},
	{"release", SEM, 2, SCRIPT(DO(VICTIM, ACQUIRE, .repeats = 1)), DO(VICTIM, RELEASE),
         .then = SCRIPT(DO(A, TAKE, .patience = NOT_AT_ALL), DO(A, POST, 1))},
	{"release_wakes_sleepers", SEM, 1, SCRIPT(DO(VICTIM, ACQUIRE), DO(A, ACQUIRE), DO(B, TAKE)),
         DO(VICTIM, RELEASE)},
	{"acquire_reclaims", SEM, 2, SCRIPT(SEATED, DO(A, ACQUIRE, .repeats = 1), DO(A, KILL)),
         DO(VICTIM, ACQUIRE)},
	{"sem_wait_reclaims", SEM, 1, SCRIPT(DO(A, ACQUIRE), DO(A, KILL)), DO(VICTIM, TAKE)},
	{"acquire_outlives_a_holder", SEM, 1, SCRIPT(SEATED, DO(A, ACQUIRE)), DO(VICTIM, ACQUIRE),
         SCRIPT(DO(A, KILL))},
	{"acquire_helps_a_stopped_acquire", SEM, 2,
         SCRIPT(SEATED, DO(A, ACQUIRE, .until = transfer_is_pending)), DO(VICTIM, ACQUIRE),
         .then = SCRIPT(DO(A, CONTINUE), DO(A, RELEASE), DO(A, ACQUIRE))},
	{"release_helps_a_dead_release", SEM, 2,
         SCRIPT(DO(VICTIM, ACQUIRE), DO(A, ACQUIRE), DO(A, RELEASE, .until = transfer_is_pending),
                DO(A, KILL)),
         DO(VICTIM, RELEASE)},
	{"reclaim_completes_an_acquire", SEM, 1,
         SCRIPT(DO(A, ACQUIRE, .until = transfer_is_pending), DO(A, KILL)), DO(VICTIM, TAKE)},
	{"reclaim_overrides_an_intent", SEM, 1,
         SCRIPT(DO(A, ACQUIRE), DO(A, RELEASE, .until = intent_is_declared), DO(A, KILL)),
         DO(VICTIM, TAKE)},
	{"close_with_permits", SEM, 2, SCRIPT(DO(VICTIM, ACQUIRE, .repeats = 1), DO(A, ACQUIRE)),
         DO(VICTIM, CLOSE)},
	{"release_while_lent", SEM, 1, SCRIPT(DO(VICTIM, ACQUIRE), LOAN, DO(A, ACQUIRE)),
         DO(VICTIM, RELEASE)},

	{"acquire_many", SEM, 5, SCRIPT(DO(VICTIM, ACQUIRE)), DO(VICTIM, ACQUIRE, 3),
         .then = SCRIPT(DO(A, ACQUIRE, .patience = BRIEFLY))},
	{"release_some_of_many", SEM, 5, SCRIPT(DO(VICTIM, ACQUIRE, 4), DO(A, ACQUIRE, 4)),
         DO(VICTIM, RELEASE, 3)},
	{"acquire_many_gathers", SEM, 3, SCRIPT(SEATED, DO(A, ACQUIRE, 2)), DO(VICTIM, ACQUIRE, 3),
         SCRIPT(DO(A, RELEASE), DO(B, ACQUIRE), DO(A, RELEASE))},
	{"acquire_many_gives_up", SEM, 3, SCRIPT(SEATED, DO(A, ACQUIRE, 2)),
         DO(VICTIM, ACQUIRE, 3, .patience = BRIEFLY), .then = SCRIPT(DO(B, ACQUIRE)),
         .passes = first_is_starving},
	{"reclaim_overrides_an_intent_for_many", SEM, 4,
         SCRIPT(DO(A, ACQUIRE, 4), DO(A, RELEASE, 3, .until = intent_is_declared), DO(A, KILL)),
         DO(VICTIM, ACQUIRE, 4)},
	{"acquire_helps_a_stopped_acquire_of_many", SEM, 4,
         SCRIPT(SEATED, DO(A, ACQUIRE, 3, .until = transfer_is_pending)), DO(VICTIM, ACQUIRE),
         .then = SCRIPT(DO(A, CONTINUE), DO(A, RELEASE, 2))},

	{"acquire_many_beside_a_stopped_newcomer", SEM, 3,
         SCRIPT(DO(VICTIM, ATTACH), DO(B, ATTACH, .until = second_seat_is_taken)),
         DO(VICTIM, ACQUIRE, 3)},
	{"queue_first_leaves_the_next_asleep", SEM, 0, .call = DO(VICTIM, TAKE),
         .cue = SCRIPT(DO(B, TAKE), DO(C, TAKE), DO(A, POST, 1)), .then = SCRIPT(DO(A, POST, 1)),
         .passes = two_have_queued},
	{"queue_first_wakes_the_next", SEM, 1, SCRIPT(SEATED, DO(A, ACQUIRE)), DO(VICTIM, ACQUIRE),
         SCRIPT(DO(B, ACQUIRE), DO(A, RELEASE)), .passes = two_have_queued},
	{"queue_first_starves", SEM, 1, SCRIPT(SEATED, DO(A, ACQUIRE)),
         DO(VICTIM, ACQUIRE, .patience = BRIEFLY), .then = SCRIPT(DO(A, RELEASE), DO(B, ACQUIRE)),
         .passes = first_is_starving},
	{"sem_queue_is_left_from_the_middle", SEM, 0, SCRIPT(DO(B, TAKE)),
         DO(VICTIM, TAKE, .patience = BRIEFLY), SCRIPT(DO(C, TAKE)), SCRIPT(DO(A, POST, 2))},
	{"queue_passes_a_dead_waiter", SEM, 0, SCRIPT(DO(B, TAKE)), DO(VICTIM, TAKE),
         SCRIPT(DO(B, KILL), DO(A, POST, 1)), .passes = two_have_queued},
	{"queue_passes_a_stopped_waiter", SEM, 0, SCRIPT(DO(B, TAKE), DO(B, STOP)),
         DO(VICTIM, TAKE), SCRIPT(DO(A, POST, 1)), SCRIPT(DO(B, CONTINUE))},
	{"post_passes_stalled_waiters", SEM, 0,
         SCRIPT(DO(A, TAKE), DO(B, TAKE), DO(C, TAKE), DO(A, STOP), DO(B, KILL)),
         DO(VICTIM, POST, 1)},
	{0},
};
