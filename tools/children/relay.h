/* SPDX-License-Identifier: MIT */
/* Carrying a job's output through wgctl, for --tag and --output-sync. */
#ifndef WGCTL_RELAY_H
#define WGCTL_RELAY_H

#include <stdatomic.h>

#include "children/signals.h"
#include "children/stream.h"

enum { RELAY_STREAMS = 2 };

struct relay {
	struct stream streams[RELAY_STREAMS];
	bool has_thread; /* while it is set, the streams belong to the thread */
	pthread_t thread;
	int job_over; /* an eventfd that tells the thread so */
	atomic_bool printed;
	bool finishing;
	int64_t wake_at; /* while finishing: when relay_finish() is due at the latest */
	bool lost;       /* some output was, once relay_finish() has returned true */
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

/* The job has to end, so output that is not read is given up after about this long. */
void relay_limit(struct relay *relay, int64_t timeout_ns);

/*
 * For when the job is over. Returns whether all that it wrote has been printed or lost. If not,
 * call it again when the signalfd has been readable, or at `wake_at`. After a loss the relay must
 * stay in place until wgctl exits.
 */
bool relay_finish(struct relay *relay);

#endif
