/* SPDX-License-Identifier: MIT */
/*
 * The threads that sleep for waitsets.
 *
 * The problem. An event loop cannot sleep on a futex. So a thread, the "driver", sleeps on the
 * futex of each wait until the earliest of their timers, and runs the step of whichever wakes. It
 * has one of three ways to do so. WG_BACKEND can narrow them, and that is its "choice".
 *
 *     a ring of io_uring    for any number of futexes
 *     futex_waitv()         for 127, so that there may be several drivers
 *     polling               for any number, where neither of those works
 *
 * Only a driver touches its ring, because a ring's completions interrupt the system calls of the
 * thread that made the requests. Callers list their changes and ring a doorbell, which is one more
 * futex. Its value changes with each ring, so a ring that comes just before the sleep is not lost:
 *
 *     driver                                 caller
 *     reads the doorbell, and unlocks
 *                                            locks, lists a change, adds 1 to the doorbell
 *     sleeps: the value differs, so gets up
 *
 * A wait that has stopped can stay in the kernel until the driver next runs. Every futex that a
 * driver sleeps on is woken with a wake-all, so that stale sleep swallows nothing. Detaching still
 * waits for it to end, since the caller may then unmap the futex, and others count the sleepers.
 *
 * A driver is started by the first wait that needs it, and joined when its last is detached. If
 * the host's own threads all exit before then, it ends the process, as the last of them would have.
 * It is killed or stopped with its process. A ring's sleeps stay in the kernel during a stop, and
 * queue/stay.c allows for that.
 */
#include "waitset/driver.h"

#include <stdlib.h>

#include "base/checkers.h"
#include "waitset/sandbox.h"
#include "watcher/thread.h"

struct wgi_driver {
	struct wgi_list link;
	pthread_t thread;
	enum wgi_choice choice;
	wgi_u32 is_starting; /* its starter sleeps on this, while it finds its way to sleep */
	struct wgi_ring *ring;
	enum wgi_ring_state ring_state;
	bool polls;
	bool is_asleep;
	bool is_stopping;
	bool doorbell_is_in_ring;
	wgi_u32 doorbell;
	uint32_t count;
	struct wgi_list attached, changed;
	struct wgi_timers timers;
};

/* A forked child has none of its parent's threads. */
static struct wgi_list *all_drivers(void)
{
	static struct wgi_list drivers;
	static uint32_t process;

	if (!wgi_process_is(process))
		wgi_list_init(&drivers);
	process = wgi_process_id();
	return &drivers;
}

static void ring_doorbell(struct wgi_driver *driver)
{
	if (!driver->is_asleep)
		return;
	driver->is_asleep = false;
	atomic_fetch_add(&driver->doorbell, 1);
	wgi_futex_wake(&driver->doorbell, WGI_EVERYONE);
}

static void note_change(struct wgi_driven *driven)
{
	wgi_list_move(&driven->driver->changed, &driven->changed);
	ring_doorbell(driven->driver);
}

static void plan_sleep(struct wgi_driven *driven)
{
	driven->futex = atomic_load(&driven->park->watch.futex);
	wgi_timers_add(&driven->driver->timers, &driven->timer, driven->park->until);
	note_change(driven);
}

void wgi_driven_stop(struct wgi_driven *driven)
{
	if (!driven->futex)
		return;
	driven->futex = NULL;
	wgi_timer_cancel(&driven->timer);
	note_change(driven);
}

static void wake_up(struct wgi_driven *driven, bool timed_out)
{
	wgi_park_woke(driven->park, timed_out);

	const int result = wgi_park_step(driven->park, driven->step);

	if (result == WGI_PENDING) {
		plan_sleep(driven);
	} else {
		wgi_driven_stop(driven);
		driven->finished(driven, result);
	}
}

static void timer_fired(struct wgi_timer *timer)
{
	wake_up(wgi_container(timer, struct wgi_driven, timer), true);
}

static void leave_kernel(struct wgi_driven *driven)
{
	driven->in_kernel = NULL;
	if (atomic_exchange(&driven->is_awaited, false))
		wgi_futex_wake(&driven->is_awaited, 1);
}

static void fall_asleep(struct wgi_driver *driver)
{
	driver->is_asleep = true;
	wgi_process_unlock(WGI_LOCK_WAITSETS);
}

static void get_up(struct wgi_driver *driver)
{
	wgi_process_lock(WGI_LOCK_WAITSETS);
	driver->is_asleep = false;
}

