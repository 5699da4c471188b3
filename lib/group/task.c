/* SPDX-License-Identifier: MIT */
/*
 * Tasks: joining, under a limit if there is one, leaving, and forking a child as a task.
 *
 * A handle keeps the memory of tasks that have left, and uses it again. So that a second leave
 * cannot end a later task, the wg_task pointer that a caller gets also says which use it is for. It
 * points that many bytes into a block of 256, and is never dereferenced as it is.
 */
#include <stdlib.h>
#include <string.h>
#include <waitgroup-private.h>

#include "base/checkers.h"
#include "group/group.h"
#include "group/mailbox.h"
#include "group/word.h"

struct join {
	wg_group *group;
	struct wgi_seat *seat;
	const char *label;
	unsigned flags;
	struct wgi_task *task; /* NULL to have one of the group's spares */
	bool gives_way;        /* under a limit, it is another's turn */
	uint64_t cleared;      /* the ledger's, when the join began */
};

#define AT_LIMIT 1

#define JOIN_FLAGS (WG_CLAIM | WG_INTERRUPTIBLE | WG_FAIL_FAST)

_Static_assert(sizeof(struct wgi_task) <= WGI_TASK_BLOCK, "a task does not fit in its block");

static struct wgi_task *new_task(void)
{
	struct wgi_task *const task = aligned_alloc(WGI_TASK_BLOCK, WGI_TASK_BLOCK);

	return task ? memset(task, 0, sizeof(*task)) : NULL;
}

static void enlist(wg_group *group, struct wgi_task *task)
{
	task->group = group;
	task->next = wgi_load_relaxed(&group->tasks);
	wgi_store_release(&group->tasks, task);
}

static void make_spare(wg_group *group, struct wgi_task *task)
{
	task->owner = 0;
	wgi_store_relaxed(&task->uses, (uint8_t)(wgi_load_relaxed(&task->uses) + 1));
	wgi_store_relaxed(&task->next_spare, wgi_load_relaxed(&group->spare_tasks));
	wgi_store_release(&group->spare_tasks, task);
}

static WGI_SLOW_PATH struct wgi_task *new_spare(wg_group *group)
{
	struct wgi_task *const task = new_task();

	if (task) {
		enlist(group, task);
		make_spare(group, task);
	}
	return task;
}

/* Returns the link to a spare that no thread is still leaving, or NULL without memory. */
static inline struct wgi_task *_Atomic *find_spare(wg_group *group)
{
	struct wgi_task *_Atomic *link = &group->spare_tasks;

	for (struct wgi_task *task = NULL; (task = wgi_load_relaxed(link)) != NULL;
	     link = &task->next_spare)
		if (wgi_likely(atomic_load(&task->leaving) != group->handle.seat.owner))
			return link;
	return new_spare(group) ? &group->spare_tasks : NULL;
}

static inline bool is_full(const struct wgi_shared *shared)
{
	const uint32_t limit = atomic_load(&shared->limit);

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

	const bool limited = atomic_load(&shared->limit) != 0;

	if (limited && (join->gives_way || is_full(shared)))
		return AT_LIMIT;

	struct wgi_task *_Atomic *const spare = join->task ? NULL : find_spare(group);
	struct wgi_task *const task = spare ? wgi_load_relaxed(spare) : join->task;

	if (!task)
		return -ENOMEM;
	error = wgi_table_start(table, join->label, claim, &task->index);
	if (error)
		return error;
	if (spare)
		wgi_store_release(spare, wgi_load_relaxed(&task->next_spare));
	task->limited = limited;
	task->owner = join->seat->owner;
	join->task = task;
	wgi_note_acquire(group->handle.segment.inode, 0);
	return 0;
}

/* A join that has to wait: for a seat, for the table's lock or at the limit. */
struct wait {
	struct wgi_park park;
	struct wgi_stay stay;
	struct join *join;
};

/*
 * It allows another process's bookkeeping a tick, however short its own timeout, so that a try does
 * not fail merely because another join was under way.
 */
static int lock_and_try_join(struct wgi_park *park, struct join *join, bool reap)
{
	const int64_t left = park->ending ? 0 : wgi_park_time_left(park);
	struct wgi_table table;
	int result = wgi_table_lock(&table, park->handle, join->seat, wgi_max(left, WGI_TICK),
	                            park->flags);

	if (result)
		return result != -EIDRM && park->ending ? park->ending : result;
	if (reap)
		wgi_table_reap(&table);
	result = try_join(&table, join);
	wgi_table_unlock(&table);
	return result;
}

