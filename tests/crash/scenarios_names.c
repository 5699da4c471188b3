/* SPDX-License-Identifier: MIT */
/* Scenarios for creating, opening and removing objects. */
#include "modes.h"

#define CREATE(who, count) DO(who, OPEN, count, WG_CREATE)
/* A newer object under the name, which a remover that is continued must leave alone. */
#define REPLACE SCRIPT(DO(C, UNLINK), CREATE(B, 1))

const struct scenario name_scenarios[] = {
	{"create_a_group", GROUP, .call = CREATE(VICTIM, 3), .absent = true},
	{"create_a_mutex", MUTEX, .call = CREATE(VICTIM, 0), .absent = true},
	{"create_a_sem_exclusively", SEM, .call = DO(VICTIM, OPEN, 3, WG_CREATE | WG_EXCL),
         .absent = true},
	{"create_a_table", TABLE, .call = CREATE(VICTIM, 0), .absent = true},
	{"create_an_unnamed_group", GROUP, .call = DO(VICTIM, USE_UNNAMED), .absent = true},
	{"create_an_unnamed_table", TABLE, .call = DO(VICTIM, USE_UNNAMED), .absent = true},
	{"open", GROUP, 1, .call = DO(VICTIM, OPEN)},
	{"open_races_collect", GROUP, .call = CREATE(VICTIM, 3), .then = SCRIPT(DO(A, COLLECT))},
	{"open_races_replacement", GROUP, .call = CREATE(VICTIM, 3), .then = REPLACE},
	{"create_by_path", MUTEX, .call = DO(VICTIM, OPEN, 0, WG_CREATE | WG_PATH), .absent = true},
	{"open_by_path_races_replacement", GROUP, .call = DO(VICTIM, OPEN, 3, WG_CREATE | WG_PATH),
         .then = REPLACE},
	{"close", GROUP, .call = DO(VICTIM, CLOSE), .then = SCRIPT(DO(A, COLLECT))},

	{"unlink_releases_waiters", GROUP, 1, SCRIPT(DO(A, JOIN), DO(B, WAIT), DO(C, WATCH)),
         DO(VICTIM, UNLINK)},
	{"unlink_releases_lockers", MUTEX, 0, SCRIPT(DO(A, LOCK), DO(B, LOCK), DO(C, RLOCK)),
         DO(VICTIM, UNLINK)},
	{"unlink_releases_a_writer_behind_a_reader", MUTEX, 0, SCRIPT(DO(A, RLOCK), DO(B, LOCK)),
         DO(VICTIM, UNLINK)},
	{"unlink_releases_sem_waiters", SEM, 0, SCRIPT(DO(A, TAKE)), DO(VICTIM, UNLINK)},
	{"unlink_races_replacement", GROUP, .call = DO(VICTIM, UNLINK), .then = REPLACE},
	{"unlink_unused_races_join", GROUP, 0, SCRIPT(DO(A, OPEN)), DO(VICTIM, UNLINK_UNUSED),
         .then = SCRIPT(DO(A, JOIN))},
	{"unlink_unused_races_lock", MUTEX, 0, SCRIPT(DO(A, OPEN)), DO(VICTIM, UNLINK_UNUSED),
         .then = SCRIPT(DO(A, LOCK))},
	{"unlink_unused_races_acquire", SEM, 1, SCRIPT(DO(A, OPEN)), DO(VICTIM, UNLINK_UNUSED),
         .then = SCRIPT(DO(A, ACQUIRE))},
	{"unlink_unused_refuses", GROUP, 0, SCRIPT(DO(A, JOIN)), DO(VICTIM, UNLINK_UNUSED)},
	{"unlink_finished_races_add", GROUP, 0, SCRIPT(DO(A, OPEN)), DO(VICTIM, UNLINK_FINISHED),
         .then = SCRIPT(DO(A, ADD, 1))},
	{"unlink_finished_races_replacement", GROUP, .call = DO(VICTIM, UNLINK_FINISHED),
         .then = REPLACE},
	{"unlink_finished_keeps_a_failure", GROUP, 1, SCRIPT(DO(B, WAIT), DO(B, STOP), DO(A, FAIL)),
         DO(VICTIM, UNLINK_FINISHED), .then = SCRIPT(DO(B, CONTINUE))},
	{"collect_races_open", GROUP, .call = DO(VICTIM, COLLECT)},

	/* The other side of each race: the remover runs while the victim is stopped. */
	{"add_races_unlink_finished", GROUP, .call = DO(VICTIM, ADD, 1),
         .then = SCRIPT(DO(A, UNLINK_FINISHED))},
	{"join_races_unlink_unused", GROUP, .call = DO(VICTIM, JOIN),
         .then = SCRIPT(DO(A, UNLINK_UNUSED))},
	{"lock_races_unlink_unused", MUTEX, .call = DO(VICTIM, LOCK),
         .then = SCRIPT(DO(A, UNLINK_UNUSED))},
	{"read_lock_races_unlink_unused", MUTEX, .call = DO(VICTIM, RLOCK),
         .then = SCRIPT(DO(A, UNLINK_UNUSED))},
	{"acquire_races_unlink_unused", SEM, 1, .call = DO(VICTIM, ACQUIRE),
         .then = SCRIPT(DO(A, UNLINK_UNUSED))},
	{"table_lock_races_unlink_unused", TABLE, .call = DO(VICTIM, LOCK, 1),
         .then = SCRIPT(DO(A, UNLINK_UNUSED))},
	{0},
};
