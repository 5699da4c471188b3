/* SPDX-License-Identifier: MIT */
/* A handle of any type, on the object that a request names. */
#include "objects/object.h"

int object_open(struct object *object, const struct request *request, enum wg_type type,
                unsigned flags, int64_t count)
{
	const char *name = request->names[0];
	mode_t mode = (mode_t)request->mode;

	*object = (struct object){0};
	flags |= name_flags(request);
	if (type == WG_TYPE_MUTEX)
		return wg_mutex_open(name, flags, mode, &object->mutex);
	if (type == WG_TYPE_SEM)
		return wg_sem_open(name, flags, mode, (int32_t)count, &object->sem);
	if (type == WG_TYPE_LOCKS)
		return wg_locks_open(name, flags, mode, (uint32_t)count, &object->locks);
	return wg_open(name, flags, mode, (int32_t)count, &object->group);
}

void object_close(struct object *object)
{
	wg_close(object->group);
	wg_mutex_close(object->mutex);
	wg_sem_close(object->sem);
	wg_locks_close(object->locks);
	*object = (struct object){0};
}

int object_create(const struct request *request, enum wg_type type, unsigned flags, int64_t count)
{
	struct object object;
	int result = object_open(&object, request, type, WG_CREATE | flags, count);

	object_close(&object);
	return result;
}

void *object_handle(const struct object *object)
{
	if (object->mutex)
		return object->mutex;
	if (object->sem)
		return object->sem;
	return object->locks ? (void *)object->locks : object->group;
}

int object_status(const struct object *object, wg_status **status)
{
	if (object->mutex)
		return wg_mutex_status(object->mutex, status);
	if (object->sem)
		return wg_sem_status(object->sem, status);
	if (object->locks)
		return wg_locks_status(object->locks, status);
	return wg_group_status(object->group, status);
}
