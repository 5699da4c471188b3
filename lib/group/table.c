/* SPDX-License-Identifier: MIT */
/*
 * The task journal: how a group's tasks and failures change as a whole, whoever is killed.
 *
 * A join or a leave touches a task record, the map of records in use, the totals (the ledger) and
 * the group word, whose TASKS bit keeps the round open. The recoverable lock keeps writers apart,
 * but its holder can die between any two of those stores. So it first writes the whole change to
 * the journal, in a form that does no harm if applied twice, and the next holder finishes it.
 *
 *     the journal's state    meaning
 *     IDLE                   no change is under way
 *     REDO                   the change has taken place, and may not have been applied yet
 *     IF_PARITY              it has taken place if the word's PARITY is the journal's
 *
 * IF_PARITY is for changes that race with adds and dones, which take no lock. A claim takes a unit
 * out of the counter, and afterwards the counter cannot tell whether it did. So the same swap
 * flips PARITY, which only the lock's holder changes:
 *
 *     claim                                   next holder, if the claimer is killed there
 *     1. writes the task record and journal   finds IDLE: the record is still free
 *     2. state = IF_PARITY                    PARITY differs: drops the change
 *     3. counter - 1, TASKS, flips PARITY     PARITY agrees: goes on from 4
 *     4. state = REDO                         goes on from 5
 *     5. applies it, and state = IDLE         applies it again, if the state is still REDO
 *     6. unlocks and wakes                    wakes everyone; with no next holder, a tick does
 *
 * A join and a wg_fail() take the same steps. A leave, or the reaping of a dead owner's task,
 * takes place at 4 and skips 2 and 3. A clear is one store. Step 5 writes the ledger before it
 * clears TASKS, so a waiter that sees its round end also sees the round's failures.
 *
 * Ordering: readers take no lock, and load everything seq_cst between two loads of the journal's
 * step (view.c). Every store here is at least a release, whose partner is those loads, so none can
 * be seen before the step that announces it. A relaxed load is of something that only the lock's
 * holder writes, which taking the lock has ordered, or is a first guess for a compare-and-swap.
 *
 * Model: tests/model/tasks.pml. Crash scenarios: tests/crash/scenarios_group.c.
 */
#include "group/table.h"

#include "base/label.h"
#include "group/mailbox.h"
#include "group/word.h"
#include "lockword/release.h"

#define MAP_BITS 64u

struct change {
	uint32_t task;
	uint64_t owner;
	struct wgi_totals totals;
};

static struct wgi_shared *shared_of(const struct wgi_table *table)
{
	return table->handle->segment.shared;
}

static void write_ledger(struct wgi_ledger *ledger, const struct wgi_totals *totals)
{
	wgi_store_release(&ledger->last_death, totals->last_death);
	wgi_store_release(&ledger->failed, totals->failed);
	wgi_store_release(&ledger->cleared, totals->cleared);
	wgi_store_release(&ledger->ended, totals->ended);
	wgi_store_release(&ledger->running, totals->running);
	wgi_store_release(&ledger->recorded, totals->recorded);
}

/* Every new state also advances the count above it, by which readers notice a change. */
static void set_step(struct wgi_journal *journal, uint32_t state)
{
	wgi_store_release(&journal->step,
	                  (wgi_load_relaxed(&journal->step) | WGI_STEP_STATE) + 1 + state);
}

static void write_journal(struct wgi_journal *journal, const struct change *change, uint32_t state)
{
	wgi_store_release(&journal->task, change->task);
	wgi_store_release(&journal->owner, change->owner);
	write_ledger(&journal->ledger, &change->totals);
	set_step(journal, state);
}

/* Returns whether a wake is owed. */
static bool signal_vacancy(struct wgi_shared *shared)
{
	uint32_t vacancy = atomic_load(&shared->vacancy);

	/* Adding one clears the bit and counts the wake. */
	return (vacancy & WGI_VACANCY_SLEEPERS) && wgi_cas(&shared->vacancy, &vacancy, vacancy + 1);
}

/* Only joiners that wait out of turn sleep on the futex itself. */
static void wake_vacancy(struct wgi_segment *segment)
{
	wgi_queue_wake_first(wgi_table_joiners(segment));
	wgi_futex_wake(&segment->shared->vacancy, WGI_EVERYONE);
}

