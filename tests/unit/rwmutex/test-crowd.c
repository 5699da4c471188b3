/* SPDX-License-Identifier: MIT */
/* Long queues, and locks that have had many users. */
#include "mapped.h"

enum { LONG_QUEUE = 22, PAST_READERS = 600, LOCKS_TO_FORGET = 64 };

static int lock_and_unlock(void)
{
	const int result = do_lock();

	expect_ok(do_unlock());
	return result;
}

static int rlock_and_runlock(void)
{
	const int result = do_rlock();

	expect_ok(do_runlock());
	return result;
}

static void queue_up(actor **line, int count, step_fn *step)
{
	for (int i = 0; i < count; i++)
		line[i] = block(new_process(), step);
}

static void expect_results(actor *const *line, int count, int result)
{
	for (int i = 0; i < count; i++)
		expect_eq(result_of(line[i]), result);
}

TEST(long_queue_is_served_and_then_trimmed, BACKENDS)
{
	actor *line[LONG_QUEUE];

	make_mutex();
	MAP_MUTEX(shared);
	actor *holder = process_after(do_lock);

	queue_up(line, LONG_QUEUE, lock_and_unlock);
	kill_actor(holder);
	expect_results(line, LONG_QUEUE, WG_OWNER_DIED);
	expect(shared->lock.queue_top <= WGI_ENTRIES_FRESH);
}

static const wgi_u32 *frozen_futex;

static int sleep_in_its_place(void)
{
	enum { FUTEX_OP_WAIT = 0 };

	for (;;)
		syscall(SYS_futex, frozen_futex, FUTEX_OP_WAIT, *frozen_futex, NULL);
	return 0;
}

/* The freezer of cgroup v1 leaves a sleeper on its futex, so a stand-in sleeps there. */
TEST(frozen_waiter_that_seems_to_answer_is_passed, ONCE)
{
	actor *line[2];

	make_mutex();
	MAP_MUTEX(shared);
	actor *holder = process_after(do_lock);

	queue_up(line, LENGTH(line), lock_and_unlock);
	stop(line[0]);
	frozen_futex = &shared->entries[0].waiter.state;
	actor *stand_in = block(new_process(), sleep_in_its_place);

	kill_actor(holder);
	expect_eq(result_of(line[1]), WG_OWNER_DIED);
	kill_actor(stand_in);
}

TEST(queue_is_not_trimmed_once_the_first_release_has_a_seat, ONCE)
{
	actor *line[LONG_QUEUE];

	make_mutex();
	MAP_MUTEX(shared);

	expect_ok(do_lock());
	queue_up(line, LONG_QUEUE, lock_and_unlock);
	eventually(snapshot(MUTEX)->waiters == LONG_QUEUE);
	shared->serials++; /* This is how release 0.1 draws a serial. */
	expect_ok(do_unlock());
	expect_results(line, LONG_QUEUE, 0);
	expect_eq(shared->lock.queue_top, LONG_QUEUE);
}

static actor *queued(step_fn *step)
{
	const uint32_t waiters = snapshot(MUTEX)->waiters;
	actor *who = block(new_process(), step);

	eventually(snapshot(MUTEX)->waiters > waiters);
	await_sleep(who);
	return who;
}

/* The last waiter is stopped too, so that only a wake can change its record. */
TEST(reader_that_passes_a_stopped_writer_wakes_the_waiter_behind, BACKENDS)
{
	make_mutex();
	MAP_MUTEX(shared);
	struct wgi_waiter_record *const last = &shared->entries[2].waiter;

	expect_ok(do_lock());
	actor *writer = queued(do_lock);
	actor *reader = queued(do_rlock);
	actor *behind = queued(do_lock);

	sleep_for(BRIEFLY);
	stop(behind);
	last->state = WGI_WAITER_ASLEEP;
	last->runs_by = (uint32_t)((now() + 5 * TICK) / 1000);
	stop(writer);
	expect_ok(do_unlock());
	expect_ok(result_of(reader));
	expect(last->state != WGI_WAITER_ASLEEP);
}

