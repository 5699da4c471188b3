/* SPDX-License-Identifier: MIT */
/*
 * Taking turns at an output that other jobs share.
 *
 * A long line or a job's whole output takes many writes. So each writer takes a record lock on the
 * output itself, which Linux allows on pipes, terminals and sockets as on files. It covers jobs of
 * different groups, needs no name, and goes with a killed process. It is a POSIX lock because the
 * jobs share one open file description. It therefore does not keep threads of one process apart.
 *
 * A suspended process keeps its locks, and SIGSTOP gives it no chance to drop them. So there is a
 * row of places to lock, and a writer has the turn when it has one and no running process has any:
 *
 *  1. Lock the first place. While its holder runs, wait, and look at the holder at every tick.
 *  2. If the holder has been suspended for a tick, pass it and try the next place.
 *  3. With a place locked, look at all the others. If a running process has one, let go and wait
 *     for that one. Each locks before it looks, so of two writers at least one sees the other.
 *  4. Before each write, look again, since we may have been suspended and passed ourselves. A
 *     process that we have passed does not count, because it will look and let go when it resumes.
 *
 * A lock grows by a byte before each write. That tells a writer from a process at step 3, and it
 * shows those who wait that the output is being read.
 */
#include "children/turn.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/procfs.h"

#define PLACE_SIZE (TURN_RANGE / TURN_PLACES)
#define TICK       (100 * MILLISECOND)

/* It is ignored by default, and has a meaning only for the owner of a socket. */
#define TICK_SIGNAL SIGURG

#ifndef sigev_notify_thread_id
#define sigev_notify_thread_id _sigev_un._tid
#endif

bool set_lock(int fd, int command, short type, off_t start, off_t length)
{
	struct flock range = {.l_type = type, .l_start = start, .l_len = length};

	return fcntl(fd, command, &range) == 0;
}

/* The kernel reports any one of the locks in a range, so the range is narrowed until it is free. */
bool find_lock(int fd, off_t from, off_t to, struct flock *found)
{
	bool any = false;

	while (from < to) {
		struct flock lock = {.l_type = F_WRLCK, .l_start = from, .l_len = to - from};

		if (fcntl(fd, F_GETLK, &lock) != 0 || lock.l_type == F_UNLCK)
			break;
		*found = lock;
		any = true;
		to = lock.l_start;
	}
	return any;
}

/* A process that /proc does not show is taken to be running. */
static bool is_suspended(pid_t pid)
{
	char line[128] = "";
	int fd = procfs_open(pid, "stat");

	if (fd < 0)
		return false;

	const bool has_line = read(fd, line, sizeof(line) - 1) > 0;

	close(fd);
	return has_line && *stat_field(line, STAT_STATE) == 'T';
}

/* Finds the first place from `from` on that another wgctl has. */
static bool find_holder(const struct turn *turn, off_t from, struct flock *holder)
{
	return find_lock(turn->fd, from, turn->first + TURN_RANGE, holder) &&
	       holder->l_start >= from;
}

static size_t index_of(const struct turn *turn, const struct flock *holder)
{
	return (size_t)((holder->l_start - turn->first) / PLACE_SIZE);
}

/* Step 3. Returns the place of a process that we may not pass, or 0. */
static off_t find_rival(struct turn *turn)
{
	struct flock holder;
	off_t from = turn->first;

	memset(turn->passed, 0, sizeof(turn->passed));
	for (; find_holder(turn, from, &holder); from = holder.l_start + PLACE_SIZE) {
		if (!turn->passing || !is_suspended(holder.l_pid))
			return holder.l_start;
		turn->passed[index_of(turn, &holder)] = holder.l_len;
	}
	if (from == turn->first)
		turn->passing = false;
	return 0;
}

/* Step 4. Whether another process has begun to write since we took our turn. */
static bool was_passed(const struct turn *turn)
{
	struct flock holder;

	for (off_t from = turn->first; find_holder(turn, from, &holder);
	     from = holder.l_start + PLACE_SIZE) {
		if (holder.l_len > 1 && holder.l_len != turn->passed[index_of(turn, &holder)])
			return true;
	}
	return false;
}

static void interrupt(int number)
{
	(void)number;
}

/* Only a signal can end a wait for a record lock. */
static bool lock_within_a_tick(int fd, off_t place)
{
	const struct itimerspec ticks = {.it_value.tv_nsec = TICK, .it_interval.tv_nsec = TICK};
	struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = TICK_SIGNAL};
	sigset_t tick, before;
	timer_t timer;
	int error = EAGAIN;

	event.sigev_notify_thread_id = (pid_t)syscall(SYS_gettid);
	sigemptyset(&tick);
	sigaddset(&tick, TICK_SIGNAL);
	sigaction(TICK_SIGNAL, &(struct sigaction){.sa_handler = interrupt}, NULL);
	if (timer_create(CLOCK_MONOTONIC, &event, &timer) == 0) {
		timer_settime(timer, 0, &ticks, NULL);
		pthread_sigmask(SIG_UNBLOCK, &tick, &before);
		error = set_lock(fd, F_SETLKW, F_WRLCK, place, 1) ? 0 : errno;
		timer_delete(timer);
		pthread_sigmask(SIG_SETMASK, &before, NULL);
	}
	/* The kernel sees a deadlock where two processes each write one output and await the other.
	 */
	if (error && error != EINTR)
		poll(NULL, 0, 10);
	return !error;
}

/* Steps 1 and 2. Returns the place that it has locked, or 0 if the output cannot be locked. */
static off_t lock_a_place(struct turn *turn, off_t place)
{
	while (!set_lock(turn->fd, F_SETLK, F_WRLCK, place, 1)) {
		struct flock holder = {.l_type = F_WRLCK, .l_start = place, .l_len = 1};

		if ((errno != EAGAIN && errno != EACCES) || fcntl(turn->fd, F_GETLK, &holder) != 0)
			return 0;
		if (holder.l_type == F_UNLCK)
			continue;
		/* A program that has locked the whole file may be waiting for this very job. */
		if (holder.l_start != place || holder.l_len == 0)
			return 0;

		const bool suspended = is_suspended(holder.l_pid);

		if (suspended && turn->passing && place + PLACE_SIZE < turn->first + TURN_RANGE) {
			place += PLACE_SIZE;
		} else if (lock_within_a_tick(turn->fd, place)) {
			break;
		} else {
			turn->passing |= suspended && is_suspended(holder.l_pid);
			place = turn->first;
		}
	}
	return place;
}

void turn_take(struct turn *turn)
{
	off_t place = turn->first;

	turn->length = 1;
	while ((turn->place = lock_a_place(turn, place)) != 0 && (place = find_rival(turn)) != 0)
		turn_end(turn);
}

void turn_keep(struct turn *turn)
{
	if (turn->place && was_passed(turn)) {
		turn_end(turn);
		turn_take(turn);
	}
	if (turn->place && turn->length < PLACE_SIZE)
		set_lock(turn->fd, F_SETLK, F_WRLCK, turn->place, ++turn->length);
}

void turn_end(struct turn *turn)
{
	if (turn->place)
		set_lock(turn->fd, F_SETLK, F_UNLCK, turn->place, PLACE_SIZE);
	turn->place = 0;
}

off_t turn_count_writes(const struct turn *turn)
{
	struct flock holder;
	off_t count = 0;

	for (off_t from = turn->first; find_holder(turn, from, &holder);
	     from = holder.l_start + PLACE_SIZE)
		count += holder.l_len > 2 ? holder.l_len - 2 : 0;
	return count;
}
