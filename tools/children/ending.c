/* SPDX-License-Identifier: MIT */
/* How a job ended, and what wgctl says of that as it happens. */
#include "children/ending.h"

#include <errno.h>
#include <string.h>
#include <sys/wait.h>

#include "output/error.h"

struct ending ending_of_failed_start(struct start start)
{
	const bool missing = start.exec_failed && start.error == ENOENT;

	return (struct ending){.status = missing ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN,
	                       .reason = WG_REASON_NOT_STARTED};
}

void report_miss(struct tree *tree, const char *job_name)
{
	const struct miss miss = tree->miss;

	tree->miss = (struct miss){0};
	if (!miss.number || !can_complain())
		return;
	if (miss.pid)
		complain("cannot send signal %d to process %d of " QUOTED
		         ": %s (signal it as its user or as root)",
		         miss.number, (int)miss.pid, job_name, strerror(EPERM));
	else
		complain("cannot stop what " QUOTED
		         " left running: /proc does not show it (end it yourself)",
		         job_name);
}

/*
 * The signal that ended work which the command left behind, or 0. Only wgctl can tell: a signal for
 * the process group may end that work before the reaper has heard of the signal.
 */
static int signal_that_ended_the_rest(const struct outcome *outcome, int deadly_signal)
{
	return outcome->cut_short || outcome->orphan_failed ? deadly_signal : 0;
}

struct ending ending_of_tree(const struct tree *tree, int deadly_signal)
{
	const struct outcome *outcome = &tree->outcome;
	const int status = outcome->wait_status;
	const int own = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
	const int rest = signal_that_ended_the_rest(outcome, deadly_signal);
	/* Only with --tree does the status speak for more than the command. */
	const int signal = status == 0 && tree->whole ? rest : own;
	struct ending ending = {
		.status = signal ? EXIT_SIGNAL_BASE + signal : WEXITSTATUS(status),
		.killed = own || rest || outcome->cause != NOT_STOPPED,
		.interrupted = signal == SIGINT,
		.out_of_reach = outcome->out_of_reach,
		.crash = own == SIGINT || own == SIGPIPE || outcome->died_of_stop ? 0 : own,
		.dumped_core = own && WCOREDUMP(status),
	};

	if (outcome->cause == STOPPED_AT_TIME_LIMIT) {
		ending.status = EXIT_TIMED_OUT;
		ending.reason = WG_REASON_TIME_LIMIT;
	} else if (outcome->cause == STOPPED_ON_REQUEST) {
		const bool undisturbed = outcome->out_of_reach && !outcome->cut_short;

		/* A command that exits 0 when it is told to stop has still not done its work. */
		if (ending.status == 0 && !undisturbed)
			ending.status = EXIT_SIGNAL_BASE + SIGTERM;
		if (!outcome->out_of_reach)
			ending.reason = WG_REASON_STOPPED;
	}
	return ending;
}

void ending_note_lost_output(struct ending *ending)
{
	/* That SIGPIPE came from the relay's closing its pipe, and is not the cause. */
	if (ending->status == 0 || ending->status == EXIT_SIGNAL_BASE + SIGPIPE)
		ending->status = EXIT_ERROR;
}
