/* SPDX-License-Identifier: MIT */
/*
 * The recoverable lock of lib/lockword/lock.c. Actor 0 holds it at the start, and the other two want
 * it. Actor 1 may instead be a reader, which only waits for its turn. A search of the queue is one
 * step here, and the wakes that only make waiters watch a new holder are left out. A release may
 * always choose between a wake and a hand-off, so the model holds however hand-offs are rationed.
 *
 * No two are inside at once. The mark is reported exactly from a holder's death inside until a
 * repair. Everyone who runs finishes, and with no fault that takes no tick.
 *
 * CASE_CALM    nobody fails, but a sleep, a wait or a hand-off may time out, and actor 0 barges
 * CASE_FAULTS  anyone is killed, or anyone but the holder is stopped
 *
 * BUG_NO_RECHECK          (CASE_CALM) a release that found the queue empty does not search again
 * BUG_QUIET_TIMEOUT       (CASE_CALM) a waiter that times out keeps a wake or a hand-off to itself
 * BUG_READER_KEEPS_TURN   (CASE_CALM) a reader that has had its turn does the same
 * BUG_ENDLESS_HANDOFF     (CASE_FAULTS) a hand-off has no lease
 * BUG_RECIPIENT_IS_OWNER  (CASE_FAULTS) the death of a waiter that had a hand-off sets the mark
 * BUG_UNLOCK_REPAIRS      (CASE_FAULTS) a release clears the mark without wg_mutex_consistent()
 */
#define ACTORS  3
#define RECORDS 2
#define TICKS   2
#ifdef CASE_FAULTS
#define FAULTS 1
#define TIMERS 0
#else
#define FAULTS 0
#define TIMERS 1
#endif

#define QUEUED  1
#define WOKEN   2
#define HANDOFF 4
#define DIED    8
#define CLAIM   (240 | HANDOFF)

#define claim_of(actor)  ((actor + 1) << 4)
#define handoff_to(ticket) (ticket << 4 | HANDOFF)
#define holder(w)        ((w >> 4) - 1)
#define is_free(w)       (w >> 4 == 0)

#define ABSENT 0
#define AWAKE  1
#define NOTIFIED 2
#define ASLEEP 3

byte word = claim_of(0);
byte tickets;
byte owner[RECORDS]; /* an actor + 1 */
byte ticket[RECORDS];
byte state[RECORDS];

#define is_present(r)   (state[r] != ABSENT && owner[r] != 0)
#define is_vacant(r)    (owner[r] == 0 || (!is_present(r) && is_killed(owner[r] - 1)))
#define is_before(r, s) (is_present(r) && (!is_present(s) || ticket[r] < ticket[s]))
#define is_recipient(r, w)   (owner[r] != 0 && handoff_to(ticket[r]) == (w & CLAIM))
#define recipient_of(w)      (is_recipient(0, w) -> 1 : (is_recipient(1, w) -> 2 : 0))

byte inside = 1; /* the set of actors that truly hold it, or died doing so */

#define may_kill(actor) true
#define may_stop(actor) !(inside & SET(actor))
#include "fate.inc"

/* Why an actor is searching for the first waiter. */
#define RELEASING  0
#define REVOKING 1
#define MOVING     2
#define WAKING    3

inline take(from)
{
	assert((inside & ~killed) == 0);
	assert((from & DIED) == (inside -> DIED : 0));
	inside = inside | SET(me);
	word = from & ~CLAIM | claim_of(me)
}

inline let_go()
{
	inside = inside & ~SET(me)
}

inline forget_first()
{
	first = 0; first_ticket = 0
}

inline forget()
{
	forget_first();
	seen = 0; record = 0; own_ticket = 0; handoff = 0; mark = 0; why = 0;
	timed = false; ending = false; resume = false; tried = false; reader = false
}

