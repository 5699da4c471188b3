/* SPDX-License-Identifier: MIT */
/* Getting a task for the next job, under the group's limit, without blocking. */
#ifndef WGCTL_ADMISSION_H
#define WGCTL_ADMISSION_H

#include <pthread.h>
#include <stdatomic.h>

#include "each/work.h"

struct admission {
	int64_t ask_at;  /* after -EAGAIN: when to ask again, unless a job ends first */
	bool has_thread; /* one that is in the queue, or has an answer from it */

	/* The rest is private. */
	const struct work *work;
	int64_t warn_at;
	bool has_looked; /* for a deadlock, with nothing more to say */
	pthread_t thread;
	atomic_bool is_answered;
	atomic_bool is_ending;

	/* Until is_answered, these belong to any thread. */
	struct shortener label;
	wg_task *task;
	int result;
};

void admission_begin(struct admission *admission, const struct work *work);

/*
 * `running` is how many tasks the caller has. Returns as wgp_join() does, or -EAGAIN if the caller
 * is to ask again for the same job. wake_main_thread() announces an answer.
 */
int admission_ask(struct admission *admission, const struct shortener *label, size_t running,
                  wg_task **task);

/* Gives up any place in the queue. A task that has come meanwhile ends as one that was stopped. */
void admission_end(struct admission *admission);

#endif
