/* SPDX-License-Identifier: MIT */
/*
 * The watcher thread. Callers put descriptors in its epoll instance themselves, and ring its
 * doorbell only for a timer that is due before it would wake. The doorbell is an eventfd, or a
 * futex while there are no descriptors.
 *
 * It sleeps in ppoll() and not in epoll_wait(), because that consumes nothing if the host has
 * closed and reused the numbers meanwhile. It wakes at least once a second, to find that out and to
 * see whether it should end: when it has no timers, or when the host has no threads.
 */
#include "watcher/watcher.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include "watcher/relay.h"
#include "watcher/thread.h"

#define EVENTS 16

/* One life of the thread. It is apart from the rest, as the next may begin before it is joined. */
struct life {
	struct wgi_thread thread;
	struct wgi_descriptor epoll, doorbell;
	wgi_u32 doorbell_futex;
	bool is_open;
	bool cannot_poll;
	bool polls;       /* its current sleep is on the descriptors */
	int64_t wakes_at; /* 0 while it is awake */
};

static struct {
	uint32_t process;
	uint32_t users;
	uint32_t epoch;
	struct life *life;
	struct wgi_timers timers;
	int64_t review_at;    /* when it next asks whether to end */
	int64_t review_after; /* not 0 once a thread of the host has exited */
} watcher;

static void ring_doorbell(struct life *life)
{
	if (life->wakes_at == 0)
		return;
	life->wakes_at = 0;
	if (!life->polls) {
		atomic_fetch_add(&life->doorbell_futex, 1);
		wgi_futex_wake(&life->doorbell_futex, 1);
	} else if (wgi_descriptor_check(&life->doorbell) >= 0) {
		eventfd_write(life->doorbell.number, 1);
	}
}

static void close_descriptors(struct life *life)
{
	ring_doorbell(life);
	life->is_open = false;
	wgi_descriptor_close(&life->epoll);
	wgi_descriptor_close(&life->doorbell);
}

/* The epoll descriptor or -1. The loss of either descriptor counts as the loss of both. */
static int check_descriptors(struct life *life)
{
	if (!life || !life->is_open)
		return -1;
	if (wgi_descriptor_check(&life->doorbell) >= 0 && wgi_descriptor_check(&life->epoll) >= 0)
		return life->epoll.number;
	close_descriptors(life);
	watcher.epoch++;
	return -1;
}

static void dispatch(struct life *life, const struct pollfd polled[2])
{
	struct epoll_event events[EVENTS];
	eventfd_t rings = 0;

	if (check_descriptors(life) < 0)
		return;
	if (polled[1].revents)
		eventfd_read(life->doorbell.number, &rings);

	const int count = polled[0].revents ? epoll_wait(life->epoll.number, events, EVENTS, 0) : 0;

	/* A source may be closed while a child still has its file, so events name only numbers. */
	for (int i = 0; i < count; i++) {
		struct wgi_descriptor *const found = wgi_descriptor_find(events[i].data.fd);

		if (found && found->is_source) {
			struct wgi_source *const source =
				wgi_container(found, struct wgi_source, descriptor);

			source->ready(source);
		}
	}
	if (count < 0 && errno != EINTR)
		life->cannot_poll = true;
}

static void sleep_until(struct life *life, int64_t until)
{
	const uint32_t rings = atomic_load(&life->doorbell_futex);
	const int64_t now = wgi_now();
	const int64_t interval = until > now ? until - now : 0;
	const struct timespec timeout = {(time_t)(interval / WGI_SECOND),
	                                 (long)(interval % WGI_SECOND)};
	const bool polls = !life->cannot_poll && check_descriptors(life) >= 0;
	struct pollfd polled[2] = {{life->epoll.number, POLLIN, 0},
	                           {life->doorbell.number, POLLIN, 0}};
	bool refused = false;

	life->polls = polls;
	life->wakes_at = now + interval;
	wgi_process_unlock(WGI_LOCK_WATCHERS);
	if (polls)
		refused = ppoll(polled, 2, &timeout, NULL) < 0 && errno != EINTR;
	else
		wgi_futex_wait(&life->doorbell_futex, rings, until);
	wgi_process_lock(WGI_LOCK_WATCHERS);
	life->wakes_at = 0;
	life->cannot_poll |= refused;
	if (watcher.life != life)
		return;
	if (polled[0].revents | polled[1].revents)
		dispatch(life, polled);
	/* A seccomp filter can arrive at any time. */
	if (life->cannot_poll && life->is_open) {
		close_descriptors(life);
		watcher.epoch++;
	}
}

static bool should_end(bool has_timers)
{
	const int64_t now = wgi_now();

	if (now < watcher.review_at)
		return false;
	/* On whole seconds, so that one wake serves the deathwatches' own reviews too. */
	watcher.review_at = now - now % WGI_SECOND + WGI_SECOND;
	if (watcher.review_after > 0 && watcher.review_after < WGI_SECOND) {
		watcher.review_at = now + watcher.review_after;
		watcher.review_after *= 2;
	}
	return !has_timers ||
	       (watcher.review_after > 0 && wgi_thread_host_has_ended(1 + wgi_relays_count()));
}

