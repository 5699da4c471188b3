/* SPDX-License-Identifier: MIT */
/*
 * Seeing a death promptly.
 *
 * The problem. A dead owner wakes nobody. A sleeper finds it by a probe at its next tick, which is
 * right but slow. The kernel can tell of a death at once, but only through descriptors, and a
 * thread cannot sleep on those and on a futex together. So a second thread, the watcher, sleeps on
 * the descriptors. No result depends on it, and it writes nothing but what a probe writes.
 *
 * Terms. A "watch" is one sleeper's request to be woken when one of its "suspects" dies, who are
 * the owners in its way. A "sweep" probes each suspect once. A "hint" is an event that may mean a
 * death, and proves nothing. An "alert" tells the sleeper that a probe has found one.
 *
 *     hint                           it shows                     the watcher then
 *     a pidfd is ready (exits.c)     that one process has ended   probes its owner
 *     the file is closed (closes.c)  that anyone may have died    sweeps
 *
 * Only a close shows an exec, the end of a loan, or a death in another PID namespace. A new watch
 * begins with a sweep, for the deaths that came before it.
 *
 * Either hint can come just before the kernel drops the owner's lock:
 *
 *     dying owner                       watcher
 *     its close is reported
 *                                       sweeps: alive
 *     its lock goes
 *                                       sweeps again: dead
 *
 * So a hint is followed by more sweeps, each four times as long after it as the last, for a quarter
 * of a tick. A probe walks all the locks on the file, and any process can cause closes at any rate.
 * So sweeps go in slices, and are rationed to a twentieth of a core.
 *
 * An alert sets a flag and wakes the sleeper's futex. It cannot change that futex, which belongs to
 * the object, so the kernel's comparison does not protect it:
 *
 *     sleeper                           watcher
 *     publishes its futex
 *     reads alerted: false
 *                                       alerted = true
 *                                       wakes the futex: nobody is there yet
 *     futex_wait: sleeps
 *                                       1 ms later alerted is still true, so it wakes it again
 *     alerted = false, then checks
 *
 * The first watch of a process starts the thread, and the last joins it. So the host never has a
 * thread of ours outside a call or a waitset's member, with privileges or descriptors that it has
 * since given up. The sleeper and the watcher die together, so a kill leaves nothing to finish.
 *
 * WGI_LOCK_WATCHER guards all of this folder. The model is tests/model/alert.pml, and the crash
 * scenarios are in tests/crash/scenarios_watcher.c.
 */
#include "watcher/watcher.h"

#include <errno.h>
#include <sys/eventfd.h>

#include "base/clock.h"
#include "owner/seat.h"
#include "watcher/exits.h"
#include "watcher/signed-fd.h"
#include "watcher/thread.h"

#define SHARE_OF_A_CORE 20
#define REPEAT_FACTOR   4

enum { DOORBELL, CLOSES, EXITS, POLLED = EXITS + WGI_EXITS_MAX };

static struct watcher {
	uint32_t process;
	uint32_t watches; /* that are on */
	enum { STOPPED, RUNNING, STOPPING } state;
	bool is_deaf; /* a filter has refused the thread its sleep, and it has ended */
	pthread_t thread;

	struct wgi_signed_fd doorbell; /* an eventfd that ends the thread's sleep */
	struct wgi_list busy;          /* the watches that have a sweep or an alert under way */
	int64_t next_turn;             /* the ration allows no work before this time */
} watcher;

/* Moves the next turn on for work that began then. Each piece of work also costs a wake. */
static void charge(int64_t began)
{
	/* Time for which we were preempted is not work, and must not leave us deaf for long. */
	const int64_t work = wgi_min(wgi_now() - began, 2 * WGI_SLICE) + WGI_MOMENT;

	watcher.next_turn = wgi_max(watcher.next_turn, began - WGI_BURST) + SHARE_OF_A_CORE * work;
}

static void alert(struct wgi_watch *watch)
{
	/* Pairs with wgi_park_on(): the sleeper sees the flag, or serve() sees its futex. */
	atomic_store(&watch->alerted, true);
	wgi_list_move(&watcher.busy, &watch->link);
}

static void sweep_soon(struct wgi_watch *watch)
{
	watch->sweep_at = 0;
	wgi_list_move(&watcher.busy, &watch->link);
}

static void hint(struct wgi_watch *watch)
{
	watch->hinted_at = wgi_now();
	sweep_soon(watch);
}

