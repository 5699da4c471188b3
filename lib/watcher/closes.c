/* SPDX-License-Identifier: MIT */
/*
 * The inotify instance. A user has few of them, and a thousand processes may be waiting at once. So
 * a process takes an instance only while it holds a slot: a lock on one byte of /dev/shm, in a
 * range for its user that is a quarter as long as the user's limit. The kernel frees a dead
 * holder's slot.
 *
 * To close an instance is to wait for the kernel to free its watches. If one of them was a file's
 * last, that takes two grace periods at once, and the second is a slow one of 10 ms or more. A
 * process's exit waits too, and its owners' locks go only afterwards. So a watch is removed as
 * early as possible, and the instance is closed no sooner than a fast grace period after that.
 */
#include "watcher/closes.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "segment/file.h"
#include "watcher/thread.h"

#define USUAL_LIMIT 128u
#define SLOTS_MAX   1024u
#define SLOT_TRIES  32u

/* A sixteenth of the fewest watches that the kernel gives a user. */
#define SUBSCRIBERS_MAX 512u

/* Time that has not been used may be saved up for this long. */
#define BURST (200 * WGI_MS)
/* What a wake costs beyond the work that it does. */
#define WAKE_COST (80 * WGI_US)

#define FAST_GRACE_PERIOD (100 * WGI_US)

static struct {
	uint32_t process;
	uint32_t epoch;
	uint32_t count;
	struct wgi_list subscribers;
	struct wgi_source inotify;
	struct wgi_descriptor slot;
	struct wgi_timer rearm;
	int64_t next_turn;
	int64_t removed_at; /* when a watch was last removed */
} closes;

void wgi_closes_charge(int64_t meter, int64_t share)
{
	const int64_t now = wgi_now();

	if (closes.next_turn < now - BURST)
		closes.next_turn = now - BURST;
	/* A virtual machine's stall can pass for work, and must not leave us deaf for long. */
	closes.next_turn += share * wgi_min(wgi_closes_meter() - meter + WAKE_COST, WGI_MS);
}

void wgi_closes_refund(void)
{
	closes.next_turn -= WGI_CLOSES_SHARE * WGI_MS;
}

int64_t wgi_closes_next_turn(void)
{
	return closes.next_turn;
}

static void tell_subscribers(int watch)
{
	wgi_list_each (link, &closes.subscribers) {
		struct wgi_subscriber *const subscriber =
			wgi_container(link, struct wgi_subscriber, link);

		/* An overflow of the queue comes as -1, and may have lost anyone's event. */
		if (watch == subscriber->watch || watch < 0)
			subscriber->closed(subscriber);
	}
}

static void read_events(struct wgi_source *source)
{
	/* The events of a file have no name after them. */
	_Alignas(struct inotify_event) char events[256 * sizeof(struct inotify_event)];
	const int64_t meter = wgi_closes_meter();
	const int fd = wgi_descriptor_check(&source->descriptor);
	const ssize_t length = fd < 0 ? 0 : read(fd, events, sizeof(events));

	for (ssize_t at = 0; at < length; at += (ssize_t)sizeof(struct inotify_event))
		tell_subscribers(((const struct inotify_event *)(const void *)(events + at))->wd);
	/* Until the source is armed again the kernel merges like events, and wakes nobody. */
	wgi_closes_charge(meter, WGI_CLOSES_SHARE);
	wgi_watcher_set_timer(&closes.rearm, closes.next_turn);
}

static void rearm(struct wgi_timer *timer)
{
	(void)timer;
	wgi_source_rearm(&closes.inotify);
}

/* A directory takes only read locks, so a slot is ours if nobody else has locked it too. */
static bool take_slot(int directory, bool urgent)
{
	char text[32];

	wgi_read_proc("/proc/sys/fs/inotify/max_user_instances", text, sizeof(text));

	const unsigned long limit = *text ? strtoul(text, NULL, 10) : USUAL_LIMIT;
	const uint64_t all = limit / 4 < SLOTS_MAX ? limit / 4 : SLOTS_MAX;
	const uint64_t slots = urgent ? all : all / 2;
	const uint64_t first = ((uint64_t)geteuid() + 1) * SLOTS_MAX;
	const uint64_t start = (uint64_t)wgi_now() / WGI_US;

	for (uint64_t i = 0; i < slots && i < SLOT_TRIES; i++) {
		const uint64_t byte = first + (start + i) % slots;

		if (wgi_file_lock(directory, F_RDLCK, byte) < 0)
			return false;
		if (wgi_file_probe(directory, F_WRLCK, byte, 1) == 0)
			return true;
		wgi_file_lock(directory, F_UNLCK, byte);
	}
	return false;
}

