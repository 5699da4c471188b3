/* SPDX-License-Identifier: MIT */
/*
 * The machine on which the library runs under the scheduler. Its processes and threads are real,
 * but only the one whose turn it is may run, and time is a number in shared memory.
 *
 * A thread stops just before an access or a system call, which is called a point. The scheduler
 * gives it a turn and a budget of points, and gets the turn back when the budget is spent, when the
 * thread sleeps, or when its call returns.
 */
#ifndef CRASH_MACHINE_H
#define CRASH_MACHINE_H

#include <pthread.h>

#include "support.h"

/* Who can tell whether a thread has passed a point. */
enum rank {
	CLOCK,   /* nobody, unless time passes */
	PRIVATE, /* the other threads of its process */
	LOAD,    /* it reads what other processes change */
	EFFECT,  /* it changes what other processes read */
};

enum activity { ABSENT, RESTING, READY, ASLEEP, POLLING };

struct thread {
	_Atomic uint32_t turn;
	enum activity activity;
	int process;
	int64_t wakes_at;
	const char *site; /* the source line of the point that it is at */
	enum rank rank;
	const char *trap; /* it stops at this site whatever its budget */
	bool seatless;    /* it can open no file */
	pthread_t handle;
};

/*
 * The first thread is the scheduler's. The actors follow, and then the library's own threads.
 * Records are not reused, and each of an actor's calls can start two threads.
 */
enum { MOST_THREADS = 192, MOST_PROCESSES = 9 };

extern struct machine {
	int64_t now;
	int64_t budget;    /* below 0 once the thread has been preempted */
	enum rank counted; /* lower ranks cost no budget */
	uint64_t steps;
	int child; /* the process, and the thread, that a fork makes */
	_Atomic pid_t pids[MOST_PROCESSES];
	bool dead[MOST_PROCESSES];
	int thread_count;
	struct thread threads[MOST_THREADS];
} * machine;

/* NULL in the scheduler, whose own calls of the library have no points. */
extern _Thread_local struct thread *self;

/* For the scheduler. machine_run() is false if the thread has crashed, or has hung for real. */
void machine_reset(int actors, int child);
void machine_spawn(int process, void (*run)(void));
bool machine_run(struct thread *thread);
void machine_kill(int process);
void machine_halt(void);
int machine_threads_of(int process);

/* For the threads. */
void machine_enter(struct thread *thread);
void machine_point(enum rank rank, const void *address, const char *site);
void machine_pause(enum activity activity, int64_t until);
void machine_wake(struct thread *thread);
int machine_start(pthread_t *handle, const pthread_attr_t *attributes, void *(*run)(void *),
                  void *argument);
int machine_join(pthread_t handle);

#endif
