/* SPDX-License-Identifier: MIT */
/* Every row of the benchmark, with its work and its targets, in the order in which they run. */
#include "bench.h"

/* clang-format off */

#define SECTION(name) {.title = (name)}

/* Two times count as level when they are within this factor. */
#define LEVEL 1.05

#define TIMES(factor, peer) .targets = {{peer, .ratio = (factor)}}
#define WITHIN(time)        .targets = {{.limit = (time)}}
#define NO_SLOWER           .rounds = 9, TIMES(LEVEL, OTHER_BUILD)

/* One lock in this many is exclusive. */
#define ALL_WRITE .write_every = 1
#define FEW_WRITE .write_every = 100

/* A step takes about 2 ns. There are four times as many outside the lock as inside it. */
#define HOLD(steps) .inside = (steps), .outside = 4 * (steps)
#define HOLD_100NS  HOLD(50)
#define HOLD_2US    HOLD(1000)
#define HOLD_20US   HOLD(10000)

/* A sample must outlast the longest wait, which grows with the number of processes. */
#define BUSY(count, ...)                                                                           \
	.load = {.processes = (count), .manner = WAITS, __VA_ARGS__}, .rounds = 3,                 \
	.stretch = 2 + (count) / 8
#define FAIRER_THAN(peer, factor)                                                                  \
	.targets = {{peer, .ratio = (factor)}, {peer, .ratio = 1, .figure = LONGEST}}

/* A sample is the median of about eight kills. */
#define KILLS .stretch = 5

