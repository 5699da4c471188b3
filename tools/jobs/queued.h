/* SPDX-License-Identifier: MIT */
/*
 * The signals that would end a launcher while it waits for its turn. They are held back, so that it
 * can first record that its job will never run.
 */
#ifndef WGCTL_QUEUED_H
#define WGCTL_QUEUED_H

#include <signal.h>
#include <sys/types.h>

/* Sets *before to the mask that wgctl had. */
void hold_fatal_signals(sigset_t *before);
void release_fatal_signals(const sigset_t *before);

/* Takes one that has come, and goes on holding the rest. Returns its number, or 0. */
int take_fatal_signal(const sigset_t *before);

/*
 * For just after a fork. A signal that came too early for the child, such as a Ctrl-C for the whole
 * script, is sent to it too, and then this does not return.
 */
void share_fatal_signal(const sigset_t *before, pid_t child);

_Noreturn void die_of(int number);

#endif