static void file_closed(struct wgi_subscriber *subscriber)
{
	hint(wgi_container(subscriber, struct wgi_watch, subscriber));
}

/* The owner can outlive its process for a moment, or for good if it has made a loan. */
static void process_exited(struct wgi_watch *watch, uint64_t owner)
{
	if (wgi_owner_is_dead(watch->suspects.segment, owner))
		alert(watch);
	else
		hint(watch);
}

static void sweep_a_slice(struct wgi_watch *watch)
{
	const int64_t now = wgi_now();

	if (watch->sweep_index == 0)
		watch->sweep_began = now;
	if (wgi_suspects_sweep(&watch->suspects, &watch->sweep_index, now + WGI_SLICE))
		alert(watch);
	charge(now);

	/* It is negative if the hint came in the middle of this sweep. */
	const int64_t delay = watch->sweep_began - watch->hinted_at;
	const int64_t repeat_at = watch->hinted_at + REPEAT_FACTOR * wgi_min(delay, WGI_TICK);

	/* The pause lets other threads have the lock. */
	watch->sweep_at = wgi_now() + WGI_MOMENT;
	if (watch->sweep_index == 0)
		watch->sweep_at = delay < WGI_TICK / REPEAT_FACTOR
		                          ? wgi_max(watch->sweep_at, repeat_at)
		                          : WGI_NEVER;
}

/* Does what is due for one watch. Returns when to call again, or WGI_NEVER. */
static int64_t serve(struct wgi_watch *watch)
{
	/* An alerted sleeper will make its own check, and needs the lock to end its watch. */
	if (!atomic_load(&watch->alerted) &&
	    wgi_max(watch->sweep_at, watcher.next_turn) <= wgi_now())
		sweep_a_slice(watch);
	if (!atomic_load(&watch->alerted))
		return wgi_max(watch->sweep_at, watcher.next_turn);
	wgi_futex_wake(atomic_load(&watch->futex), WGI_EVERYONE);
	return wgi_now() + WGI_POLL;
}

/* Returns when there is more to do. The watches take turns at being first for the ration. */
static int64_t serve_all(void)
{
	int64_t earliest = wgi_now() + WGI_IDLE_TICK;
	struct wgi_list waiting;

	wgi_list_init(&waiting);
	wgi_list_each (link, &watcher.busy)
		wgi_list_move(&waiting, link);
	wgi_list_each (link, &waiting) {
		const int64_t due = serve(wgi_container(link, struct wgi_watch, link));

		if (due == WGI_NEVER)
			wgi_list_remove(link);
		else
			wgi_list_move(&watcher.busy, link);
		earliest = wgi_min(earliest, due);
	}
	if (!wgi_list_empty(&watcher.busy))
		wgi_list_move(&watcher.busy, watcher.busy.next);
	return earliest;
}

/* Sleeps until a hint, the doorbell or that time. false if a seccomp filter refuses it. */
static bool await_hints(int64_t until)
{
	const int64_t now = wgi_now();
	/* While closes are not read, the kernel merges them and wakes nobody. */
	const bool has_ration = watcher.next_turn <= now;
	const int64_t interval =
		wgi_max(0, (has_ration ? until : wgi_min(until, watcher.next_turn)) - now);
	const struct timespec timeout = {(time_t)(interval / WGI_SECOND),
	                                 (long)(interval % WGI_SECOND)};
	struct pollfd polled[POLLED] = {
		[DOORBELL] = {wgi_signed_fd_check(&watcher.doorbell), POLLIN, 0},
		[CLOSES] = {has_ration ? wgi_closes_fd() : -1, POLLIN, 0},
	};
	eventfd_t rings = 0;

	wgi_exits_list(polled + EXITS);
	wgi_process_unlock(WGI_LOCK_WATCHER);

	const bool allowed = ppoll(polled, POLLED, &timeout, NULL) >= 0 || errno == EINTR;

	wgi_process_lock(WGI_LOCK_WATCHER);
	if (polled[DOORBELL].revents && wgi_signed_fd_check(&watcher.doorbell) >= 0)
		eventfd_read(watcher.doorbell.number, &rings);
	wgi_exits_read(polled + EXITS, process_exited);
	if (polled[CLOSES].revents) {
		const int64_t began = wgi_now();

		wgi_closes_read(file_closed);
		charge(began);
	}
	return allowed;
}

