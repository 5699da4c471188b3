/* SPDX-License-Identifier: MIT */
/* each: a command for each item of a list. */
#ifndef WGCTL_EACH_H
#define WGCTL_EACH_H

#include "base/request.h"

/* Returns wgctl's exit status. */
int cmd_each(const struct request *request);

#endif
