/* SPDX-License-Identifier: MIT */
/* Scenarios for keepers. In the aftermath of each, one more asker and a later keeper come. */
#include <errno.h>

#include "modes.h"

#define SERVING(who) DO(who, LISTEN), DO(who, RECEIVE)

const struct scenario keeper_scenarios[] = {
	{"keeper_listens", KEPT, 0, SCRIPT(DO(VICTIM, ATTACH)), DO(VICTIM, LISTEN)},
	{"keeper_finds_a_rival", KEPT, 0, SCRIPT(DO(VICTIM, ATTACH), SERVING(A)),
         DO(VICTIM, LISTEN)},
	{"keeper_receives", KEPT, 0, SCRIPT(DO(VICTIM, LISTEN)), DO(VICTIM, RECEIVE),
         SCRIPT(DO(A, ASK, WIDE_STATUS))},
	{"keeper_answers", KEPT, 0, SCRIPT(SERVING(VICTIM), DO(A, ASK, STATUS), DO(B, ASK)),
         DO(VICTIM, ANSWER)},
	{"keeper_answers_a_stopped_asker", KEPT, 0,
         SCRIPT(SERVING(VICTIM), DO(A, ASK), DO(A, STOP)), DO(VICTIM, ANSWER, -EPERM),
         SCRIPT(DO(B, LISTEN), DO(A, CONTINUE))},
	{"keeper_is_asked", KEPT, 0, SCRIPT(SERVING(A)), DO(VICTIM, ASK, STATUS)},
	{"keeper_is_asked_for_wide_statuses", KEPT, 0, SCRIPT(DO(A, LISTEN)),
         DO(VICTIM, ASK, WIDE_STATUS), .then = SCRIPT(DO(B, ASK, WIDE_STATUS + 1))},
	{"keeper_is_asked_for_255_after_a_wide_status", KEPT, 0, SCRIPT(DO(A, LISTEN)),
         DO(VICTIM, ASK, WIDE_STATUS), .then = SCRIPT(DO(B, ASK, 255))},
	{"keeper_dies_when_asked", KEPT, 0, SCRIPT(DO(A, LISTEN)), DO(VICTIM, ASK),
         SCRIPT(DO(A, KILL))},
	{0},
};
