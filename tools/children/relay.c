/* SPDX-License-Identifier: MIT */
/*
 * Carrying jobs' output through wgctl, for --tag and --output-sync.
 *
 * If standard output and error lead to one place, a job gets one pipe for both, since nothing else
 * keeps their order. Otherwise each has its own, and neither waits for the other's reader.
 *
 * The main thread watches a pipe until its first byte, and then hands it to the output's copier
 * (copier.c). So a silent job costs no thread. When a job is over, what it wrote is printed before
 * its task ends.
 */
#include "children/relay.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <waitgroup.h>

#include "base/clock.h"
#include "base/common.h"
#include "base/write.h"
#include "children/descriptors.h"
#include "output/error.h"

/* However short --kill-after is, the reader of a job that had to end may pause for this long. */
#define LEAST_PATIENCE SECOND

/* How often such a job looks whether its output is being read. */
#define LOOK_EVERY (100 * MILLISECOND)

void relay_init(struct relay *relay, bool is_tagged, bool sync)
{
	const bool is_used = is_tagged || sync;

	*relay = (struct relay){.patience_ns = WG_FOREVER, .wake_at = WG_FOREVER};
	relay->is_merged = is_used && outlet_is_same(STDOUT_FILENO, STDERR_FILENO);
	for (int i = 0; i < RELAY_STREAMS; i++) {
		copier_init(&relay->copiers[i], STDOUT_FILENO + i, is_tagged, sync);
		relay->has_pipe[i] = is_used && fcntl(STDOUT_FILENO + i, F_GETFD) == 0;
	}
	relay->has_pipe[1] &= !relay->is_merged;
}

void relay_start(struct relay *relay)
{
	for (int i = 0; i < RELAY_STREAMS; i++) {
		if (relay->has_pipe[i])
			copier_start(&relay->copiers[i]);
	}
}

/* Output that is held for the sake of sync may need a file as well. */
unsigned relay_descriptors_per_job(const struct relay *relay)
{
	const unsigned pipes = (unsigned)relay->has_pipe[0] + relay->has_pipe[1];

	return relay->copiers[0].sync ? 2 * pipes : pipes;
}

static void take_message(void *context, const char *line, size_t size)
{
	struct relay *const relay = context;

	if ((relay->has_given_up ||
	     !copier_say(&relay->copiers[relay->is_merged ? 0 : 1], line, size)) &&
	    has_room(STDERR_FILENO))
		write_fully(STDERR_FILENO, line, size);
}

void relay_carry_messages(struct relay *relay)
{
	divert_standard_error(take_message, relay);
}

size_t relay_backlog(const struct relay *relay)
{
	return copier_backlog(&relay->copiers[0]) + copier_backlog(&relay->copiers[1]);
}

void relay_limit(struct relay *relay, int64_t timeout_ns)
{
	if (timeout_ns < relay->patience_ns)
		relay->patience_ns = timeout_ns < LEAST_PATIENCE ? LEAST_PATIENCE : timeout_ns;
}

/* It counts its looks, so that time spent suspended along with the reader does not count. */
static bool has_lost_patience(struct relay *relay)
{
	if (relay->has_given_up || relay->patience_ns == WG_FOREVER)
		return relay->has_given_up;
	if (relay->wake_at == WG_FOREVER)
		relay->wake_at = deadline_after(LOOK_EVERY);
	if (time_until(relay->wake_at) > 0)
		return false;
	relay->wake_at = deadline_after(LOOK_EVERY);
	relay->unread_ns += LOOK_EVERY;
	for (int i = 0; i < RELAY_STREAMS; i++) {
		if (copier_is_being_read(&relay->copiers[i]))
			relay->unread_ns = 0;
	}
	relay->has_given_up = relay->unread_ns >= relay->patience_ns;
	return relay->has_given_up;
}

static void complain_of_relay(int error)
{
	if (can_complain())
		fail_system("output was lost: cannot relay it", error);
}

bool relay_finish(struct relay *relay, bool *lost)
{
	bool is_closed = true;

	for (int i = 0; i < RELAY_STREAMS; i++)
		is_closed &= copier_close(&relay->copiers[i]);
	if (!is_closed && !has_lost_patience(relay))
		return false;
	/* Only one of the copiers may be stuck, and the other needs a moment to end. */
	if (!is_closed && !relay->has_last_look) {
		relay->has_last_look = true;
		relay->wake_at = deadline_after(LOOK_EVERY);
	}
	if (!is_closed && time_until(relay->wake_at) > 0)
		return false;
	divert_standard_error(NULL, NULL);
	for (int i = 0; i < RELAY_STREAMS; i++) {
		const int error = copier_serve_daemons(&relay->copiers[i]);

		if (error)
			complain_of_relay(error);
		*lost |= error != 0;
	}
	return true;
}

