/* SPDX-License-Identifier: MIT */
/* Stopping and killing a process while its waitset is at work harms nobody else, nor itself. */
#include "support/suite.h"

static int wait_through_a_set(void)
{
	int report;

	make_set();
	expect_ok(wg_waitset_add(set, group, WG_FAIL_FAST, NULL));
	expect_ok(wg_waitset_next(set, WG_FOREVER, 0, NULL, &report));
	return report;
}

/* A set's threads do the recovery themselves, so these signals can land inside it. */
TEST(set_that_is_stopped_or_killed_around_a_death_counts_it_once, BACKENDS)
{
	uint64_t seed = 1;

	for (int round = 0; round < 20; round++) {
		make_group(0);
		actor *owner = process_after(do_join);
		actor *victim = block(new_process(), wait_through_a_set);

		/* Some deaths are found by polling, and the rest by the watcher if there is one. */
		if (round % 4 >= 2)
			expect_eq(wg_timedwait(group, 4 * BRIEFLY, 0), -ETIMEDOUT);
		eventually(count_threads(pid_of(victim)) > 1);
		expect_ok(signal_process(pid_of(owner), SIGKILL));
		sleep_for(random_below(&seed, MS));
		stop(victim);
		expect_eq(do_wait_fail_fast(), -EOWNERDEAD);
		if (round % 2 == 0) {
			kill_actor(victim);
		} else {
			resume(victim);
			expect_eq(result_of(victim), -EOWNERDEAD);
		}
		expect_eq(do_wait(), -EOWNERDEAD);
		expect_eq(snapshot(GROUP)->failed, 1);
		expect_eq(await_end(owner), 128 + SIGKILL);
		dismiss_actors();
		close_objects();
		expect_ok(wg_unlink(GROUP));
	}
}
