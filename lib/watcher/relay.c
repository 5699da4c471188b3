/* SPDX-License-Identifier: MIT */
/*
 * The relay threads. Only a relay touches its ring, because a ring's completions interrupt the
 * system calls of the thread that made the requests. Callers list their changes and ring a
 * doorbell, which is one more futex. Group wakes are wake-all, so a stale wait in the kernel
 * swallows nothing.
 */
#include "watcher/relay.h"

#include <errno.h>
#include <stdlib.h>

#include "base/checkers.h"
#include "base/clock.h"
#include "watcher/sandbox.h"
#include "watcher/thread.h"

/* How often the futexes are read where there is no way to sleep on them all. */
#define POLL_EVERY (5 * WGI_MS)
#define LONG_SLEEP (3600 * WGI_SECOND)

/* What kept a ring from opening may have been a passing lack of memory, threads or descriptors. */
#define TRY_RING_AGAIN_AFTER (10 * WGI_SECOND)

enum { OUTSIDE, INSIDE, AWAITED };

struct wgi_relay {
	struct wgi_relay *next;
	struct wgi_thread thread;
	struct wgi_ring *ring;
	enum wgi_ring_state ring_state;
	wgi_u32 opening_ring;
	bool stopping;
	bool asleep;
	bool is_vetted; /* we have asked whether futex_waitv is safe */
	bool polling;
	bool doorbell_armed;
	wgi_u32 doorbell;
	uint32_t watches;
	struct wgi_list attached, changed;
};

static struct relays {
	struct wgi_relay *first;
	struct wgi_relay *with_ring;
	enum wgi_ring_state ring_failure;
	int64_t next_try;
} relays;

static void ring_doorbell(struct wgi_relay *relay)
{
	if (!relay->asleep)
		return;
	relay->asleep = false;
	atomic_fetch_add(&relay->doorbell, 1);
	wgi_futex_wake(&relay->doorbell, 1);
}

static void note_change(struct wgi_watch *watch)
{
	wgi_list_move(&watch->relay->changed, &watch->changed);
	ring_doorbell(watch->relay);
}

static void fire(struct wgi_watch *watch)
{
	watch->futex = NULL;
	watch->pid = 0;
	watch->fired(watch);
}

static void leave_kernel(struct wgi_watch *watch)
{
	watch->withdrawn = false;
	if (atomic_exchange(&watch->in_kernel, OUTSIDE) == AWAITED)
		wgi_futex_wake(&watch->in_kernel, 1);
}

static void fall_asleep(struct wgi_relay *relay)
{
	relay->asleep = true;
	wgi_process_unlock(WGI_LOCK_WATCHERS);
}

/* false if the relay is to end, and then its watches may have been freed. */
static bool wake_up(struct wgi_relay *relay)
{
	wgi_process_lock(WGI_LOCK_WATCHERS);
	relay->asleep = false;
	return !relay->stopping;
}

static void tell_ring(struct wgi_ring *ring, struct wgi_watch *watch)
{
	wgi_list_remove(&watch->changed);
	if (atomic_load(&watch->in_kernel) != OUTSIDE) {
		if (watch->withdrawn)
			wgi_ring_cancel(ring, watch);
	} else if (watch->futex) {
		if (wgi_ring_futex(ring, watch->futex, watch->expected, watch))
			atomic_store(&watch->in_kernel, INSIDE);
	} else if (watch->pid != 0) {
		if (wgi_ring_exit(ring, watch->pid, watch))
			atomic_store(&watch->in_kernel, INSIDE);
		else
			fire(watch);
	}
}

static void complete(struct wgi_watch *watch, int result)
{
	const bool withdrawn = watch->withdrawn;

	leave_kernel(watch);
	if (withdrawn && (watch->futex || watch->pid != 0))
		note_change(watch);
	/* A futex wait that the kernel refuses is left to its caller's tick, or it would spin. */
	else if (!withdrawn && (!watch->futex || result == 0 || result == -EAGAIN))
		fire(watch);
}

static void turn_with_ring(struct wgi_relay *relay)
{
	struct wgi_ring *const ring = relay->ring;
	int result = 0;

	/* Last first: the kernel seeks a wait to cancel among the newest. */
	while (!wgi_list_empty(&relay->changed))
		tell_ring(ring, wgi_container(relay->changed.prev, struct wgi_watch, changed));
	if (!relay->doorbell_armed)
		relay->doorbell_armed = wgi_ring_futex(ring, &relay->doorbell,
		                                       atomic_load(&relay->doorbell), relay);
	fall_asleep(relay);

	const bool working = wgi_ring_wait(ring, LONG_SLEEP);

	if (!wake_up(relay))
		return;
	for (void *tag; working && (tag = wgi_ring_next(ring, &result)) != NULL;) {
		if (tag == relay)
			relay->doorbell_armed = false;
		else
			complete(tag, result);
	}
	if (working)
		return;
	/* A seccomp filter can arrive at any time, and may be one that futex_waitv is new to. */
	wgi_ring_close(ring);
	relay->ring = NULL;
	relay->polling = !wgi_sandbox_survives(WGI_CALLS_FUTEX_WAITV);
	relays.with_ring = NULL;
	if (relay->doorbell_armed)
		wgi_futex_wake(&relay->doorbell, 1);
}

