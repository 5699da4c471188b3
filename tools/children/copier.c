/* SPDX-License-Identifier: MIT */
/*
 * The thread that writes relayed output to standard output, or to standard error.
 *
 * A write blocks for as long as the reader likes, and a shared output must not be made
 * non-blocking. So a thread copies the jobs' pipes, while the main one goes on serving signals,
 * cancels and time limits. One thread serves all jobs, because the locks by which writers take
 * turns at an output do not keep threads apart. It starts when it is first given something.
 *
 * A daemon that a job left behind may still have the job's pipe. Waiting for that would hold the
 * task, and closing it would kill the daemon at its next write. So the lane stays, and when wgctl
 * exits another process carries on until the last such pipe is closed.
 */
#include "children/copier.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "children/descriptors.h"
#include "children/threads.h"

void copier_init(struct copier *copier, int target, bool is_tagged, bool sync)
{
	*copier = (struct copier){.target = target,
	                          .is_tagged = is_tagged,
	                          .sync = sync,
	                          .doorbell = NO_FD,
	                          .mutex = PTHREAD_MUTEX_INITIALIZER};
}

/* Takes on the lanes that have arrived, and writes the messages. */
static void take_arrivals(struct copier *copier)
{
	struct writer writer = {.outlet = &copier->outlet, .last = '\n'};
	struct lane **end = &copier->lanes;

	while (*end)
		end = &(*end)->next;
	pthread_mutex_lock(&copier->mutex);

	struct buffer messages = copier->messages;

	copier->messages = (struct buffer){0};
	*end = copier->arrivals;
	copier->arrivals = NULL;
	pthread_mutex_unlock(&copier->mutex);
	if (messages.size > 0) {
		writer_lock(&writer);
		writer_write(&writer, messages.bytes, messages.size);
		writer_unlock(&writer);
		atomic_fetch_sub(&copier->backlog, messages.size);
		wake_main_thread();
	}
	buffer_free(&messages);
}

static void finish_lane(struct lane *lane)
{
	stream_finish(&lane->stream);
	lane->error = lane->stream.error;
	lane->spool_failed = lane->stream.spool_failed;
	atomic_store(&lane->state, LANE_PRINTED);
	wake_main_thread();
}

static void tend_lanes(struct copier *copier)
{
	for (struct lane **link = &copier->lanes, *lane; (lane = *link) != NULL;) {
		const enum lane_state state = atomic_load(&lane->state);

		if (state == LANE_ENDING)
			finish_lane(lane);
		if (state != LANE_RELEASED || lane->stream.source != NO_FD) {
			link = &lane->next;
			continue;
		}
		*link = lane->next;
		stream_finish(&lane->stream);
		stream_free(&lane->stream);
		free(lane);
	}
}

static bool watch(struct copier *copier, int fd)
{
	return buffer_append(&copier->polled, &(struct pollfd){fd, POLLIN, 0},
	                     sizeof(struct pollfd));
}

/* Lanes for which there is no memory in the array wait until others have gone. */
static void await_and_pump(struct copier *copier)
{
	eventfd_t rings;

	copier->polled.size = 0;
	watch(copier, copier->doorbell);
	for (const struct lane *lane = copier->lanes; lane; lane = lane->next) {
		if (lane->stream.source != NO_FD && !watch(copier, lane->stream.source))
			break;
	}

	struct pollfd *const fds = (void *)copier->polled.bytes;
	const size_t count = copier->polled.size / sizeof(*fds);
	size_t next = 1;

	poll(fds, count, -1);
	if (fds[0].revents)
		eventfd_read(copier->doorbell, &rings);
	for (struct lane *lane = copier->lanes; lane && next < count; lane = lane->next) {
		if (lane->stream.source == NO_FD || !fds[next++].revents)
			continue;
		/* Once the job is over only a daemon writes, whose end nobody will announce. */
		lane->stream.sync &= atomic_load(&lane->state) < LANE_PRINTED;
		stream_pump(&lane->stream);
	}
}

static void *run_thread(void *argument)
{
	struct copier *const copier = argument;

	for (;;) {
		/* It is read first, so that all that came before the close is still taken. */
		const bool is_closing = atomic_load(&copier->is_closing);

		take_arrivals(copier);
		tend_lanes(copier);
		if (is_closing)
			break;
		await_and_pump(copier);
	}
	atomic_store(&copier->is_done, true);
	wake_main_thread();
	return NULL;
}

static void shut(struct copier *copier)
{
	outlet_close(&copier->outlet);
	close_once(&copier->doorbell);
	copier->has_thread = false;
}