/* With WG_BACKEND set, the user has vouched for the calls of that back end. */
static bool may_use_waitv(enum wgi_choice choice)
{
	return !wgi_under_valgrind() && (choice == WGI_ONLY_FUTEX || wgi_sandbox_allows_waitv());
}

static void close_ring(struct wgi_driver *driver)
{
	if (driver->ring)
		wgi_ring_close(driver->ring);
	driver->ring = NULL;
	wgi_list_each (link, &driver->attached)
		leave_kernel(wgi_container(link, struct wgi_driven, attached));
}

/* A sleep that is still in the ring will hear the next wake, whatever value it expected. */
static void tell_ring(struct wgi_ring *ring, struct wgi_driven *driven)
{
	wgi_list_remove(&driven->changed);
	if (driven->in_kernel && driven->in_kernel != driven->futex) {
		wgi_ring_cancel(ring, driven);
	} else if (!driven->in_kernel && driven->futex) {
		wgi_ring_futex(ring, driven->futex, driven->park->expected, driven);
		driven->in_kernel = driven->futex;
	}
}

static void sleep_in_ring(struct wgi_driver *driver, int64_t until)
{
	struct wgi_ring *const ring = driver->ring;

	/* Last first: the kernel seeks a sleep to cancel among the newest. */
	while (!wgi_list_empty(&driver->changed))
		tell_ring(ring, wgi_container(driver->changed.prev, struct wgi_driven, changed));
	if (!driver->doorbell_is_in_ring)
		wgi_ring_futex(ring, &driver->doorbell, atomic_load(&driver->doorbell), driver);
	driver->doorbell_is_in_ring = true;
	fall_asleep(driver);

	bool works = wgi_ring_wait(ring, wgi_max(until - wgi_now(), 0));
	int result = 0;

	get_up(driver);
	for (void *tag; works && (tag = wgi_ring_next(ring, &result)) != NULL;) {
		struct wgi_driven *const driven = tag == driver ? NULL : tag;

		works = result == 0 || result == -EAGAIN || result == -ECANCELED;
		if (!driven) {
			driver->doorbell_is_in_ring = false;
			continue;
		}
		leave_kernel(driven);
		if (driven->futex)
			wake_up(driven, false);
	}
	/* The kernel refuses the sleeps, or a seccomp filter has come since the ring opened. */
	if (!works) {
		close_ring(driver);
		driver->polls = !may_use_waitv(driver->choice);
	}
}

static struct wgi_waitv waitv_entry(const wgi_u32 *futex, uint32_t expected)
{
	return (struct wgi_waitv){expected, (uintptr_t)futex, WGI_FUTEX2_U32, 0};
}

static void sleep_on_futexes(struct wgi_driver *driver, int64_t until)
{
	struct wgi_waitv futexes[WGI_WAITV_MAX];
	const uint32_t doorbell = atomic_load(&driver->doorbell);
	uint32_t count = 0;

	futexes[count++] = waitv_entry(&driver->doorbell, doorbell);
	wgi_list_each (link, &driver->attached) {
		struct wgi_driven *const driven = wgi_container(link, struct wgi_driven, attached);

		wgi_list_remove(&driven->changed);
		if (driven->futex && (driver->polls || count == WGI_WAITV_MAX)) {
			until = wgi_min(until, wgi_now() + WGI_WAITSET_POLL);
		} else if (driven->futex) {
			futexes[count++] = waitv_entry(driven->futex, driven->park->expected);
			driven->in_kernel = driven->futex;
		}
	}
	fall_asleep(driver);

	const int result = count == 1 ? wgi_futex_wait(&driver->doorbell, doorbell, until)
	                              : wgi_futex_waitv(futexes, count, until);

	get_up(driver);
	driver->polls |=
		result < 0 && result != -EAGAIN && result != -ETIMEDOUT && result != -EINTR;

	/* The kernel names one futex. Another that was woken with no new value waits for its tick.
	 */
	const uint64_t named = futexes[result > 0 ? result : 0].address;

	wgi_list_each (link, &driver->attached) {
		struct wgi_driven *const driven = wgi_container(link, struct wgi_driven, attached);

		leave_kernel(driven);
		if (driven->futex && ((uintptr_t)driven->futex == named ||
		                      atomic_load(driven->futex) != driven->park->expected ||
		                      atomic_load(&driven->park->watch.alerted)))
			wake_up(driven, false);
	}
}

