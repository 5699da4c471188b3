/* SPDX-License-Identifier: MIT */
/*
 * A command and its descendants, as their ancestor sees them: reaping, time limit and stopping.
 *
 * The caller is a subreaper with no children but the command, so its descendants are exactly the
 * job, whatever session they move to and whatever they close. The job has gone when waitpid() finds
 * no child, which no race with a fork can fake. reaper.c says what is done if there are strangers.
 * A caller with many jobs has no such proof, and says which of its children it takes for this job's
 * (each/families.c).
 *
 *     state       leaves it when                     for
 *     running     the command ends                   over, or lingering if the tree is whole
 *                 it is cut off under a time limit   stopping, or lingering if the tree is whole
 *     lingering   no child is left                   over
 *     either      a request, or the time limit       stopping: SIGTERM to all
 *     stopping    no child is left                   over
 *                 kill_after_ns has passed           stopping: SIGKILL to all
 *
 * A command is cut off if it is killed, or gives up when it is asked to end. Its workers would then
 * run on with nobody to hold them to the time limit, so they are stopped at once.
 *
 * A process that we may not signal is waited for all the same, since it is still at work.
 *
 * One pass over the descendants can miss a process that is being forked, so a stop makes a pass at
 * each SIGCHLD and each RESCAN until the job is over.
 */
#include "children/tree.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>
#include <waitgroup.h>

#include "base/clock.h"
#include "base/common.h"

#define RESCAN (100 * MILLISECOND)

bool has_strangers(void)
{
	siginfo_t info;

	return getpid() == 1 || waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT) == 0;
}

void adopt_orphans(void)
{
	prctl(PR_SET_CHILD_SUBREAPER, 1);
}

/* Ask only once the command has been reaped. */
static bool must_stop_the_rest(const struct tree *tree)
{
	const int status = tree->outcome.wait_status;

	if (tree->whole || tree->limit_at == WG_FOREVER)
		return false;
	return WIFSIGNALED(status) || tree->owes_term || (tree->asked_to_end && status != 0);
}

void tree_note_exit(struct tree *tree, int wait_status)
{
	tree->command = 0;
	tree->outcome.wait_status = wait_status;
	tree->outcome.died_of_stop =
		tree->stopping && WIFSIGNALED(wait_status) &&
		(WTERMSIG(wait_status) == SIGTERM || WTERMSIG(wait_status) == SIGKILL);
}

static bool awaits_the_rest(const struct tree *tree)
{
	return tree->whole || tree->stopping || must_stop_the_rest(tree);
}

static const struct roots *roots_of(struct tree *tree)
{
	return tree->find_roots ? tree->find_roots(tree) : NULL;
}

/* Returns whether the job goes on. */
static bool reap(struct tree *tree)
{
	if (tree->find_roots)
		return tree->command ||
		       (awaits_the_rest(tree) && tree->find_roots(tree)->count > 0);
	while (tree->command || awaits_the_rest(tree)) {
		int status;
		pid_t pid = waitpid(-1, &status, WNOHANG);

		if (pid <= 0)
			return pid == 0;
		if (pid == tree->command)
			tree_note_exit(tree, status);
		else if (tree->whole && status != 0)
			tree->outcome.orphan_failed = true;
	}
	return false;
}

void tree_kill(struct tree *tree)
{
	tree->stopping = true;
	tree->kill_at = clock_now();
}

/* The command's pid is safe to use for as long as we have not reaped it. */
static struct sweep signal_command(const struct tree *tree, int number)
{
	if (!tree->command)
		return (struct sweep){0};
	if (kill(tree->command, number) != 0)
		return (struct sweep){.refused = tree->command};
	return (struct sweep){.reached = true};
}

/* A stop makes many passes, and only its first miss is reported. */
static void note_out_of_reach(struct tree *tree, struct miss miss)
{
	if (!tree->outcome.out_of_reach)
		tree->miss = miss;
	tree->outcome.out_of_reach = true;
}

