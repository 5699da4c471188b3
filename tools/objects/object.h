/* SPDX-License-Identifier: MIT */
/* A handle of any type, on the object that a request names. */
#ifndef WGCTL_OBJECT_H
#define WGCTL_OBJECT_H

#include "base/request.h"

/* At most one is set. */
struct object {
	wg_group *group;
	wg_mutex *mutex;
	wg_sem *sem;
	wg_locks *locks;
};

/* Applies --mode and --any-owner. After an error the object is empty, and harmless to close. */
int object_open(struct object *object, const struct request *request, enum wg_type type,
                unsigned flags, int64_t count);
void object_close(struct object *object);

/* Opens with WG_CREATE, and closes again. */
int object_create(const struct request *request, enum wg_type type, unsigned flags, int64_t count);

/* The one that is set, for the library's calls that take any type. */
void *object_handle(const struct object *object);

/* Fails for an empty object. */
int object_status(const struct object *object, wg_status **status);

#endif
