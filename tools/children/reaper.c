/* SPDX-License-Identifier: MIT */
/*
 * The reaper: a process between wgctl and the command, which tends the tree in wgctl's place.
 *
 * Usually wgctl is the command's parent. There are two reasons to pay for another process:
 *
 *  - wgctl has strangers: children that it inherited through exec, or the orphans of a whole
 *    container as its PID 1. An adopted orphan does not say where it came from, so wgctl could not
 *    tell the job from them. The reaper's descendants are the job and nothing else.
 *  - With --tree, the job must not slip away when wgctl is killed.
 *
 *     wgctl                             reaper
 *     forks                             starts the command
 *                                  <--  struct start
 *     an order: a signal, or stop  -->  carries it out
 *     complains                    <--  a report of any signal that could not be sent
 *                                  <--  a last report, with the outcome
 *     reaps the reaper, releases        exits
 *
 * If wgctl is killed, the reaper reads end of file and kills the command. With --tree it then
 * holds the loan until the last descendant has gone. It kills those of a task, which no cancel
 * could reach any more and whose death the group is waiting to hear of. If the reaper is killed,
 * the kernel kills the command.
 *
 * The reaper ignores the signals that are sent to it, since wgctl gets those for the process group.
 * With --tree it leaves that group once the command has started, or one SIGKILL would end both.
 * Once wgctl has gone, it is the holder that status names, and passes signals on in its place.
 */
#include "children/reaper.h"

#include <errno.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/common.h"
#include "children/descriptors.h"

/* An order is a struct arrival, in which this number asks for a stop. */
#define STOP_ORDER 0

struct report {
	struct miss miss;
	bool is_last;
	struct outcome outcome;
};

/* Only the last report waits for room, since wgctl may be waiting to send an order. */
static void send_report(int socket, struct tree *tree, bool is_last)
{
	const struct report report = {tree->miss, is_last, tree->outcome};

	if (socket != NO_FD)
		send(socket, &report, sizeof(report), MSG_NOSIGNAL | (is_last ? 0 : MSG_DONTWAIT));
	tree->miss = (struct miss){0};
}

static void outlive_wgctl(struct tree *tree)
{
	if (tree->command)
		kill(tree->command, SIGKILL);
	if (tree->whole && tree->is_task)
		tree_kill(tree);
}

/* Returns false at end of file. */
static bool take_order(struct tree *tree, int socket)
{
	struct arrival order;

	if (recv(socket, &order, sizeof(order), 0) != sizeof(order))
		return false;
	if (order.number == STOP_ORDER)
		tree->stop_requested = true;
	else
		tree_pass_on(tree, &order);
	return true;
}

static void take_signal(struct tree *tree, struct signals *signals, bool wgctl_lives)
{
	struct arrival arrival;

	if (wgctl_lives) {
		signals_discard(signals);
	} else if (signals_receive(signals, &arrival)) {
		tree_pass_on(tree, &arrival);
		signals_follow(&arrival);
	}
}

static _Noreturn void keep(int socket, const struct launch *launch, struct tree tree, int loan)
{
	const int kept[] = {socket, launch->signals->fd, loan};

	adopt_orphans();

	struct start start = spawn(launch);

	/* A new group in the same session would keep the old one from counting as orphaned. */
	if (tree.whole)
		setsid();
	close_all_but(kept, LENGTH(kept));
	send(socket, &start, sizeof(start), MSG_NOSIGNAL);
	tree.command = start.pid;
	while (tree_advance(&tree)) {
		struct pollfd fds[] = {{launch->signals->fd, POLLIN, 0}, {socket, POLLIN, 0}};

		if (tree.miss.number)
			send_report(socket, &tree, false);
		poll_until(fds, LENGTH(fds), tree.wake_at);
		if (fds[0].revents)
			take_signal(&tree, launch->signals, socket != NO_FD);
		if (fds[1].revents && !take_order(&tree, socket)) {
			close_once(&socket);
			outlive_wgctl(&tree);
		}
	}
	send_report(socket, &tree, true);
	_exit(0);
}

struct start reaper_start(struct reaper *reaper, const struct launch *launch,
                          const struct tree *tree, int loan)
{
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0 ||
	    !both_above_standard(ends))
		return (struct start){.error = errno};

	pid_t pid = fork();
	struct start start = {.error = errno};

	if (pid == 0)
		keep(ends[1], launch, *tree, loan);
	close(ends[1]);
	/* A reaper that is killed before it reports may have started the command. */
	if (pid > 0 && recv(ends[0], &start, sizeof(start), 0) != sizeof(start))
		start = (struct start){.pid = pid};
	if (start.pid) {
		*reaper = (struct reaper){.pid = pid, .socket = ends[0]};
		return start;
	}
	close(ends[0]);
	if (pid > 0)
		waitpid(pid, NULL, 0);
	return start;
}

void reaper_pass_on(const struct reaper *reaper, const struct arrival *arrival)
{
	if (reaper->socket != NO_FD)
		send(reaper->socket, arrival, sizeof(*arrival), MSG_NOSIGNAL);
}

void reaper_request_stop(const struct reaper *reaper)
{
	reaper_pass_on(reaper, &(struct arrival){.number = STOP_ORDER});
}

static void receive_reports(struct reaper *reaper, struct tree *tree)
{
	while (reaper->socket != NO_FD) {
		struct report report;
		ssize_t size = recv(reaper->socket, &report, sizeof(report), MSG_DONTWAIT);

		/* A reaper that exits with an order unread leaves this ahead of its reports. */
		if (size < 0 && errno == ECONNRESET)
			continue;
		if (size < 0)
			return;
		if (size != sizeof(report)) {
			close_once(&reaper->socket);
			return;
		}
		if (report.miss.number)
			tree->miss = report.miss;
		tree->outcome = report.outcome;
		reaper->finished = report.is_last;
	}
}

enum reaper_state reaper_collect(struct reaper *reaper, struct tree *tree)
{
	pid_t pid;

	do
		pid = waitpid(-1, NULL, WNOHANG);
	while (pid > 0 && pid != reaper->pid);
	receive_reports(reaper, tree);
	if (pid != reaper->pid)
		return REAPER_RUNNING;
	/* A wait status that is just a signal's number means killed by that signal. */
	if (!reaper->finished)
		tree->outcome = (struct outcome){.wait_status = SIGKILL};
	close_once(&reaper->socket);
	reaper->pid = 0;
	return reaper->finished ? REAPER_FINISHED : REAPER_KILLED;
}
