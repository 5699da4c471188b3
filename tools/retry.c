/* SPDX-License-Identifier: MIT */
/* Opening a name again after losing a race with its removal or creation. */
#include "retry.h"

#include <errno.h>
#include <time.h>

#include "clock.h"

/* Attempts are a millisecond apart. A remover that is merely slow should not fail "lock -n". */
enum { ATTEMPTS_PAST_DEADLINE = 100, ATTEMPTS_MAX = 2000 };

struct retry retry_within(int64_t timeout_ns)
{
	return (struct retry){.deadline = deadline_after(timeout_ns)};
}

bool retry_if_removed(struct retry *retry, int *result)
{
	if (*result != -EIDRM)
		return false;
	if (retry->attempts >= ATTEMPTS_PAST_DEADLINE && time_until(retry->deadline) == 0) {
		*result = -ETIMEDOUT;
		return false;
	}
	if (retry->attempts >= ATTEMPTS_MAX) {
		*result = -EBUSY;
		return false;
	}
	if (retry->attempts++ > 0)
		nanosleep(&(struct timespec){.tv_nsec = MILLISECOND}, NULL);
	return true;
}
