/* SPDX-License-Identifier: MIT */
/*
 * The reader-writer protocol of lib/rwmutex/rwlock.h. The queue is lock.pml's business: here a
 * release simply wakes every waiter. The map of readers is reader_map.pml's. Actor 0 writes, actor
 * 2 reads, and actor 1 does either.
 *
 * A writer is inside alone. The mark is reported exactly from a writer's death inside until a
 * repair. Everyone who runs finishes. A reader's try fails only for a writer that is inside.
 *
 * CASE_CALM    nobody fails, but one may time out or lose its lease. Actor 1 may also be a thread
 *              of actor 0's handle, or stay away while actor 2's seat has three tenants in turn.
 * CASE_FAULTS  anyone is killed, or anyone who owns nothing is stopped
 * CASE_TRYING  the same, but everyone only tries
 *
 * BUG_NO_LAST_CHECK     (CASE_CALM) a writer trusts the readers that have left to stay out
 * BUG_NO_LATCH          (CASE_CALM) two threads of a handle make their last checks at once
 * BUG_OLD_VERSION       (CASE_CALM) a new tenant does not advance the version of the holds
 * BUG_MARKS_WAITER      (CASE_FAULTS) a writer that dies before it is inside sets the mark
 * BUG_TRY_IS_TENTATIVE  (CASE_TRYING) a writer that only tries holds back readers
 */
#define ACTORS    3
#define TICKS     2
#define TENANCIES 3
#ifdef CASE_TRYING
#define TRYING true
#else
#define TRYING false
#endif
#if defined(CASE_FAULTS) || defined(CASE_TRYING)
#define FAULTS 1
#define TIMERS 0
#else
#define FAULTS 0
#define TIMERS 1
#endif

#define TENTATIVE 1
#define DIED      2
#define READERS   4
#define ENTERING  64
#define GRANT     (240 | TENTATIVE)

#define holder(w)  ((w >> 4 & 3) - 1)
#define is_free(w) (w >> 4 == 0)
#define own_grant  ((handle + 1) << 4)

/* A seat's holds. The seat of a reader is its number as an actor. */
#define COUNT   3
#define AWAITED 4
#define next_version(s) ((s | COUNT | AWAITED) + 1)

/* Futexes. */
#define LOCK_FUTEX        1
#define holds_futex(seat) (1 + seat)

byte word;
byte holds[ACTORS];
bool vacant[ACTORS];
bool reuse;
bool latched[2]; /* for each handle that writes */

/* Sets of actors. A writer that died inside stays in `writing` until a repair. */
byte reading, writing;

#define may_kill(actor) true
#define may_stop(actor) !(writing & SET(actor) || holds[actor] & COUNT)
#include "fate.inc"

#ifdef BUG_TRY_IS_TENTATIVE
#define MAY_BE_TENTATIVE true
#else
#define MAY_BE_TENTATIVE !TRYING
#endif

inline check_entry(w)
{
	assert((writing & ~killed) == 0);
	assert(!writing || w & DIED);
	assert(!(w & DIED) || writing & killed)
}

inline start_writing()
{
	check_entry(word);
	assert((reading & ~killed) == 0);
	writing = writing | SET(me)
}

inline free_lock(mark)
{
	word = word & ~GRANT | mark;
	wake_all(LOCK_FUTEX)
}

/* wgi_lock_free_if_abandoned(). It sets `ok` if it freed the lock. */
inline revoke()
{
	ok = true;
	if
#ifdef BUG_MARKS_WAITER
	:: is_killed(holder(word)) -> free_lock(DIED)
#else
	:: is_killed(holder(word)) -> free_lock((word & (TENTATIVE | ENTERING) -> 0 : DIED))
#endif
	:: !is_killed(holder(word)) && word & TENTATIVE && lapsed -> free_lock(0)
	:: !is_killed(holder(word)) && word & ENTERING ->
		/* entry_ends() spins until the writer goes on or has stalled. */
		if
		:: !(word & ENTERING)
		:: word & ENTERING && (killed | stopped) & SET(holder(word)) -> free_lock(0)
		:: word & ENTERING && timer_may_fire -> timers++; free_lock(0)
		fi
	:: else ->
		if
		:: word & TENTATIVE && timer_may_fire -> timers++; free_lock(0)
		:: ok = false
		fi
	fi
}

/* The reader's leave(). */
inline leave()
{
	atomic {
		assert((holds[me] & COUNT) == 1);
		reading = reading & ~SET(me);
		ok = (holds[me] & AWAITED) != 0;
		holds[me] = (holds[me] - 1) & ~AWAITED
	}
	atomic {
		if
		:: ok -> ok = false; wake_all(holds_futex(me))
		:: else
		fi
	}
}

/* The first seat from `seat` on that has read locks, or ACTORS. */
inline next_reader()
{
	do
	:: atomic { seat == ACTORS || holds[seat] & COUNT -> break }
	:: atomic { seat < ACTORS && !(holds[seat] & COUNT) -> seat++ }
	od
}

inline forget()
{
	handle = 0; seen = 0; seat = 0; tenancies = 0;
	ok = false; timed = false; ending = false; at_once = false
}

