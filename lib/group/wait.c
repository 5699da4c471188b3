/* SPDX-License-Identifier: MIT */
/*
 * Waiting for a group's round, when the tasks that keep it open can die without a word.
 *
 * A wait is a series of checks with a sleep on the group word between them. Nobody else need be
 * running, so each check also looks for dead owners, and reaps their tasks under the table's lock.
 * Probes are dear, so a waiter follows only the owners that matter to it:
 *
 *     waiter                    follows            is also woken by
 *     plain, counter above 0    no owner           the counter reaching 0 (WANT_ZERO)
 *     plain, counter at 0       one live task      that task's end (its `watched` flag)
 *     fail-fast                 every task         each join (WANT_JOIN)
 *
 * Failures are numbered, and a clear only moves a mark up to the latest. A waiter reads the mark
 * once, before anything else, so no later clear can hide a failure from it:
 *
 *     waiter                                  others
 *     notes the mark m, joins round r
 *                                             failure m + 1 is recorded; round r ends
 *                                             a clear moves the mark to m + 1
 *     round != r, and m + 1 > m: fails
 *
 * A waiter that is killed leaves only flags, which cost a needless wake. One that is killed while
 * it reaps is a dead holder of the table like any other (table.c).
 *
 * Model: tests/model/tasks.pml. Crash scenarios: tests/crash/scenarios_group.c.
 */
#include "group/wait.h"

#include "base/checkers.h"
#include "group/mailbox.h"
#include "group/word.h"

/*
 * A plain wait needs only one live task to know that it must go on. So that other deaths are still
 * recorded soon, each tick probes a few more tasks, as long as the group is small and probes cheap.
 */
#define SAMPLE_SIZE  4u
#define SAMPLE_UP_TO 256u

#define FIRST_RETRY (WGI_MS / 4)

static struct wgi_segment *segment_of(const struct wgi_wait *wait)
{
	return &wait->group->handle.segment;
}

static bool ends_on_cancel(const struct wgi_wait *wait, const struct wgi_totals *totals)
{
	return wait->on_cancel && totals->last_cancel > wait->cleared;
}

static int outcome(const struct wgi_wait *wait, const struct wgi_totals *totals)
{
	return ends_on_cancel(wait, totals) ? -ECANCELED
	                                    : wgi_totals_outcome(totals, wait->cleared);
}

bool wgi_wait_ends_early(const struct wgi_wait *wait)
{
	const struct wgi_totals totals = wgi_totals_now(segment_of(wait)->shared);

	return ends_on_cancel(wait, &totals) ||
	       ((wgi_park_flags(&wait->park) & WG_FAIL_FAST) && outcome(wait, &totals) != 0);
}

/* `cleared` is the mark, read before anything else so that no clear can hide a failure from us. */
static int begin(struct wgi_wait *wait, wg_group *group, int64_t timeout, unsigned flags,
                 uint64_t cleared)
{
	struct wgi_segment *const segment = &group->handle.segment;
	wgi_u64 *const word = &segment->shared->word;

	wait->cleared = cleared;
	wait->epoch = atomic_load(&segment->shared->epoch);
	wait->on_cancel = flags & WG_ON_CANCEL;
	wait->group = group;
	if (wgi_admit(segment, 0))
		return -EIDRM;
	wait->joined = wgi_word_join_round(word);
	if (wgi_word_is_idle(wait->joined)) {
		const struct wgi_totals totals = wgi_totals_now(segment->shared);

		return outcome(wait, &totals);
	}
	wait->watched_owner = 0;
	wait->sample_from = 0;
	wait->retry_after = FIRST_RETRY;
	wgi_park_begin(&wait->park, &group->handle, timeout, flags & ~WG_ON_CANCEL);
	return WGI_WAIT_PENDING;
}

int wgi_wait_begin(struct wgi_wait *wait, wg_group *group, int64_t timeout, unsigned flags)
{
	return begin(wait, group, timeout, flags,
	             atomic_load(&group->handle.segment.shared->ledger.cleared));
}