static bool open_source(int *source, int *end)
{
	int pipe[2];

	if (!open_pipe(pipe))
		return false;
	/*
	 * Opening /dev/stdout checks the pipe's mode, and the job may have become another user. The
	 * only way to the pipe is through /proc, which admits just those who could trace its
	 * holder.
	 */
	fchmod(pipe[1], S_IRUSR | S_IWUSR | S_IWGRP | S_IWOTH);
	*source = pipe[0];
	*end = pipe[1];
	return true;
}

void feed_discard(struct feed *feed)
{
	for (int i = 0; i < RELAY_STREAMS; i++)
		close_once(&feed->silent[i]);
}

bool feed_open(struct feed *feed, struct relay *relay, const char *tag, int ends[RELAY_STREAMS])
{
	bool is_open = true;

	*feed = (struct feed){.relay = relay, .tag = tag, .silent = {NO_FD, NO_FD}};
	ends[0] = ends[1] = NO_FD;
	for (int i = 0; i < RELAY_STREAMS && is_open; i++)
		is_open = !relay->has_pipe[i] || open_source(&feed->silent[i], &ends[i]);
	if (is_open && relay->is_merged)
		is_open = (ends[1] = fcntl(ends[0], F_DUPFD_CLOEXEC, STDERR_FILENO + 1)) >= 0;
	if (!is_open) {
		const int error = errno;

		feed_discard(feed);
		close_once(&ends[0]);
		errno = error;
	}
	return is_open;
}

static void hand_over(struct feed *feed, int index)
{
	feed->lanes[index] =
		copier_add(&feed->relay->copiers[index], feed->silent[index], feed->tag);
	feed->silent[index] = NO_FD;
	if (!feed->lanes[index]) {
		complain_of_relay(errno);
		feed->lost = true;
	}
}

void feed_prepare_poll(const struct feed *feed, struct pollfd fds[RELAY_STREAMS])
{
	for (int i = 0; i < RELAY_STREAMS; i++)
		fds[i] = (struct pollfd){feed->silent[i], POLLIN, 0};
}

void feed_notice(struct feed *feed, const struct pollfd fds[RELAY_STREAMS])
{
	for (int i = 0; i < RELAY_STREAMS; i++) {
		if (fds[i].revents & POLLIN)
			hand_over(feed, i);
		else if (fds[i].revents)
			close_once(&feed->silent[i]);
	}
}

static void begin_ending(struct feed *feed)
{
	struct pollfd fds[RELAY_STREAMS];

	feed->is_ending = true;
	feed_prepare_poll(feed, fds);
	if (fds[0].fd != NO_FD || fds[1].fd != NO_FD) {
		poll(fds, RELAY_STREAMS, 0);
		feed_notice(feed, fds);
	}
	for (int i = 0; i < RELAY_STREAMS; i++) {
		if (feed->lanes[i]) {
			copier_end(&feed->relay->copiers[i], feed->lanes[i]);
		} else if (feed->silent[i] != NO_FD) {
			/* Only a daemon has this pipe, and the job has nothing to wait for. */
			hand_over(feed, i);
			if (feed->lanes[i])
				lane_release(feed->lanes[i]);
			feed->lanes[i] = NULL;
		}
	}
}

static void complain_of_lane(const struct lane *lane, int index)
{
	if (lane->spool_failed && lane->error == ENOMEM)
		fail_system("output was lost: cannot hold it", ENOMEM);
	else if (lane->spool_failed)
		complain("output was lost: cannot hold it in " QUOTED
		         ": %s (free some space, or set TMPDIR)",
		         spool_directory(), strerror(lane->error));
	else
		complain("output was lost: cannot write to standard %s: %s (check where it leads)",
		         index == 0 ? "output" : "error", strerror(lane->error));
}

static bool is_printing(const struct lane *lane)
{
	return lane && atomic_load(&lane->state) == LANE_ENDING;
}

static void release(struct feed *feed, int index)
{
	struct lane *const lane = feed->lanes[index];

	feed->lanes[index] = NULL;
	if (is_printing(lane)) {
		/* The copier is stuck in it, and keeps it until wgctl exits. */
		if (!feed->lost && can_complain())
			complain("output was lost: the job had to end before it was read "
			         "(check where it leads)");
		feed->lost = true;
		return;
	}
	if (lane->error && !feed->lost) {
		/* The message may have to wait for its turn and its reader. */
		relay_carry_messages(feed->relay);
		complain_of_lane(lane, index);
		feed->lost = true;
	}
	lane_release(lane);
}

bool feed_has_printed(struct feed *feed)
{
	if (!feed->is_ending)
		begin_ending(feed);
	if ((is_printing(feed->lanes[0]) || is_printing(feed->lanes[1])) &&
	    !has_lost_patience(feed->relay))
		return false;
	for (int i = 0; i < RELAY_STREAMS; i++) {
		if (feed->lanes[i])
			release(feed, i);
	}
	return true;
}