void wgi_table_wake_joiners(struct wgi_segment *segment)
{
	if (signal_vacancy(segment->shared))
		wake_vacancy(segment);
}

/* Returns whether a wake is owed. */
static bool signal_supervisors(wgi_u32 *futex)
{
	uint32_t seen = atomic_load(futex);

	/* Always a swap: a supervisor that sets its flag after it then sees the failure. */
	while (!wgi_cas(futex, &seen, (seen | WGI_VACANCY_SLEEPERS) + 1))
		continue;
	return seen & WGI_VACANCY_SLEEPERS;
}

int wgi_table_wake_supervisors(struct wgi_segment *segment, bool canceled)
{
	struct wgi_shared *const shared = segment->shared;
	int woken = 0;

	if (signal_supervisors(&shared->on_failure))
		woken = wgi_queue_wake_all((struct wgi_queue){segment, WGI_FOR_FAILURE, 0}) +
		        wgi_futex_wake(&shared->on_failure, WGI_EVERYONE);
	if (canceled && signal_supervisors(&shared->on_cancel))
		woken += wgi_futex_wake(&shared->on_cancel, WGI_EVERYONE);
	return woken;
}

static inline void set_owner(struct wgi_table *table, uint32_t index, uint64_t owner)
{
	struct wgi_shared *const shared = shared_of(table);
	struct wgi_task_record *const task = &shared->entries[index].task;
	wgi_u64 *const map = &shared->task_map[index / MAP_BITS];
	const uint64_t bit = WGI_BIT(index % MAP_BITS);
	bool awaited = false;

	wgi_store_release(map, owner ? wgi_load_relaxed(map) | bit : wgi_load_relaxed(map) & ~bit);
	/* A sleeper sets its flag and then reads the owner, so one of us sees the other. */
	atomic_store(&task->owner, owner);
	if (owner) {
		awaited = atomic_load(&shared->word) & WGI_WORD_WANT_JOIN;
	} else {
		awaited = atomic_load(&task->watched);
		table->wake_joiners |= signal_vacancy(shared);
	}
	if (wgi_unlikely(awaited))
		table->wake_waiters |= wgi_word_notify(&shared->word);
}

static inline void clear_tasks_bit(struct wgi_table *table)
{
	wgi_u64 *const field = &shared_of(table)->word;
	uint64_t word = wgi_load_relaxed(field);
	uint64_t next = 0;

	do
		next = wgi_word_settled(word & ~WGI_WORD_TASKS);
	while (!wgi_cas(field, &word, next));
	table->wake_waiters |= wgi_word_owes_wake(word, next);
}

/* The failure is published before the unit is released, so no waiter can return without it. */
static inline void apply(struct wgi_table *table, const struct change *change, bool failure)
{
	struct wgi_shared *const shared = shared_of(table);

	write_ledger(&shared->ledger, &change->totals);
	if (change->task < WGI_ENTRIES_MAX)
		set_owner(table, change->task, change->owner);
	if (change->totals.running == 0)
		clear_tasks_bit(table);
	if (failure) {
		table->wake_waiters |= wgi_word_notify(&shared->word);
		table->wake_joiners |= signal_vacancy(shared);
		table->failed = true;
		table->canceled |= atomic_load(&shared->cancel) == change->totals.failed;
		table->refuses |=
			table->canceled || change->totals.failed == change->totals.cleared + 1;
	}
	set_step(&shared->journal, WGI_STEP_IDLE);
}

static inline void commit(struct wgi_table *table, const struct change *change, bool failure)
{
	write_journal(&shared_of(table)->journal, change, WGI_STEP_REDO);
	apply(table, change, failure);
}

/* The change takes place in the one step that sets TASKS, takes `units` and flips PARITY. */
static inline int commit_with_word(struct wgi_table *table, const struct change *change,
                                   uint32_t units, bool failure)
{
	struct wgi_shared *const shared = shared_of(table);
	uint64_t word = wgi_load_relaxed(&shared->word);
	uint64_t next = 0;

	wgi_store_release(&shared->journal.parity, !(word & WGI_WORD_PARITY));
	write_journal(&shared->journal, change, WGI_STEP_IF_PARITY);
	do {
		if (wgi_word_count(word) < units) {
			set_step(&shared->journal, WGI_STEP_IDLE);
			return -ERANGE;
		}
		next = ((word - units * WGI_WORD_COUNT_ONE) | WGI_WORD_TASKS) ^ WGI_WORD_PARITY;
		if (units)
			next = wgi_word_settled(next);
	} while (!wgi_cas(&shared->word, &word, next));
	table->wake_waiters |= wgi_word_owes_wake(word, next);
	set_step(&shared->journal, WGI_STEP_REDO);
	apply(table, change, failure);
	return 0;
}

