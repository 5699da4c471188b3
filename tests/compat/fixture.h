/* SPDX-License-Identifier: MIT */
/* What each release put into its fixtures, and read-fixture.c finds there. */
#ifndef COMPAT_FIXTURE_H
#define COMPAT_FIXTURE_H

#define FIXTURE_LABEL "%s, naïvely, in process %ld" /* of a failure: what failed, and its pid */

enum {
	FIXTURE_GROUP_INITIAL = 3,
	FIXTURE_GROUP_COUNT = 70000, /* wider than 16 bits */
	FIXTURE_GROUP_LIMIT = 25,
	FIXTURE_FAIL_STATUS = 2,
	FIXTURE_LEAVE_STATUS = -3,
	FIXTURE_ORPHANS = 20, /* tasks of a dead owner; more than a fresh segment has room for */

	FIXTURE_READ_LOCKS = 2,

	FIXTURE_SEM_INITIAL = 5,
	FIXTURE_SEM_POSTED = 4,
	FIXTURE_SEM_HELD = 2,

	FIXTURE_TABLE_COUNT = 600, /* more than one page of locks */
	FIXTURE_TABLE_MARKED = 7,
	FIXTURE_TABLE_ABANDONED = 599,
};

#endif