static struct wgi_waitv waitv_entry(const wgi_u32 *futex, uint32_t expected)
{
	return (struct wgi_waitv){expected, (uintptr_t)futex, WGI_FUTEX2_U32, 0};
}

static void turn_with_futexes(struct wgi_relay *relay)
{
	struct wgi_waitv futexes[WGI_WAITV_MAX];
	const uint32_t doorbell = atomic_load(&relay->doorbell);
	uint32_t count = 0;
	bool polls = false;

	futexes[count++] = waitv_entry(&relay->doorbell, doorbell);
	wgi_list_each (link, &relay->attached) {
		struct wgi_watch *const watch = wgi_container(link, struct wgi_watch, attached);

		wgi_list_remove(&watch->changed);
		leave_kernel(watch);
		if (watch->pid != 0) {
			fire(watch);
		} else if (watch->futex && (relay->polling || count == WGI_WAITV_MAX)) {
			polls = true;
		} else if (watch->futex) {
			futexes[count++] = waitv_entry(watch->futex, watch->expected);
			atomic_store(&watch->in_kernel, INSIDE);
		}
	}
	fall_asleep(relay);

	const int64_t until = wgi_now() + (polls ? POLL_EVERY : LONG_SLEEP);
	const int result = count == 1 ? wgi_futex_wait(&relay->doorbell, doorbell, until)
	                              : wgi_futex_waitv(futexes, count, until);

	if (!wake_up(relay))
		return;
	if (result != 0 && result != -EAGAIN && result != -ETIMEDOUT && result != -EINTR)
		relay->polling = true;

	/* The kernel names only one futex, but every wake comes with a new value. */
	wgi_list_each (link, &relay->attached) {
		struct wgi_watch *const watch = wgi_container(link, struct wgi_watch, attached);

		if (watch->futex && atomic_load(watch->futex) != watch->expected) {
			leave_kernel(watch);
			fire(watch);
		}
	}
}

static void *run(void *argument)
{
	struct wgi_relay *const relay = argument;

	wgi_thread_started(&relay->thread);
	if (atomic_load(&relay->opening_ring)) {
		relay->ring_state = wgi_ring_open(&relay->ring);
		atomic_store(&relay->opening_ring, false);
		wgi_futex_wake(&relay->opening_ring, 1);
	}
	wgi_process_lock(WGI_LOCK_WATCHERS);
	while (!relay->stopping) {
		if (relay->ring)
			turn_with_ring(relay);
		else
			turn_with_futexes(relay);
	}
	if (relay->ring)
		wgi_ring_close(relay->ring);
	wgi_process_unlock(WGI_LOCK_WATCHERS);
	return NULL;
}

/* With WG_BACKEND set, the user has vouched for the calls of that back end. */
static bool is_safe(enum wgi_choice choice, enum wgi_calls calls)
{
	return !wgi_under_valgrind() && (choice != WGI_AUTO || wgi_sandbox_survives(calls));
}

/* A relay whose ring does not open stays, to serve futexes. */
static int start_relay(bool with_ring)
{
	struct wgi_relay *const relay = calloc(1, sizeof(*relay));

	if (!relay)
		return -ENOMEM;
	atomic_init(&relay->opening_ring, with_ring);
	wgi_list_init(&relay->attached);
	wgi_list_init(&relay->changed);

	const int error = wgi_thread_start(&relay->thread, run, relay);

	if (error) {
		free(relay);
		return error;
	}
	while (atomic_load(&relay->opening_ring))
		wgi_futex_wait(&relay->opening_ring, true, WGI_NEVER);
	relay->next = relays.first;
	relays.first = relay;
	return 0;
}

