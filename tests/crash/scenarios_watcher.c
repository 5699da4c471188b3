/* SPDX-License-Identifier: MIT */
/* Scenarios in which a sleeping victim's watcher is at work. */
#include "modes.h"
#include "segment/format.h"

static bool first_owner_is_known_dead(const struct wgi_shared *segment)
{
	return segment->entries[0].seat.owner & WGI_SEAT_DEAD;
}

static bool a_death_is_recorded(const struct wgi_shared *segment)
{
	return segment->ledger.last_death != 0;
}

#define SEES_A_DIE(proof) SCRIPT(DO(A, KILL)), .passes = (proof), .watched = true

const struct scenario watcher_scenarios[] = {
	{"watcher_sees_a_task_die", GROUP, 0, SCRIPT(DO(A, JOIN)), DO(VICTIM, WAIT),
         SEES_A_DIE(first_owner_is_known_dead)},
	{"watcher_sees_a_writer_die", MUTEX, 0, SCRIPT(DO(A, LOCK)), DO(VICTIM, LOCK),
         SEES_A_DIE(first_owner_is_known_dead)},
	{"watcher_sees_a_permit_holder_die", SEM, 1, SCRIPT(DO(A, ACQUIRE)), DO(VICTIM, ACQUIRE),
         SEES_A_DIE(first_owner_is_known_dead)},
	{"watcher_reaps_for_a_waitset", GROUP, 0, SCRIPT(DO(A, JOIN)), DO(VICTIM, WATCH),
         SEES_A_DIE(a_death_is_recorded)},
	{0},
};