int copier_start(struct copier *copier)
{
	if (copier->has_thread)
		return 0;
	if (!watch(copier, NO_FD))
		return ENOMEM;
	copier->doorbell = above_standard(eventfd(0, EFD_CLOEXEC));
	if (copier->doorbell == NO_FD)
		return errno;
	outlet_open(&copier->outlet, copier->target, copier->is_tagged);

	const int error = start_thread(&copier->thread, run_thread, copier);

	copier->has_thread = true;
	if (error)
		shut(copier);
	return error;
}

static void ring(const struct copier *copier)
{
	eventfd_write(copier->doorbell, 1);
}

struct lane *copier_add(struct copier *copier, int source, const char *tag)
{
	const size_t tag_size = tag ? strlen(tag) + 1 : 0;
	const int error = copier_start(copier);
	struct lane *const lane = error ? NULL : calloc(1, sizeof(*lane) + tag_size);

	if (!lane) {
		close(source);
		errno = error ? error : ENOMEM;
		return NULL;
	}
	stream_init(&lane->stream, source, &copier->outlet,
	            tag ? memcpy(lane->tag, tag, tag_size) : NULL, copier->sync);
	pthread_mutex_lock(&copier->mutex);
	lane->next = copier->arrivals;
	copier->arrivals = lane;
	pthread_mutex_unlock(&copier->mutex);
	ring(copier);
	return lane;
}

void copier_end(struct copier *copier, struct lane *lane)
{
	atomic_store(&lane->state, LANE_ENDING);
	ring(copier);
}

/* There is no hurry to free it, so the thread is left to notice when it next wakes. */
void lane_release(struct lane *lane)
{
	atomic_store(&lane->state, LANE_RELEASED);
}

bool copier_say(struct copier *copier, const char *line, size_t size)
{
	if (copier_start(copier) != 0)
		return false;
	pthread_mutex_lock(&copier->mutex);

	const bool is_taken = buffer_append(&copier->messages, line, size);

	atomic_fetch_add(&copier->backlog, is_taken ? size : 0);
	pthread_mutex_unlock(&copier->mutex);
	ring(copier);
	return is_taken;
}

size_t copier_backlog(const struct copier *copier)
{
	return atomic_load(&copier->backlog);
}

bool copier_is_being_read(struct copier *copier)
{
	return copier->has_thread && outlet_is_being_read(&copier->outlet);
}

bool copier_close(struct copier *copier)
{
	if (!copier->has_thread)
		return true;
	if (!atomic_exchange(&copier->is_closing, true))
		ring(copier);
	if (!atomic_load(&copier->is_done))
		return false;
	pthread_join(copier->thread, NULL);
	shut(copier);
	return true;
}

static void close_all_but_lanes(const struct copier *copier)
{
	struct buffer kept = {0};

	buffer_append(&kept, &copier->target, sizeof(int));
	for (const struct lane *lane = copier->lanes; lane; lane = lane->next) {
		buffer_append(&kept, &lane->stream.source, sizeof(int));
		buffer_append(&kept, &lane->stream.spool.file, sizeof(int));
	}
	if (kept.has_failed)
		_exit(EXIT_FAILURE);
	close_all_but((void *)kept.bytes, kept.size / sizeof(int));
	buffer_free(&kept);
}

static bool has_daemons(const struct copier *copier)
{
	for (const struct lane *lane = copier->lanes; lane; lane = lane->next) {
		struct pollfd pipe = {.fd = lane->stream.source, .events = POLLIN};

		if (pipe.fd != NO_FD && (poll(&pipe, 1, 0) != 1 || pipe.revents != POLLHUP ||
		                         spool_size(&lane->stream.spool) > 0))
			return true;
	}
	return false;
}

/* Each output has a process of its own, so that a reader of one does not wait for the other. */
int copier_serve_daemons(struct copier *copier)
{
	if (copier->has_thread || !has_daemons(copier))
		return 0;

	const pid_t pid = fork();

	if (pid != 0)
		return pid < 0 ? errno : 0;
	/* Signals stay blocked: this process ends with the last writer, and must not end before. */
	close_all_but_lanes(copier);
	outlet_open(&copier->outlet, copier->target, copier->is_tagged);
	/* A lane that was given up, and then printed after all, has not been released. */
	for (struct lane *lane = copier->lanes; lane; lane = lane->next)
		lane_release(lane);
	for (tend_lanes(copier); copier->lanes; tend_lanes(copier))
		await_and_pump(copier);
	_exit(0);
}
