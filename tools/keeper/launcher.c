/* SPDX-License-Identifier: MIT */
/* How a keeper that waits for its turn learns that its launcher no longer wants the result. */
#include "keeper/launcher.h"

#include <poll.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "base/common.h"

/* A keeper that is stopped, or is behind a stopped process, delays a signal only for this long. */
enum { PATIENCE_MS = 2000 };

static pid_t launcher_pid;
static volatile sig_atomic_t told_to_give_up;

static void on_wake(int number, siginfo_t *info, void *context)
{
	(void)number, (void)context;
	if (info->si_pid == launcher_pid)
		told_to_give_up = true;
}

pid_t launcher_fork(struct launcher *launcher)
{
	const struct sigaction wake = {.sa_sigaction = on_wake,
	                               .sa_flags = SA_SIGINFO | SA_RESTART};
	sigset_t blocked;

	sigfillset(&blocked);
	sigprocmask(SIG_SETMASK, &blocked, &launcher->mask);
	launcher_pid = getpid();
	launcher->keeper = fork();
	if (launcher->keeper != 0) {
		sigprocmask(SIG_SETMASK, &launcher->mask, NULL);
		return launcher->keeper;
	}
	setsid();
	close(launcher->handshake.launcher);
	launcher->handshake.launcher = -1;
	sigaction(WAKE_SIGNAL, &wake, NULL);
	prctl(PR_SET_PDEATHSIG, WAKE_SIGNAL);
	sigdelset(&blocked, WAKE_SIGNAL);
	sigprocmask(SIG_SETMASK, &blocked, NULL);
	return 0;
}

bool launcher_has_given_up(const struct launcher *launcher)
{
	return told_to_give_up ||
	       poll(&(struct pollfd){.fd = launcher->handshake.supervisor}, 1, 0) > 0;
}

/* Returns a descriptor that is ready while one of them is pending, or -1 if none is put off. */
static int put_off_signals(const sigset_t *mask)
{
	static const int numbers[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM};
	sigset_t set;

	sigemptyset(&set);
	for (size_t i = 0; i < LENGTH(numbers); i++) {
		struct sigaction action;

		if (sigaction(numbers[i], NULL, &action) == 0 && action.sa_handler != SIG_IGN &&
		    !sigismember(mask, numbers[i]))
			sigaddset(&set, numbers[i]);
	}

	int fd = signalfd(-1, &set, SFD_CLOEXEC);

	if (fd >= 0)
		sigprocmask(SIG_BLOCK, &set, NULL);
	return fd;
}

int launcher_await(struct launcher *launcher)
{
	struct pollfd fds[] = {{.fd = launcher->handshake.launcher, .events = POLLIN},
	                       {.fd = put_off_signals(&launcher->mask), .events = POLLIN}};
	unsigned char status;

	close(launcher->handshake.supervisor);
	poll(fds, LENGTH(fds), -1);
	if (!fds[0].revents && fds[1].revents) {
		kill(launcher->keeper, WAKE_SIGNAL);
		if (poll(fds, 1, PATIENCE_MS) <= 0)
			sigprocmask(SIG_SETMASK, &launcher->mask, NULL);
	}
	if (read(fds[0].fd, &status, 1) != 1)
		return -1;
	/* To die now would deny a hold that stands. */
	if (status != 0)
		sigprocmask(SIG_SETMASK, &launcher->mask, NULL);
	return status;
}
