/* SPDX-License-Identifier: MIT */
/* Ways for one process to wake others, behind one interface. */
#include "events.h"

#include <errno.h>

#include "process.h"
#include "sandbox.h"

/* A semaphore is armed by having no permit. */
static int already_armed(struct event *event)
{
	(void)event;
	return 0;
}

static void group_create(struct event *event)
{
	struct name name = numbered_name(event->number);

	discard(name.text);
	event->handle = open_group(name.text);
}

static void group_destroy(struct event *event)
{
	wg_close(event->handle);
}

static int group_arm(struct event *event)
{
	return wg_add(event->handle, 1);
}

static int group_fire(struct event *event, uint32_t waiters)
{
	(void)waiters;
	return wg_done(event->handle);
}

static int group_await(struct event *event)
{
	return wg_wait(event->handle);
}

const struct event_kind group_event = {group_create, group_destroy, group_arm, group_fire,
                                       group_await};

static void permits_create(struct event *event)
{
	struct name name = numbered_name(event->number);
	wg_sem *sem;

	discard(name.text);
	must(wg_sem_open(name.text, WG_CREATE, 0600, 0, &sem), "wg_sem_open");
	event->handle = sem;
}

static void permits_destroy(struct event *event)
{
	wg_sem_close(event->handle);
}

static int permits_fire(struct event *event, uint32_t waiters)
{
	return wg_sem_post(event->handle, (int32_t)waiters);
}

static int permits_await(struct event *event)
{
	return wg_sem_wait(event->handle, WG_FOREVER, 0);
}

const struct event_kind wg_sem_event = {permits_create, permits_destroy, already_armed,
                                        permits_fire, permits_await};

static void posix_create(struct event *event)
{
	semaphore_init(&event->semaphore);
}

static int posix_fire(struct event *event, uint32_t waiters)
{
	for (; waiters; waiters--)
		if (sem_post(&event->semaphore) < 0)
			return -errno;
	return 0;
}

static int posix_await(struct event *event)
{
	return sem_wait(&event->semaphore) < 0 ? -errno : 0;
}

const struct event_kind posix_event = {posix_create, NULL, already_armed, posix_fire, posix_await};

static void sysv_create(struct event *event)
{
	expect(sysv_value(event->number), 0, "permits left in a SysV semaphore");
}

static int sysv_fire(struct event *event, uint32_t waiters)
{
	return sysv_change(event->number, (int)waiters, 0);
}

static int sysv_await(struct event *event)
{
	return sysv_change(event->number, -1, 0);
}

const struct event_kind sysv_event = {sysv_create, NULL, already_armed, sysv_fire, sysv_await};

static void condvar_create(struct event *event)
{
	condvar_group_init(&event->condvar);
}

static int condvar_arm(struct event *event)
{
	return condvar_group_add(&event->condvar, 1);
}

static int condvar_fire(struct event *event, uint32_t waiters)
{
	(void)waiters;
	return condvar_group_add(&event->condvar, -1);
}

static int condvar_await(struct event *event)
{
	return condvar_group_wait(&event->condvar);
}

const struct event_kind condvar_event = {condvar_create, NULL, condvar_arm, condvar_fire,
                                         condvar_await};

static void spin_create(struct event *event)
{
	atomic_init(&event->flag, 0);
}

static int spin_arm(struct event *event)
{
	atomic_store_explicit(&event->flag, 0, memory_order_relaxed);
	return 0;
}

static int spin_fire(struct event *event, uint32_t waiters)
{
	(void)waiters;
	atomic_store_explicit(&event->flag, 1, memory_order_release);
	return 0;
}

static int spin_await(struct event *event)
{
	while (!atomic_load_explicit(&event->flag, memory_order_acquire))
		continue;
	return 0;
}

const struct event_kind spin_event = {spin_create, NULL, spin_arm, spin_fire, spin_await};
