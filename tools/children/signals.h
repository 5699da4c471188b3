/* SPDX-License-Identifier: MIT */
/* Receiving signals on a command's behalf, and telling those meant for it from wgctl's own. */
#ifndef WGCTL_SIGNALS_H
#define WGCTL_SIGNALS_H

#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>

struct signals {
	int fd;             /* a signalfd for every signal */
	sigset_t mask;      /* the mask that wgctl was given */
	bool ignored_child; /* wgctl was given SIGCHLD ignored */
	sigset_t early;     /* those that have been pending since the command started */
};

struct arrival {
	int number;
	bool from_terminal; /* it went to the whole of wgctl's process group */
	bool early;         /* it may have come before the command existed */
	bool queued;        /* it came from sigqueue(), with this value */
	union sigval value;
};

/*
 * The kernel drops a signal for PID 1 unless it has a handler. If wgctl is PID 1, this makes those
 * that ask a program to end do so, with the usual status. It also has orphans reaped.
 */
void signals_act_as_init(void);

/*
 * Blocks every signal for good, so that none turns the release that follows the command into a
 * death. On failure errno is set.
 */
bool signals_take_over(struct signals *signals);

/*
 * For between vfork() and exec: gives the calling process the state that wgctl was given. Until
 * the exec, it drops the signals that would suspend it.
 */
void signals_give_back(const struct signals *signals);

/* Call it as soon as the command has started. Whatever is pending then arrives as early. */
void signals_note_start(struct signals *signals);

/* poll(), until a deadline. */
void poll_until(struct pollfd *fds, nfds_t count, int64_t deadline);

/* Takes pending signals until one is meant for the command. Returns false if none is. */
bool signals_receive(struct signals *signals, struct arrival *arrival);

/* Takes one pending signal, and does nothing about it. */
void signals_discard(const struct signals *signals);

/* Call it once the signal has been passed on: if it is one that suspends, wgctl stops here too. */
void signals_follow(const struct arrival *arrival);

/* Whether it is SIGHUP, SIGINT, SIGQUIT or SIGTERM, and was not given to wgctl ignored. */
bool asks_to_end(int number);

/* Whether such a signal is pending. */
bool signals_will_end(void);

/* Whether it ends a process that neither catches nor ignores it. */
bool is_deadly(int number);

/* Lets a blocked signal that is pending take its default action. */
void signals_let_through(int number);

/* bash stops a script at Ctrl-C only if its command died of it, and reports 130 anyway. */
void die_of_ctrl_c(void);

#endif
