/* SPDX-License-Identifier: MIT */
/*
 * A group as a barrier. A phase is complete when every running task has arrived and the counter is
 * 0, with no failure.
 *
 * The problem. Tasks join, leave, time out and die during a phase, and earlier releases do that
 * knowing nothing of barriers. A count of arrivals could not be kept true. So a task that arrives
 * tags its own record, and then searches the table for one that has no such tag. If there is none,
 * one compare-and-swap of the barrier word completes the phase. It takes no lock.
 *
 * The word counts the phase's changes too, so that a search is void if anyone has come or gone
 * since it began:
 *
 *     arriving                        retreating                  completing
 *     counts a change, and so         removes its tag             reads the word
 *       learns the phase              counts a change, and so     finds every task tagged
 *     tags its record                   learns the phase          swaps it for the next phase
 *
 * All of these steps are seq_cst. An arrival that ends for any reason but the next phase retreats.
 * If the phase is still its own, no search can count it any more, and it fails. Otherwise it was
 * counted, and it succeeds whatever else has happened. So all agree on whether a phase completed.
 * No phase completes without a running task, so one bit of the phase is enough for a tag.
 *
 * A tag also holds the number of failures that had been cleared when it was made, and is void once
 * more have been. A clear therefore cannot revive the arrival of a task that has yet to hear of the
 * failure. A task may also die after it has arrived, so whoever is about to complete a phase probes
 * the owners.
 *
 * An arrival sleeps as a fail-fast wait does (wait.c), which finds the deaths. It has the end of
 * one task that it found missing wake everyone. If that task arrives instead, it does so for the
 * next. If every arrival probed every owner at once, they would take the processors from the tasks
 * that they wait for. So one that finds three before it leaves that to them until its tick.
 *
 *     killed                                  stopped
 *     before the phase is complete: a death,  before its tag: the phase waits for it
 *       which fails the others                after its tag: the others complete the phase, at a
 *     after it, before the wake: the others     tick at the latest
 *       find the next phase at a tick
 *
 * Crash scenarios: tests/crash/scenarios_barrier.c.
 */
#include "base/checkers.h"
#include "group/wait.h"
#include "group/word.h"

#define HIGH_HALF (~UINT64_C(0) << 32)

struct arrival {
	struct wgi_wait wait;
	uint32_t phase;
	uint64_t tag;
};

static struct wgi_segment *segment_of(const struct arrival *arrival)
{
	return &arrival->wait.group->handle.segment;
}

/* Returns the phase. */
static uint32_t count_change(struct wgi_shared *shared)
{
	return (uint32_t)atomic_fetch_add(&shared->barrier, WGI_BARRIER_CHANGE);
}

static void set_tag(const struct wgi_task *task, uint64_t tag)
{
	wgi_u64 *const field = &task->group->handle.segment.shared->entries[task->index].task.pid;

	atomic_store(field, wgi_task_pid_field(task->owner, (pid_t)atomic_load(field)) ^ tag);
}

static bool has_arrived(const struct arrival *arrival, uint32_t index)
{
	const struct wgi_task_record *const task =
		&segment_of(arrival)->shared->entries[index].task;
	const uint64_t untagged = wgi_task_pid_field(atomic_load(&task->owner), 0);

	return ((atomic_load(&task->pid) ^ untagged) & HIGH_HALF) == arrival->tag;
}

/* Returns the first running task that has not arrived in our phase, or WGI_NO_TASK. */
static uint32_t find_missing(const struct arrival *arrival)
{
	uint32_t index = wgi_table_next(segment_of(arrival), 0);

	while (index != WGI_NO_TASK && has_arrived(arrival, index))
		index = wgi_table_next(segment_of(arrival), index + 1);
	return index;
}

static bool has_enough_watchers(const struct arrival *arrival)
{
	uint32_t arrived = 0;

	for (uint32_t index = wgi_table_next(segment_of(arrival), 0);
	     index != WGI_NO_TASK && arrived < WGI_QUEUE_FRONT;
	     index = wgi_table_next(segment_of(arrival), index + 1))
		arrived += has_arrived(arrival, index);
	return arrived == WGI_QUEUE_FRONT;
}

/* Has the task's end wake the waiters. The caller must check afterwards that it has not ended. */
static void await_task(struct wgi_shared *shared, uint32_t index)
{
	if (!atomic_load(&shared->entries[index].task.watched))
		atomic_store(&shared->entries[index].task.watched, true);
}

static bool all_live(const struct arrival *arrival)
{
	struct wgi_segment *const segment = segment_of(arrival);
	uint64_t probed = arrival->wait.group->handle.seat.owner;

	for (uint32_t index = wgi_table_next(segment, 0); index != WGI_NO_TASK;
	     index = wgi_table_next(segment, index + 1)) {
		const uint64_t owner = wgi_table_owner(segment, index);

		if (owner != probed && wgi_owner_is_dead(segment, owner))
			return false;
		probed = owner;
	}
	return true;
}

static bool is_over(const struct arrival *arrival, uint64_t barrier)
{
	return (uint32_t)barrier != arrival->phase;
}