static int attempt(struct wgi_park *park, struct join *join, bool reap)
{
	const int result = lock_and_try_join(park, join, reap);
	struct wgi_view view;

	if (result != -EUSERS && result != -ENOSPC)
		return result;
	/* Some of the records in the way may be dead owners', which a view finds. */
	wgi_view_take(&park->handle->segment, &view, NULL);
	return lock_and_try_join(park, join, true);
}

/* A waiter takes the table's lock only when there is work for it, so a long queue costs little. */
static int join_in_turn(struct wait *wait)
{
	struct join *const join = wait->join;
	struct wgi_shared *const shared = wait->park.handle->segment.shared;

	wgi_stay_check(&wait->stay);

	/* Whoever makes a vacancy, raises the limit or cancels reads this flag afterwards. */
	const uint32_t vacancy = wgi_table_expect_vacancy(shared);
	const bool has_dead =
		wait->stay.rank.is_front && is_full(shared) && wgi_table_sweep(&wait->park);
	const bool has_turn = !is_full(shared) && wgi_stay_has_turn(&wait->stay);

	if (has_dead || has_turn || wgi_mailbox_has_posts(shared) || is_refused(shared, join)) {
		join->gives_way = wait->stay.rank.ahead > 0;

		const int result = attempt(&wait->park, join, has_dead);

		if (result != AT_LIMIT)
			return result;
		wgi_park_limit(&wait->park, 0);
	}
	return wgi_stay_sleep(&wait->stay, &shared->vacancy, vacancy);
}

static int take_seat(struct wgi_park *park, struct wgi_seat *seat)
{
	if (seat == &park->handle->seat)
		return wgi_park_attach(park);
	return wgi_seat_take_for_child(&park->handle->segment, seat, wgi_park_deadline(park));
}

void wgp_when_refused(wg_group *group, void (*call)(void *context, int error), void *context)
{
	group->when_refused = call;
	group->refusal_context = context;
}

static void tell_of_refusal(const wg_group *group, int result)
{
	if (result < 0 && group->when_refused)
		group->when_refused(group->refusal_context, result);
}

static int step(struct wgi_park *park)
{
	struct wait *const wait = wgi_container(park, struct wait, park);
	struct join *const join = wait->join;
	struct wgi_handle *const handle = park->handle;
	struct wgi_shared *const shared = handle->segment.shared;
	int result = 0;

	if (!wait->stay.has_entered) {
		join->gives_way = !park->ending && wgi_room_is_reserved(shared);
		result = take_seat(park, join->seat);
		if (result || (result = attempt(park, join, false)) != AT_LIMIT)
			return result;
		/* A child's seat has no pid yet, so its parent queues in its own name if it can. */
		wgi_stay_enter(&wait->stay, !park->ending && wgi_park_attach(park) == 0
		                                    ? handle->seat.owner
		                                    : join->seat->owner);
	}
	result = join_in_turn(wait);
	tell_of_refusal(join->group, result);
	if (result != WGI_PENDING && wgi_stay_leave(&wait->stay, true)) {
		wgi_table_expect_vacancy(shared);
		/* What has refused us may refuse the next too. */
		if (result < 0 || !is_full(shared))
			wgi_queue_wake_first(wait->stay.queue);
	}
	return result;
}

static WGI_SLOW_PATH int join_slowly(struct join *join, int64_t timeout)
{
	struct wgi_handle *const handle = &join->group->handle;
	struct wait wait = {
		.stay = {.park = &wait.park, .queue = wgi_table_joiners(&handle->segment)},
		.join = join};

	wgi_park_begin(&wait.park, handle, timeout, join->flags & WG_INTERRUPTIBLE);
	return wgi_park_run(&wait.park, step);
}

