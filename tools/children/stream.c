/* SPDX-License-Identifier: MIT */
/*
 * A job's output, on its way from a pipe to where wgctl's own leads.
 *
 * A tagged line is held until its end has come, however long it is. So the target is locked only
 * while bytes that are already here are copied, and a job that pauses in a line holds up no other.
 *
 * A carriage return makes its line a progress meter, which is printed as it comes. The text that
 * follows would overwrite the tag, so it gets the tag again. The newline of a CRLF is no such text.
 */
#include "children/stream.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "children/descriptors.h"

#define CHUNK (64 * 1024)

void stream_init(struct stream *stream, int source, struct outlet *outlet, const char *tag,
                 bool sync)
{
	*stream = (struct stream){.source = source,
	                          .tag = tag,
	                          .sync = sync,
	                          .last = '\n',
	                          .spool.file = NO_FD,
	                          .writer = {.outlet = outlet, .tag = tag, .last = '\n'}};
}

void stream_free(struct stream *stream)
{
	close_once(&stream->source);
	spool_free(&stream->spool);
}

/* The job's next write then fails, as it would have with nothing in between. */
static void note_error(struct stream *stream, int error, bool spool_failed)
{
	if (!error || stream->error)
		return;
	stream->error = error;
	stream->spool_failed = spool_failed;
	close_once(&stream->source);
}

static void hold(struct stream *stream, const char *bytes, size_t size)
{
	if (!stream->error)
		note_error(stream, spool_append(&stream->spool, bytes, size), true);
}

/* Each chunk but the last ends with a line if it can, so that no short line takes two writes. */
static int write_spool(struct stream *stream)
{
	const off_t total = spool_size(&stream->spool);
	char chunk[CHUNK];
	int error = 0;

	for (off_t offset = 0; offset < total && !error;) {
		ssize_t size = spool_read(&stream->spool, offset, chunk, sizeof(chunk));

		if (size < 0) {
			note_error(stream, errno, true);
			break;
		}

		const char *end = offset + size < total ? memrchr(chunk, '\n', (size_t)size) : NULL;

		if (end)
			size = end + 1 - chunk;
		error = writer_write(&stream->writer, chunk, (size_t)size);
		offset += size;
	}
	return error;
}

static void print_held(struct stream *stream)
{
	if (spool_size(&stream->spool) == 0)
		return;
	writer_lock(&stream->writer);
	note_error(stream, write_spool(stream), false);
	/* Even a line that was cut short by a full spool gets its newline. */
	if (stream->spool_failed && stream->tag && stream->writer.last != '\n')
		writer_write(&stream->writer, "\n", 1);
	writer_unlock(&stream->writer);
	spool_clear(&stream->spool);
}

static void print_if_ready(struct stream *stream)
{
	if (!stream->sync && (stream->last == '\n' || stream->is_meter))
		print_held(stream);
}

static bool is_break(char byte)
{
	return byte == '\n' || byte == '\r';
}

static void take_lines(struct stream *stream, const char *bytes, size_t size)
{
	const size_t tag_size = strlen(stream->tag);

	while (size > 0 && !stream->error) {
		size_t length = 1;

		while (length < size && !is_break(bytes[length - 1]))
			length++;

		const char end = bytes[length - 1];

		/* What is ready waits neither for an unfinished line, nor in the spool's file. */
		if ((!is_break(end) && !stream->is_meter) ||
		    stream->spool.used + tag_size + length > SPOOL_MEMORY)
			print_if_ready(stream);
		if (stream->last == '\n' || (stream->last == '\r' && !is_break(*bytes)))
			hold(stream, stream->tag, tag_size);
		hold(stream, bytes, length);
		stream->last = end;
		if (is_break(end))
			stream->is_meter = end == '\r';
		bytes += length;
		size -= length;
	}
}

size_t stream_pump(struct stream *stream)
{
	char bytes[CHUNK];
	ssize_t size = read(stream->source, bytes, sizeof(bytes));

	if (size <= 0) {
		note_error(stream, size < 0 ? errno : 0, false);
		close_once(&stream->source);
		return 0;
	}
	if (stream->tag)
		take_lines(stream, bytes, (size_t)size);
	else
		hold(stream, bytes, (size_t)size);
	print_if_ready(stream);
	return (size_t)size;
}

static void catch_up(struct stream *stream)
{
	int left = 0;

	/* Reading until the pipe is empty could last for ever, if a daemon is writing to it. */
	if (stream->source != NO_FD)
		ioctl(stream->source, FIONREAD, &left);
	while (left > 0 && stream->source != NO_FD)
		left -= (int)stream_pump(stream);

	struct pollfd pipe = {.fd = stream->source, .events = POLLIN};

	if (stream->source != NO_FD && poll(&pipe, 1, 0) == 1 && pipe.revents == POLLHUP)
		close_once(&stream->source);
}

void stream_finish(struct stream *stream)
{
	catch_up(stream);
	if (stream->last != '\n')
		take_lines(stream, "\n", 1);
	print_held(stream);
}
