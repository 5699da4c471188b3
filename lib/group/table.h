/* SPDX-License-Identifier: MIT */
/*
 * A group's task table. It changes under the recoverable lock, one journalled change at a time,
 * so whoever takes the lock next can finish what a dead holder began.
 */
#ifndef WGI_TABLE_H
#define WGI_TABLE_H

#include "group/ledger.h"
#include "lockword/lock.h"

/* One holding of the lock. Wakes are put off until it ends. */
struct wgi_table {
	struct wgi_handle *handle;
	const struct wgi_seat *seat;
	bool wake_waiters;
	bool wake_joiners;
	bool failed;   /* a failure has been recorded, which supervisors must hear of */
	bool canceled; /* one of those was a cancel */
	bool refuses;  /* one was a cancel or the first, which may refuse any queued joiner */
};

/* `flags` are a park's. */
int wgi_table_lock(struct wgi_table *table, struct wgi_handle *handle, const struct wgi_seat *seat,
                   int64_t timeout, unsigned flags);
/* As above if the lock is free this moment. */
bool wgi_table_try_lock(struct wgi_table *table, struct wgi_handle *handle,
                        const struct wgi_seat *seat);
/* After a change that can release a wait, the caller must keep the handle open until it returns. */
void wgi_table_unlock(struct wgi_table *table);

/* A new task of the lock's holder. With `claim` its unit comes out of the counter. */
int wgi_table_start(struct wgi_table *table, const char *label, bool claim, uint32_t *index);
void wgi_table_end(struct wgi_table *table, uint32_t index, int status, enum wg_reason reason);
void wgi_table_end_dead(struct wgi_table *table, uint32_t index);
/* Takes back a task that never ran. It does not count as one that ended. */
void wgi_table_withdraw(struct wgi_table *table, uint32_t index);
/* Records a failure. A cancel of a canceled group does nothing. */
void wgi_table_record(struct wgi_table *table, const wg_failure_info *failure);
/* Takes a unit out of the counter, and releases it only after recording the failure. */
int wgi_table_fail(struct wgi_table *table, const wg_failure_info *failure);
void wgi_table_clear(struct wgi_table *table);
/* Records a death for each task whose owner is known to be dead. */
void wgi_table_reap(struct wgi_table *table);

/* The rest needs no lock. */

static inline struct wgi_queue wgi_table_joiners(struct wgi_segment *segment)
{
	return (struct wgi_queue){segment, WGI_FOR_ROOM, 0};
}

/* Has the next vacancy or failure wake the first joiner. Returns the value of `vacancy`. */
static inline uint32_t wgi_table_expect_vacancy(struct wgi_shared *shared)
{
	return atomic_fetch_or(&shared->vacancy, WGI_VACANCY_SLEEPERS) | WGI_VACANCY_SLEEPERS;
}

/* Makes the first joiner at the limit check again. If it leaves the queue, it wakes the next. */
void wgi_table_wake_joiners(struct wgi_segment *segment);
/* Wakes the fail-fast supervisors, and for a cancel the others too. Returns how many woke. */
int wgi_table_wake_supervisors(struct wgi_segment *segment, bool canceled);
/* One more than the highest task record in use. */
uint32_t wgi_table_top(struct wgi_segment *segment);
/* Whether the lock's holder has gone, so that a change may be unfinished.  */
bool wgi_table_is_abandoned(struct wgi_park *park);
/* Whether anyone is dead that has a task, even one that is only in the journal so far. */
bool wgi_table_sweep(struct wgi_park *park);
/* The first record in use from `index` on, or WGI_NO_TASK. */
uint32_t wgi_table_next(struct wgi_segment *segment, uint32_t index);
/* The owner of a task record, or 0. */
uint64_t wgi_table_owner(struct wgi_segment *segment, uint32_t index);

static inline uint64_t wgi_task_pid_field(uint64_t owner, pid_t pid)
{
	return owner >> WGI_SEAT_BITS << 32 | (uint32_t)pid;
}

static inline pid_t wgi_task_pid(const struct wgi_task_record *task)
{
	return (pid_t)(uint32_t)atomic_load(&task->pid);
}

#endif
