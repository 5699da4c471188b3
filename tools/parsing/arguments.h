/* SPDX-License-Identifier: MIT */
/* From a command line to a request. */
#ifndef WGCTL_ARGUMENTS_H
#define WGCTL_ARGUMENTS_H

#include "parsing/command.h"

/*
 * Returns 0, or complains and returns EXIT_ERROR. The request then has what could be read of it.
 * Reuses argv's array for the request's names.
 */
int parse_arguments(const struct command *commands, int argc, char **argv, struct request *request);

#endif
