/* SPDX-License-Identifier: MIT */
/* From a command line to a request. */
#ifndef WGCTL_ARGUMENTS_H
#define WGCTL_ARGUMENTS_H

#include "wgctl.h"

/* Returns 0, or complains and returns EXIT_ERROR. Reuses argv's array for the request's names. */
int parse_arguments(int argc, char **argv, struct request *request);

#endif
