/* SPDX-License-Identifier: MIT */
/* Threads that block so that the main one need not. */
#include "children/threads.h"

#include <errno.h>
#include <signal.h>
#include <time.h>
#include <unistd.h>

#include "base/clock.h"

#define THREAD_STACK ((size_t)256 * 1024)

/* The thread keeps it from the job, so it is one that only a socket's owner is ever sent. */
#define INTERRUPT SIGURG

int start_thread(pthread_t *thread, void *(*function)(void *), void *argument)
{
	pthread_attr_t attributes;
	int error = pthread_attr_init(&attributes);

	if (error)
		return error;
	pthread_attr_setstacksize(&attributes, THREAD_STACK);
	error = pthread_create(thread, &attributes, function, argument);
	pthread_attr_destroy(&attributes);
	return error;
}

void wake_main_thread(void)
{
	kill(getpid(), SIGCHLD);
}

static void do_nothing(int number)
{
	(void)number;
}

void allow_interrupts(void)
{
	sigset_t interrupt;

	sigaction(INTERRUPT, &(struct sigaction){.sa_handler = do_nothing}, NULL);
	sigemptyset(&interrupt);
	sigaddset(&interrupt, INTERRUPT);
	pthread_sigmask(SIG_UNBLOCK, &interrupt, NULL);
}

void interrupt_and_join(pthread_t thread)
{
	struct timespec soon;

	/* A signal that comes just before the thread sleeps is lost, so it is repeated. */
	do {
		pthread_kill(thread, INTERRUPT);
		clock_gettime(CLOCK_REALTIME, &soon);
		soon.tv_sec += (time_t)((soon.tv_nsec + MILLISECOND) / SECOND);
		soon.tv_nsec = (long)((soon.tv_nsec + MILLISECOND) % SECOND);
	} while (pthread_timedjoin_np(thread, NULL, &soon) == ETIMEDOUT);
}