enum wgi_ring_state wgi_relays_start_ring(enum wgi_choice choice)
{
	if (relays.with_ring)
		return WGI_RING_WORKS;
	if (wgi_now() < relays.next_try && (choice == WGI_AUTO || relays.first))
		return relays.ring_failure;
	if (!WGI_RING_IS_BUILT)
		relays.ring_failure = WGI_RING_NOT_BUILT;
	else if (!is_safe(choice, WGI_CALLS_IO_URING))
		relays.ring_failure = WGI_RING_UNSAFE;
	else if (start_relay(true) < 0)
		relays.ring_failure = WGI_RING_NO_RESOURCES;
	else if (relays.first->ring)
		relays.with_ring = relays.first;
	else
		relays.ring_failure = relays.first->ring_state;
	if (relays.with_ring)
		return WGI_RING_WORKS;
	/* While that relay lives, another try would leave one more idle thread each time. */
	relays.next_try = relays.first ? WGI_NEVER : wgi_now() + TRY_RING_AGAIN_AFTER;
	return relays.ring_failure;
}

bool wgi_relays_have_ring(void)
{
	return relays.with_ring;
}

unsigned wgi_relays_count(void)
{
	unsigned count = 0;

	for (const struct wgi_relay *relay = relays.first; relay; relay = relay->next)
		count++;
	return count;
}

static void unlink_watch(struct wgi_watch *watch)
{
	wgi_list_remove(&watch->changed);
	wgi_list_remove(&watch->attached);
	watch->relay->watches--;
	watch->relay = NULL;
}

void wgi_relays_stop(void)
{
	struct wgi_relay *next = relays.first;

	for (struct wgi_relay *relay = next; relay; relay = relay->next) {
		wgi_list_each (link, &relay->attached) {
			leave_kernel(wgi_container(link, struct wgi_watch, attached));
			unlink_watch(wgi_container(link, struct wgi_watch, attached));
		}
		relay->stopping = true;
		ring_doorbell(relay);
	}
	relays = (struct relays){0};
	for (struct wgi_relay *relay; (relay = next) != NULL; free(relay)) {
		next = relay->next;
		wgi_thread_join(&relay->thread);
	}
}

void wgi_relays_forget(bool whole)
{
	for (struct wgi_relay *relay; whole && (relay = relays.first) != NULL; free(relay)) {
		relays.first = relay->next;
		/* The ring's mappings were not inherited. */
		free(relay->ring);
	}
	relays = (struct relays){0};
}

static void attach(struct wgi_watch *watch, struct wgi_relay *relay)
{
	watch->relay = relay;
	wgi_list_init(&watch->attached);
	wgi_list_init(&watch->changed);
	wgi_list_move(&relay->attached, &watch->attached);
	relay->watches++;
}

static int attach_for_futex(struct wgi_watch *watch, enum wgi_choice choice)
{
	if (choice != WGI_ONLY_FUTEX && wgi_relays_start_ring(choice) == WGI_RING_WORKS) {
		attach(watch, relays.with_ring);
		return 0;
	}

	struct wgi_relay *relay = relays.first;

	/* One that polls can take any number. */
	while (relay && (relay->ring || (!relay->polling && relay->watches >= WGI_WAITV_MAX - 1)))
		relay = relay->next;

	const int error = relay ? 0 : start_relay(false);

	if (error)
		return error;
	if (!relay)
		relay = relays.first;
	if (!relay->is_vetted)
		relay->polling |= !is_safe(choice, WGI_CALLS_FUTEX_WAITV);
	relay->is_vetted = true;
	attach(watch, relay);
	return 0;
}

int wgi_watch_futex(struct wgi_watch *watch, enum wgi_choice choice, const wgi_u32 *futex,
                    uint32_t expected)
{
	const int error = watch->relay ? 0 : attach_for_futex(watch, choice);

	if (error)
		return error;
	if (watch->futex && watch->expected == expected &&
	    atomic_load(&watch->in_kernel) != OUTSIDE)
		return 0;
	/* A wait that is still in the ring will hear the next wake, whatever it expected. */
	watch->futex = futex;
	watch->expected = expected;
	note_change(watch);
	return 0;
}

void wgi_watch_exit(struct wgi_watch *watch, pid_t pid)
{
	if (!watch->relay)
		attach(watch, relays.with_ring);
	wgi_watch_cancel(watch);
	watch->pid = pid;
	note_change(watch);
}

void wgi_watch_cancel(struct wgi_watch *watch)
{
	watch->futex = NULL;
	watch->pid = 0;
	if (atomic_load(&watch->in_kernel) != OUTSIDE && !watch->withdrawn) {
		watch->withdrawn = true;
		note_change(watch);
	}
}

void wgi_watch_detach(struct wgi_watch *watch)
{
	wgi_watch_cancel(watch);
	while (atomic_load(&watch->in_kernel) != OUTSIDE) {
		atomic_store(&watch->in_kernel, AWAITED);
		wgi_process_unlock(WGI_LOCK_WATCHERS);
		wgi_futex_wait(&watch->in_kernel, AWAITED, WGI_NEVER);
		wgi_process_lock(WGI_LOCK_WATCHERS);
	}
	if (watch->relay)
		unlink_watch(watch);
}