static inline int join_now(struct join *join, int64_t timeout)
{
	const struct wgi_shared *const shared = join->group->handle.segment.shared;
	struct wgi_table table;

	join->cleared = atomic_load(&shared->ledger.cleared);
	if (wgi_seat_is_taken(join->seat) && !wgi_room_is_reserved(shared) &&
	    wgi_table_try_lock(&table, &join->group->handle, join->seat)) {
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
	if (!task || timeout < 0 || (flags & ~JOIN_FLAGS))
		return -EINVAL;
	return wgi_handle_check(group);
}

/* `*cleared` gets the ledger's as of the join. */
static inline int join_group(wg_group *group, const char *label, int64_t timeout, unsigned flags,
                             wg_task **task, uint64_t *cleared)
{
	int error = check_join(group, timeout, flags, task);

	if (error)
		return error;

	struct join join = {
		.group = group, .seat = &group->handle.seat, .label = label, .flags = flags};

	error = join_now(&join, timeout);
	if (!error)
		*task = wgi_task_pointer(join.task);
	*cleared = join.cleared;
	return error;
}

int wg_join(wg_group *group, const char *label, int64_t timeout_ns, unsigned flags, wg_task **task)
{
	uint64_t cleared = 0;

	return join_group(group, label, timeout_ns, flags, task, &cleared);
}

int wgp_join(wg_group *group, const char *label, int64_t timeout_ns, unsigned flags, wg_task **task)
{
	uint64_t cleared = 0;
	const int error = join_group(group, label, timeout_ns, flags, task, &cleared);

	if (!error)
		atomic_store(&group->supervised_from, cleared + 1);
	return error;
}

uint32_t wgp_task_slot(const wg_task *pointer)
{
	const struct wgi_task *const task = pointer ? wgi_task_of(pointer) : NULL;

	/* A task takes the lowest free record, whose index cannot exceed the tasks then running. */
	return task && task->limited ? task->index : UINT32_MAX;
}

void wgp_task_set_pid(wg_task *pointer, pid_t pid)
{
	const struct wgi_task *const task = wgi_task_of(pointer);
	struct wgi_entry *const entry = &task->group->handle.segment.shared->entries[task->index];

	atomic_store(&entry->task.pid, wgi_task_pid_field(task->owner, pid));
}

/* The record is that of a waiter that does not answer and whose lease has ended, so all pass it. */
int wgp_announce(wg_group *group)
{
	const int error = wg_attach(group);

	if (error)
		return error;

	const int64_t now = wgi_now();
	const struct wgi_waiter waiter = wgi_queue_enter(wgi_table_joiners(&group->handle.segment),
	                                                 group->handle.seat.owner, now);

	if (!waiter.record)
		return -ENOSPC;
	wgi_waiter_renew(waiter, now - WGI_LEASE);
	return 0;
}

static inline int leave(wg_task *pointer, int status, enum wg_reason reason)
{
	struct wgi_table table;
	struct wgi_task *const task = wgi_task_of(pointer);
	wg_group *const group = task->group;
	struct wgi_handle *const handle = &group->handle;

	if (!wgi_seat_is_taken(&handle->seat))
		return -EPERM;

	const int error =
		wgi_table_lock(&table, handle, &handle->seat, WG_FOREVER, WGI_PARK_IGNORE_REMOVAL);

	if (error)
		return error;
	/* With the lock held, so that of two threads that leave one task only one succeeds. */
	if (pointer != wgi_task_pointer(task) || task->owner != handle->seat.owner) {
		wgi_table_unlock(&table);
		return -EPERM;
	}
	/* The arrival would go on writing to the record. barrier.c has the other side. */
	if (wgi_unlikely(wgi_process_is(atomic_load(&task->arriving)))) {
		wgi_table_unlock(&table);
		return -EBUSY;
	}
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
	atomic_store(&wgi_task_of(task)->group->supervised_from, 0);
	return leave(task, status, reason);
}

/*
 * There is no child, so the task that was made for it is taken back. The caller gets the error and
 * may try again, which a failure on record would spoil.
 */
static void undo_join(const struct join *join, int error)
{
	struct wgi_handle *const handle = &join->group->handle;
	struct wgi_table table;

	if (join->flags & WG_CLAIM)
		wgi_word_add(&handle->segment.shared->word, 0, 1);
	tell_of_refusal(join->group, error);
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

	if (result)
		return result;

	struct join join = {
		.group = group, .seat = &heir, .label = label, .flags = flags, .task = new_task()};

	result = join.task ? join_now(&join, timeout_ns) : -ENOMEM;
	if (!result) {
		result = wgi_seat_fork(&heir, &group->handle.seat);
		if (result < 0)
			undo_join(&join, result);
		else
			name_child(&join, result ? result : group->handle.seat.pid);
	}
	if (result == 0) {
		enlist(group, join.task);
		*cleared = join.cleared;
		*task = wgi_task_pointer(join.task);
		return 0;
	}
	if (wgi_seat_is_taken(&heir))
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

	return fork_task(group, label, timeout_ns, flags, task, &cleared);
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

	/* A joiner that this lets in may leave and close the handle at once. */
	wgi_group_get(group);
	if (atomic_exchange(&shared->limit, tasks) != tasks)
		wgi_table_wake_joiners(&group->handle.segment);
	wgi_group_put(group);
	return 0;
}
