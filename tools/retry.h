/* SPDX-License-Identifier: MIT */
/* Opening a name again after losing a race with its removal or creation. */
#ifndef WGCTL_RETRY_H
#define WGCTL_RETRY_H

#include <stdbool.h>
#include <stdint.h>

struct retry {
	int64_t deadline;
	unsigned attempts;
};

struct retry retry_within(int64_t timeout_ns);

/*
 * Whether to go round again after *result, which is so for -EIDRM. If the remover has stopped
 * half-way, this gives up in the end and makes *result -ETIMEDOUT or -EBUSY.
 */
bool retry_if_removed(struct retry *retry, int *result);

#endif
