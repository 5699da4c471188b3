/* SPDX-License-Identifier: MIT */
/* Carrying a job's output through wgctl, for --tag and --output-sync. */
#ifndef WGCTL_RELAY_H
#define WGCTL_RELAY_H

#include <stdatomic.h>

#include "children/signals.h"
#include "children/stream.h"

enum { RELAY_STREAMS = 2 };

/* A stream, and the thread that copies it. */
struct copier {
	struct relay *relay;
	struct stream stream;
	bool has_thread; /* while it is set, the stream belongs to the thread */
	pthread_t thread;
	atomic_bool done;
};

struct relay {
	struct copier copiers[RELAY_STREAMS];
	int job_over; /* an eventfd that tells the threads so */
	bool finishing;
	const struct stream *failed; /* the stream whose error is being reported, or NULL */
	int64_t patience_ns;         /* how long output may go unread */
	int64_t unread_ns;           /* how long it has */
	int64_t wake_at;             /* while finishing: when relay_finish() is due at the latest */
	bool lost;                   /* some output was, once relay_finish() has returned true */
};

/*
 * Sets ends to the pipes that the command is to write to, which the caller closes. An output is
 * left alone, with NO_FD, if it is closed or if there is neither a tag nor sync. On failure errno
 * is set.
 */
bool relay_open(struct relay *relay, const char *tag, bool sync, int ends[RELAY_STREAMS]);

/* What the caller is to poll, and then to hand to relay_notice(). Neither blocks. */
void relay_prepare_poll(const struct relay *relay, struct pollfd fds[RELAY_STREAMS]);
void relay_notice(struct relay *relay, const struct pollfd fds[RELAY_STREAMS]);

/* The job has to end, so output is given up once none has been read for about this long. */
void relay_limit(struct relay *relay, int64_t timeout_ns);

/*
 * For when the job is over. Returns whether all that it wrote has been printed or lost. If not,
 * call it again when the signalfd has been readable, or at `wake_at`. After a loss the relay must
 * stay in place until wgctl exits.
 */
bool relay_finish(struct relay *relay);

#endif
