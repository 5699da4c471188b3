/* SPDX-License-Identifier: MIT */
/* Every row of the benchmark, with its work and its aims, in the order in which they run. */
#include "entrants.h"

/* A step takes six dependent instructions, so these are about 0.1 and 0.4 microseconds. */
#define WORK .inside = 50, .outside = 200

#define IDLE_LIMIT 0.1 /* percent of a core */
#define FEW_ROUNDS 3

/* clang-format off */

#define TWO  .processes = 2
#define MANY .processes = CROWD

#define HEADLINE .headline = true, .rounds = 9

/* The same work in a crowd, and with work inside and outside the section. */
#define UNDER_LOAD(name, title, entrants, ...)                                                   \
	{name "-crowd", title ", crowd", entrants, .load = {MANY, __VA_ARGS__}},                 \
	{name "-work-2", title " with work, 2 processes", entrants,                              \
	 .load = {TWO, WORK, __VA_ARGS__}},                                                      \
	{name "-work-crowd", title " with work, crowd", entrants,                                \
	 .load = {MANY, WORK, __VA_ARGS__}}

#define WITH_WRITERS(percent)                                                                    \
	{"write" #percent "-2", #percent "% writers, 2 processes", rwlock_entrants,              \
	 .load = {TWO, .write_every = 100 / (percent)}},                                         \
	UNDER_LOAD("write" #percent, #percent "% writers", rwlock_entrants,                      \
	           .write_every = 100 / (percent))

#define IDLE(name, title, entrants, its_scene, count)                                            \
	{name, title, entrants, .load = {.size = (count), .duration = SECOND / 2},               \
	 .scene = (its_scene), .unit = UNIT_PERCENT, .rounds = FEW_ROUNDS, .limit = IDLE_LIMIT}

#define AMONG_TASKS(count, name, title, entrants, ...)                                           \
	{"tasks-" #count "-" name, #count " tasks: " title, entrants,                            \
	 .load = {.processes = 1, .size = (count)}, .scene = tasks_scene, __VA_ARGS__}

/* The size comes first because the others grow the segment, and kill-all ends the scene. */
#define TASKS(count)                                                                             \
	AMONG_TASKS(count, "size", "segment growth, per task", task_size,                        \
	            .unit = UNIT_BYTES, .rounds = 1, .limit = 256),                              \
	AMONG_TASKS(count, "join", "one more join+leave", join_entrants,                         \
	            .base = "tasks-100-join"),                                                   \
	AMONG_TASKS(count, "first", "a new process's open and join", first_join,                 \
	            .base = "tasks-100-first"),                                                  \
	AMONG_TASKS(count, "death", "kill to fail-fast waiter running", crowded_death_entrants,  \
	            .aims = {{SYSV_UNDO, 2}}, .base = "tasks-100-death"),                        \
	AMONG_TASKS(count, "status", "status, per task", task_status,                            \
	            .rounds = FEW_ROUNDS, .base = "tasks-100-status"),                           \
	IDLE("tasks-" #count "-idle", #count " tasks: idle waiter", idle_plain,                  \
	     tasks_scene, count),                                                                \
	IDLE("tasks-" #count "-idle-fail-fast", #count " tasks: idle fail-fast waiter",          \
	     idle_fail_fast, tasks_scene, count),                                                \
	AMONG_TASKS(count, "kill-all", "kill all and wait, per task", kill_all,                  \
	            .rounds = 1, .base = "tasks-100-kill-all")

#define AMONG_GROUPS(count, name, title, entrants)                                               \
	{"groups-" #count "-" name, #count " groups: " title, entrants,                          \
	 .load = {.size = (count)}, .scene = groups_scene, .rounds = FEW_ROUNDS,                  \
	 .base = "groups-100-" name}

#define GROUPS(count)                                                                            \
	AMONG_GROUPS(count, "add", "filling a waitset, per group", waitset_add),                 \
	AMONG_GROUPS(count, "one", "one done to its report", waitset_one),                       \
	AMONG_GROUPS(count, "all", "all done and reported, per group", waitset_all),             \
	IDLE("groups-" #count "-idle", #count " groups: idle waitset", idle_large_waitset,       \
	     groups_scene, count),                                                               \
	AMONG_GROUPS(count, "list", "wgctl list, per group", wgctl_list)

