/* SPDX-License-Identifier: MIT */
/* A job's output, on its way from a pipe to where wgctl's own leads. */
#ifndef WGCTL_STREAM_H
#define WGCTL_STREAM_H

#include "children/outlet.h"
#include "children/spool.h"

struct stream {
	int source;      /* the pipe, or NO_FD after its end or an error */
	const char *tag; /* what starts each line, or NULL */
	bool sync;       /* nothing is printed before stream_finish() */
	char last;       /* with a tag: the byte that was last taken in, or a newline */
	bool is_meter;   /* with a tag: the present line has had a carriage return */
	int error;       /* the errno with which output was first lost */
	bool spool_failed;
	struct spool spool;
	struct writer writer;
};

/* Takes over the source. The tag must last as long as the stream. */
void stream_init(struct stream *stream, int source, struct outlet *outlet, const char *tag,
                 bool sync);
void stream_free(struct stream *stream);

/* Reads once, which may block, and prints what is ready. Returns how many bytes it read. */
size_t stream_pump(struct stream *stream);

/*
 * Takes in what the pipe holds at this moment, and closes it unless it still has a writer. Then
 * prints all that is held, and ends a tagged line.
 */
void stream_finish(struct stream *stream);

#endif
