/* SPDX-License-Identifier: MIT */
/* Ways for one process to wake others, behind one interface. */
#ifndef BENCH_EVENTS_H
#define BENCH_EVENTS_H

#include <semaphore.h>
#include <stdatomic.h>

#include "objects.h"
#include "work.h"

/* Lives in shared memory. A handle in it is made before the processes fork. */
struct event {
	APART uint32_t number;
	void *handle;
	APART union {
		sem_t semaphore;
		struct condvar_group condvar;
		_Atomic int flag;
	};
};

/* An event is armed, then fired once for a known number of waiters. Results are 0 or -errno. */
struct event_kind {
	void (*create)(struct event *event);
	void (*destroy)(struct event *event); /* may be NULL */
	int (*arm)(struct event *event);
	int (*fire)(struct event *event, uint32_t waiters);
	int (*await)(struct event *event);
};

extern const struct event_kind group_event, wg_sem_event, posix_event, sysv_event, condvar_event,
	spin_event;

#endif
