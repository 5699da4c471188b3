/* SPDX-License-Identifier: MIT */
/*
 * Futexes, time and bad luck, for the models of the queue and of all that waits in it.
 *
 * An actor is a list of atomic steps, and others may run between any two. A step is one access to
 * shared memory or one system call, where a load and the compare-and-swap that confirms it may
 * count as one. Spent locals are zeroed, only so that equal states are seen to be equal.
 *
 * FAULTS times, between any two steps, an actor is killed or is stopped for good. TIMERS times, a
 * sleep or a lease ends early. Ticks come only after a fault, only when nothing else can happen,
 * and at most TICKS times. So a lost wake, or a slower recovery, ends the search in a deadlock.
 *
 * The model defines those numbers, ACTORS (at most 3), may_kill(actor) and may_stop(actor).
 */
#define me (_pid - 1)

/* Sets of actors. */
#define SET(actor) (1 << (actor))
byte finished, killed, stopped;
byte victim; /* runs next, so that its locals are forgotten at once */

#define is_killed(actor) (killed & SET(actor))
#define has_turn         (victim == 0 || victim == SET(me))
#if FAULTS > 0
#define OR_MEET_FATE unless { d_step { victim -> victim = 0; forget() } }
#else
#define OR_MEET_FATE
#endif

byte sleeps_on[ACTORS]; /* a futex, or 0 outside the kernel */
byte lapsed;            /* a bit for each lease, set if it has ended */
byte timers;

#define timer_may_fire (timers < TIMERS)
#define EVERYONE       ACTORS

hidden byte each, woken;

/* Leaves the kernel's answer in `woken`. It prefers the actors from `start` on. */
inline wake_from(start, futex, most)
{
	d_step {
		woken = 0;
		for (each : start .. start + ACTORS - 1) {
			if
			:: sleeps_on[each % ACTORS] == futex && woken < most ->
				sleeps_on[each % ACTORS] = 0;
				woken++
			:: else
			fi
		};
		skip
	}
}

#define wake_all(futex) wake_from(0, futex, EVERYONE)

/* Whether a timer will end the sleep is settled now, or it would hide every lost wake. */
inline fall_asleep(futex)
{
	sleeps_on[me] = futex;
	if
	:: timer_may_fire -> timers++; timed = true
	:: true
	fi
}

/* A timer may be the deadline, which leaves the actor one more check. */
inline wake_up()
{
	sleeps_on[me] == 0 || timed;
	sleeps_on[me] = 0;
	if
	:: timed -> ending = true
	:: true
	fi;
	timed = false
}

#define gone (finished | killed | stopped)
#define is_target(actor) \
	(actor < ACTORS && !(gone & SET(actor)) && (may_kill(actor) || may_stop(actor)))

inline strike(actor)
{
	if
	:: may_kill(actor) -> killed = killed | SET(actor)
	:: may_stop(actor) -> stopped = stopped | SET(actor)
	fi;
	sleeps_on[actor] = 0;
	victim = SET(actor);
	faults++
}

active proctype world()
{
	byte faults, ticks;

end:	do
	:: atomic {
		!victim && faults < FAULTS &&
			(faults > 0 || is_target(0) || is_target(1) || is_target(2));
		if
		:: is_target(0) -> strike(0)
		:: is_target(1) -> strike(1)
		:: is_target(2) -> strike(2)
		:: faults > 0 -> faults = FAULTS
		fi
	}
	:: atomic {
		timeout && faults > 0 && ticks < TICKS && gone != SET(ACTORS) - 1;
		ticks++;
		lapsed = SET(ACTORS) - 1;
		d_step {
			for (each : 0 .. ACTORS - 1) {
				sleeps_on[each] = 0
			};
			skip
		}
	}
	od
}
