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
 * A plain waiter needs only one live task to know that its round goes on. When that task ends it
 * moves to the next, and so meets every dead one before the round can end.
 *
 * Failures are numbered (ledger.c), and a clear only raises the number `cleared` to the latest. A
 * waiter reads that once, before anything else, so no later clear can hide a failure from it:
 *
 *     waiter                                  others
 *     notes cleared = c, joins round r
 *                                             failure c + 1 is recorded; round r ends
 *                                             a clear sets cleared = c + 1
 *     round != r, and c + 1 > c: fails
 *
 * A waiter that is slow to run may therefore also report a failure of a later round. It can err
 * only on that side. Among results a cancel wins if the caller asked to end on one, then a death,
 * then any other failure.
 *
 * A waiter may be unable to reap: it can get no seat, or a stopped process has the table. It then
 * works out the answer from a view (view.c). If that shows a count of 0, it declares the round over
 * for the other waiters too, by the epoch that count.c describes. Behind a stopped process a plain
 * waiter does that only at its deadline, since the round will end when that process goes on.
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

enum { WORD_CHANGED = WGI_PENDING + 1, CHECK_AGAIN };

static struct wgi_segment *segment_of(const struct wgi_wait *wait)
{
	return &wait->group->handle.segment;
}

static bool ends_on_cancel(const struct wgi_wait *wait, const struct wgi_totals *totals)
{
	return (wait->park.flags & WG_ON_CANCEL) && totals->last_cancel > wait->cleared;
}

static int outcome(const struct wgi_wait *wait, const struct wgi_totals *totals)
{
	return ends_on_cancel(wait, totals) ? -ECANCELED
	                                    : wgi_totals_outcome(totals, wait->cleared);
}

static bool is_fail_fast(const struct wgi_wait *wait)
{
	return wait->park.flags & WG_FAIL_FAST;
}

/* `cleared` is the ledger's, read before anything else. */
static int begin(struct wgi_wait *wait, wg_group *group, int64_t timeout, unsigned flags,
                 uint64_t cleared)
{
	struct wgi_segment *const segment = &group->handle.segment;
	wgi_u64 *const word = &segment->shared->word;

	wait->cleared = cleared;
	wait->epoch = atomic_load(&segment->shared->epoch);
	wait->group = group;
	wgi_park_begin(&wait->park, &group->handle, timeout, flags);
	if (wgi_admit(segment, 0))
		return -EIDRM;
	wait->joined = wgi_word_join_round(word);
	if (wgi_word_is_idle(wait->joined)) {
		const struct wgi_totals totals = wgi_totals_now(segment->shared);

		return outcome(wait, &totals);
	}
	wait->watched_owner = 0;
	wait->retry_after = WGI_MOMENT;
	return WGI_PENDING;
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
		if (wait->park.ending)
			return found;
		wait->watched_task = index;
		wait->watched_owner = owner;
		atomic_store(&segment->shared->entries[index].task.watched, true);
		if (is_watching(wait)) {
			wgi_park_watch(&wait->park, owner);
			if (!found)
				wait->retry_after = WGI_MOMENT;
			return found;
		}
	}
	/* The table is in the middle of a change. */
	if (!found)
		check_again_soon(wait);
	return found;
}

/* Whether there are dead to reap. It has the park watch the owners that matter. */
static bool finds_dead(struct wgi_wait *wait, uint64_t word)
{
	if (is_fail_fast(wait))
		return wgi_table_sweep(&wait->park);

	const bool abandoned = wgi_table_is_abandoned(&wait->park);

	return ((wgi_word_count(word) == 0 || is_watching(wait)) && watch_one_task(wait)) ||
	       abandoned;
}

/* A last check that finds nobody dead must look again if the dead have been reaped meanwhile. */
static bool was_reaped_by_another(const struct wgi_wait *wait, const struct wgi_totals *before)
{
	const struct wgi_shared *const shared = segment_of(wait)->shared;

	return wait->park.ending &&
	       (wgi_word_round_over(atomic_load(&shared->word), wait->joined) ||
	        wgi_totals_now(shared).last_death != before->last_death);
}

/* For a waiter that has found dead and cannot reap them. Returns a result, or WGI_PENDING. */
static int judge_by_view(struct wgi_wait *wait)
{
	struct wgi_view view;

	wgi_view_take(segment_of(wait), &view, NULL);
	if (view.torn)
		return WGI_PENDING;

	const int result = outcome(wait, &view.totals);

	/* Our caller may begin the next round, so this one must end for the other waiters too. */
	if (wgi_view_count(&view) == 0 && wgi_group_declare_over(segment_of(wait), &view))
		return outcome(wait, &view.totals);
	return result && is_fail_fast(wait) ? result : WGI_PENDING;
}

/* The outcome with the deaths that are known but not reaped, or WGI_PENDING. */
static int outcome_with_known_deaths(struct wgi_wait *wait)
{
	struct wgi_view view;

	wgi_view_read(segment_of(wait), WGI_VIEW_KNOWN, &view, NULL);
	if (!view.torn)
		return outcome(wait, &view.totals);
	check_again_soon(wait);
	return WGI_PENDING;
}

