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

TEST(dead_and_stopped_readers_at_the_gate_refuse_no_writer, BACKENDS)
{
	make_mutex();
	expect_ok(do_lock());
	stop(block(new_process(), do_rlock));
	kill_actor(block(new_process(), do_rlock));
	actor *living = block(new_process(), do_rlock);

	expect_ok(do_unlock());
	expect_ok(result_of(living));
	expect_ok(run(living, do_runlock));
	MAP_MUTEX(shared);

	/* They stay due, because a reader between two sleeps does not answer either. */
	expect_eq(shared->word & WGI_GATE_DUE, 2 * WGI_GATE_DUE_ONE);
	expect_ok(try_lock());
}

TEST(stopped_writer_that_waits_for_readers_has_its_lease_cut, BACKENDS)
{
	make_mutex();
	expect_ok(do_rlock());
	stop(block(new_process(), do_lock));

	MAP_MUTEX(shared);
	const int result = try_rlock();

	expect(result == 0 || (result == -ETIMEDOUT && shared->lock.lease <= now() + 10 * MS));
}

/* A try can cut the lease just before the writer sleeps. Returns false if it woke meanwhile. */
static bool tries_after_cut_lease(struct wgi_shared *shared, const actor *writer, int *result)
{
	int64_t lease = 0;

	eventually((lease = shared->lock.lease) > now() + TICK);
	await_sleep(writer);
	shared->lock.lease = now() - MS;
	*result = try_rlock();
	if (*result == 0)
		expect_ok(do_runlock());
	return now() < lease - TICK / 2;
}

TEST(sleeping_writer_keeps_its_place_though_its_lease_was_cut, ONCE)
{
	int result = 0;

	make_mutex();
	MAP_MUTEX(shared);

	expect_ok(do_rlock());
	actor *writer = block(new_process(), do_lock);

	until_undisturbed(tries_after_cut_lease(shared, writer, &result));
	expect_eq(result, -ETIMEDOUT);
	expect_ok(do_runlock());
	expect_ok(result_of(writer));
}
