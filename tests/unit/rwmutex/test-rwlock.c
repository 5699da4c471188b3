/* SPDX-License-Identifier: MIT */
/* Shared locking. */
#include "support/suite.h"

#include "segment/format.h"

static uint64_t first_holds(void)
{
	const int file = open(FILE_OF(MUTEX), O_RDONLY | O_CLOEXEC);
	uint64_t share = 0;

	expect_eq(pread(file, &share, sizeof(share),
	                offsetof(struct wgi_shared, entries[0].seat.holds)),
	          sizeof(share));
	close(file);
	return share;
}

/* Or a recoverer that read the first and was then stopped would drop the second. */
TEST(read_locks_of_a_seats_successive_owners_differ, ONCE)
{
	uint64_t holds[2];

	make_mutex();
	for (int i = 0; i < LENGTH(holds); i++) {
		expect_ok(do_rlock());
		holds[i] = first_holds();
		expect_eq(holds[i] & WGI_HOLDS_COUNT, 1);
		expect_ok(do_runlock());
		expect_ok(reopen_objects());
	}
	expect(holds[0] != holds[1]);
}

TEST(four_readers_are_inside_at_once_and_a_writer_waits_for_all, BACKENDS)
{
	actor *readers[4];

	make_mutex();
	for (int i = 0; i < LENGTH(readers); i++)
		readers[i] = process_after(do_rlock);
	expect_eq(snapshot(MUTEX)->holder_count, LENGTH(readers));
	expect_eq(try_lock(), -ETIMEDOUT);
	actor *writer = block(new_process(), do_lock);

	for (int i = 0; i < LENGTH(readers); i++) {
		await_sleep(writer);
		expect_ok(run(readers[i], do_runlock));
	}
	expect_ok(result_of(writer));
	expect_eq(try_rlock(), -ETIMEDOUT);
}

TEST(writer_releases_all_waiting_readers_together, BACKENDS)
{
	actor *readers[4];

	make_mutex();
	expect_ok(do_lock());
	for (int i = 0; i < LENGTH(readers); i++)
		readers[i] = block(new_process(), do_rlock);
	expect_ok(do_unlock());
	for (int i = 0; i < LENGTH(readers); i++)
		expect_ok(result_of(readers[i]));
}

TEST(threads_share_a_handles_read_locks, BACKENDS | THREADS)
{
	make_mutex();
	actor *other = new_thread();

	expect_ok(do_rlock());
	expect_ok(run(other, do_rlock));
	expect_eq(do_unlock(), -EPERM);
	block(other, do_lock);
	expect_ok(do_runlock());
	expect_eq(do_unlock(), -EPERM);
	expect_ok(do_runlock());
	expect_ok(result_of(other));
	expect_eq(do_runlock(), -EPERM);
	expect_ok(do_unlock());
}

TEST(forked_child_cannot_release_its_parents_read_lock, ONCE)
{
	make_mutex();
	expect_ok(do_rlock());
	actor *child = new_process();

	expect_eq(run(child, do_runlock), -EPERM);
	expect_ok(run(child, close_objects));
	expect_eq(run(new_process(), try_lock), -ETIMEDOUT);
}

TEST(read_lock_beyond_the_count_of_a_seat_is_refused, ONCE)
{
	const size_t count = offsetof(struct wgi_shared, entries[0].seat.holds) + LOW_HALF;

	make_mutex();
	expect_ok(do_rlock());
	patch_file(FILE_OF(MUTEX), count, WGI_HOLDS_COUNT / 2);
	expect_eq(do_rlock(), -EOVERFLOW);
	expect_eq(snapshot(MUTEX)->holders[0]->count, WGI_HOLDS_COUNT / 2);
}

TEST(dead_readers_lock_is_dropped_without_a_mark, BACKENDS)
{
	make_mutex();
	actor *dying = process_after(do_rlock);
	actor *living = process_after(do_rlock);

	expect_ok(run(dying, do_rlock));
	actor *writer = block(new_process(), do_lock);

	kill_actor(dying);
	await_sleep(writer);
	expect_ok(run(living, do_runlock));
	expect_ok(result_of(writer));
}

TEST(try_lock_sees_through_dead_and_closed_readers, BACKENDS)
{
	make_mutex();
	kill_actor(process_after(do_rlock));
	expect_ok(run(process_after(do_rlock), close_objects));
	expect_ok(try_lock());
}

TEST(stopped_reader_keeps_its_lock, BACKENDS)
{
	make_mutex();
	stop(process_after(do_rlock));
	expect_eq(wg_mutex_timedlock(mutex, TICKS, 0), -ETIMEDOUT);
	expect_ok(try_rlock());
}

