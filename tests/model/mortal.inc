/* SPDX-License-Identifier: MIT */
/*
 * Processes that can be killed at every step. A model defines KILLS first, and each of its mortal
 * processes ends at a label `gone`.
 *
 * Steps are sequentially consistent. A process that is stopped for a while is one that is not
 * scheduled, which the search covers by itself.
 */

#define NOBODY   0 /* the pid of the scheduler, which owns nothing */
#define ONLY(p)  (1 << (p))
#define ME       ONLY(_pid)
#define DEAD(p)  ((dead & ONLY(p)) != 0)

byte kills = KILLS;
byte dead;    /* a bit for each pid, as the kernel's locks tell it */
byte tickers; /* the processes that ever sleep on a futex */

/*
 * Those that have a tick coming. Real sleepers tick for ever, which would hide a lost wake. These
 * get one tick for each kill and no other.
 */
byte ticks;

/*
 * The body of a process is one atomic sequence, so that its private branches add no states. A
 * rendezvous breaks the sequence, and lets the others run.
 */
chan pause = [0] of { bit };

#define PAUSE pause ! 0

#define UNLESS_KILLED(action) \
	if \
	:: d_step { action } \
	:: d_step { kills > 0; kills--; dead = dead | ME; ticks = tickers & ~dead }; goto gone \
	fi

/* One access to shared memory, or one system call. */
#define STEP(action) PAUSE; UNLESS_KILLED(action)

/* As above where the process may rightly stay blocked. A process can have only one of these. */
#define WAIT_STEP(action) PAUSE; end_blocked: UNLESS_KILLED(action)

active proctype Scheduler()
{
end:	do
	:: pause ? _
	od
}

/* For init: passes when nothing more can happen, whether or not every kill was used. */
inline await_standstill()
{
	kills = 0;
	timeout
}
