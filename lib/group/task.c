/* SPDX-License-Identifier: MIT */
/* Tasks: joining, under a limit if there is one, leaving, and forking a child as a task. */
#include <stdlib.h>
#include <waitgroup-private.h>

#include "base/checkers.h"
#include "group/group.h"
#include "group/mailbox.h"
#include "group/word.h"
#include "lockword/turnstile.h"

struct join {
	wg_group *group;
	const struct wgi_seat *seat;
	const char *label;
	unsigned flags;
	wg_task *task;    /* NULL to have one of the group's spares */
	bool may_pass;    /* it need not give way to the queue: it is first there, or cannot wait */
	uint32_t vacancy; /* the value to sleep on at the limit */
	uint64_t cleared; /* the mark, when the join began */
};

#define AT_LIMIT 1

#define JOIN_FLAGS (WG_CLAIM | WG_INTERRUPTIBLE)

static void enlist(wg_group *group, wg_task *task)
{
	task->group = group;
	task->next = wgi_load_relaxed(&group->tasks);
	wgi_store_release(&group->tasks, task);
}

static void make_spare(wg_group *group, wg_task *task)
{
	task->owner = 0;
	wgi_store_relaxed(&task->next_spare, wgi_load_relaxed(&group->spare_tasks));
	wgi_store_release(&group->spare_tasks, task);
}

static WGI_SLOW_PATH wg_task *new_spare(wg_group *group)
{
	wg_task *const task = calloc(1, sizeof(*task));

	if (task) {
		enlist(group, task);
		make_spare(group, task);
	}
	return task;
}

/* Returns the link to a spare that no thread is still leaving, or NULL without memory. */
static inline wg_task *_Atomic *find_spare(wg_group *group)
{
	wg_task *_Atomic *link = &group->spare_tasks;

	for (wg_task *task = NULL; (task = wgi_load_relaxed(link)) != NULL;
	     link = &task->next_spare)
		if (wgi_likely(atomic_load(&task->leaving) != group->handle.seat.owner))
			return link;
	return new_spare(group) ? &group->spare_tasks : NULL;
}

static inline bool is_full(const struct wgi_shared *shared, uint32_t limit)
{
	return limit != 0 && atomic_load(&shared->ledger.running) >= limit;
}

/* A join that was under way during a cancel is refused even if a clear has followed. */
static inline bool is_refused(const struct wgi_shared *shared, const struct join *join)
{
	const uint64_t failed = atomic_load(&shared->ledger.failed);

	return wgi_unlikely(failed > join->cleared) &&
	       ((join->flags & WG_FAIL_FAST) ||
	        wgi_ledger_last_cancel(shared, failed) > join->cleared);
}

/* With the table locked. */
static inline int try_join(struct wgi_table *table, struct join *join)
{
	wg_group *const group = join->group;
	struct wgi_shared *const shared = group->handle.segment.shared;
	const bool claim = join->flags & WG_CLAIM;
	int error = wgi_admit(&group->handle.segment, WGI_REMOVAL_BARS_OWN);

	if (error)
		return error;
	if (is_refused(shared, join))
		return -ECANCELED;
	if (claim && wgi_word_count(atomic_load(&shared->word)) == 0)
		return -ERANGE;

	uint32_t limit = atomic_load(&shared->limit);

	if (limit != 0 && !join->may_pass && wgi_turnstile_is_reserved(shared))
		return AT_LIMIT;
	if (wgi_unlikely(is_full(shared, limit))) {
		join->vacancy = atomic_fetch_or(&shared->vacancy, WGI_VACANCY_SLEEPERS) |
		                WGI_VACANCY_SLEEPERS;
		/* wg_set_limit() takes no lock: it stores the limit and then reads that flag. */
		limit = atomic_load(&shared->limit);
		if (is_full(shared, limit))
			return AT_LIMIT;
	}

	wg_task *_Atomic *const spare = join->task ? NULL : find_spare(group);
	wg_task *const task = spare ? wgi_load_relaxed(spare) : join->task;

	if (!task)
		return -ENOMEM;
	error = wgi_table_start(table, join->label, claim, &task->index);
	if (error)
		return error;
	if (spare)
		wgi_store_release(spare, wgi_load_relaxed(&task->next_spare));
	task->limited = limit != 0;
	task->owner = join->seat->owner;
	join->task = task;
	wgi_note_acquire(group->handle.segment.inode, 0);
	return 0;
}

