/* SPDX-License-Identifier: MIT */
/*
 * The recoverable lock of lib/lockword/lock.c and release.c. Actor 0 holds it at the start, and the
 * other two want it. Actor 1 may instead be a reader, which only waits for its turn. A release may
 * always choose between a wake and a hand-off, so the model holds however hand-offs are rationed.
 * A waiter that is behind another may or may not be at the front. The wakes that only make the
 * front watch a new holder are left out.
 *
 * No two are inside at once. The mark is reported exactly from a holder's death inside until a
 * repair. Everyone who runs finishes, and with no fault that takes no tick.
 *
 * CASE_CALM    nobody fails, but a sleep, a wait or a lease may run out
 * CASE_BARGE   nobody fails, and actor 0 goes on to try the lock, or to pass the queue as a reader
 * CASE_FAULTS  anyone is killed, or anyone but the holder is stopped
 *
 * BUG_NO_RECHECK          (CASE_CALM) a release that found the queue empty does not search again
 * BUG_QUIET_TIMEOUT       (CASE_CALM) a waiter that times out keeps a wake or a hand-off to itself
 * BUG_READER_KEEPS_TURN   (CASE_BARGE) a reader that has had its turn does the same
 * BUG_QUIET_TAKER         (CASE_BARGE) a waiter that takes the lock does not set QUEUED again
 * BUG_STAYS_WOKEN         (CASE_BARGE) a waiter goes back to sleep without clearing WOKEN
 * BUG_ENDLESS_HANDOFF     (CASE_FAULTS) a hand-off has no lease
 * BUG_RECIPIENT_IS_OWNER  (CASE_FAULTS) the death of a waiter that had a hand-off sets the mark
 * BUG_UNLOCK_REPAIRS      (CASE_FAULTS) a release clears the mark without wg_mutex_consistent()
 */
#define ACTORS  3
#define RECORDS 2
#define TICKS   2
#ifdef CASE_FAULTS
#define FAULTS 1
#else
#define FAULTS 0
#endif
#ifdef CASE_CALM
#define TIMERS 1
#else
#define TIMERS 0
#endif

#define QUEUED  1
#define WOKEN   2
#define HANDOFF 4
#define DIED    8
#define GRANT   (240 | HANDOFF)

#define grant_of(actor) ((actor + 1) << 4)
#define handoff_to(t)   (t << 4 | HANDOFF)
#define holder(w)       ((w >> 4) - 1)
#define is_free(w)      (w >> 4 == 0)
#define is_ours(w)      ((w & GRANT) == handoff_to(own_ticket))

/* What expect_release() makes of a word. */
#ifdef BUG_STAYS_WOKEN
#define expecting(w) (w | QUEUED)
#else
#define expecting(w) ((w | QUEUED) & ~WOKEN)
#endif

byte word = grant_of(0);
byte inside = 1; /* the set of actors that truly hold it, or died doing so */

#define may_kill(actor) true
#define may_stop(actor) !(inside & SET(actor))
#include "fate.inc"
#include "queue.inc"

/* Who has called wgi_lock_release_to_queue(). */
#define RELEASING 0
#define REVOKING  1
#define LEAVING   2
#define PASSING   3

inline check_entry()
{
	assert((inside & ~killed) == 0);
	assert((word & DIED) == (inside -> DIED : 0))
}

inline take()
{
	check_entry();
	inside = inside | SET(me);
	word = word & ~GRANT | grant_of(me)
}

inline forget()
{
	forget_other();
	seen = 0; record = 0; own_ticket = 0; stage = 0; mark = 0; why = 0;
	behind = false; front = false; others = false;
	timed = false; ending = false; tried = false; reader = false
}

