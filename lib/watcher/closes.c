/* SPDX-License-Identifier: MIT */
/*
 * The inotify instance. A user has few of them, and a thousand processes may be waiting at once. So
 * the library keeps to a quota of a quarter of the user's limit. All eventfds share one inode, and
 * each user has a range of its bytes as long as the quota. A process may have an instance while it
 * has locked one of those bytes, and the kernel frees the byte if the process dies.
 *
 * To close an instance is to wait for the kernel to free its watches, which takes up to 15 ms on a
 * busy machine. That is too long for a call that has just been given a lock, so the instance stays
 * open, with no watches, until a handle is closed. Idle processes must not use up the quota that
 * way. Its upper half is therefore a reserve for urgent subscribers, who do give it back at once.
 */
#include "watcher/closes.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "base/clock.h"
#include "owner/process.h"
#include "segment/file.h"
#include "watcher/signed-fd.h"

#define USUAL_LIMIT   128u
#define LARGEST_QUOTA 1024u
#define TRIES         16u

/* A sixteenth of the fewest watches that the kernel gives a user. */
#define MOST_SUBSCRIBERS 512u

static struct closes {
	uint32_t process;
	uint32_t count;
	struct wgi_list subscribers;
	struct wgi_signed_fd instance;
	struct wgi_signed_fd quota; /* the eventfd that holds our byte */
	bool is_from_reserve;
	int64_t removed_at; /* when a watch was last removed */
} closes;

static struct wgi_subscriber *subscriber_at(struct wgi_list *link)
{
	return wgi_container(link, struct wgi_subscriber, link);
}

static void close_instance(void)
{
	wgi_list_each (link, &closes.subscribers) {
		subscriber_at(link)->number = 0;
		wgi_list_remove(link);
	}
	closes.count = 0;
	wgi_signed_fd_close(&closes.instance);
	wgi_signed_fd_close(&closes.quota);
}

int wgi_closes_fd(void)
{
	if (!wgi_process_is(closes.process)) {
		closes = (struct closes){.process = wgi_process_id()};
		wgi_list_init(&closes.subscribers);
	}

	const int fd = wgi_signed_fd_check(&closes.instance);

	if (fd < 0)
		close_instance();
	return fd;
}

/* Locks one of `count` bytes from `first` on. */
static bool take_byte(uint64_t first, uint64_t count)
{
	const uint64_t start = (uint64_t)(wgi_now() / WGI_US);

	for (uint64_t i = 0; i < count && i < TRIES; i++)
		if (wgi_file_lock(closes.quota.number, F_WRLCK, first + (start + i) % count) == 0)
			return true;
	return false;
}

static bool take_from_quota(bool urgent)
{
	const uint64_t first = (uint64_t)geteuid() * LARGEST_QUOTA;
	char text[32];

	wgi_file_read_text("/proc/sys/fs/inotify/max_user_instances", text, sizeof(text));

	const unsigned long limit = *text ? strtoul(text, NULL, 10) : USUAL_LIMIT;
	const uint64_t half = (limit / 4 < LARGEST_QUOTA ? limit / 4 : LARGEST_QUOTA) / 2;

	closes.is_from_reserve = !take_byte(first, half);
	return !closes.is_from_reserve || (urgent && take_byte(first + half, half));
}

static int open_instance(bool urgent)
{
	if (wgi_closes_fd() < 0 && wgi_signed_fd_has_room(2) &&
	    wgi_signed_fd_adopt(&closes.quota, eventfd(0, EFD_CLOEXEC), WGI_PRIVATE) >= 0 &&
	    take_from_quota(urgent))
		wgi_signed_fd_adopt(&closes.instance, inotify_init1(IN_CLOEXEC | IN_NONBLOCK),
		                    WGI_PRIVATE);
	return wgi_closes_fd();
}

void wgi_closes_tidy(void)
{
	if (wgi_closes_fd() < 0 || closes.count > 0)
		return;
	/* A close is slowest while the kernel is still freeing the last watch. */
	if (wgi_within(closes.removed_at, wgi_now(), WGI_MOMENT))
		wgi_sleep(WGI_MOMENT);
	close_instance();
}

static int add_watch(int instance, struct wgi_segment *segment)
{
	struct stat file;
	const struct wgi_proc_path path = wgi_file_proc_path(wgi_segment_fd(segment, &file));
	const int number = inotify_add_watch(instance, path.text, IN_CLOSE_WRITE);

	if (number > 0 || wgi_segment_naming(segment) != WGI_NAMED)
		return number;
	return inotify_add_watch(instance, segment->path, IN_CLOSE_WRITE | IN_DONT_FOLLOW);
}

bool wgi_closes_subscribe(struct wgi_subscriber *subscriber, struct wgi_segment *segment,
                          bool urgent)
{
	const int instance = open_instance(urgent);
	const int number = instance < 0 || closes.count == MOST_SUBSCRIBERS
	                           ? -1
	                           : add_watch(instance, segment);

	if (number <= 0) {
		wgi_closes_tidy();
		return false;
	}
	subscriber->number = number;
	wgi_list_init(&subscriber->link);
	wgi_list_move(&closes.subscribers, &subscriber->link);
	closes.count++;
	return true;
}

void wgi_closes_unsubscribe(struct wgi_subscriber *subscriber)
{
	const int instance = wgi_closes_fd();
	const int number = subscriber->number;

	if (number == 0)
		return;
	subscriber->number = 0;
	wgi_list_remove(&subscriber->link);
	closes.count--;
	/* Two subscribers to one file get the same watch. */
	wgi_list_each (link, &closes.subscribers)
		if (subscriber_at(link)->number == number)
			return;
	inotify_rm_watch(instance, number);
	closes.removed_at = wgi_now();
	if (closes.is_from_reserve)
		wgi_closes_tidy();
}

void wgi_closes_read(void (*heard)(struct wgi_subscriber *subscriber))
{
	/* The events of a file have no name after them. */
	_Alignas(struct inotify_event) char events[256 * sizeof(struct inotify_event)];
	const int instance = wgi_closes_fd();
	const ssize_t length = instance < 0 ? 0 : read(instance, events, sizeof(events));

	for (ssize_t at = 0; at < length; at += (ssize_t)sizeof(struct inotify_event)) {
		const int number = ((const struct inotify_event *)(const void *)(events + at))->wd;

		/* An overflow of the queue comes as -1, and may have lost anyone's event. */
		wgi_list_each (link, &closes.subscribers)
			if (number == subscriber_at(link)->number || number < 0)
				heard(subscriber_at(link));
	}
}

bool wgi_closes_are_available(void)
{
	const bool available = open_instance(true) >= 0;

	wgi_closes_tidy();
	return available;
}
