/* SPDX-License-Identifier: MIT */
/* Threads that block so that the main one need not. */
#ifndef WGCTL_THREADS_H
#define WGCTL_THREADS_H

#include <pthread.h>

/* Starts a thread with a small stack, after signals_take_over(). Returns 0 or an errno. */
int start_thread(pthread_t *thread, void *(*function)(void *), void *argument);

/* For such a thread: makes the signalfd readable, with nothing for the command. */
void wake_main_thread(void);

/* For such a thread: lets interrupt_and_join() end a call that has WG_INTERRUPTIBLE. */
void allow_interrupts(void);

/* Interrupts the thread until it has returned. It must have been told to, by a flag. */
void interrupt_and_join(pthread_t thread);

#endif