active [ACTORS] proctype user() provided (has_turn)
{
	byte handle, seen, seat, tenancies;
	bool ok, timed, ending, at_once;

	{
	atomic {
		ending = TRYING;
		if
		:: me == 1 && FAULTS == 0 -> reuse = true; goto done
		:: me < 2 -> handle = me
		:: me == 1 && FAULTS == 0 -> handle = 0
		:: me > 0 -> goto read_lock
		fi
	}

	/* enter_at_once(), or wgi_lock_take() */
write_lock:
	atomic {
		if
		:: is_free(word) && !(word & READERS) ->
			word = word | own_grant;
			start_writing();
			goto unlock
		:: is_free(word) && word & READERS && !latched[handle] ->
			at_once = true;
			word = word | own_grant;
			goto step_inside
		:: is_free(word) && word & READERS && MAY_BE_TENTATIVE ->
			word = word | own_grant | TENTATIVE;
			lapsed = false;
			goto search
		:: else -> revoke()
		fi;
		if
		:: ok -> ok = false; goto write_lock
		:: !ok && ending -> goto done
		:: else -> fall_asleep(LOCK_FUTEX)
		fi
	}
	atomic { wake_up(); goto write_lock }

	/* wait_for_readers() */
search:	atomic {
		if
		:: (word & GRANT) != (own_grant | TENTATIVE) -> seat = 0; goto write_lock
		:: else -> seen = word
		fi;
		seat = (seat == 0 -> 1 : seat) /* seat 0 never reads */
	}
	next_reader();
	/* step_inside(), or await_reader() */
	atomic {
		if
		:: seat == ACTORS && word != seen -> seat = 0; seen = 0; goto search
		:: seat == ACTORS && word == seen && !latched[handle] ->
step_inside:		word = word & ~TENTATIVE | ENTERING;
			seen = 0;
#ifndef BUG_NO_LATCH
			latched[handle] = true;
#endif
#ifdef BUG_NO_LAST_CHECK
			seat = (at_once -> 1 : ACTORS);
#else
			seat = 1;
#endif
			goto last_check
		:: seat < ACTORS -> seen = 0
		fi;
		if
		:: vacant[seat] || is_killed(seat) -> vacant[seat] = true; goto drop_holds
		:: reuse -> goto drop_holds /* the tenant that it read has closed since */
		:: !vacant[seat] && !is_killed(seat)
		fi;
		if
		:: !(holds[seat] & COUNT) -> goto search
		:: holds[seat] & COUNT && ending -> goto give_up
		:: else -> holds[seat] = holds[seat] | AWAITED
		fi
	}
	atomic {
		if
		:: holds[seat] & AWAITED -> fall_asleep(holds_futex(seat))
		:: else -> goto search
		fi
	}
	atomic { wake_up(); goto search }

	/* wgi_mutex_drop_holds() */
drop_holds:
	seen = holds[seat];
	atomic {
		if
		:: seen & COUNT && vacant[seat]
		:: else -> seen = 0; goto search
		fi
	}
	atomic {
		if
		:: holds[seat] == seen ->
			holds[seat] = next_version(seen);
			wake_all(holds_futex(seat))
		:: else
		fi;
		seen = 0;
		goto search
	}

last_check:
	next_reader();
	atomic {
		latched[handle] = false;
		ok = (word & GRANT) == (own_grant | ENTERING);
		if
		:: ok && seat == ACTORS -> word = word & ~ENTERING; ending = false; start_writing()
		:: ok && seat < ACTORS && !at_once -> word = word & ~ENTERING | TENTATIVE
		:: else
		fi;
		ok = false;
		seat = 0;
		if
		:: writing & SET(me) -> at_once = false; goto unlock
		:: !(writing & SET(me)) && !at_once -> goto search
		:: else -> at_once = false
		fi
	}

	/* The end of enter_at_once(). The latch is open, so the grant may be another thread's. */
	atomic {
		if
		:: (word & GRANT) == (own_grant | ENTERING) -> free_lock(0)
		:: else
		fi;
		if
		:: TRYING -> goto done
		:: else -> goto write_lock
		fi
	}

	/* wg_mutex_unlock() */
unlock:	atomic {
		assert((word & GRANT) == own_grant);
		if
		:: word & DIED -> word = word & ~DIED; writing = SET(me) /* wg_mutex_consistent() */
		:: true
		fi;
		writing = writing & ~SET(me);
		free_lock(0);
		goto done
	}

	/* The end of wait_for_readers() */
give_up:
	atomic {
		if
		:: (word & GRANT) == (own_grant | TENTATIVE) -> free_lock(0)
		:: else
		fi;
		goto done
	}

	/* pass_the_queue() and enter_in_turn() */
read_lock:
	atomic {
		if
		:: is_free(word) -> goto register
		:: else -> revoke()
		fi;
		if
		:: ok -> ok = false; goto read_lock
		:: !ok && ending -> assert(!TRYING || writing); goto done
		:: else -> fall_asleep(LOCK_FUTEX)
		fi
	}
	atomic { wake_up(); goto read_lock }

	/* register_and_enter() */
register:
	word = word | READERS;
	holds[me]++;
	atomic {
		if
		:: !is_free(word)
		:: else ->
			check_entry(word);
			reading = reading | SET(me);
			ending = false;
			goto read_unlock
		fi
	}
	leave();
	goto read_lock;

	/* wg_mutex_runlock() */
read_unlock:
	skip;
	leave();
	/* wgi_seat_give_up(), and then the next tenant's occupy() */
	atomic {
		tenancies++;
		if
		:: reuse && tenancies < TENANCIES -> vacant[me] = true
		:: else -> goto done
		fi
	}
	vacant[me] = false;
#ifndef BUG_OLD_VERSION
	holds[me] = next_version(holds[me]);
#endif
	goto read_lock;

done:	atomic { forget(); finished = finished | SET(me) }
	} OR_MEET_FATE
}