static int lock_and_try_join(struct wgi_park *park, struct join *join, bool reap)
{
	const int64_t left = wgi_park_is_last_check(park) ? 0 : wgi_park_time_left(park);
	struct wgi_table table;
	int result = wgi_table_lock(&table, wgi_park_handle(park), join->seat,
	                            left > WGI_BOOKKEEPING_GRACE ? left : WGI_BOOKKEEPING_GRACE,
	                            join->flags & WG_INTERRUPTIBLE);

	if (result)
		return result != -EIDRM && wgi_park_is_last_check(park) ? wgi_park_error(park)
		                                                        : result;
	if (reap)
		wgi_table_reap(&table);
	result = try_join(&table, join);
	wgi_table_unlock(&table);
	return result;
}

/* A join that has to wait, for the table's lock or at the limit. */
struct slow_join {
	struct join *join;
	struct wgi_park park;
	struct wgi_turnstile turnstile;
	bool queued;
	bool reap; /* the next attempt should first reap the dead */
};

static void enter_queue(struct slow_join *self)
{
	struct wgi_handle *const handle = &self->join->group->handle;
	/* A child's seat has no pid yet, so its parent queues in its own name if it can. */
	const struct wgi_seat *const seat =
		wgi_handle_seat(handle) == 0 ? &handle->seat : self->join->seat;

	wgi_turnstile_enter(&self->turnstile, &self->park, seat->owner);
	self->queued = true;
}

/* Those behind the first leave the table alone, so that a long queue does not crowd its lock. */
static int try_in_turn(struct slow_join *self)
{
	struct join *const join = self->join;
	const struct wgi_shared *const shared = join->group->handle.segment.shared;

	join->may_pass = wgi_park_is_last_check(&self->park);
	if (self->queued) {
		const bool vacant = !is_full(shared, atomic_load(&shared->limit));

		join->may_pass |=
			wgi_turnstile_check(&self->turnstile, vacant, true) == WGI_RANK_FIRST;
		if (!join->may_pass && !is_refused(shared, join))
			return AT_LIMIT;
	}
	return lock_and_try_join(&self->park, join, self->reap);
}

/* Returns 0 to try again. `reaped` says that the last attempt has just reaped. */
static int wait_at_limit(struct slow_join *self, bool reaped)
{
	struct wgi_handle *const handle = &self->join->group->handle;
	struct wgi_segment *const segment = &handle->segment;
	struct wgi_park *const park = &self->park;
	const bool may_pass = self->join->may_pass;

	if (!self->queued && !may_pass) {
		enter_queue(self);
		return 0;
	}
	if (may_pass || wgi_turnstile_rank(&self->turnstile) == WGI_RANK_NEAR) {
		self->reap = wgi_park_sweep(park, wgi_table_top(segment), wgi_table_owner);
		wgi_park_expect_deaths(park);
	}
	if (self->reap && !may_pass)
		wgi_group_recover(handle);
	else if (self->reap && !reaped)
		return 0;
	else if (self->reap)
		wgi_park_limit(park, 0);
	/* Another process may have reaped the dead between the attempt and the sweep. */
	if (wgi_park_is_last_check(park) &&
	    !is_full(segment->shared, atomic_load(&segment->shared->limit)))
		return 0;
	/* A cancel that was posted before we set the vacancy's flag has sent no wake. */
	if (may_pass && wgi_mailbox_has_posts(segment->shared))
		wgi_park_limit(park, 0);
	if (!self->queued)
		return wgi_park_sleep(park, &segment->shared->vacancy, self->join->vacancy);
	return wgi_turnstile_sleep(&self->turnstile, &segment->shared->vacancy,
	                           self->join->vacancy);
}

