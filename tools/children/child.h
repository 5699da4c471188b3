/* SPDX-License-Identifier: MIT */
/* Starting a user's command and standing by until the job is over. */
#ifndef WGCTL_CHILD_H
#define WGCTL_CHILD_H

#include "base/request.h"
#include "children/descriptors.h"
#include "children/ending.h"
#include "children/modes.h"
#include "children/reaper.h"
#include "children/relay.h"

/* What the request does not say about how to run its command. */
struct child_setup {
	int loan;        /* a close-on-exec descriptor that keeps what wgctl holds, or NO_FD */
	bool is_task;    /* only then may child_stop() be called */
	const char *tag; /* what starts each line of output, or NULL */
};

enum child_phase { CHILD_RUNNING, CHILD_PRINTING, CHILD_OVER };

struct child {
	enum child_phase phase;
	struct ending ending; /* once it is over */

	/* The rest is private. */
	const struct request *request;
	struct signals signals;
	struct tree tree;
	struct reaper reaper;
	struct relay relay;
	struct feed feed;
	struct modes modes;
	bool alone; /* every descendant of wgctl belongs to the job */
	bool saw_ctrl_c;
	int deadly_signal; /* the last signal for the job that is_deadly(), or 0 */
	bool must_end;     /* a stop or SIGTERM has come, so output is not awaited for ever */
};

/*
 * If the command cannot be started, this complains and the job is over. From here on, signals stay
 * blocked. With a tag or --output-sync, the child must last until wgctl exits.
 */
void child_start(struct child *child, const struct request *request, struct child_setup setup);

/* Sleeps until something happens, the deadline or wake_main_thread(), and deals with it. */
void child_step(struct child *child, int64_t deadline);

/* Asks for SIGTERM to the command and its descendants, and for SIGKILL after --kill-after. */
void child_stop(struct child *child);

/*
 * Names a crash or a time limit that ran out, and returns wgctl's exit status. Call it last, after
 * any release: after Ctrl-C it does not return.
 */
int child_conclude(const struct request *request, struct ending ending);

#endif