/* Finishes or drops a dead holder's change, and makes the wakes that it may have owed. */
static WGI_SLOW_PATH void repair(struct wgi_table *table)
{
	struct wgi_shared *const shared = shared_of(table);
	struct wgi_journal *const journal = &shared->journal;
	const uint64_t step = atomic_load(&journal->step);

	if (wgi_journal_counts(journal, step, atomic_load(&shared->word))) {
		struct change change = {atomic_load(&journal->task), atomic_load(&journal->owner),
		                        wgi_journal_totals(shared)};

		if (!wgi_segment_entry(&table->handle->segment, change.task))
			change.task = WGI_NO_TASK;
		/* Readers count on a change taking few steps, however many repairers die. */
		if ((step & WGI_STEP_STATE) != WGI_STEP_REDO)
			set_step(journal, WGI_STEP_REDO);
		apply(table, &change, false);
	} else {
		set_step(journal, WGI_STEP_IDLE);
	}
	wgi_word_notify(&shared->word);
	signal_vacancy(shared);
	table->wake_waiters = table->wake_joiners = true;

	const struct wgi_totals totals = wgi_totals_now(shared);

	table->failed = table->refuses = totals.failed > totals.cleared;
	table->canceled = totals.last_cancel > totals.cleared;
	/* The repair is done, so DIED goes. A table's lock has the other flags only if spoiled. */
	atomic_fetch_and(&shared->lock.word, ~(WGI_LOCK_STICKY | WGI_LOCK_TENTATIVE));
}

static inline struct change no_change(const struct wgi_table *table)
{
	return (struct change){WGI_NO_TASK, 0, wgi_ledger_read(&shared_of(table)->ledger)};
}

/* The record lies beyond the total, where nobody reads it until the change takes place. */
static void add_failure(struct wgi_shared *shared, struct wgi_totals *totals,
                        const wg_failure_info *failure)
{
	const uint64_t position = totals->failed - totals->cleared;
	const uint64_t last_cancel = wgi_ledger_last_cancel(shared, totals->failed);

	if (failure->reason == WG_REASON_CANCEL) {
		if (last_cancel > totals->cleared)
			return;
		atomic_store(&shared->previous_cancel, last_cancel);
		atomic_store(&shared->cancel, totals->failed + 1);
	} else if (atomic_load(&shared->cancel) != last_cancel) {
		/* A cancel was cut short, and this failure is about to get its number. */
		atomic_store(&shared->cancel, last_cancel);
	}
	totals->failed++;
	if (position < WGI_FAILURES_KEPT)
		wgi_failure_write(&shared->failures[position], totals->failed, failure);
	if (failure->died)
		totals->last_death = totals->failed;
}

/* Records the next post, or else a whole run of posts that would keep no details anyway. */
static void record_next_posts(struct wgi_table *table, uint32_t last)
{
	struct wgi_shared *const shared = shared_of(table);
	struct change change = no_change(table);
	const struct wgi_posts posts = wgi_mailbox_read(shared, change.totals.recorded);
	const uint32_t left = last - posts.recorded;
	char label[WGI_LABEL_SIZE];
	const wg_failure_info failure = wgi_mailbox_details(shared, &posts, 1, label);
	uint32_t run = 1;

	if (change.totals.failed - change.totals.cleared >= WGI_FAILURES_KEPT && posts.cancel != 1)
		run = posts.cancel && posts.cancel <= left ? posts.cancel - 1 : left;
	add_failure(shared, &change.totals, &failure);
	change.task = WGI_POSTS_TASK;
	change.totals.failed += run - 1;
	change.totals.recorded += run;
	commit(table, &change, true);
}

static WGI_SLOW_PATH void record_posts(struct wgi_table *table)
{
	const struct wgi_shared *const shared = shared_of(table);
	const uint32_t last = (uint32_t)atomic_load(&shared->mailbox);

	/* At most: the kept records and a dropped cancel, then a run, a cancel and a run. */
	for (uint32_t changes = 0;
	     changes < WGI_FAILURES_KEPT + 4 && atomic_load(&shared->ledger.recorded) != last;
	     changes++)
		record_next_posts(table, last);
}

