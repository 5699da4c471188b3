/* SPDX-License-Identifier: MIT */
/*
 * Carrying a job's output through wgctl, for --tag and --output-sync.
 *
 * A write blocks for as long as the reader likes, and a shared output must not be made
 * non-blocking. So the copying is done by a thread, and signals, cancels and time limits are served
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
#include <unistd.h>
#include <waitgroup.h>

#include "base/clock.h"
#include "base/common.h"
#include "children/descriptors.h"
#include "children/outlet.h"
#include "output/error.h"

/* However short --kill-after is, a job that had to end has this long for its output to be read. */
#define LEAST_TO_PRINT SECOND

bool relay_open(struct relay *relay, const char *tag, bool sync, int ends[RELAY_STREAMS])
{
	/* A malloc() in the thread would set up an arena, which a short job would notice. */
	static char memory[RELAY_STREAMS][SPOOL_MEMORY];

	*relay = (struct relay){.job_over = NO_FD, .wake_at = WG_FOREVER};
	for (int i = 0; i < RELAY_STREAMS; i++) {
		ends[i] = NO_FD;
		relay->streams[i] = (struct stream){.source = NO_FD,
		                                    .target = STDOUT_FILENO + i,
		                                    .tag = tag,
		                                    .sync = sync,
		                                    .spool = {.memory = memory[i], .file = NO_FD}};
	}
	for (int i = 0; i < RELAY_STREAMS && (tag || sync); i++) {
		int pipe[2];

		if (fcntl(relay->streams[i].target, F_GETFD) != 0)
			continue;
		if (!open_pipe(pipe))
			return false;
		relay->streams[i].source = pipe[0];
		ends[i] = pipe[1];
	}
	return true;
}

static bool has_source(const struct relay *relay)
{
	return relay->streams[0].source != NO_FD || relay->streams[1].source != NO_FD;
}

/* Copies until both pipes are closed, or until the job is over. */
static void copy_while_running(struct relay *relay)
{
	struct stream *const streams = relay->streams;

	while (has_source(relay)) {
		struct pollfd fds[] = {{streams[0].source, POLLIN, 0},
		                       {streams[1].source, POLLIN, 0},
		                       {relay->job_over, POLLIN, 0}};

		poll(fds, LENGTH(fds), -1);
		if (fds[RELAY_STREAMS].revents)
			return;
		for (int i = 0; i < RELAY_STREAMS; i++) {
			if (fds[i].revents)
				stream_pump(&streams[i]);
		}
	}
}

/* No process waits for one lock while it has another, so crossed outputs cannot deadlock. */
static void print_the_rest(struct relay *relay)
{
	struct stream *const out = &relay->streams[0], *const err = &relay->streams[1];

	if (!spool_is_empty(&out->spool)) {
		outlet_lock(out->target);
		stream_flush(out);
		if (!spool_is_empty(&err->spool) && outlet_is_same(out->target, err->target))
			stream_flush(err);
		outlet_unlock(out->target);
	}
	if (!spool_is_empty(&err->spool) || out->error || err->error) {
		outlet_lock(err->target);
		stream_flush(err);
		if (out->error || err->error)
			stream_complain(out->error ? out : err);
		outlet_unlock(err->target);
	}
}

static void *run_thread(void *argument)
{
	struct relay *const relay = argument;
	eventfd_t count;

	copy_while_running(relay);
	eventfd_read(relay->job_over, &count);
	for (int i = 0; i < RELAY_STREAMS; i++)
		stream_catch_up(&relay->streams[i]);
	print_the_rest(relay);
	atomic_store(&relay->printed, true);
	wake_main_thread();
	return NULL;
}

static void give_up(struct relay *relay, int error)
{
	if (has_room(STDERR_FILENO))
		fail_system("output was lost: cannot relay it", error);
	relay->lost = true;
	for (int i = 0; i < RELAY_STREAMS; i++)
		close_once(&relay->streams[i].source);
}

static void start_copying(struct relay *relay)
{
	relay->job_over = above_standard(eventfd(0, EFD_CLOEXEC));

	int error = relay->job_over < 0 ? errno : start_thread(&relay->thread, run_thread, relay);

	if (error)
		give_up(relay, error);
	relay->has_thread = !error;
}

void relay_prepare_poll(const struct relay *relay, struct pollfd fds[RELAY_STREAMS])
{
	for (int i = 0; i < RELAY_STREAMS; i++)
		fds[i] = (struct pollfd){relay->has_thread ? NO_FD : relay->streams[i].source,
		                         POLLIN, 0};
}

void relay_notice(struct relay *relay, const struct pollfd fds[RELAY_STREAMS])
{
	for (int i = 0; i < RELAY_STREAMS && !relay->has_thread; i++) {
		if (relay->streams[i].source == NO_FD)
			continue;
		if (fds[i].revents & POLLIN)
			start_copying(relay);
		else if (fds[i].revents)
			close_once(&relay->streams[i].source);
	}
}

/* Each stream has a process of its own, so that a reader of one does not wait for the other. */
static void serve_daemons(struct relay *relay, struct stream *stream)
{
	const int kept[] = {stream->source, stream->target};
	pid_t pid = fork();

	if (pid < 0)
		give_up(relay, errno);
	if (pid != 0)
		return;
	/* Signals stay blocked: this process ends with the last writer, and must not end before. */
	close_all_but(kept, LENGTH(kept));
	stream_pass_through(stream);
	_exit(0);
}

static void begin_finishing(struct relay *relay)
{
	if (!relay->has_thread && has_source(relay)) {
		struct pollfd fds[RELAY_STREAMS];

		relay_prepare_poll(relay, fds);
		poll(fds, RELAY_STREAMS, 0);
		relay_notice(relay, fds);
	}
	if (relay->has_thread)
		eventfd_write(relay->job_over, 1);
	relay->finishing = true;
}

void relay_limit(struct relay *relay, int64_t timeout_ns)
{
	if (timeout_ns < LEAST_TO_PRINT)
		timeout_ns = LEAST_TO_PRINT;
	if (timeout_ns < time_until(relay->wake_at))
		relay->wake_at = deadline_after(timeout_ns);
}

static bool has_run_out_of_time(struct relay *relay)
{
	if (time_until(relay->wake_at) > 0)
		return false;
	if (has_room(STDERR_FILENO))
		complain("output was lost: the job had to end before it was read (check where it "
		         "leads)");
	relay->lost = true;
	return true;
}

bool relay_finish(struct relay *relay)
{
	if (!relay->finishing)
		begin_finishing(relay);
	if (relay->has_thread) {
		if (!atomic_load(&relay->printed))
			return has_run_out_of_time(relay);
		pthread_join(relay->thread, NULL);
		relay->has_thread = false;
	}
	close_once(&relay->job_over);
	for (int i = 0; i < RELAY_STREAMS; i++) {
		if (relay->streams[i].source != NO_FD)
			serve_daemons(relay, &relay->streams[i]);
		relay->lost |= relay->streams[i].error != 0;
		close_once(&relay->streams[i].source);
		close_once(&relay->streams[i].spool.file);
	}
	return true;
}
