/* SPDX-License-Identifier: MIT */
/* Creating an object under a name that nobody else has, as mktemp(1) does for a file. */
#ifndef WGCTL_UNIQUE_H
#define WGCTL_UNIQUE_H

#include <limits.h>

#include "objects/object.h"

enum { UNIQUE_SUFFIX_LENGTH = 8 };

/* The prefix must leave room. Opens a new object of the request's type, and returns as
 * object_open() does. */
int create_unique_object(struct object *object, const struct request *request, const char *prefix,
                         int64_t count, char name[PATH_MAX]);

#endif
