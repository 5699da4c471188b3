/* SPDX-License-Identifier: MIT */
/* Many permits at once. */
#include "support/suite.h"

#include "wait/handle.h"

static struct wgi_shared *header(void)
{
	return ((struct wgi_handle *)sem)->segment.shared;
}

static int acquire_three(void)
{
	return wg_sem_acquire_many(sem, 3, WG_FOREVER, 0);
}

static int release_three(void)
{
	return wg_sem_release_many(sem, 3);
}

static void expect_all_or_none(int32_t total)
{
	expect_eq(wg_sem_acquire_many(sem, total, 0, 0), 0);
	expect_eq(snapshot(SEM)->holders[0]->count, total);
	expect_ok(wg_sem_release_many(sem, total - 2));
	expect_eq(wg_sem_release_many(sem, 3), -EPERM);
	expect_eq(wg_sem_acquire_many(sem, total - 1, BRIEFLY, 0), -ETIMEDOUT);
	expect_eq(snapshot(SEM)->count, total - 2);
	expect_ok(do_release());
	expect_ok(wg_sem_release_many(sem, 1));
	expect_eq(snapshot(SEM)->count, total);
}

TEST(any_number_is_taken_all_or_none_and_returned_in_parts, ONCE)
{
	make_sem(INT32_MAX);
	expect_all_or_none(INT32_MAX);
}

TEST(bad_numbers_change_nothing, ONCE)
{
	make_sem(3);
	for (int32_t permits = -1; permits <= 0; permits++) {
		expect_eq(wg_sem_acquire_many(sem, permits, 0, 0), -EINVAL);
		expect_eq(wg_sem_release_many(sem, permits), -EINVAL);
	}
	expect_eq(wg_sem_acquire_many(NULL, 1, 0, 0), -EINVAL);
	expect_eq(release_three(), -EPERM);
	expect_ok(acquire_three());
	expect_ok(wg_sem_post(sem, INT32_MAX - 2));
	expect_eq(release_three(), -EOVERFLOW);
	expect_eq(wg_sem_acquire_many(sem, INT32_MAX - 2, 0, 0), -EOVERFLOW);
	expect_eq(snapshot(SEM)->count, INT32_MAX - 2);
	expect_eq(snapshot(SEM)->holders[0]->count, 3);
}

TEST(all_come_back_at_a_death, BACKENDS)
{
	make_sem(4);
	actor *holder = process_after(acquire_three), *next = block(new_process(), acquire_three);

	expect_eq(snapshot(SEM)->count, 1);
	kill_actor(holder);
	expect_ok(result_of(next));
	expect_eq(snapshot(SEM)->count, 1);
}

static void borrow_again_and_again(int index)
{
	for (int i = 0; i < 2000; i++) {
		expect_ok(wg_sem_acquire_many(sem, 2 + index % 3, WG_FOREVER, 0));
		expect_ok(wg_sem_release_many(sem, 2 + index % 3));
	}
}

TEST(large_takers_cannot_deadlock, BACKENDS)
{
	make_sem(5);
	together(3, 2, borrow_again_and_again);
	expect_eq(snapshot(SEM)->count, 5);
}

/* A waiter that stalls for a tick is rightly passed. */
static bool gatherer_is_not_passed(void)
{
	expect_ok(wg_sem_acquire_many(sem, 2, 0, 0));

	const int64_t start = now();
	actor *large = block(new_process(), acquire_three);

	sleep_for(2 * MS);
	expect_ok(do_release());
	eventually(header()->first_starves == 3);

	const int tried = wg_sem_acquire(sem, 0, 0), waited = wg_sem_acquire(sem, BRIEFLY, 0);
	const bool is_undisturbed = now() - start < TICK / 2;

	expect_ok(wg_sem_release_many(sem, 1 + (tried == 0) + (waited == 0)));
	expect_ok(result_of(large));
	expect_ok(run(large, release_three));
	dismiss_actors();
	expect(!is_undisturbed || (tried == -ETIMEDOUT && waited == -ETIMEDOUT));
	return is_undisturbed;
}

TEST(small_takers_do_not_pass_a_large_one_even_as_tries, BACKENDS)
{
	make_sem(3);
	until_undisturbed(gatherer_is_not_passed());
}

static bool reserves_before_its_tick(void)
{
	const int64_t start = now();
	actor *large = block(new_process(), acquire_three);

	eventually(header()->first_starves == 3);

	const bool is_early = now() - start < TICK / 2;

	kill_actor(large);
	header()->first_starves = 0;
	return is_early;
}

TEST(gatherer_reserves_permits_although_nothing_wakes_it, ONCE)
{
	make_sem(2);
	until_undisturbed(reserves_before_its_tick());
}

TEST(killed_or_stopped_gatherer_holds_nobody_up, BACKENDS)
{
	make_sem(2);
	for (int kills = 0; kills < 2; kills++) {
		actor *large = block(new_process(), acquire_three);

		eventually(header()->first_starves == 3);
		(kills ? kill_actor : stop)(large);
		expect_ok(do_acquire());
		expect_ok(do_release());
	}
}

static int attach(void)
{
	return wg_sem_attach(sem);
}

/* Each move draws one stamp. */
TEST(beside_an_earlier_release_permits_move_one_at_a_time, ONCE)
{
	make_sem(10);
	actor *old = process_after(attach);

	header()->entries[0].transfer.owner = 0;
	expect_ok(acquire_three());
	expect_eq(header()->stamps, 3);
	expect_ok(release_three());
	expect_all_or_none(10);
	kill_actor(old);

	const uint32_t before = header()->stamps;

	expect_ok(acquire_three());
	expect_eq(header()->stamps, before + 1);
}
