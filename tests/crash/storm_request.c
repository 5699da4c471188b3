/* SPDX-License-Identifier: MIT */
/* The storm's requests, which stand in for blocking calls. */
#include <errno.h>

#include "storm.h"

wg_waitset *request_set(void)
{
	static wg_waitset *set;

	REQUIRE(set || wg_waitset_new(&set) == 0);
	return set;
}

int await_request(int result, int64_t timeout)
{
	REQUIRE(result == 0);
	/* It may have been granted by the time that it is withdrawn. */
	if (random_below(16) == 0 && timeout != WG_FOREVER)
		dawdle();
	else if (wg_waitset_next(request_set(), timeout, 0, NULL, &result) == 0)
		return result;
	REQUIRE(wg_waitset_withdraw(request_set(), NULL) == 0);
	REQUIRE(wg_waitset_next(request_set(), 0, 0, NULL, NULL) == -ETIMEDOUT);
	return -ETIMEDOUT;
}
