/* SPDX-License-Identifier: MIT */
/* A try-lock fails only for someone who holds the lock or is really waiting for it. */
#include "mapped.h"

enum { TRIES = 50000 };

static atomic_int *readers_done;

static void try_beside_a_reader(int index)
{
	if (index < 2) {
		while (*readers_done < 2)
			expect_eq(try_lock(), -ETIMEDOUT);
		return;
	}
	for (int i = 0; i < TRIES; i++) {
		expect_ok(try_rlock());
		expect_ok(do_runlock());
	}
	++*readers_done;
}

TEST(writers_that_try_in_vain_never_turn_a_reader_away, ONCE)
{
	readers_done = share(sizeof(*readers_done));
	make_mutex();
	expect_ok(do_rlock());
	together(4, 1, try_beside_a_reader);
}

/* A writer as it is during its last check for readers. */
static actor *entering_writer(void)
{
	make_mutex();
	actor *writer = process_after(do_lock);
	MAP_MUTEX(shared);

	shared->lock.word |= WGI_LOCK_READERS | WGI_LOCK_ENTERING;
	return writer;
}

TEST(writer_stopped_at_its_last_check_refuses_no_reader, ONCE)
{
	stop(entering_writer());
	expect_ok(try_rlock());
}

TEST(writer_stopped_at_its_last_check_refuses_no_writer, ONCE)
{
	stop(entering_writer());
	expect_ok(try_lock());
}

TEST(writer_killed_at_its_last_check_leaves_no_mark, ONCE)
{
	kill_actor(entering_writer());
	expect_eq(snapshot(MUTEX)->owner_died, 0);
	expect_ok(try_lock());
}

TEST(dead_and_stopped_readers_in_the_queue_refuse_no_writer, BACKENDS)
{
	make_mutex();
	expect_ok(do_lock());
	stop(block(new_process(), do_rlock));
	kill_actor(block(new_process(), do_rlock));
	actor *living = block(new_process(), do_rlock);

	expect_ok(do_unlock());
	expect_ok(result_of(living));
	expect_ok(run(living, do_runlock));
	expect_ok(try_lock());
}

TEST(stopped_writer_that_waits_for_readers_holds_others_back_only_for_its_lease, BACKENDS)
{
	make_mutex();
	MAP_MUTEX(shared);

	expect_ok(do_rlock());
	actor *writer = block(new_process(), do_lock);

	eventually(shared->lock.lease != 0);
	stop(writer);

	const int64_t lease = shared->lock.lease;

	expect(lease <= now() + 2 * TICK);
	eventually(now() > lease);
	expect_ok(try_rlock());
}
