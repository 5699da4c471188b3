/* SPDX-License-Identifier: MIT */
/*
 * What wgctl and the Python package need of the library beyond the public interface. This header is
 * not installed, and the shared library does not export these functions, so both have the library
 * linked in. The conventions are those of waitgroup.h.
 */
#ifndef WAITGROUP_PRIVATE_H
#define WAITGROUP_PRIVATE_H

#include <stdbool.h>
#include <waitgroup.h>

/* wg_leave(), with a reason for a status other than 0. */
int wgp_leave(wg_task *task, int status, enum wg_reason reason);

/*
 * Records the failure of a job that never became a task. It needs no room in the directory. With
 * WG_CLAIM it also takes the job's unit out of the counter, if there is one.
 */
int wgp_fail_launch(wg_group *group, const char *label, int status, unsigned flags);

/* wg_stat() and wg_unlink(), with 0 or WG_PATH. A path that is not an object is never removed. */
int wgp_stat(const char *name, unsigned flags, wg_status **status);
int wgp_unlink(const char *name, unsigned flags);

/*
 * wg_join() and wg_fork() for a supervisor. Until its wgp_leave(), wg_wait_for_cancel() reports
 * even a failure that has been cleared since the join.
 */
int wgp_join(wg_group *group, const char *label, int64_t timeout_ns, unsigned flags,
             wg_task **task);
pid_t wgp_fork(wg_group *group, const char *label, int64_t timeout_ns, unsigned flags,
               wg_task **task);

/*
 * wg_mutex_lend() for a group: if the process is killed, its tasks run on until every copy of the
 * descriptor is closed. A leave or a wg_close() ends them as ever.
 */
int wgp_group_lend(wg_group *group);

/*
 * A number that no other running task has, and that is below the limit at which this one joined.
 * UINT32_MAX if there was no limit.
 */
uint32_t wgp_task_slot(const wg_task *pointer);

/* Has a running task reported under the pid of the process that does its work. */
void wgp_task_set_pid(wg_task *pointer, pid_t pid);

/*
 * Says that more joins will follow. Until the handle is closed or its process dies, snapshots list
 * it with the joiners that wait at the limit, though it holds none of them back.
 */
int wgp_announce(wg_group *group);

/*
 * For a handle that holds one permit: the lowest number that no other such holder has. The handle
 * keeps it until it releases the permit or dies.
 */
int wgp_sem_slot(wg_sem *sem);

/* Gives a wg_mutex or wg_sem that is attached the label and start time that snapshots show. */
void wgp_set_label(void *object, const char *label);

/* The bytes of the file whose locks keep a snapshot's holder alive: its own, and then its loans. */
void wgp_holder_bytes(const wg_holder_info *holder, uint64_t *first, uint64_t *count);

/* false if a snapshot would show the pid as neither a task nor a holder. It makes no probe. */
bool wgp_may_own(void *object, pid_t pid);

/* Attaches a handle of any type, and has its tasks, holds and waits reported under another pid. */
int wgp_attach_as(void *object, pid_t pid);

/*
 * Has each blocking call through the handle, which may be of any type, call this after each of its
 * sleeps, and so at least once a second. The waiter keeps its place meanwhile. A result other than
 * 0 must be a negative errno, and ends the wait as a timeout would. NULL turns it off.
 */
void wgp_while_waiting(void *object, int (*call)(void *context), void *context);

/*
 * The same, but before each sleep instead. A call that never sleeps does not make it. The library
 * holds none of the process's own locks meanwhile, so the function may call the library.
 */
void wgp_before_sleeping(void *object, int (*call)(void *context), void *context);

/*
 * wg_waitset_add() in the manner of a request. One handle may have many of these waits in a set,
 * each for the round in which it began, and wg_waitset_withdraw() ends them.
 */
int wgp_waitset_wait(wg_waitset *set, wg_group *group, unsigned flags, void *cookie);

/*
 * Has a join or fork that fails in the queue, or fails to fork, call this with its error while the
 * group still shows it. A failure that the call records is thus there before a wait can pass.
 */
void wgp_when_refused(wg_group *group, void (*call)(void *context, int error), void *context);

struct wgp_glance {
	uint64_t failures; /* ever, but for deaths that nobody has found */
	uint64_t cleared;  /* how many of those have been */
	uint32_t limit;
	bool is_idle;
	bool is_removed;
	bool is_reserved; /* the next vacancy is for a joiner in the queue, which a try would pass
	                   */
};

/* What can be told of a group with no system call. */
struct wgp_glance wgp_glance(wg_group *group);

/*
 * Requests to a keeper: a process that holds a task or a lock through a handle that is attached as
 * another pid. A pid is one of the caller's PID namespace. Each handle must be open for writing.
 */

/*
 * Before forking a keeper: -EEXIST if the pid has one, or if another live process has made this
 * call for it. The reservation ends when the caller closes any descriptor of the file.
 */
int wgp_keeper_reserve(void *object, pid_t pid);

/* In the keeper, once it holds: lets askers find it. After -EEXIST it must release and close. */
int wgp_keeper_listen(void *object);

/*
 * Takes a request. With none, it sleeps for up to a second, or until a signal handler runs, and
 * gives -EAGAIN. -EIDRM means that the object is removed, and that only keepers have it open.
 */
int wgp_keeper_receive(void *object, int *status);

/* Answers with 0 or a negative errno, and waits until that is read. Only a close may follow. */
void wgp_keeper_answer(void *object, int result);

/*
 * Asks the pid's keeper to release, and returns its answer. -ESRCH if there is none, -EALREADY if
 * another asked first or the keeper has gone, -EBUSY if a lock is in the way of a status outside 0
 * to 254, and -EOWNERDEAD if it ended without answering. It stays until the close.
 */
int wgp_keeper_release(void *object, pid_t pid, int status);

/* A number that is the same at a later call only if no round has ended in between. */
uint32_t wgp_round(wg_group *group);

#endif