/* Takes the life away from new callers, and ends the relays. */
static void begin_ending(void)
{
	watcher.life = NULL;
	watcher.epoch++;
	wgi_relays_stop();
}

static void *run(void *argument)
{
	struct life *const life = argument;

	wgi_thread_started(&life->thread);
	wgi_process_lock(WGI_LOCK_WATCHERS);
	while (watcher.life == life) {
		const int64_t due = wgi_timers_run(&watcher.timers);

		if (should_end(due != WGI_NEVER)) {
			close_descriptors(life);
			free(life);
			pthread_detach(pthread_self());
			begin_ending();
			break;
		}
		sleep_until(life, wgi_min(due, watcher.review_at));
	}
	wgi_process_unlock(WGI_LOCK_WATCHERS);
	return NULL;
}

/* A thread that has used the watcher is exiting, and may be the host's last. */
static void host_thread_exits(void *unused)
{
	(void)unused;
	wgi_process_lock(WGI_LOCK_WATCHERS);
	if (wgi_process_is(watcher.process)) {
		watcher.review_after = WGI_MS;
		watcher.review_at = 0;
		if (watcher.life)
			ring_doorbell(watcher.life);
	}
	wgi_process_unlock(WGI_LOCK_WATCHERS);
}

/* The host cannot run out of threads before this one has exited, so until then nobody asks. */
static void ask_to_hear_of_exit(void)
{
	static pthread_key_t key;
	static bool has_key;

	if (!has_key)
		has_key = pthread_key_create(&key, host_thread_exits) == 0;
	if (!has_key || pthread_setspecific(key, &watcher) != 0)
		watcher.review_after = WGI_SECOND;
}

int wgi_watcher_run(void)
{
	if (watcher.life)
		return 0;

	struct life *const life = calloc(1, sizeof(*life));
	const int error = life ? wgi_thread_start(&life->thread, run, life) : -ENOMEM;

	if (error) {
		free(life);
		return error;
	}
	watcher.life = life;
	watcher.review_at = wgi_now() + WGI_SECOND;
	ask_to_hear_of_exit();
	return 0;
}

void wgi_watcher_acquire(void)
{
	if (!wgi_process_is(watcher.process)) {
		const bool whole = wgi_process_left_whole(watcher.process);

		if (whole)
			free(watcher.life);
		wgi_relays_forget(whole);
		watcher.process = wgi_process_id();
		watcher.users = 0;
		watcher.life = NULL;
		watcher.review_after = 0;
		wgi_timers_init(&watcher.timers);
	}
	watcher.users++;
}

void wgi_watcher_release(void)
{
	struct life *const life = watcher.life;

	if (--watcher.users > 0)
		return;
	if (life)
		ring_doorbell(life);
	begin_ending();
	if (life) {
		wgi_thread_join(&life->thread);
		close_descriptors(life);
		free(life);
	}
}

void wgi_watcher_set_timer(struct wgi_timer *timer, int64_t due)
{
	wgi_timers_add(&watcher.timers, timer, due);
	if (watcher.life && timer->due < watcher.life->wakes_at)
		ring_doorbell(watcher.life);
}

bool wgi_source_prepare(unsigned others)
{
	struct life *const life = watcher.life;

	if (!life || life->cannot_poll)
		return false;
	if (life->is_open)
		return wgi_descriptor_has_room(1 + others);
	if (!wgi_descriptor_has_room(3 + others))
		return false;
	if (wgi_descriptor_adopt(&life->epoll, epoll_create1(EPOLL_CLOEXEC), WGI_PRIVATE) < 0 ||
	    wgi_descriptor_adopt(&life->doorbell, eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK),
	                         WGI_PRIVATE) < 0) {
		close_descriptors(life);
		return false;
	}
	life->is_open = true;
	ring_doorbell(life);
	return true;
}

static int control(struct wgi_source *source, int operation)
{
	const int number = wgi_descriptor_check(&source->descriptor);
	const int epoll = number < 0 ? -1 : check_descriptors(watcher.life);
	struct epoll_event event = {EPOLLIN | EPOLLONESHOT, {.fd = number}};

	if (epoll < 0)
		return -EBADF;
	return epoll_ctl(epoll, operation, number, &event) < 0 ? -errno : 0;
}

int wgi_source_open(struct wgi_source *source, int made)
{
	int error = wgi_descriptor_adopt(&source->descriptor, made, WGI_PRIVATE);

	if (error < 0)
		return error;
	source->descriptor.is_source = true;
	error = control(source, EPOLL_CTL_ADD);
	if (error)
		wgi_descriptor_close(&source->descriptor);
	return error;
}

void wgi_source_rearm(struct wgi_source *source)
{
	control(source, EPOLL_CTL_MOD);
}

uint32_t wgi_source_epoch(void)
{
	check_descriptors(watcher.life);
	return watcher.epoch;
}
