/* SPDX-License-Identifier: MIT */
/*
 * What the benchmark is made of. A row is a load and a list of entrants that each do that work:
 * the library first, then its peers. rows.c holds the table of rows, measure.c takes the samples,
 * and the other files supply the entrants. Nothing here returns an error: it fails the row.
 */
#ifndef BENCH_H
#define BENCH_H

#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <waitgroup.h>

#include "../signals.h"
#include "work.h"

#define COUNT(array) (sizeof(array) / sizeof(*(array)))
#define UNUSED       __attribute__((unused))
#define PRINTF       __attribute__((format(printf, 1, 2)))

#define ENTRANTS_MAX 5 /* the last place in a result is the other build's */
#define OTHER        (ENTRANTS_MAX - 1)
#define ROUNDS_MAX   999
#define HANG_SECONDS 300 /* the most that one sample, or one scene, may take */

#define LIBRARY         "libwaitgroup"
#define OTHER_BUILD     "the other build"
#define NO_QUEUE        "no queue"
#define XARGS           "xargs -P"
#define POSIX_SEM       "POSIX semaphore"
#define PLAIN_MUTEX     "pthread mutex"
#define ROBUST_MUTEX    "robust pthread mutex"
#define RWLOCK          "pthread rwlock"
#define BARRIER         "pthread barrier"
#define BLOCKED_CALL    "a blocked call"
#define MULTIPROCESSING "multiprocessing.Lock"
#define SYSV_UNDO       "SysV SEM_UNDO"

enum manner {
	ONE_CORE = 1 << 0,
	BESIDE_BUSY = 1 << 1,   /* a process that never sleeps shares that core */
	WAITS = 1 << 2,         /* the longest wait for the lock is measured too */
	FAIL_FAST = 1 << 3,     /* the wait for a group ends at the first death */
	EARLY = 1 << 4,         /* the owner is killed soon after the wait begins */
	NO_IO_URING = 1 << 5,   /* a seccomp filter denies it to every process of the row */
	NAMESPACE = 1 << 6,     /* the owner has a PID namespace of its own */
	STOPPED_AHEAD = 1 << 7, /* stopped waiters are first in the queue */
};

/* MEMORY is in bytes, and the others are in nanoseconds. */
enum figure { TIME, CPU, LONGEST, MEMORY, FIGURES };
enum outcome { UNSELECTED, FAILED, SKIPPED, MEASURED };

struct sample {
	double of[FIGURES]; /* for one operation; 0 if not taken */
	double spread;      /* of a median: half the interquartile range, over the median */
	const char *absent; /* why there are no figures */
	bool taken;
};

typedef struct sample measure_fn(const struct load *load, const void *subject);

struct entrant {
	const char *name; /* NULL ends a list */
	measure_fn *measure;
	const void *subject;
	const char *needs; /* a wg_ function, a ./file beside the benchmark, or a command */
	bool repeated;     /* measure gives one event, and a sample is the median of many */
	bool for_scale;    /* does less than the job, or does it within one process */
};

/* The library's figure should be at most ratio times the peer's or, with no peer, the limit. */
struct target {
	const char *peer; /* an entrant's name, or OTHER_BUILD */
	double ratio, limit;
	enum figure figure;
};

struct row {
	const char *name, *title;
	const struct entrant *entrants; /* NULL in a row that only starts a section */
	struct load load;
	void (*scene)(const struct load *load); /* builds what the samples share; may be NULL */
	uint32_t rounds;  /* 0 for the usual number; 1 stays 1 under any settings */
	uint32_t stretch; /* a sample lasts this many times the usual length; 0 means 1 */
	bool headline;
	struct target targets[2];
};

struct result {
	enum outcome outcome;
	struct sample medians[ENTRANTS_MAX];
};

struct text {
	char text[1024];
};

/* rows.c and main.c. results[i] belongs to rows[i]. */
extern const struct row rows[];
extern const size_t row_count;
extern struct result *results;
extern struct settings {
	uint32_t rounds; /* 0 leaves it to the row */
	int64_t duration;
	bool quick, alone;
	const char *against;
} settings;

/* library.c. The library is loaded at run time, so wg_add() is called as wg.add(). */
/* clang-format off */
#define FUNCTIONS(X)                                                                               \
	X(add) X(arrive) X(backend) X(clear) X(close) X(cond_signal) X(cond_wait) X(count)         \
	X(directory) X(done) X(join) X(leave) X(locks_lock) X(locks_open) X(locks_unlock)          \
	X(mutex_close) X(mutex_consistent) X(mutex_lock) X(mutex_open) X(mutex_rlock)              \
	X(mutex_runlock) X(mutex_unlock) X(open) X(sem_acquire) X(sem_acquire_many) X(sem_attach)  \
	X(sem_close) X(sem_open) X(sem_post) X(sem_release) X(sem_release_many) X(sem_wait)        \
	X(stat) X(status_free) X(strerror) X(timedwait) X(unlink) X(version) X(wait)               \
	X(waitset_add) X(waitset_fd) X(waitset_lock) X(waitset_new) X(waitset_next)