static WGI_SLOW_PATH int join_slowly(struct join *join, int64_t timeout)
{
	struct wgi_handle *const handle = &join->group->handle;
	struct slow_join self = {.join = join};
	struct wgi_view view;
	bool made_room = false;
	int result = 0;

	wgi_park_begin(&self.park, handle, timeout,
	               (join->flags & WG_INTERRUPTIBLE) | WGI_PARK_SHORT_TICK);
	do {
		const bool reaped = self.reap;

		result = try_in_turn(&self);
		self.reap = false;
		if (result == AT_LIMIT) {
			result = wait_at_limit(&self, reaped);
		} else if (result == -EBUSY) {
			result = wgi_park_await_remover(&self.park, WGI_REMOVAL_BARS_OWN);
		} else if ((result == -EUSERS || result == -ENOSPC) && !made_room) {
			/* Some of the records in the way may be dead owners'. */
			made_room = self.reap = true;
			result = wgi_view_take(&handle->segment, &view, NULL);
		} else {
			break;
		}
	} while (result == 0);
	/* The next in line is woken, not moved, because it has to follow the tasks' owners. */
	if (self.queued)
		wgi_turnstile_leave(&self.turnstile, NULL);
	wgi_park_end(&self.park);
	return result;
}

static inline int join_now(struct join *join, int64_t timeout)
{
	struct wgi_table table;

	join->cleared = atomic_load(&join->group->handle.segment.shared->ledger.cleared);
	if (wgi_table_try_lock(&table, &join->group->handle, join->seat)) {
		const int result = try_join(&table, join);

		wgi_table_unlock(&table);
		if (wgi_likely(result == 0))
			return 0;
	}
	return join_slowly(join, timeout);
}

static inline int check_join(const wg_group *group, int64_t timeout, unsigned flags,
                             wg_task *const *task)
{
	if (!task || timeout < 0 || (flags & ~(JOIN_FLAGS | WG_FAIL_FAST)))
		return -EINVAL;
	return wgi_handle_check(group);
}

/* With WG_FAIL_FAST allowed. `*cleared` gets the mark as of the join. */
static inline int join_group(wg_group *group, const char *label, int64_t timeout, unsigned flags,
                             wg_task **task, uint64_t *cleared)
{
	int error = check_join(group, timeout, flags, task);

	if (error || (error = wgi_handle_seat(&group->handle)) != 0)
		return error;

	struct join join = {
		.group = group, .seat = &group->handle.seat, .label = label, .flags = flags};

	error = join_now(&join, timeout);
	if (!error)
		*task = join.task;
	*cleared = join.cleared;
	return error;
}

int wg_join(wg_group *group, const char *label, int64_t timeout_ns, unsigned flags, wg_task **task)
{
	uint64_t cleared = 0;

	return flags & ~JOIN_FLAGS ? -EINVAL
	                           : join_group(group, label, timeout_ns, flags, task, &cleared);
}

int wgp_join(wg_group *group, const char *label, int64_t timeout_ns, unsigned flags, wg_task **task)
{
	uint64_t cleared = 0;
	const int error = join_group(group, label, timeout_ns, flags, task, &cleared);

	if (!error)
		atomic_store(&group->supervised_from, cleared + 1);
	return error;
}

uint32_t wgp_task_slot(const wg_task *task)
{
	/* A task takes the lowest free record, whose index cannot exceed the tasks then running. */
	return task && task->limited ? task->index : UINT32_MAX;
}

static inline int leave(wg_task *task, int status, enum wg_reason reason)
{
	struct wgi_table table;
	wg_group *const group = task->group;
	struct wgi_handle *const handle = &group->handle;

	if (!wgi_seat_is_taken(&handle->seat) || task->owner != handle->seat.owner)
		return -EPERM;

	const int error =
		wgi_table_lock(&table, handle, &handle->seat, WG_FOREVER, WGI_PARK_IGNORE_REMOVAL);

	if (error)
		return error;
	wgi_note_release(handle->segment.inode, 0);
	/* The end of the task publishes this to a wg_close() that follows a wait. */
	wgi_store_relaxed(&task->leaving, task->owner);
	/* The death that a job was stopped for must come before it on the record. */
	if (reason == WG_REASON_STOPPED)
		wgi_table_reap(&table);

	const bool intact = wgi_table_owner(&handle->segment, task->index) == task->owner;

	if (intact)
		wgi_table_end(&table, task->index, status, reason);
	make_spare(group, task);
	wgi_table_unlock(&table);
	/* Our last access to the handle. It pairs with loads in wg_close() and find_spare(). */
	wgi_store_release(&task->leaving, 0);
	return intact ? 0 : -EBADMSG;
}

