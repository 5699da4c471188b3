/* SPDX-License-Identifier: MIT */
/* The private ways to wait that the Python package needs. */
#include <waitgroup-private.h>

#include "support/suite.h"

static int cookies[3];

static void *next_success(int64_t timeout)
{
	void *cookie = NULL;
	int result = 0;

	wg_waitset_next(set, timeout, 0, &cookie, &result);
	expect_ok(result);
	return cookie;
}

TEST(handle_has_many_private_waits_for_its_group_which_are_withdrawn_by_cookie, BACKENDS)
{
	make_group(1);
	make_set();
	expect_ok(wgp_waitset_wait(set, group, 0, cookies));
	expect_ok(wgp_waitset_wait(set, group, 0, cookies + 1));
	expect_eq(wg_waitset_remove(set, group), -ENOENT);
	expect_ok(wg_waitset_withdraw(set, cookies));
	expect_ok(wg_done(group) | wg_add(group, 1));
	expect_ok(wgp_waitset_wait(set, group, 0, cookies + 2));
	expect(next_success(WG_FOREVER) == cookies + 1);
	expect(next_success(BRIEFLY) == NULL);
	expect_ok(wg_done(group));
	expect(next_success(WG_FOREVER) == cookies + 2);
}

static int refuse_third_sleep(void *sleeps)
{
	return ++*(int *)sleeps == 3 ? -ESRCH : 0;
}

TEST(caller_is_asked_before_each_sleep_and_can_end_the_wait, BACKENDS)
{
	int sleeps = 0;

	make_all();
	wgp_before_sleeping(mutex, refuse_third_sleep, &sleeps);
	expect_ok(do_lock());
	expect_eq(wg_mutex_timedlock(mutex, 0, 0), -ETIMEDOUT);
	expect_eq(sleeps, 0);
	expect_eq(do_lock(), -ESRCH);
	expect_eq(sleeps, 3);
	expect_ok(do_unlock());
	expect_ok(do_lock() | do_unlock());
}