static void *run(void *unused)
{
	(void)unused;
	wgi_process_lock(WGI_LOCK_WATCHER);
	while (watcher.state == RUNNING && !watcher.is_deaf)
		watcher.is_deaf = !await_hints(serve_all());
	wgi_process_unlock(WGI_LOCK_WATCHER);
	return wgi_thread_result();
}

static bool open_doorbell(void)
{
	return wgi_signed_fd_check(&watcher.doorbell) >= 0 ||
	       (wgi_signed_fd_has_room(1) &&
	        wgi_signed_fd_adopt(&watcher.doorbell, eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK),
	                            WGI_PRIVATE) >= 0);
}

static void ring_doorbell(void)
{
	if (wgi_signed_fd_check(&watcher.doorbell) >= 0)
		eventfd_write(watcher.doorbell.number, 1);
}

/* While the last thread is being joined, its joiner starts the next. */
static void start_thread(void)
{
	if (watcher.state == STOPPED && wgi_thread_start(&watcher.thread, run, NULL) == 0)
		watcher.state = RUNNING;
}

/* Returns whether it has subscribed just now. */
static bool subscribe(struct wgi_watch *watch, bool urgent)
{
	if ((wgi_closes_fd() >= 0 && watch->subscriber.number != 0) ||
	    wgi_now() < watch->subscribe_at)
		return false;
	if (wgi_closes_subscribe(&watch->subscriber, watch->suspects.segment, urgent))
		return true;
	watch->subscribe_at = wgi_now() + WGI_IDLE_TICK;
	return false;
}

static void turn_on(struct wgi_watch *watch)
{
	if (!wgi_process_is(watcher.process)) {
		watcher = (struct watcher){.process = wgi_process_id()};
		wgi_list_init(&watcher.busy);
		wgi_exits_forget_inherited();
	}
	wgi_list_init(&watch->link);
	watch->sweep_at = WGI_NEVER;
	watch->is_on = true;
	watcher.watches++;
}

bool wgi_watch_set(struct wgi_watch *watch, const struct wgi_suspects *suspects)
{
	wgi_process_lock(WGI_LOCK_WATCHER);
	if (!watch->is_on)
		turn_on(watch);

	const bool changed =
		watch->suspects.one != suspects->one || watch->suspects.table != suspects->table;

	watch->suspects = *suspects;
	if (open_doorbell()) {
		const struct wgi_following following = wgi_exits_follow(watch, suspects);

		if (subscribe(watch, !following.has_all) || changed) {
			watch->sweep_index = 0;
			sweep_soon(watch);
		}
		if (following.has_new || watch->sweep_at == 0)
			ring_doorbell();
		start_thread();
	}

	const bool hears =
		watcher.state != STOPPED && !watcher.is_deaf && watch->subscriber.number != 0;

	wgi_process_unlock(WGI_LOCK_WATCHER);
	return hears;
}

void wgi_watch_end(struct wgi_watch *watch)
{
	wgi_process_lock(WGI_LOCK_WATCHER);

	const bool stops = --watcher.watches == 0 && watcher.state == RUNNING;

	if (stops) {
		watcher.state = STOPPING;
		ring_doorbell();
	}
	watch->is_on = false;
	wgi_list_remove(&watch->link);
	wgi_exits_forget(watch);
	wgi_closes_unsubscribe(&watch->subscriber);
	if (stops) {
		wgi_thread_join(watcher.thread, WGI_LOCK_WATCHER);
		watcher.state = STOPPED;
		watcher.is_deaf = false;

		if (watcher.watches > 0)
			start_thread();
	}
	if (watcher.watches == 0 && watcher.state == STOPPED)
		wgi_signed_fd_close(&watcher.doorbell);
	wgi_process_unlock(WGI_LOCK_WATCHER);
}

void wgi_watcher_tidy(void)
{
	wgi_process_lock(WGI_LOCK_WATCHER);
	wgi_closes_tidy();
	wgi_process_unlock(WGI_LOCK_WATCHER);
}

unsigned wgi_watcher_try_ways(void)
{
	wgi_process_lock(WGI_LOCK_WATCHER);

	const unsigned ways = (wgi_exits_are_available() ? WGI_BY_PIDFDS : 0) |
	                      (wgi_closes_are_available() ? WGI_BY_INOTIFY : 0);

	wgi_process_unlock(WGI_LOCK_WATCHER);
	return ways;
}