/* Returns whether the pass found any process to signal. */
static bool note_sweep(struct tree *tree, int number, struct sweep sweep)
{
	tree->outcome.cut_short |= sweep.reached;
	if (sweep.refused)
		note_out_of_reach(tree, (struct miss){number, sweep.refused});
	return sweep.reached || sweep.refused;
}

static bool terminate_all(struct tree *tree)
{
	return note_sweep(tree, SIGTERM, descendants_terminate(roots_of(tree), &tree->terminated));
}

static void kill_all(struct tree *tree)
{
	const bool found_any =
		note_sweep(tree, SIGKILL, descendants_signal(roots_of(tree), SIGKILL));

	if (!note_sweep(tree, SIGKILL, signal_command(tree, SIGKILL)) && !found_any)
		note_out_of_reach(tree, (struct miss){.number = SIGKILL});
}

static void begin_stop(struct tree *tree, enum stop_cause cause)
{
	/* A command that has failed by itself is not one that was stopped for another's sake. */
	if (cause == STOPPED_AT_TIME_LIMIT || tree->command || tree->outcome.wait_status == 0)
		tree->outcome.cause = cause;
	tree->stopping = true;
	tree->kill_at = deadline_after(tree->kill_after_ns);
	if (!terminate_all(tree)) {
		note_sweep(tree, SIGTERM, signal_command(tree, SIGTERM));
		signal_command(tree, SIGCONT);
	}
}

static void continue_stop(struct tree *tree)
{
	tree->killing = time_until(tree->kill_at) == 0;
	if (tree->killing)
		kill_all(tree);
	else
		terminate_all(tree);
}

bool tree_advance(struct tree *tree)
{
	if (!reap(tree)) {
		free(tree->terminated);
		tree->terminated = NULL;
		return false;
	}
	if (tree->stopping)
		continue_stop(tree);
	else if (tree->stop_requested)
		begin_stop(tree, STOPPED_ON_REQUEST);
	else if (time_until(tree->limit_at) == 0)
		begin_stop(tree, STOPPED_AT_TIME_LIMIT);
	else if (!tree->command && must_stop_the_rest(tree))
		begin_stop(tree, NOT_STOPPED);
	else if (!tree->command && tree->owes_term)
		terminate_all(tree);

	if (!tree->stopping)
		tree->wake_at = tree->limit_at;
	else if (tree->killing || time_until(tree->kill_at) > RESCAN)
		tree->wake_at = deadline_after(RESCAN);
	else
		tree->wake_at = tree->kill_at;
	return true;
}

void kill_descendants(const struct signals *signals)
{
	struct tree tree = {.whole = true};

	tree_kill(&tree);
	while (tree_advance(&tree)) {
		poll_until(&(struct pollfd){signals->fd, POLLIN, 0}, 1, tree.wake_at);
		signals_discard(signals);
	}
}

static struct sweep pass_to_command(struct tree *tree, const struct arrival *arrival)
{
	tree->asked_to_end |= asks_to_end(arrival->number);
	tree->owes_term |= arrival->number == SIGTERM;
	/* A command that was in our process group at the time has had its own copy. */
	if (arrival->from_terminal && !arrival->early &&
	    getpgid(tree->command) == tree->process_group)
		return (struct sweep){.reached = true};
	if (arrival->queued && sigqueue(tree->command, arrival->number, arrival->value) == 0)
		return (struct sweep){.reached = true};
	return signal_command(tree, arrival->number);
}

void tree_pass_on(struct tree *tree, const struct arrival *arrival)
{
	const int number = arrival->number;
	const struct sweep sweep = tree->command ? pass_to_command(tree, arrival)
	                                         : descendants_signal(roots_of(tree), number);

	if (!tree->command && number == SIGTERM && sweep.reached)
		tree->outcome.cut_short = true;
	/* Resizing a window is no reason for a message. */
	if (sweep.refused && number != SIGWINCH)
		tree->miss = (struct miss){number, sweep.refused};
}
