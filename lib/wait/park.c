/* SPDX-License-Identifier: MIT */
/*
 * Waiting and sleeping.
 *
 * Every wait is a "step" function, which checks the object once. If the wait must go on, the step
 * says on which futex to sleep, and names its "suspects", the owners whose death would help. A
 * blocking call steps and sleeps in a loop. A waitset's thread does the same for many waits.
 *
 * The problem. A waiter must wake when its futex changes, when a suspect dies, when the object is
 * removed, and at its deadline. Only the last of these is certain to wake it: a waker can be killed
 * between its store and its wake, and a dead owner stores nothing.
 *
 * So no sleep lasts beyond the next "tick" (base/times.h), when the waiter checks the object,
 * probes its suspects and asks whether the file is still there. The tick alone is correct. All else
 * makes the wait prompt, at a cost that grows with its age:
 *
 *     after                    the check   and the next sleep, if there are suspects,
 *     the start, or a wake     only reads  lasts 1 ms
 *     a timeout, or an alert   probes      lasts 1 ms, for the first 10 ms with suspects;
 *                                          then lasts a tick, with the watcher on
 *
 * An "alert" is the watcher's news of a death.
 * A busy object, whose waiters are woken within 1 ms, therefore costs no probe, and a wait of under
 * 10 ms starts no thread. watcher/watcher.c has the race between an alert and a sleep.
 *
 * The deadline, a removal or a signal does not end a wait directly. It sets `ending`, and the step
 * makes one last check, so a result wins over an error. That check is thorough, except after a
 * signal, which must end the wait at once. A call with a timeout of 0 makes only that check.
 *
 * A park is private to its process, so a kill leaves nothing of it to finish.
 */
#include "wait/park.h"

#include <waitgroup.h>

void wgi_park_begin(struct wgi_park *park, struct wgi_handle *handle, int64_t timeout,
                    unsigned flags)
{
	*park = (struct wgi_park){
		.handle = handle,
		.flags = flags,
		.timeout = timeout,
		.depth = timeout == 0 ? WGI_CHECK_THOROUGH : WGI_CHECK_MEMORY,
		.ending = timeout == 0 ? -ETIMEDOUT : 0,
		.tick = WGI_IDLE_TICK,
		.until = WGI_NEVER,
	};
}

void wgi_park_end(struct wgi_park *park)
{
	if (park->watch.is_on)
		wgi_watch_end(&park->watch);
}

int64_t wgi_park_deadline(struct wgi_park *park)
{
	if (park->deadline == 0) {
		park->ticked_at = park->swept_at = wgi_now();
		park->deadline = wgi_after(park->ticked_at, park->timeout);
	}
	return park->deadline;
}

int64_t wgi_park_time_left(struct wgi_park *park)
{
	const int64_t deadline = wgi_park_deadline(park);

	return deadline == WGI_NEVER ? WG_FOREVER : wgi_max(deadline - wgi_now(), 0);
}

int wgi_park_attach(struct wgi_park *park)
{
	const int error = wgi_admit(&park->handle->segment, 0);

	if (error || wgi_seat_is_taken(&park->handle->seat))
		return error;
	return wgi_handle_seat(park->handle, wgi_park_deadline(park));
}

static bool minds_removal(const struct wgi_park *park)
{
	return park->handle && !(park->flags & WGI_PARK_IGNORE_REMOVAL);
}

static void end_with(struct wgi_park *park, int error)
{
	park->ending = error;
	park->depth = WGI_CHECK_THOROUGH;
}

/* Asking the kernel also finds our descriptor again, if the host has closed it. */
static void check_removal(struct wgi_park *park)
{
	if (park->handle && wgi_removal_check(&park->handle->segment) && minds_removal(park))
		end_with(park, -EIDRM);
}

void wgi_park_check_all(struct wgi_park *park)
{
	park->depth = WGI_CHECK_THOROUGH;
	check_removal(park);
}

