/* SPDX-License-Identifier: MIT */
/* Scenarios for lock tables. Two locks share the table's one queue. */
#include "modes.h"

/* A process's first call takes a seat. This gets that out of the way. */
#define SEATED          DO(VICTIM, LOCK), DO(VICTIM, UNLOCK)
#define HOLDS_BOTH(who) DO(who, LOCK), DO(who, LOCK, 1)
#define DEAD_HOLDER     HOLDS_BOTH(A), DO(A, KILL)

const struct scenario table_scenarios[] = {
	{"table_first_lock", TABLE, .call = DO(VICTIM, LOCK)},
	{"table_second_lock", TABLE, 0, SCRIPT(DO(VICTIM, LOCK, 1)), DO(VICTIM, LOCK)},
	{"table_unlock", TABLE, 0, SCRIPT(HOLDS_BOTH(VICTIM)), DO(VICTIM, UNLOCK)},
	{"table_unlock_hands_over", TABLE, 0,
         SCRIPT(HOLDS_BOTH(VICTIM), DO(A, LOCK, 1), DO(B, LOCK), DO(C, LOCK)), DO(VICTIM, UNLOCK)},
	{"table_unlock_passes_a_stopped_waiter", TABLE, 0,
         SCRIPT(DO(VICTIM, LOCK), DO(A, LOCK), DO(B, LOCK), DO(A, STOP)), DO(VICTIM, UNLOCK)},
	{"table_lock_queues", TABLE, 0, SCRIPT(SEATED, HOLDS_BOTH(A), DO(B, LOCK, 1)),
         DO(VICTIM, LOCK), SCRIPT(DO(C, LOCK), DO(A, UNLOCK))},
	{"table_lock_recovers_once", TABLE, 0, SCRIPT(SEATED, DEAD_HOLDER), DO(VICTIM, LOCK),
         .then = SCRIPT(DO(B, LOCK), DO(B, CONSISTENT), DO(B, UNLOCK))},
	{"table_lock_recovers_after_a_seat_is_reused", TABLE, 0,
         SCRIPT(DO(A, CROWD, 15), DEAD_HOLDER, DO(B, CROWD, 16)), DO(VICTIM, LOCK)},
	{"table_consistent", TABLE, 0, SCRIPT(DEAD_HOLDER, DO(VICTIM, LOCK)),
         DO(VICTIM, CONSISTENT)},
	{"table_close_with_locks", TABLE, 0,
         SCRIPT(HOLDS_BOTH(VICTIM), DO(A, LOCK), DO(B, LOCK, 1)), DO(VICTIM, CLOSE)},
	{"table_abandon", TABLE, 0, SCRIPT(DO(VICTIM, LOCK), DO(A, LOCK)), DO(VICTIM, ABANDON)},
	{0},
};