/* Returns whether the phase has completed. If it has not, something will end the coming sleep. */
static bool try_to_complete(struct arrival *arrival)
{
	struct wgi_shared *const shared = segment_of(arrival)->shared;
	uint64_t barrier = atomic_load(&shared->barrier);

	while (!is_over(arrival, barrier)) {
		const uint64_t step = atomic_load(&shared->journal.step);
		const uint32_t missing = find_missing(arrival);

		if (missing != WGI_NO_TASK)
			await_task(shared, missing);

		/* After the tags, since a task may add to the counter and then arrive. */
		const uint64_t word = atomic_load(&shared->word);
		const bool is_ready = missing == WGI_NO_TASK && wgi_word_count(word) == 0;
		const bool has_dead = is_ready && !all_live(arrival);
		const bool has_failed =
			is_ready && wgi_totals_now(shared).failed != arrival->wait.cleared;

		/* The next check finds the dead, or the table at rest. */
		if (has_dead || (step & WGI_STEP_STATE) != WGI_STEP_IDLE ||
		    atomic_load(&shared->journal.step) != step) {
			wgi_park_limit(&arrival->wait.park, has_dead ? 0 : wgi_now() + WGI_POLL);
			return false;
		}
		/* The counter may have risen since the wait chose what to be woken for. */
		if (missing == WGI_NO_TASK && !is_ready && !(word & WGI_WORD_WANT_ZERO))
			wgi_park_limit(&arrival->wait.park, wgi_now() + WGI_POLL);
		if (!is_ready || has_failed)
			return is_over(arrival, atomic_load(&shared->barrier));
		if (wgi_cas(&shared->barrier, &barrier, (uint32_t)(arrival->phase + 1))) {
			if (wgi_word_notify(&shared->word))
				wgi_word_wake(&shared->word);
			return true;
		}
	}
	return true;
}

/* The wait reads the word that we may sleep on, so the search comes after it. */
static int step(struct wgi_park *park)
{
	struct arrival *const arrival = wgi_container(park, struct arrival, wait.park);

	if (is_over(arrival, atomic_load(&segment_of(arrival)->shared->barrier)))
		return 0;

	const int result = wgi_wait_step(park);

	if ((result == WGI_PENDING || result == -ETIMEDOUT) && try_to_complete(arrival))
		return 0;
	/* A round cannot end while our task runs, unless the table is spoiled. */
	return result == 0 ? -EBADMSG : result;
}

static int arrive(const struct wgi_task *task, int64_t timeout, unsigned flags)
{
	struct wgi_handle *const handle = &task->group->handle;
	struct wgi_shared *const shared = handle->segment.shared;
	struct arrival arrival;
	int result = wgi_wait_begin(&arrival.wait, task->group, timeout,
	                            flags | WG_FAIL_FAST | WGI_WAIT_FOR_COUNTER);

	if (result != WGI_PENDING)
		return result == 0 ? -EBADMSG : result;
	wgi_note_release(handle->segment.inode, 0);
	arrival.phase = count_change(shared);
	arrival.tag = WGI_ARRIVAL(arrival.wait.cleared, arrival.phase);
	if (has_enough_watchers(&arrival))
		arrival.wait.park.flags |= WGI_WAIT_FOLLOWS;
	set_tag(task, arrival.tag);
	if (try_to_complete(&arrival))
		return 0;
	if (timeout > 0)
		wgi_word_spin(&shared->word, arrival.wait.joined, &handle->wait_spins);
	result = wgi_park_run(&arrival.wait.park, step);
	if (result == 0)
		return 0;
	set_tag(task, 0);
	return is_over(&arrival, count_change(shared)) ? 0 : result;
}

/*
 * A leave reads `arriving` with the table locked, and we have set it. So a leave that has missed it
 * holds that lock still, or is over. Like a join, this allows it a tick however short the timeout.
 */
static bool outwait_leaves(const struct wgi_handle *handle, int64_t timeout)
{
	const wgi_u64 *const lock = &handle->segment.shared->lock.word;

	for (int64_t since = 0; wgi_lock_holder(atomic_load(lock)) == handle->seat.owner;) {
		since = since ? since : wgi_now();
		if (wgi_now() - since > wgi_max(timeout, WGI_TICK))
			return false;
		wgi_sleep(WGI_MOMENT);
	}
	return true;
}

int wg_arrive(wg_task *task, int64_t timeout_ns, unsigned flags)
{
	if (!task || timeout_ns < 0 || (flags & ~WG_INTERRUPTIBLE))
		return -EINVAL;

	struct wgi_task *const own = wgi_task_of(task);
	struct wgi_handle *const handle = &own->group->handle;
	int result = -EPERM;

	if (!wgi_seat_is_taken(&handle->seat) || task != wgi_task_pointer(own))
		return -EPERM;
	if (wgi_process_is(atomic_exchange(&own->arriving, wgi_process_id())))
		return -EALREADY;
	if (!outwait_leaves(handle, timeout_ns))
		result = -ETIMEDOUT;
	else if (task == wgi_task_pointer(own) && own->owner == handle->seat.owner)
		result = arrive(own, timeout_ns, flags);
	wgi_note_acquire(handle->segment.inode, 0);
	atomic_store(&own->arriving, 0);
	return result;
}
