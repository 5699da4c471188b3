/* SPDX-License-Identifier: MIT */
/* Scenarios for mutexes. */
#include "modes.h"
#include "segment/format.h"

/* A process's first call takes a seat. This gets that out of the way. */
#define SEATED      DO(VICTIM, LOCK), DO(VICTIM, UNLOCK)
#define WAS_READ    DO(A, RLOCK), DO(A, RUNLOCK)
#define DEAD_WRITER DO(A, LOCK), DO(A, KILL)

static bool is_handed_off(const struct wgi_shared *segment)
{
	return segment->lock.word & WGI_LOCK_HANDOFF;
}

static bool writer_is_entering(const struct wgi_shared *segment)
{
	return segment->lock.word & WGI_LOCK_ENTERING;
}

static bool reader_map_is_being_cleared(const struct wgi_shared *segment)
{
	return segment->lock.map_version % 2;
}

const struct scenario mutex_scenarios[] = {
	{"first_lock", MUTEX, .call = DO(VICTIM, LOCK)},
	{"later_lock", MUTEX, 0, SCRIPT(SEATED), DO(VICTIM, LOCK)},
	{"unlock", MUTEX, 0, SCRIPT(DO(VICTIM, LOCK)), DO(VICTIM, UNLOCK)},
	{"unlock_wakes_a_waiter", MUTEX, 0, SCRIPT(DO(VICTIM, LOCK), DO(A, LOCK), DO(B, LOCK)),
         DO(VICTIM, UNLOCK), .no_time_passes = true},
	{"unlock_hands_over", MUTEX, 0, SCRIPT(DO(VICTIM, LOCK), DO(A, LOCK), DO(B, LOCK)),
         DO(VICTIM, UNLOCK), .passes = is_handed_off},
	{"unlock_passes_a_dead_waiter", MUTEX, 0,
         SCRIPT(DO(VICTIM, LOCK), DO(A, LOCK), DO(B, LOCK), DO(A, KILL)), DO(VICTIM, UNLOCK)},
	{"unlock_passes_a_stopped_waiter", MUTEX, 0,
         SCRIPT(DO(VICTIM, LOCK), DO(A, LOCK), DO(B, LOCK), DO(A, STOP)), DO(VICTIM, UNLOCK)},
	{"lock_queues_first", MUTEX, 0, SCRIPT(SEATED, DO(A, LOCK)), DO(VICTIM, LOCK),
         SCRIPT(DO(A, UNLOCK))},
	{"lock_is_handed_over", MUTEX, 0, SCRIPT(SEATED, DO(A, LOCK)), DO(VICTIM, LOCK),
         SCRIPT(DO(B, LOCK), DO(A, UNLOCK))},
	{"lock_queues_second", MUTEX, 0, SCRIPT(SEATED, DO(A, LOCK), DO(B, LOCK)), DO(VICTIM, LOCK),
         SCRIPT(DO(A, UNLOCK), DO(B, UNLOCK))},
	{"lock_revokes_a_hand_off", MUTEX, 0,
         SCRIPT(SEATED, DO(A, LOCK), DO(B, LOCK), DO(B, STOP),
                DO(A, UNLOCK, .until = is_handed_off), DO(A, KILL)),
         DO(VICTIM, LOCK), .then = SCRIPT(DO(B, CONTINUE))},
	{"lock_times_out", MUTEX, 0, SCRIPT(SEATED, DO(A, LOCK), DO(B, LOCK)),
         DO(VICTIM, LOCK, .patience = BRIEFLY)},
	{"lock_recovers", MUTEX, 0, SCRIPT(SEATED, DEAD_WRITER), DO(VICTIM, LOCK)},
	{"lock_outlives_a_writer", MUTEX, 0, SCRIPT(SEATED, DO(A, LOCK)), DO(VICTIM, LOCK),
         SCRIPT(DO(A, KILL))},
	{"consistent", MUTEX, 0, SCRIPT(DEAD_WRITER, DO(VICTIM, LOCK)), DO(VICTIM, CONSISTENT)},
	{"unlock_keeps_the_mark", MUTEX, 0, SCRIPT(DEAD_WRITER, DO(VICTIM, LOCK), DO(B, LOCK)),
         DO(VICTIM, UNLOCK)},

	{"first_read_lock", MUTEX, .call = DO(VICTIM, RLOCK)},
	{"read_lock_beside_another", MUTEX, 0, SCRIPT(SEATED, DO(A, RLOCK)), DO(VICTIM, RLOCK)},
	{"read_lock_queues", MUTEX, 0, SCRIPT(SEATED, DO(A, LOCK)), DO(VICTIM, RLOCK),
         SCRIPT(DO(B, LOCK), DO(A, UNLOCK))},
	{"read_lock_times_out", MUTEX, 0, SCRIPT(SEATED, DO(A, LOCK)),
         DO(VICTIM, RLOCK, .patience = BRIEFLY)},
	{"read_lock_recovers", MUTEX, 0, SCRIPT(SEATED, DEAD_WRITER), DO(VICTIM, RLOCK)},
	{"read_unlock", MUTEX, 0, SCRIPT(DO(VICTIM, RLOCK)), DO(VICTIM, RUNLOCK)},
	{"read_unlock_wakes_a_writer", MUTEX, 0,
         SCRIPT(DO(VICTIM, RLOCK), DO(A, LOCK), DO(B, RLOCK)), DO(VICTIM, RUNLOCK)},
	{"writer_drains_readers", MUTEX, 0, SCRIPT(SEATED, DO(A, RLOCK), DO(B, RLOCK)),
         DO(VICTIM, LOCK), SCRIPT(DO(C, RLOCK), DO(B, RUNLOCK), DO(A, RUNLOCK))},
	{"writer_gives_up_draining", MUTEX, 0, SCRIPT(SEATED, DO(A, RLOCK)),
         DO(VICTIM, LOCK, .patience = BRIEFLY), SCRIPT(DO(B, RLOCK))},
	{"writer_drops_a_dead_reader", MUTEX, 0, SCRIPT(SEATED, DO(A, RLOCK), DO(A, KILL)),
         DO(VICTIM, LOCK)},
	{"stale_drop_spares_the_next_reader", MUTEX, 0,
         SCRIPT(SEATED, DO(A, RLOCK), DO(A, CROWD, 14), DO(A, KILL)), DO(VICTIM, LOCK),
         .then = SCRIPT(DO(B, RLOCK))},
	{"unlock_lets_readers_in", MUTEX, 0,
         SCRIPT(DO(VICTIM, LOCK), DO(A, RLOCK), DO(B, RLOCK), DO(C, LOCK)), DO(VICTIM, UNLOCK)},
	{"writer_enters_after_readers", MUTEX, 0, SCRIPT(SEATED, WAS_READ), DO(VICTIM, LOCK),
         .then = SCRIPT(DO(A, RLOCK, .patience = BRIEFLY)), .passes = writer_is_entering},
	{"writer_only_tries", MUTEX, 0, SCRIPT(SEATED, DO(A, RLOCK)),
         DO(VICTIM, LOCK, .patience = NOT_AT_ALL), .then = SCRIPT(DO(B, RLOCK))},
	{"reader_revokes_an_entry", MUTEX, 0,
         SCRIPT(SEATED, WAS_READ, DO(A, LOCK, .until = writer_is_entering)), DO(VICTIM, RLOCK),
         .then = SCRIPT(DO(A, CONTINUE))},
	{"writer_clears_the_reader_map", MUTEX, 0, SCRIPT(WAS_READ, DO(VICTIM, CYCLE, 63)),
         DO(VICTIM, LOCK), .then = SCRIPT(DO(A, RLOCK)), .passes = reader_map_is_being_cleared},
	{"reader_registers_during_a_clearing", MUTEX, 0,
         SCRIPT(SEATED, DO(A, CROWD, 8), WAS_READ, DO(B, CYCLE, 63)), DO(VICTIM, RLOCK),
         .then = SCRIPT(DO(B, LOCK, .patience = BRIEFLY), DO(B, UNLOCK))},

	{"close_with_the_lock", MUTEX, 0, SCRIPT(DO(VICTIM, LOCK), DO(A, LOCK)), DO(VICTIM, CLOSE)},
	{"close_with_a_read_lock", MUTEX, 0, SCRIPT(DO(VICTIM, RLOCK), DO(A, LOCK)),
         DO(VICTIM, CLOSE)},
	{"lend_the_lock", MUTEX, 0, SCRIPT(DO(VICTIM, LOCK), DO(A, LOCK)), DO(VICTIM, LEND)},
	{"unlock_while_lent", MUTEX, 0, SCRIPT(DO(VICTIM, LOCK), LOAN, DO(A, LOCK)),
         DO(VICTIM, UNLOCK)},
	{"close_while_the_lock_is_lent", MUTEX, 0, SCRIPT(DO(VICTIM, LOCK), LOAN, DO(A, LOCK)),
         DO(VICTIM, CLOSE)},
	{"abandon", MUTEX, 0, SCRIPT(DO(VICTIM, LOCK), DO(A, LOCK), DO(B, RLOCK)),
         DO(VICTIM, ABANDON)},
	{0},
};
