/* SPDX-License-Identifier: MIT */
/* Carrying jobs' output through wgctl, for --tag and --output-sync. */
#ifndef WGCTL_RELAY_H
#define WGCTL_RELAY_H

#include <poll.h>

#include "children/copier.h"

enum { RELAY_STREAMS = 2 };

struct relay {
	int64_t wake_at;   /* when a caller that waits for output is to ask again, at the latest */
	bool has_given_up; /* on a reader, after relay_limit() */

	/* The rest is private. */
	struct copier copiers[RELAY_STREAMS];
	bool has_pipe[RELAY_STREAMS]; /* whether a job gets one for that output */
	bool is_merged;               /* the first copier serves both */
	int64_t patience_ns;          /* how long output may go unread */
	int64_t unread_ns;            /* how long it has */
	bool has_last_look; /* `wake_at` is when a copier that has not ended is left behind */
};

/* The output of one run of a command. */
struct feed {
	bool lost; /* some of it was, once feed_has_printed() has returned true */

	/* The rest is private. */
	struct relay *relay;
	const char *tag;
	int silent[RELAY_STREAMS];         /* a pipe on which nothing has come yet, or NO_FD */
	struct lane *lanes[RELAY_STREAMS]; /* what has become of it since, or NULL */
	bool is_ending;
};

/* The relay must stay in place until wgctl exits. With neither option, it makes no system call. */
void relay_init(struct relay *relay, bool is_tagged, bool sync);

/* Starts the threads now, if it can, for a caller whose jobs may use up all processes. */
void relay_start(struct relay *relay);

/* How many descriptors a running job may take. */
unsigned relay_descriptors_per_job(const struct relay *relay);

/*
 * From here until relay_finish() is done, wgctl's own messages wait their turn behind the jobs'
 * output, and never block the caller.
 */
void relay_carry_messages(struct relay *relay);

/* How many bytes of those are waiting. wake_main_thread() announces a fall. */
size_t relay_backlog(const struct relay *relay);

/* The jobs have to end, so output is given up once none has been read for about this long. */
void relay_limit(struct relay *relay, int64_t timeout_ns);

/*
 * For when every feed has printed. Returns whether the messages are out too. If not, call it again
 * when the signalfd has been readable, or at `wake_at`. *lost is set if daemons cannot be served.
 */
bool relay_finish(struct relay *relay, bool *lost);

/*
 * Sets ends to the pipes that the command is to write to, which the caller closes. An output is
 * left alone, with NO_FD, if it is closed or if there is neither a tag nor sync. The tag must last
 * as long as the feed. On failure errno is set, and there is nothing to close.
 */
bool feed_open(struct feed *feed, struct relay *relay, const char *tag, int ends[RELAY_STREAMS]);

/* For a feed whose command could not be started. */
void feed_discard(struct feed *feed);

/* What the caller is to poll, and then to hand to feed_notice(). Neither blocks. */
void feed_prepare_poll(const struct feed *feed, struct pollfd fds[RELAY_STREAMS]);
void feed_notice(struct feed *feed, const struct pollfd fds[RELAY_STREAMS]);

/*
 * For when the job is over. Returns whether all that it wrote has been printed, or lost with a
 * complaint. If not, call it again as for relay_finish(). After that the feed holds nothing.
 */
bool feed_has_printed(struct feed *feed);

#endif