/* A seccomp filter may kill for io_uring's calls, and a process cannot read its own filter. */
static void choose_way_to_sleep(struct wgi_driver *driver)
{
	if (driver->choice == WGI_ONLY_FUTEX || wgi_under_valgrind() ||
	    (WGI_RING_IS_BUILT && driver->choice == WGI_AUTO && wgi_sandbox_has_filter()))
		driver->ring_state = WGI_RING_UNSAFE;
	else
		driver->ring_state = wgi_ring_open(&driver->ring);
	driver->polls = !driver->ring && !may_use_waitv(driver->choice);
	atomic_store(&driver->is_starting, false);
	wgi_futex_wake(&driver->is_starting, 1);
}

static void *run(void *argument)
{
	struct wgi_driver *const driver = argument;
	int64_t review_at = wgi_now() + WGI_IDLE_TICK;
	bool host_has_ended = false;

	choose_way_to_sleep(driver);
	wgi_process_lock(WGI_LOCK_WAITSETS);
	while (!driver->is_stopping && !host_has_ended) {
		const int64_t until =
			wgi_min(wgi_timers_run(&driver->timers, timer_fired), review_at);

		if (driver->ring)
			sleep_in_ring(driver, until);
		else
			sleep_on_futexes(driver, until);
		if (wgi_now() >= review_at) {
			review_at = wgi_now() + WGI_IDLE_TICK;
			host_has_ended =
				all_drivers()->next == &driver->link && wgi_thread_host_has_ended();
		}
	}
	close_ring(driver);
	wgi_process_unlock(WGI_LOCK_WAITSETS);
	/* The host's threads have all exited, and only a member keeps the process alive. */
	if (host_has_ended)
		exit(0);
	return wgi_thread_result();
}

static int start_driver(enum wgi_choice choice, struct wgi_driver **started)
{
	struct wgi_driver *const driver = calloc(1, sizeof(*driver));

	if (!driver)
		return -ENOMEM;
	driver->choice = choice;
	atomic_init(&driver->is_starting, true);
	wgi_list_init(&driver->link);
	wgi_list_init(&driver->attached);
	wgi_list_init(&driver->changed);
	wgi_timers_init(&driver->timers);

	const int error = wgi_thread_start(&driver->thread, run, driver);

	if (error) {
		free(driver);
		return error;
	}
	while (atomic_load(&driver->is_starting))
		wgi_futex_wait(&driver->is_starting, true, WGI_NEVER);
	wgi_list_move(all_drivers(), &driver->link);
	*started = driver;
	return 0;
}

static void join_driver(struct wgi_driver *driver)
{
	wgi_list_remove(&driver->link);
	driver->is_stopping = true;
	ring_doorbell(driver);
	wgi_thread_join(driver->thread, WGI_LOCK_WAITSETS);
	free(driver);
}

enum wgi_ring_state wgi_driver_try_ring(enum wgi_choice choice)
{
	struct wgi_driver *driver = NULL;

	if (start_driver(choice, &driver) != 0)
		return WGI_RING_NO_THREAD;

	const enum wgi_ring_state state = driver->ring_state;

	join_driver(driver);
	return state;
}

static struct wgi_driver *find_driver(enum wgi_choice choice)
{
	wgi_list_each (link, all_drivers()) {
		struct wgi_driver *const driver = wgi_container(link, struct wgi_driver, link);

		if (driver->choice == choice &&
		    (driver->ring || driver->polls || driver->count < WGI_WAITV_MAX - 1))
			return driver;
	}
	return NULL;
}

int wgi_driven_attach(struct wgi_driven *driven, enum wgi_choice choice)
{
	struct wgi_driver *driver = find_driver(choice);
	const int error = driver ? 0 : start_driver(choice, &driver);

	if (error)
		return error;
	driven->driver = driver;
	driver->count++;
	wgi_list_init(&driven->timer.link);
	wgi_list_init(&driven->attached);
	wgi_list_init(&driven->changed);
	wgi_list_move(&driver->attached, &driven->attached);
	plan_sleep(driven);
	return 0;
}

void wgi_driven_detach(struct wgi_driven *driven)
{
	struct wgi_driver *const driver = driven->driver;

	if (!driver)
		return;
	wgi_driven_stop(driven);
	while (driven->in_kernel) {
		atomic_store(&driven->is_awaited, true);
		wgi_process_unlock(WGI_LOCK_WAITSETS);
		wgi_futex_wait(&driven->is_awaited, true, WGI_NEVER);
		wgi_process_lock(WGI_LOCK_WAITSETS);
	}
	wgi_list_remove(&driven->changed);
	wgi_list_remove(&driven->attached);
	if (--driver->count == 0)
		join_driver(driver);
}