/* Shortens the next sleep, by less each time, since the process in the way may be stopped. */
static void check_again_soon(struct wgi_wait *wait)
{
	wgi_park_limit(&wait->park, wgi_now() + wait->retry_after);
	wait->retry_after = wgi_min(2 * wait->retry_after, WGI_TICK);
}

/* Whether a fail-fast wait should report a death that a stopped holder keeps it from reaping. */
static bool has_retried_enough(const struct wgi_wait *wait)
{
	return (wgi_park_flags(&wait->park) & WG_FAIL_FAST) && wait->retry_after == WGI_TICK;
}

/* Whether the end of the task that we watch is still to come, and will wake us. */
static bool is_watching(const struct wgi_wait *wait)
{
	struct wgi_segment *const segment = segment_of(wait);

	/* The owner first: a new task of the same owner has cleared the flag by then. */
	return wait->watched_owner != 0 &&
	       wgi_table_owner(segment, wait->watched_task) == wait->watched_owner &&
	       atomic_load(&segment->shared->entries[wait->watched_task].task.watched);
}

/*
 * Follows the first live task, whose file lock tends to be the oldest and so the cheapest to probe.
 * Returns whether any task before it is dead.
 */
static bool watch_one_task(struct wgi_wait *wait)
{
	struct wgi_segment *const segment = segment_of(wait);
	bool found = false;

	for (uint32_t index = wgi_table_next(segment, 0); index != WGI_NO_TASK;
	     index = wgi_table_next(segment, index + 1)) {
		const uint64_t owner = wgi_table_owner(segment, index);

		if (owner == 0)
			continue;
		if (wgi_park_finds_dead(&wait->park, owner)) {
			found = true;
			continue;
		}
		if (wgi_park_is_last_check(&wait->park))
			return found;
		wait->watched_task = index;
		wait->watched_owner = owner;
		atomic_store(&segment->shared->entries[index].task.watched, true);
		if (is_watching(wait)) {
			wgi_park_watch(&wait->park, owner);
			if (!found)
				wait->retry_after = FIRST_RETRY;
			return found;
		}
	}
	/* The table is in the middle of a change. */
	if (!found)
		check_again_soon(wait);
	return found;
}

static bool sample_tasks(struct wgi_wait *wait)
{
	struct wgi_segment *const segment = segment_of(wait);
	const uint32_t running = atomic_load(&segment->shared->ledger.running);
	const uint64_t probed = is_watching(wait) ? wait->watched_owner : 0;
	bool found = false;

	if (running > SAMPLE_UP_TO)
		return false;
	for (uint32_t i = 0; i < SAMPLE_SIZE && i < running; i++) {
		uint32_t index = wgi_table_next(segment, wait->sample_from);

		if (index == WGI_NO_TASK)
			index = wgi_table_next(segment, 0);
		if (index == WGI_NO_TASK)
			break;
		wait->sample_from = index + 1;

		const uint64_t owner = wgi_table_owner(segment, index);

		found |= owner != 0 && owner != probed && wgi_park_finds_dead(&wait->park, owner);
	}
	return found;
}

static bool needs_recovery(struct wgi_wait *wait, uint64_t word)
{
	struct wgi_park *const park = &wait->park;

	if (wgi_park_flags(park) & WG_FAIL_FAST)
		return wgi_table_sweep(park);

	bool found = wgi_table_is_abandoned(park);

	if (wgi_word_count(word) == 0 || is_watching(wait))
		found |= watch_one_task(wait);
	if (wgi_park_depth(park) == WGI_CHECK_ALL)
		found |= sample_tasks(wait);
	return found;
}

