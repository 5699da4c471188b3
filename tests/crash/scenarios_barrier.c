/* SPDX-License-Identifier: MIT */
/* Scenarios for a group as a barrier. */
#include "modes.h"

#define MEMBERS    DO(VICTIM, JOIN), DO(A, JOIN), DO(B, JOIN)
#define NEXT_PHASE SCRIPT(DO(A, ARRIVE, .patience = BRIEFLY), DO(B, ARRIVE, .patience = BRIEFLY))

const struct scenario barrier_scenarios[] = {
	{"arrive_alone", GROUP, 0, SCRIPT(DO(VICTIM, JOIN)), DO(VICTIM, ARRIVE)},
	{"arrive_first", GROUP, 0, SCRIPT(MEMBERS), DO(VICTIM, ARRIVE),
         SCRIPT(DO(A, ARRIVE), DO(B, ARRIVE))},
	{"arrive_last", GROUP, 0, SCRIPT(MEMBERS, DO(A, ARRIVE), DO(B, ARRIVE)), DO(VICTIM, ARRIVE),
         .then = NEXT_PHASE},
	{"arrive_after_an_arrival_has_died", GROUP, 0,
         SCRIPT(MEMBERS, DO(A, ARRIVE), DO(B, ARRIVE), DO(B, STOP), DO(A, KILL)),
         DO(VICTIM, ARRIVE)},
	{"arrive_times_out", GROUP, 0, SCRIPT(MEMBERS, DO(A, ARRIVE)),
         DO(VICTIM, ARRIVE, .patience = BRIEFLY),
         .then = SCRIPT(DO(B, ARRIVE, .patience = BRIEFLY))},
	{"arrive_after_the_watchers_have_gone", GROUP, 0,
         SCRIPT(MEMBERS, DO(A, ARRIVE, .patience = NOT_AT_ALL),
                DO(B, ARRIVE, .patience = NOT_AT_ALL), DO(A, ARRIVE)),
         DO(VICTIM, ARRIVE), .then = SCRIPT(DO(B, ARRIVE))},
	{"arrive_hears_of_a_cleared_failure", GROUP, 0, SCRIPT(DO(VICTIM, JOIN), DO(A, JOIN)),
         DO(VICTIM, ARRIVE),
         .then = SCRIPT(DO(B, CANCEL), DO(B, CLEAR), DO(A, ARRIVE, .patience = BRIEFLY))},
	{"leave_completes_a_phase", GROUP, 0, SCRIPT(MEMBERS, DO(A, ARRIVE), DO(B, ARRIVE)),
         DO(VICTIM, LEAVE)},
	{"failure_ends_a_phase", GROUP, 0, SCRIPT(MEMBERS, DO(A, ARRIVE), DO(B, ARRIVE)),
         DO(VICTIM, LEAVE, STATUS)},
	{"done_completes_a_phase", GROUP, 1, SCRIPT(DO(A, JOIN), DO(A, ARRIVE)),
         DO(VICTIM, ADD, -1)},
	{"claim_joins_a_phase", GROUP, 1, SCRIPT(DO(VICTIM, ATTACH), DO(A, JOIN), DO(A, ARRIVE)),
         DO(VICTIM, JOIN, .flags = WG_CLAIM)},
	{0},
};
