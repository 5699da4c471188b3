/* SPDX-License-Identifier: MIT */
/* The small scenes whose schedules are all tried, and the general ones that are drawn from. */
#include "modes.h"

#define RACE(...)                .calls = SCRIPT(__VA_ARGS__)
#define SEATED                   SCRIPT(DO(A, ATTACH), DO(B, ATTACH))
#define HOLD(who, take, release) DO(who, take), DO(who, release)
#define TRY(who, take)           DO(who, take, .patience = NOT_AT_ALL)

const struct scenario small_scenes[] = {
	{"done_wait_and_reuse", GROUP, 1, RACE(DO(A, WAIT), DO(B, ADD, -1), DO(B, ADD, 1))},
	{"cell_done_and_waits", CELL, 1, RACE(DO(A, WAIT), DO(A2, WAIT), DO(B, ADD, -1))},
	{"leave_and_wait", GROUP, 0, SCRIPT(DO(B, JOIN)), RACE(DO(A, WAIT), DO(B, LEAVE, STATUS))},
	{"claim_and_done", GROUP, 1, SEATED, RACE(DO(A, JOIN, .flags = WG_CLAIM), DO(B, ADD, -1))},
	{"join_and_leave_at_the_limit", GROUP, 0,
         SCRIPT(DO(A, ATTACH), DO(B, LIMIT, 1), DO(B, JOIN)), RACE(DO(A, JOIN), DO(B, LEAVE))},
	{"cancel_and_wait", GROUP, 1, SEATED,
         RACE(DO(A, WAIT, .flags = WG_ON_CANCEL), DO(B, CANCEL))},
	{"seatless_cancel_and_clear", GROUP, 0, SEATED,
         RACE(DO(A, CLEAR), DO(C, CANCEL, .seatless = true))},
	{"waitset_and_done", GROUP, 1, SCRIPT(DO(A, WATCH)), RACE(DO(B, ADD, -1))},
	{"watcher_and_death", MUTEX, 0, SCRIPT(DO(B, LOCK), DO(A, LOCK)), RACE(DO(B, KILL))},
	{"fork_and_done", GROUP, 1, SEATED, RACE(DO(A, FORK, .flags = WG_CLAIM), DO(A2, ADD, -1))},
	{"add_and_removal", GROUP, 0, SEATED, RACE(DO(A, UNLINK_FINISHED), DO(B, ADD, 1))},
	{"lock_and_removal", MUTEX, 0, SEATED, RACE(DO(A, UNLINK_UNUSED), DO(B, LOCK))},
	{"removal_under_a_reader", MUTEX, 0, SCRIPT(DO(A, ATTACH), DO(C, RLOCK)),
         RACE(DO(A, LOCK), DO(B, UNLINK))},
	{"two_writers", MUTEX, 0, SEATED, RACE(HOLD(A, LOCK, UNLOCK), HOLD(B, LOCK, UNLOCK))},
	{"reader_and_writer", MUTEX, 0, SEATED,
         RACE(HOLD(A, RLOCK, RUNLOCK), HOLD(B, LOCK, UNLOCK))},
	{"two_threads_in_a_table", TABLE, 0, SEATED,
         RACE(HOLD(A, LOCK, UNLOCK), HOLD(A2, LOCK, UNLOCK))},
	{"condition_and_broadcast", COND, 0, SCRIPT(DO(B, ATTACH), DO(A, LOCK)),
         RACE(DO(A, COND_WAIT), DO(B, LOCK), DO(B, MAKE_READY, true), DO(B, UNLOCK))},
	{"take_and_post", SEM, 0, SEATED, RACE(DO(A, TAKE), DO(B, POST, 1))},
	{"two_borrowers", SEM, 1, SEATED,
         RACE(HOLD(A, ACQUIRE, RELEASE), HOLD(B, ACQUIRE, RELEASE))},
	{"readers_of_one_handle_and_a_writer", MUTEX, 0,
         SCRIPT(HOLD(B, RLOCK, RUNLOCK), DO(B, CROWD, 7), DO(A, ATTACH)),
         RACE(TRY(A, RLOCK), TRY(A2, RLOCK), TRY(B, LOCK))},
	{"two_tries_for_the_permits_of_the_dead", SEM, 2,
         SCRIPT(DO(A, ATTACH), DO(B, ATTACH), DO(C, ACQUIRE, .repeats = 1), DO(C, KILL)),
         RACE(TRY(A, ACQUIRE), TRY(B, ACQUIRE))},
	{"remover_forks_and_dies", SEM, 1, SCRIPT(DO(B, ATTACH)),
         RACE(DO(A, UNLINK_UNUSED), DO(A2, SPAWN), DO(A2, KILL)), .then = SCRIPT(DO(B, ACQUIRE))},
	{"round_number_and_reuse", GROUP, 0, RACE(DO(A, ROUND), DO(B, ADD, 1), DO(B, ADD, -1)),
         .then = SCRIPT(DO(B, ADD, 1), DO(A, SAME_ROUND))},
	{"keeper_and_asker", KEPT, 0, SCRIPT(DO(A, LISTEN)),
         RACE(DO(A, RECEIVE), DO(A, ANSWER), DO(B, ASK, STATUS))},
	{"keeper_and_two_askers", KEPT, 0, SCRIPT(DO(A, LISTEN)),
         RACE(DO(B, ASK), DO(C, ASK, WIDE_STATUS))},
	{"keeper_and_rival", KEPT, 0, SEATED, RACE(DO(A, LISTEN), DO(B, LISTEN))},
	{0},
};