TEST(waiting_readers_are_told_of_a_dead_writer, BACKENDS)
{
	make_mutex();
	actor *writer = process_after(do_lock);
	actor *first = block(new_process(), do_rlock);
	actor *second = block(new_process(), do_rlock);

	kill_actor(writer);
	expect_eq(result_of(first), WG_OWNER_DIED);
	expect_eq(result_of(second), WG_OWNER_DIED);
	expect_eq(try_rlock(), WG_OWNER_DIED);
}

/* This process reads, a writer waits for it, and a new reader waits unless the writer stalls. */
static actor *hold_back_a_reader(actor *writer)
{
	actor *reader = new_process();

	expect_ok(do_rlock());
	block(writer, do_lock);
	begin(reader, do_rlock);
	falls_asleep(reader);
	return reader;
}

TEST(writer_that_dies_waiting_for_readers_leaves_no_mark, BACKENDS)
{
	make_mutex();
	actor *writer = new_process();
	actor *reader = hold_back_a_reader(writer);

	kill_actor(writer);
	expect_ok(result_of(reader));
	expect_ok(run(reader, do_runlock));
	expect_ok(do_runlock());
	expect_ok(do_lock());
}

TEST(writer_that_stops_waiting_for_readers_loses_its_place, BACKENDS)
{
	make_mutex();
	actor *writer = new_process();
	actor *reader = hold_back_a_reader(writer);

	stop(writer);
	expect_ok(result_of(reader));
	expect_ok(do_runlock());
	resume(writer);
	await_sleep(writer);
	expect_ok(run(reader, do_runlock));
	expect_ok(result_of(writer));
}

TEST(stopped_draining_writer_does_not_enter_beside_its_successor, BACKENDS)
{
	make_mutex();
	expect_ok(do_rlock());
	actor *stalled = block(new_process(), do_lock);

	stop(stalled);
	expect_ok(do_runlock());
	expect_ok(wg_mutex_timedlock(mutex, PATIENCE, 0));
	resume(stalled);
	await_sleep(stalled);
	expect_ok(do_unlock());
	expect_ok(result_of(stalled));
}

static int lock_for_a_while(void)
{
	return wg_mutex_timedlock(mutex, TICKS / 5, 0);
}

TEST(writer_that_times_out_lets_readers_in, BACKENDS)
{
	make_mutex();
	expect_ok(do_rlock());
	actor *writer = new_process();
	actor *reader = new_process();

	begin(writer, lock_for_a_while);
	eventually(snapshot(MUTEX)->waiters == 1 || !is_busy(writer));
	expect_ok(run(reader, do_rlock));
	expect_eq(result_of(writer), -ETIMEDOUT);
	expect_ok(try_rlock());
}

TEST(dead_stopped_or_timed_out_readers_do_not_wedge_writers, BACKENDS)
{
	make_mutex();
	expect_ok(do_lock());
	actor *stopped = block(new_process(), do_rlock);

	stop(stopped);
	kill_actor(block(new_process(), do_rlock));
	expect_eq(wg_mutex_timedlock(mutex, BRIEFLY, WG_SHARED), -ETIMEDOUT);
	actor *writer = block(new_process(), do_lock);

	expect_ok(do_unlock());
	expect_ok(result_of(writer));
	resume(stopped);
	await_sleep(stopped);
	expect_ok(run(writer, do_unlock));
	expect_ok(result_of(stopped));
}

struct table {
	long left, right; /* plain memory, equal whenever no writer is inside */
	atomic_long writes;
};

static struct table *table;

static void read_and_write(int index)
{
	static const int64_t timeouts[] = {WG_FOREVER, WG_FOREVER, 0, MS / 20};
	uint64_t seed = (uint64_t)index;
	long writes = 0;

	for (int i = 0; i < 4000; i++) {
		const int64_t timeout = timeouts[random_below(&seed, LENGTH(timeouts))];
		const bool writing = random_below(&seed, 8) == 0;
		const int result = wg_mutex_timedlock(mutex, timeout, writing ? 0 : WG_SHARED);

		if (result == -ETIMEDOUT && timeout != WG_FOREVER)
			continue;
		expect_ok(result);
		const long seen = writing ? table->left++ : table->left;

		if (random_below(&seed, 200) == 0)
			sleep_for(MS / 2);
		expect_eq(writing ? table->right++ : table->right, seen);
		writes += writing;
		expect_ok(writing ? do_unlock() : do_runlock());
	}
	table->writes += writes;
}

static void expect_whole_writes(int processes, int threads)
{
	table = share(sizeof(*table));
	make_mutex();
	together(processes, threads, read_and_write);
	expect(table->writes > 0);
	expect_eq(table->left, table->writes);
	expect_ok(wg_mutex_timedlock(mutex, PATIENCE, 0));
}

TEST(processes_and_threads_never_see_half_a_write, BACKENDS)
{
	expect_whole_writes(4, 3);
}

TEST(threads_never_see_half_a_write, BACKENDS | THREADS)
{
	expect_whole_writes(0, 6);
}
