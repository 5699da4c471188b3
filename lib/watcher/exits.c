/* SPDX-License-Identifier: MIT */
/*
 * The watcher's pidfds. An owner's pid is only a hint: it may have been reused, or belong to
 * another PID namespace. That does no harm, because an exit is only a reason to probe.
 */
#include "watcher/exits.h"

#include <errno.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/checkers.h"
#include "owner/pid.h"
#include "owner/report.h"
#include "watcher/signed-fd.h"

#if !defined(SYS_pidfd_open) && (defined(__x86_64__) || defined(__i386__) || defined(__aarch64__))
#define SYS_pidfd_open 434
#endif

/* Room is left for the two descriptors of closes.c, which serves the owners that get no pidfd. */
#define KEPT_FOR_CLOSES 2u

/* It outlasts its pidfd, so that a lender's exit is reported only once. */
struct followed {
	struct wgi_watch *watch; /* NULL if this one is unused */
	uint64_t owner;
	bool is_suspect;
	struct wgi_signed_fd pidfd;
};

static struct followed table[WGI_EXITS_MAX];

#define EACH_FOLLOWED(followed) \
	for (struct followed * (followed) = table; (followed) < table + WGI_EXITS_MAX; (followed)++)

static int open_pidfd(pid_t pid)
{
#ifdef SYS_pidfd_open
	/* Valgrind prints a warning for each call that it does not know. */
	if (!wgi_under_valgrind())
		return (int)syscall(SYS_pidfd_open, pid, 0);
#endif
	(void)pid;
	errno = ENOSYS;
	return -1;
}

static struct followed *find(const struct wgi_watch *watch, uint64_t owner)
{
	EACH_FOLLOWED (followed)
		if (followed->watch == watch && followed->owner == owner)
			return followed;
	return NULL;
}

static void drop(struct followed *followed)
{
	wgi_signed_fd_close(&followed->pidfd);
	*followed = (struct followed){0};
}

/* Without /proc a namespace is not known, and the pid is tried anyway. */
static bool is_in_our_namespace(struct wgi_segment *segment, uint64_t owner)
{
	const struct wgi_entry *const entry = wgi_segment_entry(segment, wgi_seat_index(owner));
	const uint64_t theirs = entry ? atomic_load(&entry->seat.pid_namespace) : 0;
	const uint64_t ours = wgi_pid_namespace();

	return theirs == ours || theirs == 0 || ours == 0;
}

static bool add(struct wgi_watch *watch, struct wgi_segment *segment, uint64_t owner)
{
	struct followed *const unused = find(NULL, 0);

	if (!unused || !wgi_signed_fd_has_room(1 + KEPT_FOR_CLOSES) ||
	    !is_in_our_namespace(segment, owner) ||
	    wgi_signed_fd_adopt(&unused->pidfd, open_pidfd(wgi_owner_pid(segment, owner)),
	                        WGI_PRIVATE) < 0)
		return false;
	unused->watch = watch;
	unused->owner = owner;
	unused->is_suspect = true;
	return true;
}

void wgi_exits_forget_inherited(void)
{
	memset(table, 0, sizeof(table));
}

struct wgi_following wgi_exits_follow(struct wgi_watch *watch, const struct wgi_suspects *suspects)
{
	struct wgi_following following = {.has_all = true};
	uint32_t index = 0;
	uint32_t refusals = 0;

	for (uint64_t owner;
	     refusals < WGI_EXITS_MAX && (owner = wgi_suspects_next(suspects, &index)) != 0;) {
		struct followed *const followed = find(watch, owner);

		if (followed) {
			followed->is_suspect = true;
			following.has_all &= followed->pidfd.number != 0;
		} else if (add(watch, suspects->segment, owner)) {
			following.has_new = true;
		} else {
			following.has_all = false;
			refusals++;
		}
	}
	EACH_FOLLOWED (followed) {
		if (followed->watch == watch && !followed->is_suspect)
			drop(followed);
		followed->is_suspect = false;
	}
	return following;
}

void wgi_exits_forget(const struct wgi_watch *watch)
{
	EACH_FOLLOWED (followed)
		if (followed->watch == watch)
			drop(followed);
}

void wgi_exits_list(struct pollfd polled[WGI_EXITS_MAX])
{
	EACH_FOLLOWED (followed)
		*polled++ = (struct pollfd){wgi_signed_fd_check(&followed->pidfd), POLLIN, 0};
}

void wgi_exits_read(const struct pollfd polled[WGI_EXITS_MAX],
                    void (*exited)(struct wgi_watch *watch, uint64_t owner))
{
	for (uint32_t i = 0; i < WGI_EXITS_MAX; i++) {
		if (polled[i].revents && polled[i].fd == table[i].pidfd.number) {
			exited(table[i].watch, table[i].owner);
			wgi_signed_fd_close(&table[i].pidfd);
		}
	}
}

bool wgi_exits_are_available(void)
{
	struct wgi_signed_fd pidfd = {0};
	const bool available = wgi_signed_fd_has_room(1 + KEPT_FOR_CLOSES) &&
	                       wgi_signed_fd_adopt(&pidfd, open_pidfd(getpid()), WGI_PRIVATE) >= 0;

	wgi_signed_fd_close(&pidfd);
	return available;
}
