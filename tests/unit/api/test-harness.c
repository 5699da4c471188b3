/* SPDX-License-Identifier: MIT */
/* The tests cannot signal a process that they did not start. */
#include "support/suite.h"

/* Signal 0 does nothing, so this is harmless even if the helper is broken. */
TEST(signal_to_a_pid_below_2_is_refused, ONCE)
{
	for (pid_t pid = -1; pid < 2; pid++) {
		expect(signal_process(pid, 0) < 0 && errno == EINVAL);
		expect(signal_group(pid, 0) < 0 && errno == EINVAL);
	}
	expect_ok(signal_process(getpid(), 0));
	expect_ok(signal_group(getpgrp(), 0));
}

TEST(suite_leads_a_process_group_of_its_own, ONCE)
{
	const pid_t suite = getppid();

	expect_eq(getpgid(suite), suite);
}
