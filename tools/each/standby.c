/* SPDX-License-Identifier: MIT */
/*
 * The process that the user started, which stands by in case the supervisor is killed.
 *
 * The kernel kills a job's command when its parent dies, but not the command's descendants. So each
 * is two processes, both of which adopt orphans, and either cleans up after the other.
 *
 *     killed            how the other learns of it        what it does
 *     the supervisor    it is the supervisor's parent     kills all that it has adopted
 *     the standby       the lifeline, a pipe, is closed   kills all its descendants, and ends
 *
 * Both are listed as waiters of the group, so that a wait for it lasts until the survivor has
 * recorded the failure. If both are killed at once, only the commands die with them.
 *
 * A standby with strangers among its children (children/reaper.c) could not tell those from the
 * jobs. It then forks a second standby, and itself only passes on signals and the exit status.
 */
#include "each/standby.h"

#include <errno.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>
#include <waitgroup-private.h>

#include "children/descriptors.h"
#include "children/tree.h"
#include "each/supervisor.h"
#include "output/error.h"
#include "output/progress.h"

struct standby {
	struct work *work;
	struct signals signals;
	int lifeline[2];
};

/* Returns the child's wait status. */
static int await_child(struct standby *self, pid_t child)
{
	struct tree tree = {.command = child, .process_group = getpgrp(), .limit_at = WG_FOREVER};
	struct arrival arrival;

	signals_note_start(&self->signals);
	while (tree_advance(&tree)) {
		poll_until(&(struct pollfd){self->signals.fd, POLLIN, 0}, 1, WG_FOREVER);
		if (signals_receive(&self->signals, &arrival)) {
			tree_pass_on(&tree, &arrival);
			signals_follow(&arrival);
		}
	}
	return tree.outcome.wait_status;
}

static void abandon_group(const struct work *work)
{
	work_record_failure(work);
	work_remove_group(work);
}

static int clean_up_after(struct standby *self, int number, bool is_alone)
{
	abandon_group(self->work);
	if (is_alone)
		kill_descendants(&self->signals);
	if (given(self->work->request, OPT_PROGRESS))
		progress_abandon();
	if (can_complain())
		complain("its supervisor died of signal %d: %s, and the jobs were killed (%s)",
		         number, strsignal(number),
		         self->work->request->log ? "go on with --resume"
		                                  : "with --log, a run can be resumed");
	return EXIT_ERROR;
}

/* Returns the exit status, in this process and in the standby that it may have forked. */
static int fork_supervisor(struct standby *self)
{
	bool is_alone;
	pid_t child;

	do {
		is_alone = !has_strangers();
		if (is_alone)
			adopt_orphans();
		child = fork();
		if (child == 0) {
			close_once(&self->lifeline[1]);
			/* If we are killed while the run is suspended, the child has work to do. */
			prctl(PR_SET_PDEATHSIG, SIGCONT);
		}
	} while (child == 0 && !is_alone);
	if (child == 0)
		return supervise(self->work, &self->signals, self->lifeline[0]);
	if (child < 0) {
		const int error = errno;

		abandon_group(self->work);
		return fail_system("cannot start the supervisor", error);
	}

	const int status = await_child(self, child);

	return WIFSIGNALED(status) ? clean_up_after(self, WTERMSIG(status), is_alone)
	                           : WEXITSTATUS(status);
}

int stand_by(struct work *work)
{
	struct standby self = {.work = work};

	if (!signals_take_over(&self.signals) || !open_pipe(self.lifeline))
		return fail_system("cannot start the supervisor", errno);
	if (work_open_group(work) != 0)
		return EXIT_ERROR;

	const int result = wgp_announce(work->object.group);

	if (result != 0) {
		abandon_group(work);
		return fail_object(work->name, WG_TYPE_GROUP, result);
	}

	const int status = fork_supervisor(&self);

	if (status == EXIT_SIGNAL_BASE + SIGINT && self.lifeline[1] != NO_FD)
		die_of_ctrl_c();
	return status;
}
