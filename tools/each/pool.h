/* SPDX-License-Identifier: MIT */
/* The jobs of a run that have tasks, from their first try to their record. */
#ifndef WGCTL_POOL_H
#define WGCTL_POOL_H

#include "each/report.h"
#include "each/work.h"

/* How the running jobs are to be stopped. */
enum stop {
	STOP_GENTLY,    /* SIGTERM, and SIGKILL after --kill-after */
	STOP_AT_SIGNAL, /* the same, after a signal that may have reached the jobs first */
	STOP_AT_ONCE,   /* SIGKILL */
};

struct pool {
	struct site site;
	size_t count;
	struct tally tally;
	uint64_t finished_jobs; /* the failed and the stopped included */
	uint64_t failed_jobs;
	bool has_error;    /* wgctl's own, which has had its message. No more is started. */
	bool has_recorded; /* a failure in the group */
	bool has_killed;   /* some job may have left the terminal's modes changed */

	/* The rest is private. */
	struct work *work;
	struct job *jobs;
	size_t capacity; /* how many jobs there are descriptors for */
	int shortage;    /* the errno for which a job is waiting, or 0 */
	bool has_warned;
	bool is_signaled; /* a signal or a kill began the stop */
};

/* The pool must stay in place until wgctl exits. Returns 0 or an errno. */
int pool_open(struct pool *pool, struct work *work, struct signals *signals);

/* Whether a job could be added, as far as resources go. If they are in the way, it says so once. */
bool pool_has_room(struct pool *pool);

/* Takes over a job that has its task, and starts it. */
void pool_add(struct pool *pool, struct job *job);

/* Appends what is to be polled, and returns when pool_advance() is due at the latest. */
int64_t pool_prepare_poll(const struct pool *pool, struct buffer *fds);
void pool_notice(struct pool *pool, const struct pollfd *fds, size_t count);

/* Returns whether any job's command was among the children that had ended. */
bool pool_reap(struct pool *pool);

/* Takes each job as far as it can go. With --fail-fast, a failure stops the others. */
void pool_advance(struct pool *pool);

void pool_pass_on(struct pool *pool, const struct arrival *arrival);

/* It takes effect at the next pool_advance(). */
void pool_stop(struct pool *pool, enum stop stop);

#endif