/* A last check that finds nobody dead must look again if the dead have been reaped meanwhile. */
static bool was_reaped_by_another(const struct wgi_wait *wait, const struct wgi_totals *before)
{
	const struct wgi_shared *const shared = segment_of(wait)->shared;

	return wgi_park_is_last_check(&wait->park) &&
	       (wgi_word_round_over(atomic_load(&shared->word), wait->joined) ||
	        wgi_totals_now(shared).last_death != before->last_death);
}

/* For a waiter that cannot reap: it has no seat, no time left, or a stopped process ahead. */
static int judge_by_view(struct wgi_wait *wait)
{
	struct wgi_view view;

	if (wgi_view_take(segment_of(wait), &view, NULL) < 0 || view.torn)
		return WGI_WAIT_PENDING;

	const int result = outcome(wait, &view.totals);

	/* Our caller may begin the next round, so this one must end for the other waiters too. */
	if (wgi_view_count(&view) == 0 && wgi_group_declare_over(segment_of(wait), &view))
		return outcome(wait, &view.totals);
	return result && (wgi_park_flags(&wait->park) & WG_FAIL_FAST) ? result : WGI_WAIT_PENDING;
}

/* The outcome with the deaths that are known but not reaped. It probes no living owner. */
static int outcome_with_known_deaths(struct wgi_wait *wait, struct wgi_view *view)
{
	if (wgi_view_read(segment_of(wait), WGI_VIEW_KNOWN, view, NULL) == 0 && !view->torn)
		return outcome(wait, &view->totals);
	check_again_soon(wait);
	return WGI_WAIT_PENDING;
}

/* Whether somebody that could not reap has found a count of 0 since we began. */
static bool was_declared_over(const struct wgi_wait *wait)
{
	const struct wgi_shared *const shared = segment_of(wait)->shared;
	const uint64_t ended_before = atomic_load(&shared->ended_before);

	return ended_before > wait->epoch && ended_before <= atomic_load(&shared->epoch);
}

/*
 * Taking a seat walks every lock on the file. In a large group, a fail-fast waiter that has none
 * reports a death and leaves the reaping to the next caller, since the round goes on anyway.
 */
static bool may_skip_reaping(struct wgi_wait *wait)
{
	struct wgi_view view;

	return (wgi_park_flags(&wait->park) & WG_FAIL_FAST) &&
	       !wgi_seat_is_taken(&wait->group->handle.seat) &&
	       atomic_load(&segment_of(wait)->shared->ledger.running) > SAMPLE_UP_TO &&
	       outcome_with_known_deaths(wait, &view) == -EOWNERDEAD && wgi_view_count(&view) > 0;
}

/* What, beside the end of the round, this sleep needs to be woken for. */
static uint64_t wants(const struct wgi_wait *wait, uint64_t word)
{
	if (wgi_park_flags(&wait->park) & WG_FAIL_FAST)
		return WGI_WORD_WANT_JOIN;
	return wgi_word_count(word) > 0 && !is_watching(wait) ? WGI_WORD_WANT_ZERO : 0;
}

