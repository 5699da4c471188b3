/* SPDX-License-Identifier: MIT */
/* Scenarios for conditions. */
#include "modes.h"

#define SLEEPER(who) DO(who, LOCK), DO(who, COND_WAIT)
#define CHANGE(who)  DO(who, LOCK), DO(who, MAKE_READY), DO(who, UNLOCK)

const struct scenario cond_scenarios[] = {
	{"cond_wait", COND, 0, SCRIPT(SLEEPER(B), DO(VICTIM, LOCK)), DO(VICTIM, COND_WAIT),
         SCRIPT(CHANGE(A), DO(A, SIGNAL), DO(A, SIGNAL))},
	{"cond_wait_races_a_signal", COND, 0, SCRIPT(DO(VICTIM, LOCK)),
         DO(VICTIM, COND_WAIT, .patience = BRIEFLY),
         .then = SCRIPT(SLEEPER(B), CHANGE(A), DO(A, SIGNAL))},
	{"cond_wait_outlives_a_writer", COND, 0, SCRIPT(DO(VICTIM, LOCK)), DO(VICTIM, COND_WAIT),
         SCRIPT(DO(A, LOCK), DO(A, KILL), DO(B, BROADCAST))},
	{"cond_signal", COND, 0, SCRIPT(SLEEPER(A), SLEEPER(B), CHANGE(VICTIM)),
         DO(VICTIM, SIGNAL)},
	{"cond_signal_finds_only_the_dead", COND, 0,
         SCRIPT(SLEEPER(A), SLEEPER(B), DO(A, KILL), DO(B, KILL)), DO(VICTIM, SIGNAL),
         .then = SCRIPT(SLEEPER(C))},
	{"cond_broadcast", COND, 0,
         SCRIPT(SLEEPER(A), SLEEPER(B), SLEEPER(C), DO(A, STOP), DO(VICTIM, LOCK),
                DO(VICTIM, MAKE_READY)),
         DO(VICTIM, BROADCAST)},
	{0},
};