/* clang-format on */
#define POINTER_TO(name) __typeof__(wg_##name) *name; /* NOLINT(bugprone-macro-parentheses) */
extern struct build {
	FUNCTIONS(POINTER_TO)
	void *module;
	struct text tree;
} wg, builds[2];

#define TASKS_NAME "tasks"
#define TEAM_NAME  "team" /* the object that a team works on */
enum { TASKS_SEMAPHORE, VICTIM_SEMAPHORE, PERMIT_SEMAPHORE, BUDGET_SEMAPHORE, SYSV_SEMAPHORES };

struct build load_build(const char *tree);
/* Returns NULL if what an entrant needs is there, or else words for its absence. */
const char *missing(const char *needs);
/* These create the object if it is missing. */
wg_group *open_group(const char *name);
wg_mutex *open_mutex(const char *name);
wg_sem *open_sem(const char *name, int32_t value);
int64_t count_group(const char *name);
uint32_t count_waiters(const char *name);
/* The next open gets a new segment, as each sample of a peer gets new memory. */
void discard(const char *name);

/* measure.c */
bool measure_row(size_t index);
/* Repeats one event for the load's duration, at least once, and gives the medians. */
struct sample repeat(const struct load *load, measure_fn *event, const void *subject);
_Noreturn void fail(const char *pattern, ...) PRINTF;
_Noreturn void skip(const char *reason);
/* The sandbox has a set of SysV semaphores. These give -errno on failure. */
int sysv_change(uint32_t index, int delta, int flags);
int sysv_value(uint32_t index);

/* process.c. must() is for results in the library's style, and must_libc() for libc's. */
struct text format(const char *pattern, ...) PRINTF;
int64_t must(int64_t result, const char *what);
int64_t must_libc(int64_t result, const char *what);
void expect(int64_t actual, int64_t expected, const char *what);
pid_t spawn(void); /* fork(), for a child that dies with its parent */
int reap(pid_t child);
void slay(pid_t child);
_Noreturn void post_and_linger(sem_t *semaphore);
/* Returns once no thread of the process runs, the caller's aside, or it seems never to rest. */
void await_rest(pid_t process);
void deny_io_uring(void);
uint32_t core_count(void);
void pin_to_core(uint32_t index);
int64_t cpu_time(pid_t process);
void sleep_for(int64_t duration);
struct sample per_operation(int64_t wall, int64_t cpu, uint64_t operations);
void *share(size_t size); /* zeroed, and shared with children spawned later */
void shared_barrier(pthread_barrier_t *barrier, uint32_t parties);
void shared_mutex(void *mutex, int robustness);
void shared_condition(pthread_cond_t *condition);
void await_post(sem_t *semaphore);
struct text beside_benchmark(const char *name);
struct text find_program(const char *name); /* empty if PATH has none */
/* Output may be NULL to drop it. run_program() times a program that must exit with a status. */
pid_t start_program(const char *const *arguments, FILE *output);
struct sample run_program(const char *const *arguments, int status, FILE *output);
FILE *new_output(void);

/* team.c. The subject of a team is a struct primitive. */
measure_fn measure_team, measure_go;
void discard_team_object(struct arena *arena);
void *open_team_mutex(void);

/* The entrants of primitives.c, queue.c, wakes.c, grants.c, phases.c, death.c, commands.c and
 * python.c, in turn. */
extern const struct entrant adders[], joiners[], mutexes[], rwlocks[], tables[], posters[],
	acquirers[], budgets[];
extern const struct entrant queues[];
extern const struct entrant trips[], sem_trips[], sem_lines[];
extern const struct entrant grants[];
extern const struct entrant barriers[];
extern const struct entrant task_deaths[], writer_deaths[], reader_deaths[], permit_deaths[],
	waitset_deaths[];
extern const struct entrant wgctl_add[], wgctl_lock[], short_jobs[], logged_jobs[], batched_jobs[],
	queued_jobs[];
extern const struct entrant python_locks[], python_deaths[];

/* The scenes of death.c start as many other owners as the load's size. */
void tasks_scene(const struct load *load);
void holders_scene(const struct load *load);

/* terminal.c and page.c */
struct text word_figure(const struct sample *sample, enum figure figure);
struct text word_machine(void);
void print_heading(void);
void print_row(size_t index);
void print_summary(void);
void write_tables(FILE *file);
void write_headlines(FILE *file);
void write_chart(FILE *file);

#endif