static inline void begin(struct wgi_table *table, struct wgi_handle *handle,
                         const struct wgi_seat *seat, uint64_t taken)
{
	*table = (struct wgi_table){.handle = handle, .seat = seat};
	if (wgi_unlikely((taken & WGI_LOCK_STICKY) ||
	                 (wgi_load_relaxed(&shared_of(table)->journal.step) & WGI_STEP_STATE)))
		repair(table);
	if (wgi_mailbox_has_posts(shared_of(table)))
		record_posts(table);
}

bool wgi_table_try_lock(struct wgi_table *table, struct wgi_handle *handle,
                        const struct wgi_seat *seat)
{
	const uint64_t taken = wgi_lock_try(wgi_lock_word(handle), seat->owner);

	if (taken)
		begin(table, handle, seat, taken);
	return taken;
}

struct wait {
	struct wgi_lock_wait lock;
	uint64_t owner;
};

static int step_for_lock(struct wgi_park *park)
{
	struct wait *const wait = wgi_container(park, struct wait, lock.park);

	return wgi_lock_take(&wait->lock, wait->owner);
}

int wgi_table_lock(struct wgi_table *table, struct wgi_handle *handle, const struct wgi_seat *seat,
                   int64_t timeout, unsigned flags)
{
	struct wait wait;

	if (wgi_table_try_lock(table, handle, seat))
		return 0;
	wgi_lock_wait_begin(&wait.lock, wgi_lock_of(handle), timeout, flags);
	wait.owner = seat->owner;

	const int error = wgi_park_run(&wait.lock.park, step_for_lock);

	if (!error)
		begin(table, handle, seat, wait.lock.taken);
	return error;
}

void wgi_table_unlock(struct wgi_table *table)
{
	const struct wgi_lock_ref lock = wgi_lock_of(table->handle);
	const uint64_t grant = wgi_lock_grant(table->seat->owner);

	if (!wgi_lock_try_release(lock, grant))
		wgi_lock_release(lock, grant);
	if (table->wake_waiters)
		wgi_word_wake(&shared_of(table)->word);
	if (table->wake_joiners)
		wake_vacancy(&table->handle->segment);
	if (wgi_unlikely(table->failed))
		wgi_table_wake_supervisors(&table->handle->segment, table->canceled);
	if (wgi_unlikely(table->refuses))
		wgi_queue_wake_all(wgi_table_joiners(&table->handle->segment));
}

static inline uint32_t first_free(const struct wgi_shared *shared)
{
	for (uint32_t i = 0; i < WGI_ENTRIES_MAX / MAP_BITS; i++) {
		const uint64_t unused = ~wgi_load_relaxed(&shared->task_map[i]);

		if (unused)
			return i * MAP_BITS + (uint32_t)__builtin_ctzll(unused);
	}
	return WGI_ENTRIES_MAX;
}

int wgi_table_start(struct wgi_table *table, const char *label, bool claim, uint32_t *index)
{
	struct wgi_segment *const segment = &table->handle->segment;
	struct change change = no_change(table);

	change.task = first_free(segment->shared);
	change.owner = table->seat->owner;
	change.totals.running++;

	const int error = wgi_segment_grow(segment, change.task + 1);

	if (error)
		return error;

	struct wgi_task_record *const task = &segment->shared->entries[change.task].task;

	wgi_store_release(&task->started, wgi_read_clock(CLOCK_MONOTONIC_COARSE));
	wgi_store_release(&task->pid, wgi_task_pid_field(change.owner, table->seat->pid));
	wgi_store_release(&task->watched, false);
	wgi_label_write(task->label, label);
	*index = change.task;
	return commit_with_word(table, &change, claim, false);
}

static inline struct change without_task(const struct wgi_table *table, uint32_t index)
{
	struct change change = no_change(table);

	change.task = index;
	change.totals.running -= change.totals.running > 0;
	return change;
}

static inline void end(struct wgi_table *table, uint32_t index, int status, bool died,
                       enum wg_reason reason)
{
	struct wgi_shared *const shared = shared_of(table);
	const bool failed = status != 0 || died;
	struct change change = without_task(table, index);

