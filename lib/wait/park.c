/* SPDX-License-Identifier: MIT */
/*
 * Sleeping. A waiter must wake when its futex changes, when an owner in its way dies, when the
 * object is removed, and at its deadline. Only the last of these is certain to wake it: a waker can
 * be killed between its store and its wake, and a dead owner stores nothing.
 *
 * So no sleep lasts beyond the next tick, and the check after a tick asks the kernel about the
 * owners. The tick alone is correct. The watcher only makes it prompt: it finds a death, marks the
 * owner's seat, and alerts the parks that listen. How hard a check tries depends on the last wake:
 *
 *     a wake or a new value    WGI_CHECK_MEMORY, and the next sleep lasts at most 1 ms
 *     an alert or a limit      WGI_CHECK_ONE
 *     a tick, or the deadline  WGI_CHECK_ALL, as is the first sleep of a wait that runs out
 *
 * An alert cannot change the futex, which belongs to the object, so the kernel's comparison does
 * not protect it:
 *
 *     sleeper                           watcher
 *     publishes its futex
 *     reads alerted: false
 *                                       alerted = true
 *                                       reads the futex, and wakes it: nobody is there yet
 *     futex_wait: sleeps
 *                                       1 ms later alerted is still true, so it wakes it again
 *     alerted = false, then checks
 *
 * The watcher repeats its wake until the sleeper has taken the flag. Both are threads of one
 * process and die together, and all that they write to the segment is the mark, which is one step.
 * So a kill leaves nothing to finish. The model is tests/model/alert.pml, and the crash scenarios
 * are in tests/crash/scenarios_watcher.c.
 */
#include "wait/park.h"

#include <waitgroup.h>

/* A tick asks the kernel whether the file has been deleted, unless one did so this recently. */
#define REMOVAL_CHECK_EVERY (3 * WGI_TICK)
_Static_assert(REMOVAL_CHECK_EVERY < WGI_IDLE_TICK - WGI_TICK,
               "a waitset counts on each idle tick to ask");

static bool alert_sleeper(struct wgi_listener *listener, bool news)
{
	struct wgi_park *const park = wgi_container(listener, struct wgi_park, listener);

	/* Pairs with wgi_park_sleep(): it sees the flag, or we see its futex. */
	if (news)
		atomic_store(&park->alerted, true);
	if (!atomic_load(&park->alerted))
		return false;

	const wgi_u32 *const futex = atomic_load(&park->futex);

	/* The word is unchanged, so a sleeper on its way into the kernel misses this. */
	if (futex)
		wgi_futex_wake(futex, WGI_EVERYONE);
	return true;
}

void wgi_park_begin(struct wgi_park *park, struct wgi_handle *handle, int64_t timeout,
                    unsigned flags)
{
	park->handle = handle;
	park->flags = flags;
	park->ending = timeout == 0 ? -ETIMEDOUT : 0;
	park->depth = timeout == 0 ? WGI_CHECK_ALL : WGI_CHECK_MEMORY;
	park->owners = park->slept = park->probed = park->listening = false;
	park->slow = park->by_a_tick = false;
	park->unwatched = 0;
	park->swept = NULL;
	park->timeout = timeout;
	park->deadline = 0;
	park->pid_retry = WGI_SHORT_WAIT;
	park->until = WGI_NEVER;
	park->listener.alert = alert_sleeper;
	wgi_list_init(&park->listener.link);
	atomic_init(&park->futex, NULL);
	atomic_init(&park->alerted, false);
}

static int64_t read_clock(struct wgi_park *park)
{
	const int64_t now = wgi_now();

	if (park->deadline == 0) {
		park->deadline = wgi_after(now, park->timeout);
		park->ticked = park->checked = park->backstopped = now;
	}
	return now;
}

int64_t wgi_park_time_left(struct wgi_park *park)
{
	const int64_t now = read_clock(park);

	if (park->deadline == WGI_NEVER)
		return WG_FOREVER;
	return park->deadline > now ? park->deadline - now : 0;
}

void wgi_park_limit(struct wgi_park *park, int64_t until)
{
	park->until = wgi_min(park->until, until);
}

void wgi_park_tick_slowly(struct wgi_park *park)
{
	park->slow = true;
	if (park->unwatched)
		wgi_park_watch(park, park->unwatched);
}