/* The first waiter is out of the kernel and never runs, like one that the scheduler stalls. */
static struct wgi_waiter_record *stall_first_waiter(struct wgi_shared *shared)
{
	struct wgi_waiter_record *const first = &shared->entries[0].waiter;

	expect_ok(rlock_and_runlock());
	expect_ok(do_lock());
	stop(queued(do_lock));
	sleep_for(BRIEFLY);
	first->state = WGI_WAITER_AWAKE;
	/* Its own lease may have ended since the stop, and a release would then pass it. */
	first->runs_by = (uint32_t)((now() + 5 * TICK) / 1000);
	return first;
}

TEST(new_reader_waits_out_a_hand_off_but_a_try_passes_it, ONCE)
{
	make_mutex();
	MAP_MUTEX(shared);
	stall_first_waiter(shared);

	expect_ok(do_unlock());
	expect_ok(wg_mutex_timedlock(mutex, 0, WG_SHARED));
	expect_ok(do_runlock());
	expect(shared->lock.word & WGI_LOCK_HANDOFF);
	expect_ok(rlock_and_runlock());
	expect(!(shared->lock.word & WGI_LOCK_HANDOFF));
}

TEST(readers_stop_passing_a_waiter_that_has_waited_too_long, ONCE)
{
	enum { MOST_PASSES = 16 };

	make_mutex();
	MAP_MUTEX(shared);
	const struct wgi_waiter_record *const first = stall_first_waiter(shared);

	/* This is what a release leaves when the first waiter is still young. */
	shared->lock.word = WGI_LOCK_READERS | WGI_LOCK_QUEUED | WGI_LOCK_WOKEN;
	for (int i = 0; i < MOST_PASSES; i++)
		expect_ok(rlock_and_runlock());
	/* It was given a hand-off, and lost that when the lease ended. */
	expect_eq(first->state, WGI_WAITER_NOTIFIED);
	expect((int32_t)((uint32_t)(now() / 1000) - first->runs_by) >= 10 * MS / 1000);
}

TEST(snapshot_lists_the_live_waiters_in_order, ONCE)
{
	actor *line[4];

	make_mutex();
	expect_ok(do_lock());
	queue_up(line, LENGTH(line), do_lock);
	kill_actor(line[0]);
	stop(line[2]);
	line[0] = block(new_process(), do_lock);

	const wg_status *const status = snapshot(MUTEX);

	expect_eq(status->waiters, LENGTH(line));
	expect_eq(status->waiting_count, LENGTH(line));
	for (int i = 0; i < LENGTH(line); i++)
		expect_eq(status->waiting[i], pid_of(line[(i + 1) % LENGTH(line)]));
}

TEST(readers_in_the_queue_get_in_together, BACKENDS)
{
	actor *line[LONG_QUEUE];

	make_mutex();
	actor *writer = process_after(do_lock);

	queue_up(line, LONG_QUEUE, do_rlock);
	expect_eq(snapshot(MUTEX)->waiting_count, LONG_QUEUE);
	kill_actor(writer);
	expect_results(line, LONG_QUEUE, WG_OWNER_DIED);
	expect_eq(snapshot(MUTEX)->holder_count, LONG_QUEUE);
}

TEST(readers_and_writers_in_one_queue_recover_from_a_dead_holder, BACKENDS)
{
	actor *writers[2];
	actor *readers[2];

	make_mutex();
	actor *holder = process_after(do_lock);

	kill_actor(block(new_process(), do_lock));
	queue_up(writers, LENGTH(writers), lock_and_unlock);
	queue_up(readers, LENGTH(readers), rlock_and_runlock);
	kill_actor(holder);
	expect_results(readers, LENGTH(readers), WG_OWNER_DIED);
	expect_results(writers, LENGTH(writers), WG_OWNER_DIED);
}