active [ACTORS] proctype locker() provided (has_turn)
{
	/* A caller that only tries has no ticket, and is `ending` from the start. */
	byte seen, record, own_ticket, other, other_ticket, stage, mark, why;
	bool behind, front, others, timed, ending, tried, reader;

	{
	atomic {
		if
		:: me == 0 -> goto release
		:: me == 1 && !is_free(word)
		:: me == 1 && !is_free(word) -> reader = true
		/* The two are alike, so one order of arrival stands for both. */
		:: me == 2 && !is_free(word) && (tickets > 0 || (inside | gone) & SET(1))
		:: me != 0 && is_free(word) -> take(); goto release
		fi;
		enter_queue()
	}

	/* wgi_stay_check() */
check:	atomic {
		if
		:: ending
		:: else -> renew(record); state[record] = AWAKE; find_ahead()
		fi;
		behind = other_ticket != 0;
		front = !behind || state[other] == ABSENT;
		forget_other()
	}

	/* wgi_lock_await_turn(), and the swap in wgi_lock_take() */
read:	atomic {
		if
		:: is_free(word) && behind -> seen = word; goto give_way
		:: reader && (is_free(word) && !behind || is_ours(word)) ->
			check_entry();
			goto leave
		:: !reader && (is_free(word) && !behind || is_ours(word)) ->
			take();
			word = word & ~WOKEN;
			goto leave
		:: else -> seen = word
		fi;
		/* wgi_lock_free_if_abandoned() */
		if
		:: !front -> goto expect
		:: !(word & HANDOFF) && is_killed(holder(word)) -> mark = DIED; goto revoke
		:: !(word & HANDOFF) && !is_killed(holder(word)) -> goto expect
		:: word & HANDOFF -> find(handoff_to(ticket[each]) == (word & GRANT))
		fi;
		if
		:: other_ticket == 0 -> goto revoke
		:: else
		fi
	}

	/* handoff_stands() */
	WAKE_OTHER(judge, silent);
silent:	atomic {
		if
		:: ending -> goto revoke
		:: else
		fi;
judge:		skip;
		find(handoff_to(ticket[each]) == (seen & GRANT));
		/* A recipient that has left by now may be judged either way. */
		if
		:: other_ticket == 0 -> goto revoke
		:: other_ticket == 0 -> goto expect
#ifndef BUG_ENDLESS_HANDOFF
		:: other_ticket != 0 && !has_lease(other) -> goto revoke
#endif
		:: other_ticket != 0 && has_lease(other) && is_dead(other) ->
			note_death();
			lapsed = lapsed | SET(other);
#ifdef BUG_RECIPIENT_IS_OWNER
			mark = DIED;
#endif
			goto revoke
		:: else -> forget_other(); goto expect
		fi
	}

	/* wgi_stay_has_turn() and gives_way_to() */
give_way:
	atomic {
		find_ahead();
		if
		:: other_ticket == 0 -> behind = false; front = true; seen = 0; goto read
		:: else
		fi
	}
	WAKE_OTHER(expect, probe);
probe:	atomic {
		if
		:: is_dead(other) -> note_death(); forget_other(); goto give_way
		:: else -> forget_other()
		fi
	}

	/* expect_release(), which does not read the word again if it has nothing to change */
expect:	atomic {
		if
		:: own_ticket == 0 -> goto done
		:: own_ticket != 0 && seen == expecting(seen)
		:: own_ticket != 0 && seen != expecting(seen) && word == seen ->
			word = expecting(seen)
		:: else -> seen = 0; goto read
		fi;
		seen = 0; behind = false; front = false;
		if
#ifdef BUG_QUIET_TIMEOUT
		:: ending -> ticket[record] = 0; free_record(); goto done
#else
		:: ending -> goto leave
#endif
		:: else
		fi
	}
	SLEEP_ON_RECORD(check);

	/* wgi_lock_leave_queue() */
leave:	atomic {
		behind = false; front = false; ending = false;
		if
		:: own_ticket == 0 -> goto release
		:: else -> ticket[record] = 0
		fi
	}
	atomic { free_record() }
	atomic {
		find_first();
		others = other_ticket != 0;
		forget_other();
		if
#ifdef BUG_READER_KEEPS_TURN
		:: reader -> goto done
#endif
#ifdef BUG_QUIET_TAKER
		:: inside & SET(me) -> others = false
#endif
		:: else -> reader = false
		fi
	}
pass_on:
	atomic {
		if
		:: others && is_free(word) || is_ours(word) -> seen = word; why = LEAVING; goto scan
		:: else -> word = (others -> expecting(word) : word)
		fi;
left:		others = false;
		own_ticket = 0;
		if
		:: inside & SET(me)
		:: else -> goto done
		fi
	}

	/* wgi_lock_release(). While a waiter is on its way, only some releases search. */
release:
	atomic {
		assert((word & GRANT) == grant_of(me));
		if
		:: word & DIED -> word = word & ~DIED; inside = SET(me) /* wg_mutex_consistent() */
#ifdef BUG_UNLOCK_REPAIRS
		:: word & DIED -> word = word & ~DIED
#endif
		:: true
		fi;
		if
		:: (word & (QUEUED | WOKEN)) != QUEUED ->
			inside = inside & ~SET(me);
			word = word & ~GRANT;
			goto released
		:: word & QUEUED -> seen = word; why = RELEASING; goto scan
		fi;
revoke:		forget_other();
		why = REVOKING;
		goto scan
	}

	/* wgi_lock_may_pass_queue() */
pass:	atomic {
		if
		:: is_free(word) && word & QUEUED -> seen = word; why = PASSING
		:: else -> goto done
		fi
	}

	/* wgi_lock_release_to_queue() */
scan:	atomic { find_first() }
	atomic {
		if
		:: word != seen ->
			forget_other(); seen = 0; mark = 0;
			if
			:: why == RELEASING -> goto release
			:: why == LEAVING -> why = 0; goto pass_on
			:: else -> goto released
			fi
		:: else
		fi;
		word = seen & DIED | mark;
		if
		:: other_ticket == 0
		:: other_ticket != 0 -> word = word | QUEUED | WOKEN
		:: other_ticket != 0 -> word = word | QUEUED | handoff_to(other_ticket)
		fi;
		inside = (why == RELEASING -> inside & ~SET(me) : inside);
		seen = 0; mark = 0;
		if
#ifdef BUG_NO_RECHECK
		:: other_ticket == 0 -> goto released
#else
		:: other_ticket == 0 -> goto wake_first
#endif
		:: else
		fi
	}
wake:	WAKE_OTHER(released, wake_first);

	/* wgi_queue_wake_first() */
wake_first:
	atomic {
		find_first();
		if
		:: other_ticket != 0 -> goto wake
		:: else
		fi;
released:	if
		:: why == REVOKING -> why = 0; goto read
		:: why == LEAVING -> why = 0; goto left
#ifdef CASE_BARGE
		:: why == RELEASING && me == 0 && !tried ->
			tried = true;
			if
			:: ending = true; front = true; goto read
			:: goto pass
			fi
#endif
		:: else
		fi;
done:		forget();
		finished = finished | SET(me)
	}
	} OR_MEET_FATE
}