/* In a general scene any actor may make any call. Most plays have only some of those marked MAY. */
#define MUST(...)   DO(VICTIM, __VA_ARGS__)
#define MAY(...)    DO(NOBODY, __VA_ARGS__)
#define AFTER(...)  .cue = SCRIPT(__VA_ARGS__)
#define FINALLY(op) .then = SCRIPT(DO(PROBE, op))
#define DRAW(...)   .calls = SCRIPT(__VA_ARGS__)

#define WAITS(op) MAY(op), MAY(op, .flags = WG_FAIL_FAST), MAY(op, .flags = WG_ON_CANCEL)
#define COUNTING  MAY(ADD, 1), MAY(ADD, -1), MAY(ADD, -1)
#define REMOVALS  MUST(UNLINK_UNUSED), MAY(UNLINK), MAY(COLLECT), MAY(CLOSE), MAY(SPAWN), MAY(SPAWN)
#define SEATS     SCRIPT(MUST(ATTACH), MAY(CROWD, 7))

const struct scenario general_scenes[] = {
	{"tasks", GROUP, 2, SCRIPT(MUST(ATTACH)),
         DRAW(MUST(JOIN), MAY(JOIN, .flags = WG_CLAIM), MAY(FORK), MAY(FORK, .flags = WG_CLAIM),
              COUNTING, WAITS(WAIT), MAY(WATCH), MAY(COUNT), MAY(STAT), MAY(FAIL), MAY(CLEAR),
              MAY(CLOSE))},
	{"limits", GROUP, 1, SCRIPT(MUST(ATTACH), MUST(LIMIT, 1), MAY(LIMIT, 2)),
         DRAW(MUST(JOIN), MUST(JOIN), MAY(FORK), MAY(LIMIT, 1), MAY(LIMIT, 2), MAY(WAIT),
              MAY(COUNT), MAY(CANCEL), MAY(CLEAR), MAY(CLOSE))},
	{"failures", GROUP, 2, SCRIPT(MUST(ATTACH)),
         DRAW(MUST(CANCEL), MAY(CANCELED), WAITS(WAIT), WAITS(WATCH), MAY(SUPERVISE),
              MAY(SUPERVISE, .flags = WG_FAIL_FAST), MAY(JOIN), MAY(FAIL), MAY(FAIL_LAUNCH),
              MAY(FAIL_LAUNCH, .flags = WG_CLAIM), MAY(CLEAR), MAY(TAKE_FAILURES), COUNTING)},
	{"limit_after_a_death", GROUP, 0, SCRIPT(MUST(ATTACH)),
         AFTER(DO(D, LIMIT, 1), DO(D, JOIN), DO(D, KILL)),
         DRAW(MUST(JOIN), MAY(COUNT), MAY(STAT), WAITS(WAIT), MAY(CLEAR))},
	{"cancels", GROUP, 1, SCRIPT(MUST(ATTACH), MAY(WAIT)),
         DRAW(MUST(CANCEL), MUST(CLEAR), MUST(ADD, -1), MAY(WAIT), MAY(CANCELED))},
	{"waitsets", GROUP, 3, SCRIPT(MUST(ATTACH)),
         DRAW(WAITS(WATCH), MAY(CANCEL), MAY(FAIL), MAY(JOIN), MAY(CLEAR), MAY(ADD, -1))},
	{"crash_loop", GROUP, 0, SCRIPT(MUST(ATTACH)),
         DRAW(MUST(CANCEL), MAY(WAIT), MAY(CANCELED), MAY(FAIL), MAY(JOIN), MAY(CLEAR)),
         .most_kills = 4},
	{"cell", CELL, 2, DRAW(MUST(WAIT), COUNTING)},
	{"mutexes", MUTEX, 0, SEATS,
         DRAW(MUST(LOCK), MAY(RLOCK), MAY(RLOCK), MAY(CONSISTENT), MAY(CLOSE), MAY(SPAWN))},
	{"readers", MUTEX, 0, SCRIPT(MUST(ATTACH), MUST(CROWD, 7)), AFTER(HOLD(D, RLOCK, RUNLOCK)),
         DRAW(MUST(LOCK), MUST(RLOCK), MAY(RLOCK))},
	{"mutex_after_a_death", MUTEX, 0, SEATS, AFTER(DO(D, LOCK), DO(D, KILL)),
         DRAW(MUST(LOCK), MAY(RLOCK), MAY(CONSISTENT))},
	{"table", TABLE, 0, SCRIPT(MUST(ATTACH)),
         DRAW(MUST(LOCK), MAY(LOCK, 1), MAY(CONSISTENT), MAY(CLOSE))},
	{"cond", COND, 0, SCRIPT(MUST(ATTACH)),
         DRAW(MUST(LOCK), MUST(COND_WAIT), MAY(MAKE_READY, true), MAY(SIGNAL), MAY(BROADCAST),
              MAY(CONSISTENT))},
	{"semaphores", SEM, 3, SCRIPT(MUST(ATTACH)),
         DRAW(MUST(ACQUIRE), MAY(TAKE), MAY(POST, 1), MAY(POST, 2), MAY(CLOSE), MAY(SPAWN))},
	{"sem_after_a_death", SEM, 0, SCRIPT(MUST(ATTACH)),
         AFTER(DO(D, POST, 1), DO(D, ACQUIRE), DO(D, KILL)),
         DRAW(MUST(ACQUIRE), MAY(TAKE), MAY(POST, 1))},
	{"group_removal", GROUP, 1, SCRIPT(MUST(ATTACH)),
         DRAW(REMOVALS, MAY(UNLINK_FINISHED), MAY(JOIN), MAY(WAIT), MAY(WATCH), COUNTING),
         FINALLY(UNLINK)},
	{"mutex_removal", MUTEX, 0, SCRIPT(MUST(ATTACH)), DRAW(REMOVALS, MUST(LOCK), MAY(RLOCK)),
         FINALLY(UNLINK)},
	{"sem_removal", SEM, 2, SCRIPT(MUST(ATTACH)), DRAW(REMOVALS, MUST(ACQUIRE), MAY(POST, 1)),
         FINALLY(UNLINK)},
	{0},
};
