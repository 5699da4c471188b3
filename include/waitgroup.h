/* SPDX-License-Identifier: MIT */
/*
 * Named wait groups, mutexes and semaphores that survive kill -9. See waitgroup(7).
 *
 * Functions return 0 or a negative errno, and a refused call changes nothing. Handles may be
 * shared between threads and used after fork(); tasks and waitsets stay with their process.
 * Timeouts are relative nanoseconds on the monotonic clock.
 */
#ifndef WAITGROUP_H
#define WAITGROUP_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

#define WG_VERSION_MAJOR 0
#define WG_VERSION_MINOR 3
#define WG_VERSION_PATCH 0

#define WG_NAME_MAX  200      /* bytes in a name */
#define WG_LABEL_MAX 127      /* bytes kept of a label */
#define WG_USERS_MAX 16384    /* owning handles, and tasks, in one object */
#define WG_LOCKS_MAX 16777216 /* locks in one table */

/* A timeout with no limit. 0 only tries, and a negative timeout gives -EINVAL. */
#define WG_FOREVER INT64_MAX

/* Opening. */
#define WG_CREATE    0x0001u /* create the object if it is missing */
#define WG_EXCL      0x0002u /* with WG_CREATE: -EEXIST if it is not */
#define WG_RDONLY    0x0004u /* only read; changes and waits give -EBADF */
#define WG_ANY_OWNER 0x0008u /* accept an object owned by neither the caller nor root */
#define WG_ANONYMOUS 0x0400u /* create an object with no name, to be shared by fork() */
#define WG_PATH      0x1000u /* the name is the path of the object's file */

/* Waiting. */
#define WG_INTERRUPTIBLE 0x0010u /* a signal handler ends the wait with -EINTR */
#define WG_FAIL_FAST     0x0020u /* return, or refuse to join, at the first failure */
#define WG_CLAIM         0x0040u /* take the task's unit out of the counter */
#define WG_SHARED        0x0080u /* lock for reading */
#define WG_ON_CANCEL     0x0800u /* return -ECANCELED as soon as the group is canceled */

/* Collecting. */
#define WG_COLLECT_ALL 0x0100u /* even with a count, a failure or a mark */
#define WG_DRY_RUN     0x0200u /* give the verdict, remove nothing */

/* From a lock call: the lock is held, and a writer died inside it. */
#define WG_OWNER_DIED 1

typedef struct wg_group wg_group;
typedef struct wg_task wg_task;
typedef struct wg_waitset wg_waitset;
typedef struct wg_mutex wg_mutex;
typedef struct wg_sem wg_sem;
typedef struct wg_locks wg_locks;

/* Groups. Writes made before a done or a leave are visible after the wait that it releases. */

int wg_open(const char *name, unsigned flags, mode_t mode, int32_t count, wg_group **group);
void wg_close(wg_group *group);
int wg_add(wg_group *group, int32_t delta); /* async-signal-safe */
int wg_done(wg_group *group);               /* async-signal-safe */
int wg_wait(wg_group *group);
int wg_timedwait(wg_group *group, int64_t timeout_ns, unsigned flags);
int64_t wg_count(wg_group *group); /* the counter plus running tasks */

/* Cells: a bare group in the caller's own memory. All zero bytes is ready to use. */

typedef struct wg_cell {
	uint64_t wg_private[2] __attribute__((aligned(8)));
#ifdef __cplusplus
	wg_cell() = default;
	wg_cell(const wg_cell &) = delete;
	wg_cell &operator=(const wg_cell &) = delete;
#endif
} wg_cell;

int wg_cell_add(wg_cell *cell, int32_t delta); /* async-signal-safe */
int wg_cell_done(wg_cell *cell);               /* async-signal-safe */
int wg_cell_wait(wg_cell *cell, int64_t timeout_ns, unsigned flags);

/*
 * Tasks: units of work that a process owns. Exit, exec, a fatal signal or wg_close() without
 * wg_leave() releases the unit and records a death. wg_leave() and wg_close() free the task.
 */

int wg_join(wg_group *group, const char *label, int64_t timeout_ns, unsigned flags, wg_task **task);
int wg_leave(wg_task *task, int status);
pid_t wg_fork(wg_group *group, const char *label, int64_t timeout_ns, unsigned flags,
              wg_task **task);
int wg_fail(wg_group *group, const char *label, int status);
int wg_clear(wg_group *group);
int wg_set_limit(wg_group *group, uint32_t tasks);

/* A cancel is one failure, and refuses joins until wg_clear(). The library signals nobody. */

int wg_cancel(wg_group *group, const char *label);
int wg_canceled(wg_group *group); /* 1 or 0, with no system call */
/* 0 at a cancel or, with WG_FAIL_FAST, at any failure. The end of a round does not end it. */
int wg_wait_for_cancel(wg_group *group, int64_t timeout_ns, unsigned flags);

/* A barrier: 0 once every running task has arrived and the counter is 0. It can be used again. */

int wg_arrive(wg_task *task, int64_t timeout_ns, unsigned flags);

