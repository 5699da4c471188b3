/* SPDX-License-Identifier: MIT */
/*
 * Carrying a job's output through wgctl, for --tag and --output-sync.
 *
 * If standard output and error lead to one place, the job gets one pipe for both, since nothing
 * else keeps their order. Otherwise each has its own, and neither waits for the other's reader.
 *
 * A write blocks for as long as the reader likes, and a shared output must not be made
 * non-blocking. So each pipe is copied by a thread, and signals, cancels and time limits are served
 * meanwhile. The thread starts at the first byte, and a silent job never has one.
 *
 * When the job is over, what it wrote is printed before its task ends. A daemon that it left behind
 * may still have the pipes. Waiting for that would hold the task, and closing them would kill the
 * daemon at its next write, so another process carries on until they are closed.
 */
#include "children/relay.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <unistd.h>
#include <waitgroup.h>

#include "base/clock.h"
#include "base/common.h"
#include "children/descriptors.h"
#include "output/error.h"

/* However short --kill-after is, the reader of a job that had to end may pause for this long. */
#define LEAST_PATIENCE SECOND

/* How often such a job looks whether its output is being read. */
#define LOOK_EVERY (100 * MILLISECOND)

static bool open_source(struct stream *stream, int *end)
{
	int pipe[2];

	if (fcntl(stream->target, F_GETFD) != 0)
		return true;
	if (!open_pipe(pipe))
		return false;
	/*
	 * Opening /dev/stdout checks the pipe's mode, and the job may have become another user. The
	 * only way to the pipe is through /proc, which admits just those who could trace its
	 * holder.
	 */
	fchmod(pipe[1], S_IRUSR | S_IWUSR | S_IWGRP | S_IWOTH);
	stream->source = pipe[0];
	*end = pipe[1];
	return true;
}

