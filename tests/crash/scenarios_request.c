/* SPDX-License-Identifier: MIT */
/* Scenarios for requests, which a waitset's thread carries on. */
#include "modes.h"

#define REQUEST(...) DO(VICTIM, __VA_ARGS__, .requests = true)
#define SEATED       DO(VICTIM, ATTACH)

const struct scenario request_scenarios[] = {
	{"request_is_granted_at_once", MUTEX, 0, SCRIPT(SEATED), REQUEST(LOCK)},
	{"request_waits_for_a_writer", MUTEX, 0, SCRIPT(SEATED, DO(A, LOCK)), REQUEST(LOCK),
         SCRIPT(DO(B, LOCK), DO(A, UNLOCK))},
	{"request_to_read_outlives_a_writer", MUTEX, 0, SCRIPT(SEATED, DO(A, LOCK)), REQUEST(RLOCK),
         SCRIPT(DO(A, KILL))},
	{"request_is_withdrawn_from_the_queue", MUTEX, 0, SCRIPT(SEATED, DO(A, LOCK)),
         REQUEST(LOCK, .patience = NOT_AT_ALL), .then = SCRIPT(DO(B, LOCK), DO(A, UNLOCK))},
	{"request_is_withdrawn_behind_a_reader", MUTEX, 0, SCRIPT(SEATED, DO(A, RLOCK)),
         REQUEST(LOCK, .patience = NOT_AT_ALL), .then = SCRIPT(DO(B, RLOCK))},
	{"request_in_a_table", TABLE, 0, SCRIPT(SEATED, DO(A, LOCK, 1)), REQUEST(LOCK, 1),
         SCRIPT(DO(A, ABANDON, 1))},
	{"request_for_permits", SEM, 3, SCRIPT(SEATED, DO(A, ACQUIRE, 2)), REQUEST(ACQUIRE, 3),
         SCRIPT(DO(A, RELEASE, 2))},
	{0},
};
