/* SPDX-License-Identifier: MIT */
/* Creating an object under a name that nobody else has, as mktemp(1) does for a file. */
#ifndef WGCTL_UNIQUE_H
#define WGCTL_UNIQUE_H

#include "objects/object.h"

enum { UNIQUE_SUFFIX_LENGTH = 8, UNIQUE_PREFIX_MAX = WG_NAME_MAX - 1 - UNIQUE_SUFFIX_LENGTH };

/* Opens a new object of the request's type, and returns as object_open() does. */
int create_unique_object(struct object *object, const struct request *request, const char *prefix,
                         int64_t count, char name[WG_NAME_MAX + 1]);

#endif
