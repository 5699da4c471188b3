/* SPDX-License-Identifier: MIT */
/* What every part of wgctl uses: its exit statuses, its standard streams, and LENGTH(). */
#ifndef WGCTL_COMMON_H
#define WGCTL_COMMON_H

#include "base/standard.h"

#define LENGTH(array) (sizeof(array) / sizeof((array)[0]))

enum exit_status {
	EXIT_TASK_FAILED = 1,
	EXIT_TIMED_OUT = 124,
	EXIT_ERROR = 125,
	EXIT_CANNOT_RUN = 126,
	EXIT_NOT_FOUND = 127,
	EXIT_SIGNAL_BASE = 128,
};

#endif