int wgi_wait_check(struct wgi_wait *wait)
{
	struct wgi_park *const park = &wait->park;
	wgi_u64 *const field = &segment_of(wait)->shared->word;
	bool recovered = false;

	for (;;) {
		uint64_t word = atomic_load(field);
		/* After the word: a failure is published first, and then the word changes. */
		const struct wgi_totals totals = wgi_totals_now(segment_of(wait)->shared);
		const int result = outcome(wait, &totals);
		const bool failed_fast = result && (wgi_park_flags(park) & WG_FAIL_FAST);

		if (wgi_word_round_over(word, wait->joined) || ends_on_cancel(wait, &totals) ||
		    (failed_fast && (recovered || result == -EOWNERDEAD)))
			return result;
		if (was_declared_over(wait)) {
			struct wgi_view view;

			wait->expected = (uint32_t)word;
			return outcome_with_known_deaths(wait, &view);
		}
		/* A death that nobody has found yet would win over this failure. */
		if (failed_fast)
			wgi_park_check_all(park);

		/*
		 * Just after a wake we follow no owner and ask for no notification, or a busy group
		 * would wake us at each join and leave. The park keeps that sleep short.
		 */
		const bool memory_only = wgi_park_depth(park) == WGI_CHECK_MEMORY &&
		                         (wgi_park_has_slept(park) || (word & WGI_WORD_TASKS));

		if (!wgi_park_is_last_check(park) && !failed_fast &&
		    !wgi_word_prepare_sleep(field, &word, memory_only ? 0 : wants(wait, word)))
			continue;
		wait->expected = (uint32_t)word;
		if (memory_only || (word & WGI_WORD_TASKS))
			wgi_park_expect_deaths(park);
		if (memory_only || !(word & WGI_WORD_TASKS) || !needs_recovery(wait, word)) {
			if (recovered || !was_reaped_by_another(wait, &totals))
				return failed_fast ? result : WGI_WAIT_PENDING;
			recovered = true;
			continue;
		}
		if (may_skip_reaping(wait))
			return -EOWNERDEAD;

		/* One recovery for each check, or a spoiled table could keep us here. */
		const int error = recovered ? -ETIMEDOUT : wgi_group_recover(&wait->group->handle);

		recovered = true;
		if (!error) {
			wait->retry_after = FIRST_RETRY;
			continue;
		}
		if (error == -ETIMEDOUT && !wgi_park_is_last_check(park) && !failed_fast) {
			check_again_soon(wait);
			if (!has_retried_enough(wait))
				return WGI_WAIT_PENDING;
		}

		const int verdict = judge_by_view(wait);

		return verdict == WGI_WAIT_PENDING && failed_fast ? result : verdict;
	}
}

static WGI_SLOW_PATH int wait_slowly(wg_group *group, int64_t timeout, unsigned flags,
                                     uint64_t cleared)
{
	struct wgi_wait wait;
	int result = begin(&wait, group, timeout, flags, cleared);

	if (result == WGI_WAIT_PENDING) {
		if (timeout > 0)
			wgi_word_spin(&group->handle.segment.shared->word, wait.joined,
			              &group->handle.wait_spins);
		while ((result = wgi_wait_check(&wait)) == WGI_WAIT_PENDING &&
		       (result = wgi_park_sleep(&wait.park, wgi_wait_futex(&wait),
		                                wait.expected)) == 0)
			continue;
		wgi_park_end(&wait.park);
	}
	if (result == 0 || result == -ECANCELED || result == -EOWNERDEAD)
		wgi_note_acquire(group->handle.segment.inode, 0);
	return result;
}

/* A failure moves from the mailbox to the journal to the ledger, and is sought in that order. */
static inline bool is_idle_and_clean(const struct wgi_shared *shared, uint64_t cleared)
{
	return wgi_word_is_idle(atomic_load(&shared->word)) && !wgi_mailbox_has_posts(shared) &&
	       (atomic_load(&shared->journal.step) & WGI_STEP_STATE) == WGI_STEP_IDLE &&
	       atomic_load(&shared->ledger.failed) == cleared;
}

int wg_timedwait(wg_group *group, int64_t timeout_ns, unsigned flags)
{
	const int error = wgi_handle_check(group);

	if (timeout_ns < 0 || (flags & ~(WG_INTERRUPTIBLE | WG_FAIL_FAST | WG_ON_CANCEL)))
		return -EINVAL;
	if (error)
		return error;

	const struct wgi_segment *const segment = &group->handle.segment;
	const struct wgi_shared *const shared = segment->shared;
	const uint64_t cleared = atomic_load(&shared->ledger.cleared);

	if (!wgi_removal_pending(segment) && is_idle_and_clean(shared, cleared) &&
	    !wgi_under_tsan())
		return 0;
	return wait_slowly(group, timeout_ns, flags, cleared);
}

int wg_wait(wg_group *group)
{
	return wg_timedwait(group, WG_FOREVER, 0);
}
