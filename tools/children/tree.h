/* SPDX-License-Identifier: MIT */
/* A command and its descendants, as their ancestor sees them: reaping, time limit and stopping. */
#ifndef WGCTL_TREE_H
#define WGCTL_TREE_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "children/descendants.h"
#include "children/signals.h"

enum stop_cause { NOT_STOPPED, STOPPED_ON_REQUEST, STOPPED_AT_TIME_LIMIT };

struct outcome {
	int wait_status; /* the command's, from waitpid() */
	enum stop_cause cause;
	bool died_of_stop;  /* the command was killed by a stop's SIGTERM or SIGKILL */
	bool cut_short;     /* a stop signalled some process, or SIGTERM went beyond the command */
	bool out_of_reach;  /* there was a process that a stop could not signal */
	bool orphan_failed; /* in a whole tree, an orphan was killed or did not exit 0 */
};

/* A signal that could not be sent. */
struct miss {
	int number; /* 0 if there is none */
	pid_t pid;  /* the process that we may not signal, or 0 if none could be found */
};

struct tree {
	/* The caller sets these, and leaves the rest zero. */
	pid_t command; /* 0 once it has been reaped */
	bool whole;    /* the job lasts until the last descendant is gone */
	bool is_task;
	pid_t process_group; /* wgctl's */
	int64_t limit_at;    /* the deadline of the time limit */
	int64_t kill_after_ns;
	/*
	 * NULL if the caller has no other job. Otherwise it reaps, and this gives those of its
	 * children that are this job's.
	 */
	const struct roots *(*find_roots)(struct tree *tree);

	bool stop_requested;
	bool stopping;
	bool killing;
	bool asked_to_end; /* a signal for which asks_to_end() holds was passed to the command */
	bool owes_term;    /* the command was sent SIGTERM, and the rest are when it has gone */
	unsigned char *terminated; /* for descendants_terminate() */
	int64_t kill_at;           /* while stopping */
	int64_t wake_at;           /* when tree_advance() is due, unless SIGCHLD comes first */
	struct outcome outcome;
	struct miss miss; /* the caller reports it, and sets it to zero */
};

/* Whether this process has children, or could come by any, that are not from the command. */
bool has_strangers(void);

/* Has orphaned descendants become children of this process. Call it before the command starts. */
void adopt_orphans(void);

/* For a caller that reaps: the command has ended. */
void tree_note_exit(struct tree *tree, int wait_status);

/* Has the next tree_advance() send SIGKILL to all. */
void tree_kill(struct tree *tree);

/* Reaps, and takes any step that is due. Returns whether the job goes on. */
bool tree_advance(struct tree *tree);

/* Kills all descendants of this process, and returns when they have gone. */
void kill_descendants(const struct signals *signals);

/* To the command or, once that has gone, to all that it has left. */
void tree_pass_on(struct tree *tree, const struct arrival *arrival);

#endif
