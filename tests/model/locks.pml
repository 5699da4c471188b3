/* SPDX-License-Identifier: MIT */
/*
 * What lib/locktable/locktable.c adds to the lock: many words that share one queue, and holders
 * that are found dead long after their seat has gone to another. lock.pml covers turns, hand-offs
 * and timeouts, so here a release frees the word and wakes one waiter.
 *
 * Actor 0 holds both locks at the start. The other two each want one of them, repair it if it is
 * marked, and release it. Actor 1 takes actor 0's seat if that is vacant when it starts.
 *
 * No two are inside one lock. A mark is reported exactly when a holder has died inside that lock
 * since its last repair. Everyone who runs finishes, and with no fault that takes no tick.
 *
 * CASE_CALM    nobody fails, but actor 0 may close its handle with either lock held
 * CASE_FAULTS  anyone is killed, or anyone who holds nothing is stopped
 *
 * BUG_ANY_KEY         (CASE_CALM) a release wakes the first waiter, whichever lock it wants
 * BUG_QUIET_CLOSE     (CASE_CALM) a close leaves the waiters to find out
 * BUG_SEAT_ALONE      (CASE_FAULTS) a holder passes for alive while its seat has any owner
 * BUG_BLIND_RECOVERY  (CASE_FAULTS) a dead holder's word is overwritten and not swapped
 */
#define ACTORS 3
#define LOCKS  2
#define TIMERS 0
#ifdef CASE_FAULTS
#define FAULTS 1
#define TICKS  1
#else
#define FAULTS 0
#define TICKS  0
#endif

/* A holder is an actor + 1, which stands for its serial. */
byte holder[LOCKS] = 1;
bool marked[LOCKS], queued[LOCKS];

/* Each actor's waiter record: a lock + 1, and whether it has been woken. */
byte key[ACTORS];
bool notified[ACTORS];

bool closed, seat_reused;
byte inside[LOCKS] = 1; /* the actors that truly hold it, or died doing so since its last repair */

#define may_kill(actor) true
#define may_stop(actor) !((inside[0] | inside[1]) & SET(actor))
#include "fate.inc"

#define dead (killed | closed)
#ifdef BUG_SEAT_ALONE
#define seems_dead(h) (dead & SET(h - 1) && !(h == 1 && seat_reused))
#else
#define seems_dead(h) (dead & SET(h - 1))
#endif
#ifdef BUG_ANY_KEY
#define awaits(actor, lock) (key[actor] != 0)
#else
#define awaits(actor, lock) (key[actor] == lock + 1)
#endif

inline forget()
{
	lock = 0; seen = 0; timed = false; ending = false
}

inline notify(actor)
{
	notified[actor] = true;
	sleeps_on[actor] = 0
}

/* The flag stays set while the queue has a waiter with this key. */
inline wake_one(which)
{
	atomic {
		if
		:: queued[which] && awaits(1, which) && me != 1 -> notify(1)
		:: queued[which] && awaits(2, which) && me != 2 -> notify(2)
		:: else
		fi
	}
}

/* The swap in wgi_lock_recover(), or in a waiter that has found the holder dead. */
inline recover(which, owner)
{
	atomic {
		if
#ifdef BUG_BLIND_RECOVERY
		:: true ->
#else
		:: holder[which] == owner ->
#endif
			holder[which] = 0;
			marked[which] = true
		:: else
		fi
	}
	wake_one(which)
}

inline unlock(which)
{
	atomic {
		assert(holder[which] == me + 1);
		inside[which] = inside[which] & ~SET(me);
		holder[which] = 0
	}
	wake_one(which)
}

inline recover_awaited(actor)
{
	atomic { seen = key[actor] }
	if
	:: seen != 0 -> recover(seen - 1, 1)
	:: else
	fi
}

active [ACTORS] proctype actor() provided (has_turn)
{
	byte lock, seen;
	bool timed, ending;

	{
	atomic {
		if
		:: me == 0 -> goto first_holder
		:: me != 0 -> lock = 0
		:: me == 2 -> lock = 1
		fi;
		seat_reused = seat_reused || (me == 1 && dead & SET(0));
		key[me] = lock + 1
	}

check:	atomic {
		notified[me] = false;
		seen = holder[lock];
		if
		:: seen == 0 ->
			assert((inside[lock] & ~dead) == 0);
			assert(marked[lock] == (inside[lock] != 0));
			inside[lock] = inside[lock] | SET(me);
			holder[lock] = me + 1;
			key[me] = 0;
			goto repair
		:: else
		fi
	}
	if
	:: seems_dead(seen) -> recover(lock, seen); goto check
	:: else
	fi;
	atomic {
		if
		:: holder[lock] == seen -> queued[lock] = true; seen = 0
		:: else -> goto check
		fi
	}
	atomic {
		if
		:: notified[me] -> goto check
		:: else -> fall_asleep(me + 1)
		fi
	}
	atomic { wake_up(); goto check }

repair:	atomic { marked[lock] = false; inside[lock] = SET(me) }
	unlock(lock);
	goto done;

first_holder:
	if
	:: true -> goto close
	:: true -> unlock(0)
	fi;
	if
	:: true -> goto close
	:: true -> unlock(1)
	fi;
close:	closed = true;
#ifndef BUG_QUIET_CLOSE
	recover_awaited(1);
	recover_awaited(2);
#endif
done:	atomic {
		forget();
		finished = finished | SET(me)
	}
	} OR_MEET_FATE
}