/* Waitsets: many waits at once, and event loops. Each added group or request is reported once. */

int wg_waitset_new(wg_waitset **set);
void wg_waitset_free(wg_waitset *set);
int wg_waitset_add(wg_waitset *set, wg_group *group, unsigned flags, void *cookie);
int wg_waitset_remove(wg_waitset *set, wg_group *group);
int wg_waitset_fd(wg_waitset *set); /* readable exactly while a report is ready */
/* cookie and result may be NULL. */
int wg_waitset_next(wg_waitset *set, int64_t timeout_ns, unsigned flags, void **cookie,
                    int *result);

/*
 * Requests never block, and keep their places in the object's queue. The reported result is that
 * of the blocking call. A withdrawn request holds nothing, even if it had been granted.
 */

int wg_waitset_lock(wg_waitset *set, wg_mutex *mutex, unsigned flags, void *cookie); /* WG_SHARED */
int wg_waitset_lock_index(wg_waitset *set, wg_locks *locks, uint32_t index, void *cookie);
int wg_waitset_acquire(wg_waitset *set, wg_sem *sem, int32_t permits, void *cookie);
int wg_waitset_withdraw(wg_waitset *set, void *cookie);

/* The mutex and reader-writer lock. A negative result always means "not held". */

int wg_mutex_open(const char *name, unsigned flags, mode_t mode, wg_mutex **mutex);
void wg_mutex_close(wg_mutex *mutex);
int wg_mutex_lock(wg_mutex *mutex);
int wg_mutex_unlock(wg_mutex *mutex);
int wg_mutex_rlock(wg_mutex *mutex);
int wg_mutex_runlock(wg_mutex *mutex);
int wg_mutex_timedlock(wg_mutex *mutex, int64_t timeout_ns, unsigned flags);
int wg_mutex_consistent(wg_mutex *mutex);
int wg_mutex_abandon(wg_mutex *mutex); /* unlocks, and leaves the mark that a death would */

/* Conditions: in the caller's shared memory, beside the data. All zero bytes is ready to use. */

typedef struct wg_cond {
	uint64_t wg_private[4] __attribute__((aligned(8)));
#ifdef __cplusplus
	wg_cond() = default;
	wg_cond(const wg_cond &) = delete;
	wg_cond &operator=(const wg_cond &) = delete;
#endif
} wg_cond;

/* Call it with the mutex held. 0 and WG_OWNER_DIED return with it held, and a timeout without. */
int wg_cond_wait(wg_cond *cond, wg_mutex *mutex, int (*ready)(void *arg), void *arg,
                 int64_t timeout_ns, unsigned flags);
int wg_cond_signal(wg_cond *cond);
int wg_cond_broadcast(wg_cond *cond);

/* Lock tables: an exclusive lock for each index below a count that is fixed at creation. */

int wg_locks_open(const char *name, unsigned flags, mode_t mode, uint32_t count, wg_locks **locks);
void wg_locks_close(wg_locks *locks);
int64_t wg_locks_count(wg_locks *locks);
int wg_locks_lock(wg_locks *locks, uint32_t index, int64_t timeout_ns, unsigned flags);
int wg_locks_unlock(wg_locks *locks, uint32_t index);
int wg_locks_consistent(wg_locks *locks, uint32_t index);
int wg_locks_abandon(wg_locks *locks, uint32_t index);

/* Semaphores. wait and post are plain P and V; an acquired permit returns if its holder dies. */

int wg_sem_open(const char *name, unsigned flags, mode_t mode, int32_t value, wg_sem **sem);
void wg_sem_close(wg_sem *sem);
int wg_sem_wait(wg_sem *sem, int64_t timeout_ns, unsigned flags);
int wg_sem_post(wg_sem *sem, int32_t permits); /* async-signal-safe */
int wg_sem_acquire(wg_sem *sem, int64_t timeout_ns, unsigned flags);
int wg_sem_release(wg_sem *sem);
/* All or none. */
int wg_sem_acquire_many(wg_sem *sem, int32_t permits, int64_t timeout_ns, unsigned flags);
int wg_sem_release_many(wg_sem *sem, int32_t permits);

/*
 * Attaching. A process opens the object again the first time it owns something. One that is
 * about to lose that right, through setuid() or chroot(), attaches first.
 */

int wg_attach(wg_group *group);
int wg_mutex_attach(wg_mutex *mutex);
int wg_sem_attach(wg_sem *sem);
int wg_locks_attach(wg_locks *locks);

/*
 * Lending. The result is a close-on-exec descriptor, 10 or above, that the caller closes. While
 * any process has a copy of it, the handle is not taken for dead. An unlock or a release takes
 * effect regardless.
 */

int wg_mutex_lend(wg_mutex *mutex);
int wg_sem_lend(wg_sem *sem);

/*
 * Exporting. The result is a close-on-exec descriptor of the object, which keeps no owner alive.
 * The caller closes it. A process that has it as number N opens "/dev/fd/N" with WG_PATH.
 */

