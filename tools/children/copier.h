/* SPDX-License-Identifier: MIT */
/* The thread that writes relayed output to standard output, or to standard error. */
#ifndef WGCTL_COPIER_H
#define WGCTL_COPIER_H

#include <pthread.h>
#include <stdatomic.h>

#include "base/buffer.h"
#include "children/stream.h"

/* The main thread takes a lane to ENDING and RELEASED, and the copier takes it to PRINTED. */
enum lane_state { LANE_OPEN, LANE_ENDING, LANE_PRINTED, LANE_RELEASED };

/* One job's stream, once the copier has it. */
struct lane {
	_Atomic enum lane_state state;
	int error; /* the stream's, and its cause, as of LANE_PRINTED */
	bool spool_failed;

	/* The rest is private. */
	struct stream stream;
	struct lane *next;
	char tag[];
};

/* Its members are private. */
struct copier {
	int target;
	bool is_tagged;
	bool sync;
	bool has_thread;
	pthread_t thread;
	int doorbell; /* an eventfd */
	atomic_bool is_closing;
	atomic_bool is_done;
	atomic_size_t backlog; /* the bytes of messages that are still to be written */

	pthread_mutex_t mutex; /* for these two */
	struct lane *arrivals;
	struct buffer messages;

	/* While there is a thread, these belong to it. */
	struct outlet outlet;
	struct lane *lanes;
	struct buffer polled; /* struct pollfd: the doorbell, and then each lane's pipe */
};

/* Makes no system call. */
void copier_init(struct copier *copier, int target, bool is_tagged, bool sync);

/* Starts the thread, which the calls below would do when they need it. Returns 0 or an errno. */
int copier_start(struct copier *copier);

/* Takes over the pipe, and copies the tag. On failure it returns NULL, and errno is set. */
struct lane *copier_add(struct copier *copier, int source, const char *tag);

/* Has all that the job wrote printed. wake_main_thread() announces LANE_PRINTED. */
void copier_end(struct copier *copier, struct lane *lane);

/* For a lane that is not ending. It is copied while its pipe has a writer, and is then freed. */
void lane_release(struct lane *lane);

/* Has a line of wgctl's own written. Returns false if there is no thread or no memory for that. */
bool copier_say(struct copier *copier, const char *line, size_t size);

size_t copier_backlog(const struct copier *copier);
bool copier_is_being_read(struct copier *copier);

/*
 * For when every lane is released. Returns whether the messages are out and the thread has ended.
 * If not, wake_main_thread() announces that.
 */
bool copier_close(struct copier *copier);

/* After the close, leaves any pipes that still have writers to a process. Returns 0 or an errno. */
int copier_serve_daemons(struct copier *copier);

#endif
