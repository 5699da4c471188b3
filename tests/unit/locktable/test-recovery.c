/* SPDX-License-Identifier: MIT */
/* A lock table, when its holders and waiters are killed or stopped. */
#include "table.h"

#include "segment/format-locks.h"

TABLE_TEST(death_marks_only_the_locks_held_and_until_a_repair, BACKENDS)
{
	make_table(8);
	actor *holder = process_after(lock_first);

	expect_ok(run(holder, lock_second));
	expect_ok(run(holder, unlock_second));
	kill_actor(holder);
	expect_ok(lock_second());
	expect_eq(lock_first(), WG_OWNER_DIED);
	expect_ok(unlock_first());
	expect_ok(unlock_second());
	expect_ok(reopen_table());
	expect_eq(try_index(FIRST_LOCK), WG_OWNER_DIED);
	expect_ok(wg_locks_consistent(table, FIRST_LOCK));
	expect_ok(unlock_first());
	expect_ok(lock_first());
}

static void close_in(actor *who)
{
	expect_ok(run(who, close_table));
}

static void expect_each_waiter_to_be_told(void (*end)(actor *who))
{
	make_table(8);
	actor *holder = process_after(lock_first);

	expect_ok(run(holder, lock_second));
	actor *first = start_waiter(lock_first);
	actor *second = start_waiter(lock_second);

	end(holder);
	expect_eq(result_of(first), WG_OWNER_DIED);
	expect_eq(result_of(second), WG_OWNER_DIED);
}

TABLE_TEST(waiters_on_each_lock_hear_of_a_kill, BACKENDS)
{
	expect_each_waiter_to_be_told(make_zombie);
}

TABLE_TEST(waiters_on_each_lock_hear_of_a_close, BACKENDS)
{
	expect_each_waiter_to_be_told(close_in);
}

TABLE_TEST(stopped_holder_keeps_its_lock_and_lengthens_no_timeout, BACKENDS)
{
	make_table(8);
	actor *holder = process_after(lock_first);

	stop(holder);
	expect_eq(wg_locks_lock(table, FIRST_LOCK, TICK + BRIEFLY, 0), -ETIMEDOUT);
	expect_ok(try_index(SECOND_LOCK));
	resume(holder);
	expect_ok(run(holder, unlock_first));
	expect_ok(try_index(FIRST_LOCK));
}

/* The waiter ahead is old enough for a hand-off when mishap() strikes it. */
static actor *pass_a_waiter(void (*mishap)(actor *who))
{
	expect_ok(lock_first());
	actor *ahead = start_waiter(lock_first);
	actor *behind = start_waiter(lock_first);

	sleep_for(BRIEFLY);
	mishap(ahead);
	expect_ok(unlock_first());
	expect_ok(result_of(behind));
	expect_ok(run(behind, unlock_first));
	return ahead;
}

TABLE_TEST(killed_waiter_neither_wedges_its_lock_nor_marks_it, BACKENDS)
{
	make_table(8);
	pass_a_waiter(kill_actor);
	expect_ok(lock_first());
}

static atomic_bool *finished;

static int keep_second_going_round(void)
{
	while (!*finished) {
		expect_ok(lock_second());
		sleep_for(2 * MS);
		expect_ok(unlock_second());
	}
	return 0;
}

TABLE_TEST(stopped_waiter_is_passed_over_while_another_lock_is_handed_round, BACKENDS)
{
	actor *rivals[2];

	make_table(8);
	finished = share(sizeof(*finished));
	expect_ok(lock_first());
	actor *late = start_waiter(lock_first);
	actor *behind = start_waiter(lock_first);

	for (int i = 0; i < LENGTH(rivals); i++)
		rivals[i] = block(new_process(), keep_second_going_round);
	sleep_for(BRIEFLY);
	stop(late);
	expect_ok(unlock_first());
	expect_ok(result_of(behind));
	*finished = true;
	for (int i = 0; i < LENGTH(rivals); i++)
		expect_ok(result_of(rivals[i]));
	resume(late);
	expect_ok(run(behind, unlock_first));
	expect_ok(result_of(late));
}

static uint32_t records_in_use(uint32_t locks)
{
	const size_t offset = wgi_prefix_size(locks) + offsetof(struct wgi_shared, lock.queue_top);
	const int file = open(FILE_OF(TABLE), O_RDONLY | O_CLOEXEC);
	uint32_t top = 0;

	expect_eq(pread(file, &top, sizeof(top), (off_t)offset), sizeof(top));
	close(file);
	return top;
}

