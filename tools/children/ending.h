/* SPDX-License-Identifier: MIT */
/* How a job ended, and what wgctl says of that as it happens. */
#ifndef WGCTL_ENDING_H
#define WGCTL_ENDING_H

#include <waitgroup.h>

#include "children/spawn.h"
#include "children/tree.h"

struct ending {
	int status;            /* as a shell would give it */
	enum wg_reason reason; /* for a status other than 0 */
	bool killed;           /* by a signal, or stopped: its work may be half done */
	bool interrupted;      /* that signal was SIGINT */
	bool out_of_reach;     /* some of it could not be stopped, and was waited for */
	int crash;             /* the signal that killed the command, if a shell would name it */
	bool dumped_core;
};

struct ending ending_of_failed_start(struct start start);

/* For a tree that is over. `deadly_signal` is the last for the job that is_deadly(), or 0. */
struct ending ending_of_tree(const struct tree *tree, int deadly_signal);

/* Makes a job whose output was lost a failure. */
void ending_note_lost_output(struct ending *ending);

/* Complains of a signal that could not be sent, if there is one, and forgets it. */
void report_miss(struct tree *tree, const char *job_name);

#endif