/* Sees to it that a death ends the coming sleep, or is found soon after. */
static void plan_for_deaths(struct wgi_park *park)
{
	const bool has_suspects = park->suspects.segment != NULL;
	const int64_t now = wgi_now();

	wgi_park_tick_within(park, WGI_TICK);
	if (has_suspects && park->watch_at == 0)
		park->watch_at = now + WGI_WATCH_AFTER;
	if (park->depth == WGI_CHECK_MEMORY || (has_suspects && now < park->watch_at)) {
		wgi_park_limit(park, now + WGI_POLL);
	} else if (has_suspects && park->handle->backend != WGI_ONLY_FUTEX) {
		wgi_store_relaxed(&park->handle->has_watched, true);
		park->hears_closes = wgi_watch_set(&park->watch, &park->suspects);
	}
}

static int64_t next_tick(struct wgi_park *park)
{
	const int64_t deadline = wgi_park_deadline(park);

	return wgi_min(park->ticked_at + park->tick, deadline);
}

int wgi_park_on(struct wgi_park *park, const wgi_u32 *futex, uint32_t expected)
{
	if (park->timeout == 0)
		check_removal(park);
	if (park->ending)
		return park->ending;
	atomic_store(&park->watch.futex, futex);
	park->expected = expected;
	if (park->has_owners)
		plan_for_deaths(park);
	wgi_park_limit(park, next_tick(park));
	/* A remover sets GONE and then changes the futex, whose value the step has already read. */
	if (atomic_load(&park->watch.alerted) ||
	    (minds_removal(park) && wgi_is_gone(&park->handle->segment)))
		wgi_park_limit(park, 0);
	return WGI_PENDING;
}

int wgi_park_step(struct wgi_park *park, wgi_step *step)
{
	static const wgi_u32 never_woken;
	const int result = step(park);

	if (result != -EBUSY)
		return result;
	wgi_park_limit(park, wgi_now() + WGI_POLL);
	return wgi_park_on(park, &never_woken, 0);
}

void wgi_park_woke(struct wgi_park *park, bool timed_out)
{
	const bool alerted = atomic_exchange(&park->watch.alerted, false);
	const int64_t now = wgi_now();
	/* A waitset's timer may fire early, and that counts as the time that was asked for. */
	const bool ticks = wgi_max(now, timed_out ? park->until : 0) >= next_tick(park);

	park->depth = timed_out || alerted || ticks ? WGI_CHECK_PROBE : WGI_CHECK_MEMORY;
	if (now >= park->deadline)
		end_with(park, -ETIMEDOUT);
	if (ticks)
		park->ticked_at = now;
	if (ticks || (park->handle && wgi_is_gone(&park->handle->segment)))
		check_removal(park);
	park->has_slept = true;
	park->has_owners = false;
	park->suspects = (struct wgi_suspects){0};
	park->tick = WGI_IDLE_TICK;
	park->until = WGI_NEVER;
}

/* Returns 0, or the error with which the caller of the library wants the wait to end. */
static int ask_caller(const struct wgi_park *park, bool is_before_sleep)
{
	const struct wgi_handle *const handle = park->handle;

	return handle && handle->while_waiting && handle->calls_before_sleep == is_before_sleep
	               ? handle->while_waiting(handle->waiting_context)
	               : 0;
}

void wgi_park_sleep(struct wgi_park *park)
{
	const int refusal = ask_caller(park, true);
	const int result = refusal || park->until == 0
	                           ? -ETIMEDOUT
	                           : wgi_futex_wait(atomic_load(&park->watch.futex), park->expected,
	                                            park->until);

	wgi_park_woke(park, !refusal && result == -ETIMEDOUT);
	if (result == -EINTR && (park->flags & WG_INTERRUPTIBLE) && !park->ending)
		park->ending = -EINTR;
	if (!park->ending)
		park->ending = refusal ? refusal : ask_caller(park, false);
}

int wgi_park_give_up(struct wgi_park *park, wgi_step *step)
{
	wgi_park_woke(park, false);
	park->depth = WGI_CHECK_MEMORY;
	park->ending = -EINTR;
	return wgi_park_run(park, step);
}

int wgi_park_run(struct wgi_park *park, wgi_step *step)
{
	int result = 0;

	while ((result = wgi_park_step(park, step)) == WGI_PENDING)
		wgi_park_sleep(park);
	wgi_park_end(park);
	return result;
}