bool relay_open(struct relay *relay, const char *tag, bool sync, int ends[RELAY_STREAMS])
{
	*relay =
		(struct relay){.job_over = NO_FD, .patience_ns = WG_FOREVER, .wake_at = WG_FOREVER};
	for (int i = 0; i < RELAY_STREAMS; i++) {
		ends[i] = NO_FD;
		relay->copiers[i].relay = relay;
		stream_init(&relay->copiers[i].stream, STDOUT_FILENO + i, tag, sync);
	}
	if (!tag && !sync)
		return true;
	if (!open_source(&relay->copiers[0].stream, &ends[0]))
		return false;
	if (!outlet_is_same(STDOUT_FILENO, STDERR_FILENO))
		return open_source(&relay->copiers[1].stream, &ends[1]);
	ends[1] = fcntl(ends[0], F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
	return ends[1] >= 0;
}

static void *end_thread(struct copier *copier)
{
	atomic_store(&copier->done, true);
	wake_main_thread();
	return NULL;
}

static void *copy(void *argument)
{
	struct copier *const copier = argument;
	struct stream *const stream = &copier->stream;

	/* poll() ignores a pipe that has been closed, and then waits for the job alone. */
	for (;;) {
		struct pollfd fds[] = {{copier->relay->job_over, POLLIN, 0},
		                       {stream->source, POLLIN, 0}};

		poll(fds, LENGTH(fds), -1);
		if (fds[0].revents)
			break;
		if (fds[1].revents)
			stream_pump(stream);
	}
	stream_finish(stream);
	return end_thread(copier);
}

static void *report_error(void *argument)
{
	struct copier *const copier = argument;

	stream_complain(&copier->stream, copier->relay->failed);
	return end_thread(copier);
}

static void give_up(struct copier *copier, int error)
{
	if (has_room(STDERR_FILENO))
		fail_system("output was lost: cannot relay it", error);
	copier->relay->lost = true;
	close_once(&copier->stream.source);
}

static void start_copier(struct copier *copier, void *(*work)(void *))
{
	stream_open(&copier->stream);
	atomic_store(&copier->done, false);

	int error = start_thread(&copier->thread, work, copier);

	copier->has_thread = !error;
	if (error) {
		stream_close(&copier->stream);
		give_up(copier, error);
	}
}

static void start_copying(struct relay *relay, struct copier *copier)
{
	if (relay->job_over == NO_FD)
		relay->job_over = above_standard(eventfd(0, EFD_CLOEXEC));
	if (relay->job_over == NO_FD)
		give_up(copier, errno);
	else
		start_copier(copier, copy);
}

/* The pipe that the main thread is to watch for a first byte, or NO_FD. */
static int silent_source(const struct copier *copier)
{
	return copier->has_thread || copier->relay->finishing ? NO_FD : copier->stream.source;
}

void relay_prepare_poll(const struct relay *relay, struct pollfd fds[RELAY_STREAMS])
{
	for (int i = 0; i < RELAY_STREAMS; i++)
		fds[i] = (struct pollfd){silent_source(&relay->copiers[i]), POLLIN, 0};
}

void relay_notice(struct relay *relay, const struct pollfd fds[RELAY_STREAMS])
{
	for (int i = 0; i < RELAY_STREAMS; i++) {
		struct copier *const copier = &relay->copiers[i];

		if (silent_source(copier) == NO_FD)
			continue;
		if (fds[i].revents & POLLIN)
			start_copying(relay, copier);
		else if (fds[i].revents)
			close_once(&copier->stream.source);
	}
}

/* Each stream has a process of its own, so that a reader of one does not wait for the other. */
static void serve_daemons(struct copier *copier)
{
	struct stream *const stream = &copier->stream;
	const int kept[] = {stream->source, stream->target};
	pid_t pid = fork();

	if (pid < 0)
		give_up(copier, errno);
	if (pid != 0)
		return;
	/* Signals stay blocked: this process ends with the last writer, and must not end before. */
	close_all_but(kept, LENGTH(kept));
	stream_open(stream);
	stream_pass_through(stream);
	_exit(0);
}

static void begin_finishing(struct relay *relay)
{
	struct pollfd fds[RELAY_STREAMS];

	relay_prepare_poll(relay, fds);
	if (fds[0].fd != NO_FD || fds[1].fd != NO_FD) {
		poll(fds, RELAY_STREAMS, 0);
		relay_notice(relay, fds);
	}
	if (relay->job_over != NO_FD)
		eventfd_write(relay->job_over, 1);
	relay->finishing = true;
}

void relay_limit(struct relay *relay, int64_t timeout_ns)
{
	if (timeout_ns < relay->patience_ns)
		relay->patience_ns = timeout_ns < LEAST_PATIENCE ? LEAST_PATIENCE : timeout_ns;
	if (relay->patience_ns != WG_FOREVER && relay->wake_at == WG_FOREVER)
		relay->wake_at = deadline_after(LOOK_EVERY);
}

/* It counts its looks, so that time spent suspended along with the reader does not count. */
static bool has_lost_patience(struct relay *relay)
{
	if (time_until(relay->wake_at) > 0)
		return false;
	relay->wake_at = deadline_after(LOOK_EVERY);
	relay->unread_ns += LOOK_EVERY;
	for (int i = 0; i < RELAY_STREAMS; i++) {
		struct copier *const copier = &relay->copiers[i];

		if (copier->has_thread && outlet_is_being_read(&copier->stream.outlet))
			relay->unread_ns = 0;
	}
	return relay->unread_ns >= relay->patience_ns;
}

static bool is_printing(const struct relay *relay)
{
	return relay->copiers[0].has_thread || relay->copiers[1].has_thread;
}

static void join_if_done(struct copier *copier)
{
	if (copier->has_thread && atomic_load(&copier->done)) {
		pthread_join(copier->thread, NULL);
		stream_close(&copier->stream);
		copier->has_thread = false;
	}
}

/* The message may have to wait for its turn and its reader, so it too is left to a thread. */
static void begin_reporting(struct relay *relay)
{
	for (int i = 0; i < RELAY_STREAMS && !relay->failed; i++) {
		if (relay->copiers[i].stream.error) {
			relay->failed = &relay->copiers[i].stream;
			relay->lost = true;
			start_copier(&relay->copiers[1], report_error);
		}
	}
}

bool relay_finish(struct relay *relay)
{
	if (!relay->finishing)
		begin_finishing(relay);
	for (int i = 0; i < RELAY_STREAMS; i++)
		join_if_done(&relay->copiers[i]);
	if (!is_printing(relay))
		begin_reporting(relay);
	if (is_printing(relay)) {
		if (!has_lost_patience(relay))
			return false;
		if (has_room(STDERR_FILENO))
			complain("output was lost: the job had to end before it was read (check "
			         "where "
			         "it leads)");
		relay->lost = true;
	} else {
		close_once(&relay->job_over);
	}
	for (int i = 0; i < RELAY_STREAMS; i++) {
		struct copier *const copier = &relay->copiers[i];

		if (!copier->has_thread && copier->stream.source != NO_FD) {
			serve_daemons(copier);
			close_once(&copier->stream.source);
		}
	}
	return true;
}
