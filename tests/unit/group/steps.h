/* SPDX-License-Identifier: MIT */
/* Steps and fixtures that several of the group's suites share. */
#ifndef TEST_GROUP_STEPS_H
#define TEST_GROUP_STEPS_H

#include "support/suite.h"

#include "wait/handle.h"

#include <waitgroup-private.h>

static inline int do_cancel(void)
{
	return wg_cancel(group, "operator");
}

static inline int await_cancel(void)
{
	return wg_wait_for_cancel(group, WG_FOREVER, 0);
}

static inline int await_failure(void)
{
	return wg_wait_for_cancel(group, WG_FOREVER, WG_FAIL_FAST);
}

static inline int wait_on_cancel(void)
{
	return wg_timedwait(group, WG_FOREVER, WG_ON_CANCEL);
}

/* The group's header, for a test that plays a killed process or one of release 0.1. */
static inline struct wgi_shared *header(void)
{
	return ((struct wgi_handle *)group)->segment.shared;
}

static inline void expect_reason(size_t index, enum wg_reason reason)
{
	const wg_status *const seen = snapshot(GROUP);

	expect(index < seen->failure_count);
	expect_eq(seen->failures[index]->reason, reason);
}

#endif