/* Whether somebody that could not reap has found a count of 0 since we began. */
static bool was_declared_over(const struct wgi_wait *wait)
{
	const struct wgi_shared *const shared = segment_of(wait)->shared;
	const uint64_t ended_before = atomic_load(&shared->ended_before);

	/* One beyond the epoch itself is spoiled, and would end every wait at once. */
	return ended_before > wait->epoch && ended_before <= atomic_load(&shared->epoch);
}

/* What, beside the end of the round, this sleep needs to be woken for. */
static uint64_t wants(const struct wgi_wait *wait, uint64_t word)
{
	if ((wait->park.flags & WGI_WAIT_FOR_COUNTER) && wgi_word_count(word) > 0)
		return WGI_WORD_WANT_JOIN | WGI_WORD_WANT_ZERO;
	if (is_fail_fast(wait))
		return WGI_WORD_WANT_JOIN;
	return wgi_word_count(word) > 0 && !is_watching(wait) ? WGI_WORD_WANT_ZERO : 0;
}

/* Reaps the dead that a check has found. Returns CHECK_AGAIN, a result, or WGI_PENDING. */
static int reap(struct wgi_wait *wait, bool may_reap)
{
	const int error = may_reap ? wgi_group_recover(&wait->group->handle) : -ETIMEDOUT;

	if (!error) {
		wait->retry_after = WGI_MOMENT;
		return CHECK_AGAIN;
	}
	/* Another process has the table. A fail-fast wait goes round it if it has stalled. */
	if (error == -ETIMEDOUT && wait->park.depth != WGI_CHECK_THOROUGH) {
		check_again_soon(wait);
		if (!is_fail_fast(wait) || wait->retry_after < WGI_TICK)
			return WGI_PENDING;
	}
	return judge_by_view(wait);
}

/*
 * One pass of a step. It takes the first of these that applies:
 *
 *   1. The round is over, or a cancel or a death ends the wait early: the result.
 *   2. Another failure ends a fail-fast wait. A death would outrank it, so the first pass looks for
 *      one thoroughly, and the result follows whatever it finds.
 *   3. The check may not probe: a brief sleep, or one until the tick for a wait that follows.
 *   4. An owner is dead: it reaps and makes another pass, or else judges by a view. Only the first
 *      pass reaps, or a spoiled table could keep us here.
 *   5. Otherwise: a sleep on *word, with the owners watched.
 */
static int check(struct wgi_wait *wait, uint64_t *word, bool is_first_pass)
{
	struct wgi_park *const park = &wait->park;
	struct wgi_shared *const shared = segment_of(wait)->shared;
	/* After the word: a failure is published first, and then the word changes. */
	const struct wgi_totals totals = wgi_totals_now(shared);
	const int failure = outcome(wait, &totals);
	const bool fails_fast = failure && is_fail_fast(wait);

	if (wgi_word_round_over(*word, wait->joined) || ends_on_cancel(wait, &totals) ||
	    (fails_fast && (failure == -EOWNERDEAD || !is_first_pass)))
		return failure;
	if (was_declared_over(wait))
		return outcome_with_known_deaths(wait);
	/* A death that nobody has found yet would win over this failure. */
	if (fails_fast)
		wgi_park_check_all(park);

	/*
	 * Just after a wake we follow no owner and ask for no notification, or a busy group would
	 * wake us at each join and leave. The park keeps that sleep short.
	 */
	const bool has_tasks = *word & WGI_WORD_TASKS;
	const bool is_brief = park->depth == WGI_CHECK_MEMORY && (park->has_slept || has_tasks);
	const bool follows = is_brief && (park->flags & WGI_WAIT_FOLLOWS);
	int result = WGI_PENDING;

	if (!park->ending && !fails_fast &&
	    !wgi_word_prepare_sleep(&shared->word, word,
	                            is_brief && !follows ? 0 : wants(wait, *word)))
		return WORD_CHANGED;
	if (follows)
		wgi_park_tick_within(park, WGI_TICK);
	else if (is_brief || has_tasks)
		wgi_park_expect_deaths(park);
	if (!is_brief && has_tasks && finds_dead(wait, *word))
		result = reap(wait, is_first_pass);
	else if (is_first_pass && was_reaped_by_another(wait, &totals))
		result = CHECK_AGAIN;
	return result == WGI_PENDING && fails_fast ? failure : result;
}

int wgi_wait_step(struct wgi_park *park)
{
	struct wgi_wait *const wait = wgi_container(park, struct wgi_wait, park);
	const wgi_u64 *const field = &segment_of(wait)->shared->word;

	for (bool is_first_pass = true;;) {
		uint64_t word = atomic_load(field);
		const int result = check(wait, &word, is_first_pass);

		if (result == WGI_PENDING)
			return wgi_park_on(park, wgi_low_half(field), (uint32_t)word);
		if (result <= 0)
			return result;
		is_first_pass &= result == WORD_CHANGED;
	}
}

static WGI_SLOW_PATH int wait_slowly(wg_group *group, int64_t timeout, unsigned flags,
                                     uint64_t cleared)
{
	struct wgi_wait wait;
	int result = begin(&wait, group, timeout, flags, cleared);

	if (result == WGI_PENDING) {
		if (timeout > 0)
			wgi_word_spin(&group->handle.segment.shared->word, wait.joined,
			              &group->handle.wait_spins);
		result = wgi_park_run(&wait.park, wgi_wait_step);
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
