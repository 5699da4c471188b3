/* SPDX-License-Identifier: MIT */
/* Everything that a row can name: the lists of entrants, their scenes, and the peers with aims. */
#ifndef BENCH_ENTRANTS_H
#define BENCH_ENTRANTS_H

#include "bench.h"

#define LIBRARY      "libwaitgroup"
#define BARE_ATOMICS "bare atomics"
#define BOOST        "Boost.Interprocess"
#define CONDVAR      "mutex+condvar"
#define FLOCK        "flock(1)"
#define GO           "Go"
#define POSIX_SEM    "POSIX semaphore"
#define ROBUST_MUTEX "robust pthread mutex"
#define RWLOCK       "pthread rwlock"
#define SYSV         "SysV semaphore"
#define SYSV_UNDO    "SysV SEM_UNDO"
#define TRUE_COMMAND "true(1)"

/* A list with no peer in it. */
/* clang-format off */
#define ALONE(...) {{LIBRARY, .measure = __VA_ARGS__}, {0}}
/* clang-format on */

/* counters.c */
extern const struct entrant add_entrants[], join_entrants[];
/* locks.c */
extern const struct entrant mutex_entrants[], rwlock_entrants[];
/* trip.c */
extern const struct entrant trip_entrants[], sleeping_trip_entrants[], sem_trip_entrants[];
/* death.c */
extern const struct entrant death_entrants[], crowded_death_entrants[];
/* idle.c */
extern const struct entrant idle_plain[], idle_fail_fast[], idle_waitset[], idle_large_waitset[];
extern const struct entrant idle_beside_tick[];
/* commands.c */
extern const struct entrant wgctl_add_entrants[], wgctl_lock_entrants[], wgctl_list[];

/* release.c */
void waiters_scene(const struct load *load);
extern const struct entrant release_entrants[];

/* tasks.c */
void tasks_scene(const struct load *load);
extern const struct entrant fresh_size[], task_size[], first_join[], task_status[], kill_all[];

/* waitsets.c */
void groups_scene(const struct load *load);
/* A new set of all the scene's groups. */
struct wg_waitset *watch_groups(const struct load *load);
extern const struct entrant waitset_add[], waitset_one[], waitset_all[];

/* optional.c. The subject is a kind in peer.go, or a symbol in boost.cc. */
bool go_present(void);
bool boost_present(void);
measure_fn measure_go_counter;
measure_fn measure_go_lock;
measure_fn measure_boost_lock;

#endif