int wg_leave(wg_task *task, int status)
{
	return task ? leave(task, status, WG_REASON_NONE) : -EINVAL;
}

int wgp_leave(wg_task *task, int status, enum wg_reason reason)
{
	if (!task || reason == WG_REASON_CANCEL || (unsigned)reason > WG_REASON_STOPPED)
		return -EINVAL;
	atomic_store(&task->group->supervised_from, 0);
	return leave(task, status, reason);
}

/*
 * There is no child, so the task that was made for it is taken back. The caller gets the error and
 * may try again, which a failure on record would spoil.
 */
static void undo_join(const struct join *join)
{
	struct wgi_handle *const handle = &join->group->handle;
	struct wgi_table table;

	if (join->flags & WG_CLAIM)
		wgi_word_add(&handle->segment.shared->word, 0, 1);
	if (wgi_table_lock(&table, handle, join->seat, WG_FOREVER, WGI_PARK_IGNORE_REMOVAL) == 0) {
		wgi_table_withdraw(&table, join->task->index);
		wgi_table_unlock(&table);
	}
}

/* Parent and child both try. The serial in the field keeps a slow parent off a later task. */
static void name_child(const struct join *join, pid_t child)
{
	struct wgi_entry *const entry =
		&join->group->handle.segment.shared->entries[join->task->index];
	uint64_t parent = wgi_task_pid_field(join->task->owner, join->seat->pid);

	wgi_cas(&entry->task.pid, &parent, wgi_task_pid_field(join->task->owner, child));
}

/*
 * The parent joins in the name of a new seat, and the child inherits that seat. So the child is
 * counted before it exists, and every error is known before there is a child to get rid of.
 */
static pid_t fork_task(wg_group *group, const char *label, int64_t timeout_ns, unsigned flags,
                       wg_task **task, uint64_t *cleared)
{
	struct wgi_seat heir = {0};
	pid_t result = check_join(group, timeout_ns, flags, task);

	if (result ||
	    (result = wgi_seat_take_for_child(&group->handle.segment, &heir, WGI_NEVER)) != 0)
		return result;

	struct join join = {.group = group,
	                    .seat = &heir,
	                    .label = label,
	                    .flags = flags,
	                    .task = calloc(1, sizeof(wg_task))};

	result = join.task ? join_now(&join, timeout_ns) : -ENOMEM;
	if (!result) {
		result = wgi_seat_fork(&heir, &group->handle.seat);
		if (result < 0)
			undo_join(&join);
		else
			name_child(&join, result ? result : group->handle.seat.pid);
	}
	if (result == 0) {
		enlist(group, join.task);
		*cleared = join.cleared;
		*task = join.task;
		return 0;
	}
	wgi_seat_give_up(&group->handle.segment, &heir);
	free(join.task);
	if (result > 0)
		*task = NULL;
	return result;
}

pid_t wg_fork(wg_group *group, const char *label, int64_t timeout_ns, unsigned flags,
              wg_task **task)
{
	uint64_t cleared = 0;

	return flags & ~JOIN_FLAGS ? -EINVAL
	                           : fork_task(group, label, timeout_ns, flags, task, &cleared);
}

pid_t wgp_fork(wg_group *group, const char *label, int64_t timeout_ns, unsigned flags,
               wg_task **task)
{
	uint64_t cleared = 0;
	const pid_t result = fork_task(group, label, timeout_ns, flags, task, &cleared);

	if (result == 0)
		atomic_store(&group->supervised_from, cleared + 1);
	return result;
}

int wg_set_limit(wg_group *group, uint32_t tasks)
{
	int error = wgi_handle_check(group);

	if (error || (error = wgi_admit(&group->handle.segment, 0)) != 0)
		return error;

	struct wgi_shared *const shared = group->handle.segment.shared;

	if (atomic_exchange(&shared->limit, tasks) != tasks)
		wgi_table_wake_joiners(&group->handle.segment);
	return 0;
}
