/* SPDX-License-Identifier: MIT */
/*
 * The signals that would end a launcher while it waits for its turn. They are held back, so that it
 * can first record that its job will never run.
 */
#ifndef WGCTL_QUEUED_H
#define WGCTL_QUEUED_H

#include <signal.h>

/* Sets *before to the mask that wgctl had. */
void hold_fatal_signals(sigset_t *before);
void release_fatal_signals(const sigset_t *before);

/* Takes one that has come, and releases the rest. Returns its number, or 0 if there is none. */
int take_fatal_signal(const sigset_t *before);
_Noreturn void die_of(int number);

#endif