static void close_instance(void)
{
	wgi_list_each (link, &closes.subscribers) {
		wgi_container(link, struct wgi_subscriber, link)->watch = 0;
		wgi_list_remove(link);
	}
	closes.count = 0;
	wgi_timer_cancel(&closes.rearm);
	wgi_descriptor_close(&closes.inotify.descriptor);
	wgi_descriptor_close(&closes.slot);
}

/* The instance's descriptor, or -1. */
static int check_instance(void)
{
	if (!wgi_process_is(closes.process)) {
		closes.process = wgi_process_id();
		closes.inotify = (struct wgi_source){.ready = read_events};
		closes.slot.number = 0;
		wgi_list_init(&closes.subscribers);
		wgi_timer_init(&closes.rearm, rearm);
	}

	const int fd = closes.epoch == wgi_source_epoch()
	                       ? wgi_descriptor_check(&closes.inotify.descriptor)
	                       : -1;

	if (fd < 0)
		close_instance();
	return fd;
}

static int open_instance(bool urgent)
{
	const int flags = O_RDONLY | O_DIRECTORY | O_CLOEXEC;
	const int fd = check_instance();

	if (fd >= 0 || !wgi_source_prepare(1))
		return fd;
	closes.epoch = wgi_source_epoch();
	if ((wgi_descriptor_adopt(&closes.slot, open("/dev/shm", flags), WGI_PRIVATE) >= 0 ||
	     wgi_descriptor_adopt(&closes.slot, open("/", flags), WGI_PRIVATE) >= 0) &&
	    take_slot(closes.slot.number, urgent))
		wgi_source_open(&closes.inotify, inotify_init1(IN_CLOEXEC | IN_NONBLOCK));
	return check_instance();
}

static int add_watch(int instance, struct wgi_segment *segment)
{
	struct stat file;
	const struct wgi_proc_path path = wgi_file_proc_path(wgi_segment_fd(segment, &file));
	const int watch = inotify_add_watch(instance, path.text, IN_CLOSE_WRITE);

	if (watch > 0 || !segment->path || wgi_segment_naming(segment) != WGI_NAMED)
		return watch;
	return inotify_add_watch(instance, segment->path, IN_CLOSE_WRITE | IN_DONT_FOLLOW);
}

bool wgi_closes_subscribe(struct wgi_subscriber *subscriber, struct wgi_segment *segment,
                          bool urgent)
{
	const int instance = open_instance(urgent);
	const int watch =
		instance < 0 || closes.count == SUBSCRIBERS_MAX ? -1 : add_watch(instance, segment);

	if (watch > 0) {
		subscriber->watch = watch;
		wgi_list_init(&subscriber->link);
		wgi_list_move(&closes.subscribers, &subscriber->link);
		closes.count++;
	}
	wgi_closes_tidy();
	return watch > 0;
}

void wgi_closes_unsubscribe(struct wgi_subscriber *subscriber)
{
	const int instance = subscriber->watch != 0 ? check_instance() : -1;
	const int watch = subscriber->watch;
	bool shared = false;

	if (instance < 0)
		return;
	subscriber->watch = 0;
	wgi_list_remove(&subscriber->link);
	/* Two handles on one file get the same watch. */
	wgi_list_each (link, &closes.subscribers)
		shared |= wgi_container(link, struct wgi_subscriber, link)->watch == watch;
	closes.count--;
	if (!shared) {
		inotify_rm_watch(instance, watch);
		closes.removed_at = wgi_now();
	}
}

void wgi_closes_tidy(void)
{
	const bool is_open = check_instance() >= 0;
	const int64_t left = closes.removed_at + FAST_GRACE_PERIOD - wgi_now();

	if (!is_open || closes.count > 0)
		return;
	if (left > 0)
		wgi_sleep(wgi_min(left, FAST_GRACE_PERIOD));
	close_instance();
}

bool wgi_closes_are_heard(const struct wgi_subscriber *subscriber)
{
	return subscriber->watch != 0 && check_instance() >= 0;
}

bool wgi_closes_are_available(void)
{
	const bool available = open_instance(true) >= 0;

	wgi_closes_tidy();
	return available;
}