const struct row rows[] = {
	SECTION("Uncontended"),
	{"add-1", "add and done, uncontended", adders, {.processes = 1}, .headline = true, NO_SLOWER},
	{"join-1", "join+leave", joiners, {.processes = 1}, NO_SLOWER},
	{"lock-1", "lock and unlock, uncontended", mutexes, {.processes = 1, ALL_WRITE},
	 .headline = true, NO_SLOWER},
	{"read-1", "read lock+unlock", rwlocks, {.processes = 1}, NO_SLOWER},
	{"table-1", "lock+unlock in a table", tables, {.processes = 1, ALL_WRITE}, NO_SLOWER},
	{"sem-wait-1", "wait+post", posters, {.processes = 1, ALL_WRITE}, NO_SLOWER},
	{"sem-acquire-1", "borrow and return a permit, uncontended", acquirers,
	 {.processes = 1, ALL_WRITE}, .headline = true, NO_SLOWER},
	{"sem-many-1", "acquire+release of 1,000 permits", budgets, {.processes = 1, ALL_WRITE},
	 TIMES(1, SYSV_UNDO)},

	SECTION("From the shell"),
	{"wgctl-add", "wgctl add", wgctl_add, NO_SLOWER},
	{"wgctl-lock", "wgctl lock l -- true", wgctl_lock, NO_SLOWER},
	{"jobs", "2,000 short jobs, 4 at a time", short_jobs, {.size = 2000},
	 .rounds = 3, .headline = true, TIMES(1.1, XARGS)},
	{"jobs-logged", "the same with --tag and --log, which xargs lacks", logged_jobs,
	 {.size = 2000}, .rounds = 3, TIMES(1.3, XARGS)},
	{"jobs-100k", "100,000 items, 100 to a job", batched_jobs, {.size = 100000},
	 TIMES(LEVEL, XARGS)},
	{"jobs-million", "a million items, 100 to a job", batched_jobs, {.size = 1000000},
	 .rounds = 1, .targets = {{XARGS, .ratio = LEVEL}, {.limit = 10 << 20, .figure = MEMORY}}},

	SECTION("From Python"),
	{"python-1", "lock and unlock in Python, uncontended", python_locks, {.processes = 1},
	 .headline = true, TIMES(0.8, MULTIPROCESSING)},
	{"python-8", "lock and unlock in 8 busy Python processes", python_locks,
	 {.processes = 8}, .stretch = 4, TIMES(1, MULTIPROCESSING)},
	{"python-death", "from a kill until the next Python process has the lock", python_deaths,
	 .rounds = 3, .stretch = 10},

	SECTION("Two processes wake each other"),
	{"trip-2", "two processes wake each other, 2 cores", trips, {.processes = 2}, .rounds = 9},
	{"trip-1", "two processes wake each other, 1 core", trips,
	 {.processes = 2, .manner = ONE_CORE}, .rounds = 9, .headline = true, TIMES(0.9, POSIX_SEM)},
	{"trip-sem", "the same with semaphores, 1 core", sem_trips,
	 {.processes = 2, .manner = ONE_CORE}, .rounds = 9, TIMES(0.9, POSIX_SEM)},
	{"trip-busy", "the same with a group, 1 core, beside a busy process", trips,
	 {.processes = 2, .manner = ONE_CORE | BESIDE_BUSY}, .stretch = 4, NO_SLOWER},
	{"request", "from an unlock until a request's descriptor is readable", grants,
	 .stretch = 8, TIMES(3, BLOCKED_CALL)},

	SECTION("A phase of a barrier"),
	{"barrier-2", "barrier, 2 processes", barriers, {.processes = 2}, TIMES(1, BARRIER)},
	{"barrier-8", "barrier, 8 processes", barriers, {.processes = 8}, TIMES(1, BARRIER)},
	{"barrier-64", "barrier, 64 processes", barriers, {.processes = 64}, .stretch = 2,
	 .headline = true, TIMES(1, BARRIER)},

	SECTION("Busy processes"),
	{"add-2", "add+done, 2 processes", adders, .load = {.processes = 2}},
	{"crowd-mutex-4", "mutex, 4 processes, 2 µs holds", mutexes,
	 BUSY(4, ALL_WRITE, HOLD_2US), FAIRER_THAN(PLAIN_MUTEX, 1.1)},
	{"crowd-mutex-8", "mutex, 8 processes, 0.1 µs holds", mutexes,
	 BUSY(8, ALL_WRITE, HOLD_100NS), .headline = true, FAIRER_THAN(PLAIN_MUTEX, 1.1)},
	{"crowd-mutex-64", "mutex, 64 processes, 2 µs holds", mutexes,
	 BUSY(64, ALL_WRITE, HOLD_2US), FAIRER_THAN(PLAIN_MUTEX, 1.1)},
	{"crowd-mutex-200", "mutex, 200 processes, 0.1 µs holds", mutexes,
	 BUSY(200, ALL_WRITE, HOLD_100NS), FAIRER_THAN(PLAIN_MUTEX, 1.3)},
	{"crowd-mutex-200-long", "mutex, 200 processes, 20 µs holds", mutexes,
	 BUSY(200, ALL_WRITE, HOLD_20US), FAIRER_THAN(PLAIN_MUTEX, 1.3)},
	{"crowd-rwlock-64", "rwlock, 1% writes, 64 processes, 0.1 µs holds", rwlocks,
	 BUSY(64, FEW_WRITE, HOLD_100NS), FAIRER_THAN(RWLOCK, 1.1)},
	{"crowd-rwlock-200", "rwlock, 1% writes, 200 processes, 2 µs holds", rwlocks,
	 BUSY(200, FEW_WRITE, HOLD_2US), FAIRER_THAN(RWLOCK, 1.3)},
	{"crowd-table-32", "one lock of a table, 32 processes, 0.1 µs holds", tables,
	 BUSY(32, ALL_WRITE, HOLD_100NS), FAIRER_THAN(PLAIN_MUTEX, 1.1)},
	{"cond-queue", "bounded queue on conditions, 4 putting and 4 taking", queues,
	 {.processes = 8, HOLD_100NS}, .stretch = 2},

	SECTION("Queues for a semaphore"),
	{"sem-wait-64", "wait+post of one permit, 64 processes", posters,
	 BUSY(64, ALL_WRITE, HOLD_100NS), TIMES(1, POSIX_SEM)},
	{"sem-acquire-64", "acquire+release of one permit, 64 processes", acquirers,
	 BUSY(64, ALL_WRITE, HOLD_100NS), TIMES(1, POSIX_SEM)},
	{"sem-order", "a permit passed down 64 sleepers in order, for each", sem_lines,
	 {.size = 64}, .stretch = 5},
	{"sem-jobs", "1,000 wgctl sem run of 20 ms, queued for 4 permits", queued_jobs,
	 {.size = 1000}, .rounds = 1, TIMES(LEVEL, NO_QUEUE)},

	SECTION("From a kill until the waiter runs"),
	{"death-task", "a killed task", task_deaths, KILLS, TIMES(2.5, SYSV_UNDO)},
	{"death-writer", "from a writer's kill until the next has the lock", writer_deaths, KILLS,
	 .headline = true, TIMES(2.5, SYSV_UNDO)},
	{"death-reader", "a killed reader", reader_deaths, KILLS, TIMES(2.5, SYSV_UNDO)},
	{"death-permit", "a killed permit holder", permit_deaths, KILLS, TIMES(2.5, SYSV_UNDO)},
	{"death-seccomp", "a killed task, io_uring denied", task_deaths,
	 {.manner = NO_IO_URING}, KILLS, TIMES(2.5, SYSV_UNDO)},
	{"death-namespace", "a killed writer in another PID namespace", writer_deaths,
	 {.manner = NAMESPACE}, KILLS, TIMES(2.5, SYSV_UNDO)},
	{"death-early", "a writer killed 3 to 5 ms into the wait", writer_deaths,
	 {.manner = EARLY}, WITHIN(2 * MILLISECOND)},
	{"death-early-container", "a task killed 3 to 5 ms into the wait, in a container",
	 task_deaths, {.manner = EARLY | NO_IO_URING | NAMESPACE}, WITHIN(2 * MILLISECOND)},
	{"death-1000-tasks", "a killed task among 1,000, to a fail-fast waiter", task_deaths,
	 {.size = 1000, .manner = FAIL_FAST}, tasks_scene, KILLS, TIMES(5, SYSV_UNDO)},
	{"death-1000-permits", "a killed permit holder among 1,000", permit_deaths,
	 {.size = 1000}, holders_scene, KILLS, TIMES(5, SYSV_UNDO)},
	{"death-stopped", "a killed writer, with 3 stopped waiters ahead", writer_deaths,
	 {.manner = STOPPED_AHEAD}, WITHIN(200 * MILLISECOND)},
	{"death-heap", "from a writer's kill, if it has 1 GiB of heap", writer_deaths,
	 .load = {.heap = 1024}, .headline = true},
	{"death-waitset", "a killed task, to a waitset's descriptor", waitset_deaths, KILLS},
};

/* clang-format on */

const size_t row_count = COUNT(rows);