	change.totals.ended++;
	if (wgi_unlikely(failed)) {
		const struct wgi_task_record *const task = &shared->entries[index].task;
		char label[WGI_LABEL_SIZE];
		const wg_failure_info failure = {label, wgi_task_pid(task), status, died, reason};

		wgi_label_read(task->label, label);
		add_failure(shared, &change.totals, &failure);
	}
	commit(table, &change, failed);
}

void wgi_table_end(struct wgi_table *table, uint32_t index, int status, enum wg_reason reason)
{
	end(table, index, status, false, reason);
}

void wgi_table_end_dead(struct wgi_table *table, uint32_t index)
{
	end(table, index, 0, true, WG_REASON_NONE);
}

void wgi_table_withdraw(struct wgi_table *table, uint32_t index)
{
	const struct change change = without_task(table, index);

	commit(table, &change, false);
}

void wgi_table_record(struct wgi_table *table, const wg_failure_info *failure)
{
	struct change change = no_change(table);

	add_failure(shared_of(table), &change.totals, failure);
	commit(table, &change, true);
}

int wgi_table_fail(struct wgi_table *table, const wg_failure_info *failure)
{
	struct change change = no_change(table);

	add_failure(shared_of(table), &change.totals, failure);
	return commit_with_word(table, &change, 1, true);
}

void wgi_table_clear(struct wgi_table *table)
{
	struct wgi_ledger *const ledger = &shared_of(table)->ledger;

	/* A waiter takes `cleared` from the ledger alone, so this store is the change itself. */
	wgi_store_release(&ledger->cleared, wgi_load_relaxed(&ledger->failed));
	set_step(&shared_of(table)->journal, WGI_STEP_IDLE);
}

void wgi_table_reap(struct wgi_table *table)
{
	struct wgi_segment *const segment = &table->handle->segment;

	for (uint32_t index = wgi_table_next(segment, 0); index != WGI_NO_TASK;
	     index = wgi_table_next(segment, index + 1))
		if (wgi_owner_is_known_dead(segment, wgi_table_owner(segment, index)))
			wgi_table_end_dead(table, index);
}

uint32_t wgi_table_next(struct wgi_segment *segment, uint32_t index)
{
	const uint32_t capacity = wgi_segment_bound(segment, WGI_ENTRIES_MAX);

	for (; index < capacity; index = (index | (MAP_BITS - 1)) + 1) {
		const uint64_t rest = atomic_load(&segment->shared->task_map[index / MAP_BITS]) >>
		                      index % MAP_BITS;

		if (rest) {
			index += (uint32_t)__builtin_ctzll(rest);
			return index < capacity ? index : WGI_NO_TASK;
		}
	}
	return WGI_NO_TASK;
}

uint32_t wgi_table_top(struct wgi_segment *segment)
{
	const uint32_t capacity = wgi_segment_bound(segment, WGI_ENTRIES_MAX);

	for (uint32_t i = (capacity + MAP_BITS - 1) / MAP_BITS; i > 0; i--) {
		const uint64_t map = atomic_load(&segment->shared->task_map[i - 1]);

		if (map)
			return wgi_segment_bound(segment,
			                         i * MAP_BITS - (uint32_t)__builtin_clzll(map));
	}
	return 0;
}

uint64_t wgi_table_owner(struct wgi_segment *segment, uint32_t index)
{
	if (!(atomic_load(&segment->shared->task_map[index / MAP_BITS]) &
	      WGI_BIT(index % MAP_BITS)))
		return 0;
	return atomic_load(&segment->shared->entries[index].task.owner);
}

bool wgi_table_is_abandoned(struct wgi_park *park)
{
	const uint64_t lock = atomic_load(wgi_lock_word(park->handle));
	const uint64_t holder = wgi_lock_holder(lock);

	return holder == 0 ? lock & WGI_LOCK_DIED : wgi_lock_holder_has_gone(park, holder);
}

/* A wgi_next_owner. */
static uint64_t next_task_owner(struct wgi_segment *segment, uint32_t *index)
{
	uint64_t owner = 0;

	while (owner == 0 && (*index = wgi_table_next(segment, *index)) != WGI_NO_TASK)
		owner = wgi_table_owner(segment, (*index)++);
	return owner;
}

bool wgi_table_sweep(struct wgi_park *park)
{
	const bool abandoned = wgi_table_is_abandoned(park);

	return wgi_park_sweep(park, next_task_owner) || abandoned;
}