int wg_export(wg_group *group);
int wg_mutex_export(wg_mutex *mutex);
int wg_sem_export(wg_sem *sem);
int wg_locks_export(wg_locks *locks);

/*
 * Snapshots. They never block, and they count a dead owner as dead even through a read-only
 * handle. The library allocates these structures, and a later release may append fields.
 */

enum wg_type { WG_TYPE_GROUP = 1, WG_TYPE_MUTEX = 2, WG_TYPE_SEM = 3, WG_TYPE_LOCKS = 4 };

/* What is known of a failure beyond its status. */
enum wg_reason {
	WG_REASON_NONE = 0,
	WG_REASON_CANCEL = 1,      /* the record of wg_cancel() */
	WG_REASON_NOT_STARTED = 2, /* a job or a child could not be started */
	WG_REASON_TIME_LIMIT = 3,  /* wgctl stopped a job that ran out of time */
	WG_REASON_STOPPED = 4      /* wgctl stopped a job because of a cancel or another failure */
};

typedef struct wg_task_info {
	const char *label;
	int64_t elapsed_ns;
	pid_t pid; /* as the owner's own PID namespace numbers it */
} wg_task_info;

typedef struct wg_failure_info {
	const char *label;
	pid_t pid;
	int status; /* 0 for a death */
	int died;
	enum wg_reason reason;
} wg_failure_info;

typedef struct wg_holder_info {
	pid_t pid;
	uint32_t count;     /* read locks, permits or a table's locks; 1 for a writer */
	int shared;         /* a reader */
	const char *label;  /* what wgctl runs under it; empty for any other holder */
	int64_t elapsed_ns; /* since wgctl took it; -1 for any other holder */
} wg_holder_info;

typedef struct wg_status {
	enum wg_type type;
	uint32_t format;
	mode_t mode;
	uid_t uid;
	gid_t gid;
	uint32_t waiters;
	uint64_t size;     /* of the segment, in bytes */
	int64_t opened_at; /* the last open that was not read-only, in seconds since the epoch */
	int64_t count;   /* group: counter plus running tasks; semaphore: free permits; table: locks
	                  */
	int32_t initial; /* the count or value at creation */
	uint32_t limit;  /* group: see wg_set_limit() */
	uint64_t failed; /* group: uncleared failures, of which the first 64 are listed */
	uint64_t ended;  /* group: tasks that have ever left or died */
	int owner_died;  /* mutex, table: some next locker is told WG_OWNER_DIED */
	size_t task_count;
	const wg_task_info *const *tasks;
	size_t failure_count;
	const wg_failure_info *const *failures;
	size_t holder_count;
	const wg_holder_info *const *holders;
	int canceled; /* group: see wg_cancel() */
	size_t waiting_count;
	const pid_t *waiting; /* those in the object's queue, the first in line first */
} wg_status;

/* An object of any type. It needs only read access. */
int wg_stat(const char *name, wg_status **status);
/* These work after a removal too. */
int wg_group_status(wg_group *group, wg_status **status);
int wg_mutex_status(wg_mutex *mutex, wg_status **status);
int wg_sem_status(wg_sem *sem, wg_status **status);
int wg_locks_status(wg_locks *locks, wg_status **status);
/* Clears exactly the failures that the snapshot counts, in one step. Like a clear, it may block. */
int wg_take_failures(wg_group *group, wg_status **status);
void wg_status_free(wg_status *status);

/* The names in the directory, valid objects or not: sorted bytewise, and ended by NULL. */
int wg_list(char ***names);
void wg_list_free(char **names);

/* Removal. All but wg_unlink() give -EBUSY when their condition does not hold. */

/* Whatever has the name, in use or not, damaged or not. */
int wg_unlink(const char *name);
/* An object with no running task, holder or waiter. Flags: WG_ANY_OWNER, WG_PATH. */
int wg_unlink_unused(const char *name, unsigned flags);
/* This very group, if its count is 0. -EIDRM if it is gone already. */
int wg_unlink_finished(wg_group *group);
/*
 * An object that nobody has open or holds, last opened at least age_ns ago, with no count,
 * failure or mark. A semaphore has a count when its value differs from the one at creation.
 * Flags: WG_COLLECT_ALL, WG_DRY_RUN, WG_ANY_OWNER, WG_PATH.
 */
int wg_collect(const char *name, int64_t age_ns, unsigned flags);

/* About the library. The strings are static. */

enum wg_backend_kind { WG_BACKEND_FUTEX = 1, WG_BACKEND_IO_URING = 2 };

const char *wg_strerror(int error);
const char *wg_version(void);
const char *wg_directory(void); /* $WG_DIR, valid as long as getenv()'s result, or "/dev/shm" */
/*
 * Tries the back end that WG_BACKEND selects, and returns the one that this process gets.
 * -EOPNOTSUPP if io_uring is demanded and unusable, -EINVAL for an unknown setting. In every
 * case *reason, unless reason is NULL, says why.
 */
int wg_backend(const char **reason);

#ifdef __cplusplus
}
#endif

#endif
