/* SPDX-License-Identifier: MIT */
/*
 * The reader-writer protocol of lib/rwmutex/rwlock.h. The queue is lock.pml's business: here a
 * release simply wakes every writer. The map of readers is reader_map.pml's. Actor 0 writes, actor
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
 * BUG_NO_LAST_CHECK     (CASE_CALM) a writer that has drained the readers trusts them to stay out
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
#define GATED     8
#define ENTERING  64
#define CLAIM     (240 | TENTATIVE)

#define holder(w)  ((w >> 4 & 3) - 1)
#define is_free(w) (w >> 4 == 0)
#define own_claim  ((handle + 1) << 4)

/* A seat's holds. The seat of a reader is its number as an actor. */
#define COUNT   3
#define AWAITED 4
#define next_version(s) ((s | COUNT | AWAITED) + 1)

/* Futexes. */
#define LOCK_FUTEX        1
#define GATE_FUTEX        2
#define DUE_FUTEX         3
#define holds_futex(seat) (4 + seat)

byte word;
byte opening, waiting, due; /* the gate */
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

#define shuts_out(w) (!is_free(w) && !(is_due && w & TENTATIVE))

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
	word = word & ~CLAIM | mark;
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
		:: word & TENTATIVE && timer_may_fire -> timers++; excused = true; free_lock(0)
		:: ok = false
		fi
	fi
}

inline open_gate()
{
	atomic {
		ok = due > 0;
		due = waiting;
		waiting = 0;
		opening++;
		if
		:: ok -> ok = false; wake_all(DUE_FUTEX)
		:: else
		fi
	}
}

inline expect_nobody()
{
	due = 0;
	wake_all(DUE_FUTEX)
}

inline wake_gate()
{
	wake_all(GATE_FUTEX)
}

inline let_through()
{
	word = word & ~GATED;
	open_gate();
	wake_gate()
}

inline depart()
{
	if
	:: at_gate && opening == arrived && waiting > 0 -> waiting--
	:: at_gate && opening == arrived + 1 && due > 1 -> due--
	:: at_gate && opening == arrived + 1 && due == 1 -> expect_nobody()
	:: else
	fi;
	at_gate = false;
	arrived = 0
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
	handle = 0; seen = 0; seat = 0; arrived = 0; tenancies = 0;
	ok = false; timed = false; ending = false; at_gate = false; is_due = false;
	at_once = false
}

