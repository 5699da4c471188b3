/* SPDX-License-Identifier: MIT */
/* The table of object types, and opening an object whose type is not known. */
#include "types.h"

#include <stdlib.h>

#include "group/group.h"
#include "locktable/locktable.h"

#include "rwmutex/mutex.h"
#include "segment/name.h"
#include "sem/sem.h"

static const struct wgi_type types[] = {
	[WG_TYPE_GROUP] = {wgi_group_describe, wgi_group_wake_all, WGI_WORD_WAITING},
	[WG_TYPE_MUTEX] = {wgi_mutex_describe, wgi_mutex_wake_all, WGI_GATE_WAITING},
	[WG_TYPE_SEM] = {wgi_sem_describe, wgi_sem_wake_all, WGI_SEM_SLEEPERS},
	[WG_TYPE_LOCKS] = {wgi_locks_describe, wgi_locks_wake_all, 0},
};

const struct wgi_type *wgi_type_of(const struct wgi_segment *segment)
{
	return &types[segment->type];
}

int wgi_open_any(struct wgi_segment *segment, const char *name, unsigned flags)
{
	const struct wgi_open_request request = {.flags = flags};
	char *path = NULL;
	int error = wgi_name_path(name, flags, &path);

	if (!error)
		error = wgi_segment_open(segment, path, &request);
	if (!error && wgi_is_gone(segment)) {
		error = wgi_removal_left_the_name(segment) ? -EBADMSG : -ENOENT;
		wgi_segment_close(segment);
	}
	free(path);
	return error;
}