active [ACTORS] proctype locker() provided (has_turn)
{
	/* `first` is a record + 1. A try-lock has no ticket. `resume`: the wait is not over. */
	byte seen, record, own_ticket, first, first_ticket, handoff, mark, why;
	bool timed, ending, resume, tried, reader;

	{
	atomic {
		if
		:: me == 0 -> goto release
		:: me == 1 && !is_free(word)
		:: me == 1 && !is_free(word) -> reader = true
		/* The two are alike, so one order of arrival stands for both. */
		:: me == 2 && !is_free(word) && (tickets > 0 || (inside | gone) & SET(1))
		:: me != 0 && is_free(word) -> take(word); goto release
		fi;
		/* wgi_queue_enter(). Nobody reads these fields until the state is stored. */
		record = (is_vacant(0) -> 0 : 1);
		assert(is_vacant(record));
		owner[record] = me + 1;
		tickets++;
		own_ticket = tickets;
		ticket[record] = tickets
	}

	/* wait_for_turn() */
rise:	state[record] = AWAKE;
check:	atomic {
		if
		:: reader && (is_free(word) || (word & CLAIM) == handoff_to(own_ticket) ||
		              ending && word & HANDOFF) ->
			assert((inside & ~killed) == 0);
			assert((word & DIED) == (inside -> DIED : 0));
#ifdef BUG_READER_KEEPS_TURN
			owner[record] = 0;
			goto done
#else
			ending = true;
			goto leave
#endif
		:: !reader && (is_free(word) || (word & CLAIM) == handoff_to(own_ticket)) ->
			take(word & ~WOKEN);
			ending = false;
			if
			:: own_ticket == 0 -> goto release
			:: else -> goto leave
			fi
		:: else
		fi;
		/* wgi_lock_free_if_abandoned() and handoff_stands() */
		first = recipient_of(word);
		seen = word;
		if
		:: word & HANDOFF && first == 0 -> goto revoke
		:: !(word & HANDOFF) && is_killed(holder(word)) -> mark = DIED; goto revoke
		:: first != 0 && is_killed(owner[first - 1] - 1) ->
#ifdef BUG_RECIPIENT_IS_OWNER
			mark = DIED;
#endif
			state[first - 1] = ABSENT;
			goto revoke
		:: else
		fi;
		if
		:: first != 0 && (ending || own_ticket == 0) && state[first - 1] == ABSENT ->
			goto revoke
#ifndef BUG_ENDLESS_HANDOFF
		:: first != 0 && lapsed -> goto pass_over
#endif
		:: else
		fi;
		if
		:: first != 0 && timer_may_fire -> timers++; goto pass_over
		:: first = 0; seen = 0
		fi;
		/* sleep_in_queue() */
		if
		:: own_ticket == 0 -> goto done
		:: else -> word = (word | QUEUED) & ~WOKEN
		fi
	}
	atomic {
		if
		:: state[record] != AWAKE -> goto rise
		:: else -> state[record] = ASLEEP
		fi;
		if
		:: ending -> goto leave
		:: else
		fi
	}
	atomic {
		if
		:: state[record] == ASLEEP -> fall_asleep(record + 1)
		:: else -> goto rise
		fi
	}
	atomic {
		wake_up();
		goto rise
	}

	/* wgi_queue_leave(), and the rest of leave_queue() */
leave:	state[record] = ABSENT;
	atomic {
		owner[record] = 0;
		record = 0;
		handoff = (ending -> handoff_to(own_ticket) : 0);
		own_ticket = 0;
		if
#ifdef BUG_QUIET_TIMEOUT
		:: ending -> goto done
#else
		:: ending -> ending = false; goto keep_moving
#endif
		:: else
		fi
	}

	/* wgi_lock_release_at(). While a waiter is on its way, only some releases search. */
release:
	atomic {
		assert((word & CLAIM) == claim_of(me));
		if
		:: word & DIED -> word = word & ~DIED; inside = SET(me) /* wg_mutex_consistent() */
#ifdef BUG_UNLOCK_REPAIRS
		:: word & DIED -> word = word & ~DIED
#endif
		:: true
		fi;
		if
		:: (word & (QUEUED | WOKEN)) != QUEUED ->
			let_go();
			word = word & ~CLAIM;
			goto handed
		:: word & QUEUED -> seen = word; why = RELEASING; goto scan
		fi
	}

pass_over:
	atomic {
		state[first - 1] = (state[first - 1] == ASLEEP -> ASLEEP : ABSENT);
revoke:	first = 0;
		why = REVOKING;
		resume = true
	}

	/* wgi_queue_first(), and then release_and_wake() or wgi_queue_wake_first() */
scan:	atomic {
		first = (is_before(0, 1) -> 1 : (is_present(1) -> 2 : 0));
		first_ticket = (first != 0 -> ticket[first - 1] : 0);
		if
		:: why == WAKING && first == 0 -> goto handed
		:: why == WAKING && first != 0 -> goto wake
		:: else
		fi
	}
	atomic {
		if
		:: word != seen ->
			forget_first(); seen = 0; mark = 0;
			if
			:: why == RELEASING -> goto release
			:: why == REVOKING -> goto handed
			:: why == MOVING -> goto keep_moving
			fi
		:: else
		fi;
		if
		:: first == 0 -> word = seen & DIED | mark
		:: first != 0 -> word = seen & DIED | mark | QUEUED | WOKEN
		:: first != 0 ->
			word = seen & DIED | mark | QUEUED | handoff_to(first_ticket);
			lapsed = false
		fi;
		let_go();
		handoff = word & CLAIM;
		seen = 0; mark = 0; why = 0;
		if
#ifdef BUG_NO_RECHECK
		:: first == 0 -> goto handed
#else
		:: first == 0 -> goto recheck
#endif
		:: else
		fi
	}
	/* wgi_waiter_wake() */
wake:	atomic {
		if
		:: state[first - 1] == ABSENT -> goto unanswered
		:: state[first - 1] == ASLEEP -> state[first - 1] = NOTIFIED
		:: else -> state[first - 1] = NOTIFIED; goto answer
		fi
	}
	atomic {
		wake_all(first);
		if
		:: woken > 0 -> goto answer
		:: else
		fi
	}
	atomic {
		if
		:: state[first - 1] == NOTIFIED -> state[first - 1] = ABSENT; goto unanswered
		:: else
		fi
	}
answer:	atomic {
		if
		:: ticket[first - 1] == first_ticket -> forget_first(); goto handed
		:: else
		fi;
unanswered:	forget_first();
		if
		:: why == WAKING -> goto scan
		:: why != WAKING && !(handoff & HANDOFF) -> goto keep_moving
		:: else
		fi
	}
	/* keeps_handoff() */
	atomic {
		if
		:: recipient_of(handoff) != 0 && !is_killed(owner[recipient_of(handoff) - 1] - 1) ->
			handoff = 0;
			why = WAKING;
			goto scan
		:: else -> goto keep_moving
		fi
	}

recheck:
	atomic {
		if
		:: !is_present(0) && !is_present(1) -> goto handed
		:: else
		fi
	}

	/* wgi_lock_wake_another() */
keep_moving:
	atomic {
		if
		:: is_free(word) || (word & CLAIM) == handoff -> seen = word; why = MOVING; goto scan
		:: else -> word = (word | QUEUED) & ~WOKEN
		fi;
handed:		handoff = 0;
		why = 0;
		if
		:: resume ->
			resume = false;
			if
			:: own_ticket == 0 -> goto check
			:: else -> goto rise
			fi
		:: !resume && me == 0 && !tried && FAULTS == 0 -> tried = true; goto check
		:: else
		fi;
done:		forget();
		finished = finished | SET(me)
	}
	} OR_MEET_FATE
}