static int64_t tick_length(const struct wgi_park *park)
{
	if (park->slow)
		return WGI_LONG_TICK;
	return park->owners || (park->flags & WGI_PARK_SHORT_TICK) ? WGI_TICK : WGI_IDLE_TICK;
}

static int64_t plan_sleep(struct wgi_park *park, int64_t now)
{
	park->next_tick = park->ticked + tick_length(park);
	wgi_park_limit(park, wgi_min(park->next_tick, park->deadline));
	if (park->owners && !park->slow && park->depth == WGI_CHECK_MEMORY)
		wgi_park_limit(park, now + WGI_SHORT_WAIT);
	return park->until;
}

int64_t wgi_park_until(struct wgi_park *park)
{
	return plan_sleep(park, read_clock(park));
}

static bool minds_removal(const struct wgi_park *park)
{
	return park->handle && !(park->flags & WGI_PARK_IGNORE_REMOVAL);
}

/* Asking the kernel also finds our descriptor again, if the host has closed it. */
static bool finds_removal(struct wgi_park *park, bool ticks)
{
	if (!ticks ||
	    (!park->ending && !park->slow && park->ticked - park->checked < REMOVAL_CHECK_EVERY))
		return wgi_is_gone(&park->handle->segment);
	park->checked = park->ticked;
	return wgi_removal_check(&park->handle->segment) != 0;
}

void wgi_park_woke(struct wgi_park *park, bool timed_out)
{
	const bool alerted = atomic_load(&park->alerted) && atomic_exchange(&park->alerted, false);
	const bool ticks = timed_out && park->until >= wgi_min(park->next_tick, park->deadline);

	if (ticks || (timed_out && !park->probed))
		park->depth = WGI_CHECK_ALL;
	else
		park->depth = timed_out || alerted ? WGI_CHECK_ONE : WGI_CHECK_MEMORY;
	if (ticks) {
		park->ticked = wgi_now();
		park->pid_retry = WGI_SHORT_WAIT;
	}
	if (ticks && park->until >= park->deadline)
		park->ending = -ETIMEDOUT;
	if (park->handle && finds_removal(park, ticks) && minds_removal(park)) {
		park->ending = -EIDRM;
		park->depth = WGI_CHECK_ALL;
	}
	park->probed |= park->depth == WGI_CHECK_ALL;
	park->slept = true;
	park->by_a_tick = ticks;
	if (!ticks || alerted)
		park->swept = NULL;
	park->owners = park->slow = false;
	park->unwatched = 0;
	park->until = WGI_NEVER;
}

void wgi_park_check_removal(struct wgi_park *park)
{
	if (wgi_removal_check(&park->handle->segment))
		park->ending = -EIDRM;
}

int wgi_park_sleep(struct wgi_park *park, const wgi_u32 *futex, uint32_t expected)
{
	if (park->timeout == 0 && minds_removal(park) && wgi_removal_check(&park->handle->segment))
		return -EIDRM;
	if (park->ending)
		return park->ending;

	const int64_t now = read_clock(park);
	const int64_t until = plan_sleep(park, now);
	int result = -ETIMEDOUT;

	if (park->listening)
		atomic_store(&park->futex, futex);
	if (until > now) {
		/* A remover marks and then changes the futex, whose value the caller has read. */
		if (atomic_load(&park->alerted) ||
		    (minds_removal(park) && wgi_is_gone(&park->handle->segment)))
			result = -EAGAIN;
		else
			result = wgi_futex_wait(futex, expected, until);
	}
	wgi_park_woke(park, result == -ETIMEDOUT);
	if (result == -EINTR && (park->flags & WG_INTERRUPTIBLE) && !park->ending)
		park->ending = -EINTR;
	return 0;
}

int wgi_park_await_remover(struct wgi_park *park, uint32_t bar)
{
	static const wgi_u32 nothing;
	int error = -EBUSY;

	while (error == -EBUSY) {
		wgi_park_limit(park, wgi_now() + WGI_SHORT_WAIT);
		error = wgi_park_sleep(park, &nothing, 0);
		if (!error)
			error = wgi_admit(&park->handle->segment, bar);
	}
	return error;
}
