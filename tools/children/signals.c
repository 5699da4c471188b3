/* SPDX-License-Identifier: MIT */
/*
 * Receiving signals on a command's behalf, and telling those meant for it from wgctl's own.
 *
 * While a command runs, every signal is blocked and read from a signalfd. All are meant for the
 * command but SIGCHLD and those that wgctl brings on itself, such as the SIGPIPE of its own write.
 * A real fault still kills wgctl, because the kernel unblocks it.
 *
 * A terminal signals wgctl and the command alike, so its signals are not passed on. The exception
 * is one that comes too early for the command to get it:
 *
 *     wgctl                             terminal
 *     blocks every signal
 *                                       Ctrl-C, which reaches only wgctl
 *     starts the command
 *     notes what is pending
 *
 * All that are noted are passed on. One of them may have come just after the start, and then the
 * command gets it twice, which is better than never.
 */
#include "children/signals.h"

#include <pthread.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>
#include <waitgroup.h>

#include "base/clock.h"
#include "base/common.h"
#include "children/descriptors.h"

static const int ending[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM};
static const int suspending[] = {SIGTSTP, SIGTTIN, SIGTTOU};

static bool is_ignored(int number)
{
	struct sigaction action;

	return sigaction(number, NULL, &action) == 0 && action.sa_handler == SIG_IGN;
}

bool asks_to_end(int number)
{
	for (size_t i = 0; i < LENGTH(ending); i++) {
		if (ending[i] == number)
			return !is_ignored(number);
	}
	return false;
}

static bool suspends(int number)
{
	for (size_t i = 0; i < LENGTH(suspending); i++) {
		if (suspending[i] == number)
			return true;
	}
	return false;
}

bool is_deadly(int number)
{
	return !suspends(number) && number != SIGCONT && number != SIGCHLD && number != SIGURG &&
	       number != SIGWINCH;
}

static void exit_as_if_killed(int number)
{
	_exit(EXIT_SIGNAL_BASE + number);
}

void signals_act_as_init(void)
{
	if (getpid() != 1)
		return;
	for (size_t i = 0; i < LENGTH(ending); i++) {
		if (!is_ignored(ending[i]))
			sigaction(ending[i], &(struct sigaction){.sa_handler = exit_as_if_killed},
			          NULL);
	}
	/* The kernel reaps for us until signals_take_over(), except those already dead. */
	if (!is_ignored(SIGCHLD))
		sigaction(SIGCHLD,
		          &(struct sigaction){.sa_handler = SIG_DFL, .sa_flags = SA_NOCLDWAIT},
		          NULL);
	while (waitpid(-1, NULL, WNOHANG) > 0)
		continue;
}

bool signals_take_over(struct signals *signals)
{
	struct sigaction before;
	sigset_t all;

	sigfillset(&all);
	sigprocmask(SIG_BLOCK, &all, &signals->mask);
	/* With SIGCHLD ignored, the kernel would discard the command's status. */
	sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL, .sa_flags = SA_NOCLDSTOP},
	          &before);
	sigemptyset(&signals->early);
	signals->ignored_child = before.sa_handler == SIG_IGN;
	signals->fd = above_standard(signalfd(-1, &all, SFD_CLOEXEC | SFD_NONBLOCK));
	return signals->fd >= 0;
}

static void drop(int number)
{
	(void)number;
}

void signals_give_back(const struct signals *signals)
{
	/*
	 * A process that was suspended before its exec would hold its parent in vfork(), where no
	 * shell sees it stop. The exec removes these handlers, and wgctl passes its own copy on.
	 */
	for (size_t i = 0; i < LENGTH(suspending); i++) {
		if (!is_ignored(suspending[i]))
			sigaction(suspending[i], &(struct sigaction){.sa_handler = drop}, NULL);
	}
	if (signals->ignored_child)
		sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_IGN}, NULL);
	sigprocmask(SIG_SETMASK, &signals->mask, NULL);
}

void signals_note_start(struct signals *signals)
{
	sigpending(&signals->early);
}

void poll_until(struct pollfd *fds, nfds_t count, int64_t deadline)
{
	/* A day fits every time_t, and the caller comes back for more. */
	const int64_t longest = 86400 * SECOND;
	int64_t left = time_until(deadline);

	if (left > longest)
		left = longest;

	struct timespec timeout = {(time_t)(left / SECOND), (long)(left % SECOND)};

	ppoll(fds, count, deadline == WG_FOREVER ? NULL : &timeout, NULL);
}

/* A terminal signals a whole process group, but for a hang-up, which the session's leader gets. */
static bool is_from_terminal(int number, int code)
{
	if (code != SI_KERNEL)
		return false;
	if (number == SIGHUP || number == SIGCONT)
		return getsid(0) != getpid();
	return number == SIGINT || number == SIGQUIT || number == SIGWINCH || suspends(number);
}

static bool is_pending(int number)
{
	sigset_t pending;

	return sigpending(&pending) == 0 && sigismember(&pending, number);
}

bool signals_will_end(void)
{
	sigset_t pending;

	sigpending(&pending);
	for (size_t i = 0; i < LENGTH(ending); i++) {
		if (sigismember(&pending, ending[i]) && asks_to_end(ending[i]))
			return true;
	}
	return false;
}

static bool take(const struct signals *signals, struct signalfd_siginfo *info)
{
	return read(signals->fd, info, sizeof(*info)) == sizeof(*info);
}

void signals_discard(const struct signals *signals)
{
	struct signalfd_siginfo info;

	take(signals, &info);
}

static bool is_for_command(const struct signalfd_siginfo *info)
{
	if (info->ssi_code == SI_USER && (pid_t)info->ssi_pid == getpid())
		return false;
	if (info->ssi_code == SI_KERNEL && info->ssi_signo == SIGXCPU)
		return false;
	return info->ssi_signo != SIGCHLD;
}

bool signals_receive(struct signals *signals, struct arrival *arrival)
{
	struct signalfd_siginfo info;

	do {
		if (!take(signals, &info))
			return false;
	} while (!is_for_command(&info));

	int number = (int)info.ssi_signo;

	/* Made pending again at once, it is discarded by any SIGCONT that comes before we stop. */
	if (suspends(number) && !is_pending(SIGCONT))
		raise(number);
	*arrival = (struct arrival){
		.number = number,
		.from_terminal = is_from_terminal(number, info.ssi_code),
		.early = sigismember(&signals->early, number) == 1,
		.queued = info.ssi_code == SI_QUEUE,
		/* NOLINTNEXTLINE(performance-no-int-to-ptr) */
		.value.sival_ptr = (void *)(uintptr_t)info.ssi_ptr,
	};
	sigdelset(&signals->early, number);
	return true;
}

void signals_let_through(int number)
{
	sigset_t one;

	sigemptyset(&one);
	sigaddset(&one, number);
	pthread_sigmask(SIG_UNBLOCK, &one, NULL);
	pthread_sigmask(SIG_BLOCK, &one, NULL);
}

void signals_follow(const struct arrival *arrival)
{
	if (suspends(arrival->number))
		signals_let_through(arrival->number);
}

void die_of_ctrl_c(void)
{
	raise(SIGINT);
	signals_let_through(SIGINT);
}