TABLE_TEST(dead_waiters_record_is_reused_though_its_lock_is_never_released, ONCE)
{
	make_table(8);
	expect_ok(lock_first());
	expect_ok(lock_second());
	kill_actor(start_waiter(lock_first));
	/* Its lease ends by itself. */
	sleep_for(TICKS);
	actor *waiter = start_waiter(lock_second);

	expect_eq(records_in_use(8), 1);
	expect_ok(unlock_second());
	expect_ok(result_of(waiter));
}

static int unlock_but_die_before_waking(void)
{
	die_at_call(SYS_futex);
	return unlock_first();
}

TABLE_TEST(waiter_gets_the_lock_when_the_unlocker_dies_before_its_wake, ONCE)
{
	make_table(8);
	actor *holder = process_after(lock_first);
	actor *waiter = start_waiter(lock_first);

	begin(holder, unlock_but_die_before_waking);
	expect_ok(result_of(waiter));
	kill_actor(holder);
}

enum { MANY = 10000 };

static atomic_int *reports;

static int lock_every_other(void)
{
	for (uint32_t index = 0; index < 2 * MANY; index += 2)
		expect_ok(try_index(index));
	return 0;
}

static int repair_all(void)
{
	for (uint32_t index = 0; index < 2 * MANY; index++) {
		const int result = wg_locks_lock(table, index, WG_FOREVER, 0);

		expect(result >= 0);
		reports[index] += result == WG_OWNER_DIED;
		expect_ok(wg_locks_consistent(table, index));
		expect_ok(wg_locks_unlock(table, index));
	}
	return 0;
}

static void repair_beside_others(int worker)
{
	(void)worker;
	repair_all();
}

static int attach(void)
{
	return wg_locks_attach(table);
}

static int unlock_lock_0(void)
{
	return wg_locks_unlock(table, 0);
}

static pid_t pid_in_seat_0(void)
{
	const size_t offset = wgi_prefix_size(2 * MANY) + offsetof(struct wgi_shared, entries) +
	                      offsetof(struct wgi_entry, seat.pid);
	int32_t pid = 0;

	expect_eq(pread(descriptor_on(FILE_OF(TABLE)), &pid, sizeof(pid), (off_t)offset),
	          sizeof(pid));
	return pid;
}

TABLE_TEST(ten_thousand_locks_are_each_marked_once_after_their_seat_is_reused, BACKENDS)
{
	make_table(2 * MANY);
	reports = share(sizeof(*reports) * 2 * MANY);
	actor *tenant = process_after(lock_every_other);

	expect_eq(pid_in_seat_0(), pid_of(tenant));
	expect_eq(snapshot(TABLE)->holders[0]->count, MANY);
	kill_actor(tenant);
	for (int i = 0; i == 0 || pid_in_seat_0() != pid_of(tenant); i++) {
		expect(i < 100);
		tenant = process_after(attach);
	}
	expect_eq(run(tenant, unlock_lock_0), -EPERM);
	expect_eq(snapshot(TABLE)->holder_count, 0);
	expect(snapshot(TABLE)->owner_died);

	begin(tenant, repair_all);
	together(3, 1, repair_beside_others);
	expect_ok(result_of(tenant));
	for (int index = 0; index < 2 * MANY; index++)
		expect_eq(reports[index], index % 2 == 0);
	expect(!snapshot(TABLE)->owner_died);
}

enum { ACCOUNTS = 4 };

/* The two halves are equal whenever the account's lock is free and unmarked. */
static struct account {
	volatile long before, after;
	atomic_long visits;
} * accounts;

static void visit(uint32_t index)
{
	struct account *const account = &accounts[index];
	const int result = wg_locks_lock(table, index, PATIENCE, 0);

	if (result == WG_OWNER_DIED) {
		account->after = account->before;
		expect_ok(wg_locks_consistent(table, index));
	} else {
		expect_ok(result);
	}
	expect_eq(account->after, account->before);
	account->before++;
	account->visits++;
	account->after++;
	expect_ok(wg_locks_unlock(table, index));
}

static int visit_until_killed(void)
{
	for (uint64_t seed = (uint64_t)getpid();;)
		visit(random_below(&seed, ACCOUNTS));
	return 0;
}

TABLE_TEST(kills_at_random_moments_never_hide_a_half_made_change, BACKENDS)
{
	actor *workers[3] = {NULL};

	make_table(ACCOUNTS);
	accounts = share(ACCOUNTS * sizeof(*accounts));
	for (int i = 0; i < 24; i++) {
		actor **const worker = &workers[i % LENGTH(workers)];
		const long visits = accounts[0].visits;

		if (*worker)
			kill_actor(*worker);
		*worker = new_process();
		begin(*worker, visit_until_killed);
		eventually(accounts[0].visits > visits);
	}
	for (int i = 0; i < LENGTH(workers); i++)
		kill_actor(workers[i]);
	for (uint32_t index = 0; index < ACCOUNTS; index++)
		visit(index);
}