active [ACTORS] proctype user() provided (has_turn)
{
	byte handle, seen, seat, arrived, tenancies;
	bool ok, timed, ending, at_gate, is_due, at_once;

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

	/* enter_at_once(), or wgi_lock_acquire() */
write_lock:
	atomic {
		if
		:: is_free(word) && !(word & READERS) ->
			word = word | own_claim;
			start_writing();
			goto unlock
		:: is_free(word) && word & READERS && due == 0 && !latched[handle] ->
			at_once = true;
			word = word | own_claim;
			goto step_inside
		:: is_free(word) && word & READERS && MAY_BE_TENTATIVE ->
			word = word | own_claim | TENTATIVE;
			lapsed = false;
			if
			:: word & GATED -> goto open_for_stranded
			:: else -> goto drain
			fi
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
open_for_stranded:
	skip;
	let_through();
drain:	atomic {
		if
		:: (word & CLAIM) != (own_claim | TENTATIVE) -> seat = 0; goto write_lock
		:: else -> seen = word
		fi
	}
	atomic {
		if
		:: due > 0 && lapsed -> due = 0
		:: due > 0 && !lapsed && ending -> goto give_up
		:: due > 0 && !lapsed && ending /* a reader did not answer the opening */
		:: due > 0 && !lapsed && !ending -> seen = 0; fall_asleep(DUE_FUTEX); goto drained
		:: else
		fi;
		seat = (seat == 0 -> 1 : seat) /* seat 0 never reads */
	}
	next_reader();
	/* step_inside(), or await_reader() */
	atomic {
		if
		:: seat == ACTORS && word != seen -> seat = 0; seen = 0; goto drain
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
		:: !(holds[seat] & COUNT) -> goto drain
		:: holds[seat] & COUNT && ending -> goto give_up
		:: else -> holds[seat] = holds[seat] | AWAITED
		fi
	}
	atomic {
		if
		:: holds[seat] & AWAITED -> fall_asleep(holds_futex(seat))
		:: else -> goto drain
		fi
	}
drained:
	atomic { wake_up(); goto drain }

	/* wgi_mutex_drop_holds() */
drop_holds:
	seen = holds[seat];
	atomic {
		if
		:: seen & COUNT && vacant[seat]
		:: else -> seen = 0; goto drain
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
		goto drain
	}

last_check:
	next_reader();
	atomic {
		latched[handle] = false;
		ok = (word & CLAIM) == (own_claim | ENTERING);
		if
		:: ok && seat == ACTORS -> word = word & ~ENTERING; ending = false; start_writing()
		:: ok && seat < ACTORS && !at_once -> word = word & ~ENTERING | TENTATIVE
		:: ok && seat < ACTORS && at_once -> free_lock(0)
		:: !ok
		fi;
		ok = false;
		seat = 0;
		if
		:: writing & SET(me) -> at_once = false; goto unlock
		:: !(writing & SET(me)) && at_once && TRYING -> goto done
		:: !(writing & SET(me)) && at_once && !TRYING -> at_once = false; goto write_lock
		:: else -> goto drain
		fi
	}

	/* release(). In `seen` is the claim that it releases. */
unlock:	atomic {
		assert((word & CLAIM) == own_claim);
		if
		:: word & DIED -> word = word & ~DIED; writing = SET(me) /* wg_mutex_consistent() */
		:: true
		fi;
		writing = writing & ~SET(me);
		seen = own_claim;
		goto release;
give_up:	seen = own_claim | TENTATIVE;
		seat = 0;
		ending = false;
release:	if
		:: (word & CLAIM) != seen -> goto done
		:: (word & CLAIM) == seen && !(word & GATED) -> free_lock(0); goto done
		:: else -> word = (word | TENTATIVE) & ~GATED; seen = 0; lapsed = false
		fi
	}
	open_gate();
	atomic {
		if
		:: (word & CLAIM) == (own_claim | TENTATIVE) ->
			ok = (word & GATED) != 0;
			free_lock(0)
		:: else
		fi;
		if
		:: ok -> ok = false; goto open_again
		:: else -> goto wake_readers
		fi
	}
open_again:
	word = word & ~GATED;
	open_gate();
wake_readers:
	skip;
	wake_gate();
	goto done;

	/* enter_or_wait() */
read_lock:
	atomic {
		word = word | READERS;
		is_due = is_due || (at_gate && opening != arrived);
		if
		:: !shuts_out(word) -> goto enter
		:: else -> revoke()
		fi;
		if
		:: ok -> ok = false; goto read_lock
		:: !ok && ending -> assert(!TRYING || writing); goto away
		:: else -> seen = word
		fi
	}
	/* sleep_at_gate() */
	atomic {
		if
		:: at_gate && opening != arrived -> depart()
		:: else
		fi
	}
	atomic {
		if
		:: !at_gate -> at_gate = true; arrived = opening; waiting++
		:: else
		fi
	}
	atomic {
		if
		:: word == seen -> word = word | GATED; seen = 0
		:: else -> seen = 0; goto read_lock
		fi
	}
	atomic {
		if
		:: opening == arrived -> fall_asleep(GATE_FUTEX)
		:: else -> goto read_lock
		fi
	}
	atomic { wake_up(); goto read_lock }

enter:	holds[me]++;
	atomic {
		if
		:: shuts_out(word)
		:: else ->
			check_entry(word);
			reading = reading | SET(me);
			ending = false;
			is_due = false;
			goto away
		fi
	}
	leave();
	goto read_lock;

	/* The end of rlock_slowly(), and then the unlock. */
away:	atomic {
		depart();
		if
		:: !(reading & SET(me)) -> goto done
		:: else
		fi
	}
	leave();
	/* wgi_seat_give_up(), and then the next tenant's claim() */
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
