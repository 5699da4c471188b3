/* SPDX-License-Identifier: MIT */
/*
 * The scheduler orders calls, hands out turns, deals blows and lets time pass. All that it does and
 * sees goes into the history. Which of these comes next is up to a mode (modes.h).
 */
#ifndef CRASH_SCHEDULER_H
#define CRASH_SCHEDULER_H

#include "machine.h"
#include "script.h"

#define UNLIMITED INT64_MAX

/* Makes the object. With `pairs`, a process has its second actor thread too. */
void scheduler_begin(const struct scenario *scenario, bool pairs);
void scheduler_end(void);

/* The call begins at the actor's next turn. */
void scheduler_order(const struct step *step);
/* `blow` is KILL, STOP or CONTINUE, and is dealt to the actor's whole process. */
void scheduler_strike(enum who who, enum op blow);
/* One thread gets no turn until that time. It stays in any sleep that it is in. */
void scheduler_stall(const struct thread *thread, int64_t until);
bool scheduler_has_stalls(void);
/* No thread of this process gets a turn from scheduler_settle(), until NOBODY is held. */
void scheduler_hold(enum who process);

bool scheduler_can_run(const struct thread *thread);
/* Lets it pass so many points of at least that rank. Returns whether it was then preempted. */
bool scheduler_run(struct thread *thread, enum rank counted, int64_t budget);
/* Gives turns, with no preemption, until every thread sleeps or rests. */
void scheduler_settle(void);
/* For when no thread can run: moves the clock to the end of the next sleep, but not beyond that. */
void scheduler_pass_time(int64_t until);
/* Lets time pass until every answer has come that the promises say must come. */
void scheduler_await_due(void);

/* NOBODY for a stranger. */
enum who process_with_pid(pid_t pid);

#endif