const struct row rows[] = {
	{"add-1", "add+done, 1 process", add_entrants, .load = {.processes = 1},
	 HEADLINE, .aims = {{BARE_ATOMICS, 1.15}, {GO, 1}}},
	{"add-2", "add+done, 2 processes", add_entrants, .load = {TWO},
	 HEADLINE, .aims = {{GO, 1}, {CONDVAR, 0.40}}},
	{"trip-2", "round trip, 2 cores", trip_entrants, .load = {TWO},
	 HEADLINE, .aims = {{POSIX_SEM, 0.05}}},
	{"trip-1", "round trip, 1 core", sleeping_trip_entrants, .load = {TWO, .one_core = true},
	 HEADLINE, .aims = {{POSIX_SEM, 1.05}}},
	{"join-1", "join+leave, 1 process", join_entrants, .load = {.processes = 1},
	 HEADLINE, .aims = {{SYSV_UNDO, 0.10}}},
	{"death", "kill to waiter running", death_entrants,
	 HEADLINE, .aims = {{SYSV_UNDO, 2}}},
	{"lock-1", "lock+unlock, 1 process", mutex_entrants,
	 .load = {.processes = 1, .write_every = 1}, HEADLINE, .aims = {{ROBUST_MUTEX, 0.90}}},
	{"lock-2", "lock+unlock, 2 processes", mutex_entrants,
	 .load = {TWO, .write_every = 1}, HEADLINE, .aims = {{ROBUST_MUTEX, 0.90}}},
	{"read-2", "read lock, 2 processes", rwlock_entrants, .load = {TWO},
	 HEADLINE, .aims = {{RWLOCK, 0.33}}},
	{"wgctl-add", "wgctl add", wgctl_add_entrants,
	 HEADLINE, .aims = {{TRUE_COMMAND, 1.4}}},
	{"wgctl-lock", "wgctl lock l -- true", wgctl_lock_entrants,
	 HEADLINE, .aims = {{FLOCK, 1}}},

	UNDER_LOAD("add", "add+done", add_entrants, .write_every = 0),
	UNDER_LOAD("trip", "round trip", sleeping_trip_entrants, .write_every = 0),
	{"sem-trip-2", "round trip on wg_sem, 2 cores", sem_trip_entrants, .load = {TWO}},
	{"sem-trip-1", "round trip on wg_sem, 1 core", sem_trip_entrants,
	 .load = {TWO, .one_core = true}},
	{"join-2", "join+leave, 2 processes", join_entrants, .load = {TWO}},
	UNDER_LOAD("join", "join+leave", join_entrants, .write_every = 0),
	UNDER_LOAD("lock", "lock+unlock", mutex_entrants, .write_every = 1),
	UNDER_LOAD("read", "read lock", rwlock_entrants, .write_every = 0),
	WITH_WRITERS(1),
	WITH_WRITERS(10),

	{"release-1", "releasing 1 waiter", release_entrants,
	 .load = {.size = 1}, .scene = waiters_scene},
	{"release-100", "releasing 100 waiters, per waiter", release_entrants,
	 .load = {.size = 100}, .scene = waiters_scene, .base = "release-1"},
	{"release-1000", "releasing 1000 waiters, per waiter", release_entrants,
	 .load = {.size = 1000}, .scene = waiters_scene, .base = "release-100"},

	IDLE("idle-plain", "idle waiter, 4 tasks", idle_beside_tick, tasks_scene, 4),
	IDLE("idle-fail-fast", "idle fail-fast waiter, 4 tasks", idle_fail_fast, tasks_scene, 4),
	IDLE("idle-waitset", "idle waitset, 4 tasks", idle_waitset, tasks_scene, 4),

	{"size-fresh", "a fresh segment", fresh_size,
	 .unit = UNIT_BYTES, .rounds = 1, .limit = 16384},
	TASKS(100),
	TASKS(1000),
	TASKS(10000),

	GROUPS(100),
	GROUPS(1000),
	GROUPS(10000),
};

/* clang-format on */

const size_t row_count = sizeof(rows) / sizeof(*rows);
