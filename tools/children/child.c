/* SPDX-License-Identifier: MIT */
/*
 * Starting a user's command and standing by until the job is over.
 *
 * A job is running while its processes are (tree.c, perhaps by way of reaper.c), and then printing
 * until its output is out (relay.c). One loop serves both. It sleeps on the signalfd, with no
 * timeout unless a deadline is set, so an idle wgctl costs nothing.
 *
 * The user's shell sees only wgctl, which exits in good order even if the command was killed. So
 * wgctl does what the shell would have done: it names the signal, and restores the terminal.
 */
#include "children/child.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "children/threads.h"
#include "output/error.h"

static void report_start_failure(const char *program, struct start start)
{
	if (start.exec_failed)
		complain("cannot run " QUOTED ": %s (%s)", program, strerror(start.error),
		         remedy_for_exec(start.error));
	else
		fail_system("cannot start the command", start.error);
}

static struct start start_tree(struct child *child, const struct launch *launch,
                               struct child_setup setup)
{
	const struct request *request = child->request;
	const bool limited = given(request, OPT_TIME_LIMIT);
	struct tree *tree = &child->tree;

	tree->whole = given(request, OPT_TREE);
	tree->is_task = setup.is_task;
	tree->process_group = getpgrp();
	tree->limit_at = deadline_after(limited ? request->time_limit_ns : WG_FOREVER);
	tree->kill_after_ns = request->kill_after_ns;
	tree->wake_at = WG_FOREVER;
	if (tree->whole || limited || setup.is_task) {
		child->alone = !has_strangers();
		if (child->alone)
			adopt_orphans();
		if (tree->whole || !child->alone)
			return reaper_start(&child->reaper, launch, tree, setup.loan);
	}

	struct start start = spawn(launch);

	tree->command = start.pid;
	tree->wake_at = tree->limit_at;
	return start;
}

void child_start(struct child *child, const struct request *request, struct child_setup setup)
{
	struct launch launch = {.argv = request->argv,
	                        .signals = &child->signals,
	                        .loan = given(request, OPT_CLOSE) ? NO_FD : setup.loan,
	                        .input = NO_FD,
	                        .output = {NO_FD, NO_FD}};
	struct start start;

	*child = (struct child){.request = request, .reaper.socket = NO_FD};
	if (!given(request, OPT_BACKGROUND))
		modes_save(&child->modes);
	relay_init(&child->relay, setup.tag != NULL, given(request, OPT_OUTPUT_SYNC));
	if (signals_take_over(&child->signals) &&
	    feed_open(&child->feed, &child->relay, setup.tag, launch.output))
		start = start_tree(child, &launch, setup);
	else
		start = (struct start){.error = errno};
	signals_note_start(&child->signals);
	close_once(&launch.output[0]);
	close_once(&launch.output[1]);
	if (!start.pid) {
		report_start_failure(request->argv[0], start);
		child->ending = ending_of_failed_start(start);
		child->phase = CHILD_OVER;
	}
}

/* Returns whether any of the job's processes are still awaited. */
static bool advance_processes(struct child *child)
{
	if (child->reaper.pid) {
		enum reaper_state state = reaper_collect(&child->reaper, &child->tree);

		/* What a killed reaper leaves is ours to tend, if no stranger can be among it. */
		if (state != REAPER_KILLED || !child->alone)
			return state == REAPER_RUNNING;
	}
	return tree_advance(&child->tree);
}

static void advance_printing(struct child *child)
{
	if (child->must_end)
		relay_limit(&child->relay, child->request->kill_after_ns);
	if (!feed_has_printed(&child->feed) || !relay_finish(&child->relay, &child->feed.lost))
		return;
	if (child->feed.lost)
		ending_note_lost_output(&child->ending);
	child->phase = CHILD_OVER;
}

static void handle_signal(struct child *child, const struct arrival *arrival)
{
	child->saw_ctrl_c |= arrival->number == SIGINT && arrival->from_terminal;
	if (is_deadly(arrival->number))
		child->deadly_signal = arrival->number;
	child->must_end |= arrival->number == SIGTERM && asks_to_end(SIGTERM);
	if (child->phase == CHILD_PRINTING) {
		/* A signal for the process group may come just after it has ended the command. */
		if (asks_to_end(arrival->number))
			relay_limit(&child->relay, 0);
	} else if (child->reaper.pid) {
		reaper_pass_on(&child->reaper, arrival);
	} else {
		tree_pass_on(&child->tree, arrival);
	}
	signals_follow(arrival);
}

static void begin_printing(struct child *child)
{
	struct arrival arrival;

	child->phase = CHILD_PRINTING;
	/* If a signal for the process group has ended the job, our copy may still be unread. */
	while (signals_receive(&child->signals, &arrival))
		handle_signal(child, &arrival);
	child->ending = ending_of_tree(&child->tree, child->deadly_signal);
	child->ending.interrupted &= child->saw_ctrl_c;
	child->must_end |= child->tree.outcome.cause != NOT_STOPPED;
	if (child->ending.killed)
		modes_restore(&child->modes);
}

void child_step(struct child *child, int64_t deadline)
{
	const int64_t due =
		child->phase == CHILD_RUNNING ? child->tree.wake_at : child->relay.wake_at;
	struct pollfd fds[2 + RELAY_STREAMS] = {{child->signals.fd, POLLIN, 0},
	                                        {child->reaper.socket, POLLIN, 0}};
	struct arrival arrival;

	feed_prepare_poll(&child->feed, &fds[2]);
	poll_until(fds, LENGTH(fds), least(due, deadline));
	feed_notice(&child->feed, &fds[2]);
	if (fds[0].revents && signals_receive(&child->signals, &arrival))
		handle_signal(child, &arrival);
	if (child->phase == CHILD_RUNNING && !advance_processes(child))
		begin_printing(child);
	report_miss(&child->tree, child->request->argv[0]);
	if (child->phase == CHILD_PRINTING)
		advance_printing(child);
}

void child_stop(struct child *child)
{
	child->tree.stop_requested = true;
	child->must_end = true;
	if (child->reaper.pid)
		reaper_request_stop(&child->reaper);
	wake_main_thread();
}

int child_conclude(const struct request *request, struct ending ending)
{
	if (ending.crash && can_complain())
		complain(QUOTED " died of signal %d: %s%s", request->argv[0], ending.crash,
		         strsignal(ending.crash), ending.dumped_core ? " (core dumped)" : "");
	if (ending.reason == WG_REASON_TIME_LIMIT && can_complain())
		complain(QUOTED " ran out of time and %s stopped (raise --time-limit)",
		         request->argv[0], ending.out_of_reach ? "could not be" : "was");
	if (ending.interrupted)
		die_of_ctrl_c();
	return ending.status;
}
