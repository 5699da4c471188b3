/* SPDX-License-Identifier: MIT */
/* Refusing a command that would run its items as code, or that would not get them. */
#ifndef WGCTL_SCRIPTS_H
#define WGCTL_SCRIPTS_H

#include "each/pattern.h"

/* Returns 0, or complains and returns EXIT_ERROR. */
int check_command(const struct pattern *pattern);

#endif
