/* SPDX-License-Identifier: MIT */
/*
 * The records of lib/queue/queue.c, for queue.pml and lock.pml. It follows fate.inc. A search is
 * one step here, and so is an arrival. queue_top.pml shows that a search covers every record.
 *
 * The model defines RECORDS (2 or 3). An actor has the locals `record` and `own_ticket` for its own
 * place, `other` and `other_ticket` for a waiter that it has found, and `stage`. The ticket of
 * nobody is 0. A record's futex is its index + 1, and its lease is its bit in `lapsed`.
 */
#define ABSENT   0
#define AWAKE    1
#define NOTIFIED 2
#define ASLEEP   3

byte tickets;
byte owner[RECORDS]; /* an actor + 1 */
byte ticket[RECORDS];
byte state[RECORDS];
byte known_dead; /* the records whose owner a probe has found dead */

#define has_lease(r)  ((lapsed & SET(r)) == 0)
#define renew(r)      lapsed = lapsed & ~SET(r)
#define is_dead(r)    (owner[r] == 0 || is_killed(owner[r] - 1))
#define is_vacant(r)  (owner[r] == 0 || (!has_lease(r) && is_dead(r)))

/* What wgi_queue_first() and wgi_queue_rank() search for. */
#define is_worth_a_wake(r) (state[r] != ABSENT && (state[r] != NOTIFIED || has_lease(r)))
#define is_ahead(r)        (ticket[r] < own_ticket && has_lease(r) && !(known_dead & SET(r)))

inline forget_other()
{
	other = 0; other_ticket = 0
}

/* Finds the earliest waiter that passes a test, which is an expression in `each`. */
inline find(test)
{
	d_step {
		forget_other();
		for (each : 0 .. RECORDS - 1) {
			if
			:: ticket[each] != 0 && test &&
			   (other_ticket == 0 || ticket[each] < other_ticket) ->
				other = each;
				other_ticket = ticket[each]
			:: else
			fi
		};
		skip
	}
}

#define find_first() find(is_worth_a_wake(each))
#define find_ahead() find(is_ahead(each))

/* wgi_queue_enter() */
inline enter_queue()
{
	record = (is_vacant(0) -> 0 : (is_vacant(1) -> 1 : 2));
	assert(record < RECORDS);
	owner[record] = me + 1;
	state[record] = ABSENT;
	known_dead = known_dead & ~SET(record);
	renew(record);
	tickets++;
	own_ticket = tickets;
	ticket[record] = tickets
}

/* What wgi_queue_leave() does once it has taken the ticket out. */
inline free_record()
{
	state[record] = ABSENT;
	owner[record] = 0;
	renew(record);
	record = 0
}

/* The probe in gives_way_to() and handoff_stands(), when it has found `other` dead. */
inline note_death()
{
	known_dead = known_dead | (owner[other] != 0 -> SET(other) : 0)
}

#ifdef BUG_BLIND_SLEEP
#define may_sleep true
#else
#define may_sleep (state[record] == AWAKE)
#endif

/* wgi_stay_sleep() and wgi_park_sleep(). It ends by going to a label. */
#define SLEEP_ON_RECORD(woke) \
	atomic { \
		renew(record); \
		if :: may_sleep -> state[record] = ASLEEP :: else -> goto woke fi \
	}; \
	atomic { \
		if :: state[record] == ASLEEP -> fall_asleep(record + 1) :: else -> goto woke fi \
	}; \
	atomic { wake_up(); goto woke }

/* The stages of a wake. */
#define NOTIFYING  0
#define CALLING    1
#define GIVING_UP  2
#define CONFIRMING 3
#define ANSWERED   4
#define UNANSWERED 5

#ifdef BUG_TRUSTS_WAKE
#define found_sleeper true
#else
#define found_sleeper (woken > 0)
#endif

/* A timer may end the lease of a woken waiter before that has run. */
inline wake_step()
{
	if
	:: stage == NOTIFYING && state[other] == ABSENT -> stage = UNANSWERED
	:: stage == NOTIFYING && state[other] != ABSENT ->
		if
		:: state[other] != NOTIFIED -> renew(other)
		:: state[other] == NOTIFIED
		:: timer_may_fire -> timers++; lapsed = lapsed | SET(other)
		fi;
		stage = (state[other] == ASLEEP -> CALLING : CONFIRMING);
		state[other] = NOTIFIED
	:: stage == CALLING ->
		wake_all(other + 1);
		stage = (found_sleeper -> CONFIRMING : GIVING_UP)
	:: stage == GIVING_UP && state[other] == NOTIFIED ->
		state[other] = ABSENT;
		stage = UNANSWERED
	:: stage == GIVING_UP && state[other] != NOTIFIED -> stage = CONFIRMING
	:: stage == CONFIRMING -> stage = (ticket[other] == other_ticket -> ANSWERED : UNANSWERED)
	fi
}

/* wgi_waiter_wake(). It ends by going to one of two labels, and forgets a waiter that answers. */
#define WAKE_OTHER(answered, unanswered) \
	do \
	:: atomic { \
		wake_step(); \
		if \
		:: stage == ANSWERED -> stage = 0; forget_other(); goto answered \
		:: stage == UNANSWERED -> stage = 0; goto unanswered \
		:: else \
		fi \
	} \
	od