/* The records of sleepers that were killed long ago, which no wake has come to yet. */
TEST(try_does_not_go_through_thousands_of_dead_waiters, ONCE)
{
	make_mutex();
	kill_actor(process_after(do_lock));
	expect_ok(truncate(FILE_OF(MUTEX), WGI_SIZE_FOR(WGI_ENTRIES_MAX)));
	MAP_MUTEX(shared);

	shared->capacity = shared->lock.queue_top = WGI_ENTRIES_MAX;
	for (uint32_t i = 0; i < WGI_ENTRIES_MAX; i++)
		shared->entries[i].waiter = (struct wgi_waiter_record){
			.owner = shared->entries[0].seat.owner,
			.ticket = i + 1,
			.state = WGI_WAITER_ASLEEP,
			.runs_by = (uint32_t)((now() - SECOND) / 1000),
		};
	expect_eq(try_lock(), WG_OWNER_DIED);
	expect_eq(shared->entries[WGI_ENTRIES_MAX - 1].waiter.state, WGI_WAITER_ASLEEP);
}

/* A writer that takes 50 ms to go on may be passed. */
static bool writer_keeps_its_turn(struct wgi_shared *shared)
{
	expect_ok(rlock_and_runlock());
	expect_ok(do_lock());
	actor *first = queued(do_lock), *second = queued(do_lock);
	const int64_t start = now();

	shared->lock.lease = start - SECOND;
	expect_ok(do_unlock());
	eventually(!is_busy(first) || !is_busy(second));

	const bool in_order = is_busy(second), undisturbed = now() - start < 10 * MS;

	expect(in_order || !undisturbed);
	expect_ok(result_of(in_order ? first : second));
	expect_ok(run(in_order ? first : second, do_unlock));
	expect_ok(result_of(in_order ? second : first));
	expect_ok(run(in_order ? second : first, do_unlock));
	dismiss_actors();
	return undisturbed;
}

TEST(writer_is_not_revoked_by_an_earlier_writers_lease, ONCE)
{
	make_mutex();
	MAP_MUTEX(shared);

	/* On one core, the waiter that the first wakes tends to run before the first goes on. */
	pin_to_core(0);
	for (int i = 0; i < 20; i++)
		until_undisturbed(writer_keeps_its_turn(shared));
}

static void forget_readers(const struct wgi_shared *shared)
{
	for (int i = 0; i < LOCKS_TO_FORGET; i++)
		expect_ok(lock_and_unlock());
	expect_eq(shared->lock.word, 0);
	expect_eq(shared->lock.reader_map, 0);
}

TEST(writers_forget_past_readers_but_find_each_that_returns, ONCE)
{
	static wg_mutex *readers[PAST_READERS];

	make_mutex();
	MAP_MUTEX(shared);

	for (int i = 0; i < PAST_READERS; i++) {
		expect_ok(wg_mutex_open(MUTEX, 0, 0, &readers[i]));
		expect_ok(wg_mutex_rlock(readers[i]));
		expect_ok(wg_mutex_runlock(readers[i]));
	}
	forget_readers(shared);
	for (int i = 0; i < PAST_READERS; i++) {
		expect_ok(wg_mutex_rlock(readers[i]));
		expect_eq(__builtin_popcountll(shared->lock.reader_map), 1);
		expect_eq(try_lock(), -ETIMEDOUT);
		expect_ok(wg_mutex_runlock(readers[i]));
		forget_readers(shared);
	}
	for (int i = 0; i < PAST_READERS; i++)
		wg_mutex_close(readers[i]);
}

TEST(forked_child_registers_its_own_seat, ONCE)
{
	make_mutex();
	expect_ok(do_rlock());
	expect_ok(do_runlock());
	for (int i = 0; i < 8; i++)
		process_after(lock_and_unlock);
	process_after(do_rlock);
	expect_eq(try_lock(), -ETIMEDOUT);
}

TEST(map_that_a_killed_writer_was_clearing_is_not_trusted, ONCE)
{
	make_mutex();
	MAP_MUTEX(shared);

	for (int i = 0; i < 8; i++)
		process_after(lock_and_unlock);
	process_after(do_rlock);
	shared->lock.map_version |= 1;
	shared->lock.reader_map = 0;
	expect_eq(try_lock(), -ETIMEDOUT);
}
