/* SPDX-License-Identifier: MIT */
/* Watching for the end of a process that is not our child. */
#include "keeper/target.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/procfs.h"

#ifndef SYS_pidfd_open
#define SYS_pidfd_open 434
#endif

enum { TICK_MS = 50 };

/* The open file stays with its process, so a reused pid cannot be mistaken for it. */
static bool stat_says_ended(int fd)
{
	char text[1024];
	ssize_t length = pread(fd, text, sizeof(text) - 1, 0);

	if (length < 0)
		return errno == ESRCH;
	text[length] = '\0';

	const char state = *stat_field(text, STAT_STATE);

	/* A process whose first thread has exited reads as a zombie while the others run. */
	return (state == 'Z' || state == 'X') &&
	       strtol(stat_field(text, STAT_THREADS), NULL, 10) <= 1;
}

bool target_has_ended(const struct target *target)
{
	if (target->pidfd >= 0)
		return poll(&(struct pollfd){.fd = target->pidfd, .events = POLLIN}, 1, 0) > 0;
	if (target->stat >= 0)
		return stat_says_ended(target->stat);
	return kill(target->pid, 0) != 0 && errno == ESRCH;
}

int target_open(struct target *target, pid_t pid)
{
	*target = (struct target){pid, (int)syscall(SYS_pidfd_open, pid, 0), -1};
	if (target->pidfd < 0)
		target->stat = procfs_open(pid, "stat");
	if (!target_has_ended(target))
		return 0;
	target_close(target);
	return -ESRCH;
}

void target_close(const struct target *target)
{
	if (target->pidfd >= 0)
		close(target->pidfd);
	if (target->stat >= 0)
		close(target->stat);
}

/* The thread is never joined, so what it reads must outlast its caller. */
static struct {
	struct target target;
	pthread_t sleeper;
	int number;
} watch;

static void *await_end(void *unused)
{
	struct pollfd pidfd = {.fd = watch.target.pidfd, .events = POLLIN};

	while (!target_has_ended(&watch.target))
		poll(&pidfd, 1, pidfd.fd < 0 ? TICK_MS : -1);
	pthread_kill(watch.sleeper, watch.number);
	return unused;
}

int target_signal_at_end(const struct target *target, int number)
{
	pthread_t thread;
	sigset_t all, mask;

	watch.target = *target;
	watch.sleeper = pthread_self();
	watch.number = number;
	/* The thread must not take a signal that is meant to wake the caller. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &mask);

	int error = pthread_create(&thread, NULL, await_end, NULL);

	pthread_sigmask(SIG_SETMASK, &mask, NULL);
	return -(error ? error : pthread_detach(thread));
}
