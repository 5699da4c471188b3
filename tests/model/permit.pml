/* SPDX-License-Identifier: MIT */
/*
 * The permits of lib/sem/permit.c, take.c and sem.c. The queue is queue.pml's business: here all
 * wait out of turn, on the word itself, and whoever clears SLEEPERS wakes them all.
 *
 * After every step, the value and the hold counts add up to the permits that exist, and the count
 * of a live owner is what it has been given. Everyone who runs finishes.
 *
 * CASE_CALM    nobody fails. Actor 0 posts once or twice, from a value of 0. The others each wait
 *              or acquire, and may time out. They may keep the permit if there are two.
 * CASE_FAULTS  there is one permit. Actors 0 and 1 acquire and release it. Actor 2 does too, in
 *              the seat of actor 0 once that is dead, or else it waits and posts. Actor 0 is
 *              killed, and then perhaps another while a recovery or a move is under way.
 *
 * BUG_QUIET_RELEASE   (CASE_CALM) a release clears SLEEPERS and wakes nobody
 * BUG_ONE_READ        (CASE_FAULTS) a helper applies an intent without reading the word again
 * BUG_SAME_STAMP      (CASE_FAULTS) a finished move leaves the stamp as it was
 * BUG_TRUSTS_INTENT   (CASE_FAULTS) a reclaimer does not first complete the owner's last move
 */
#define ACTORS 3
#define SEATS  3
#define TICKS  2
#ifdef CASE_FAULTS
#define FAULTS  2
#define TIMERS  0
#define INITIAL 1
#else
#define FAULTS  0
#define TIMERS  1
#define INITIAL 0
#endif

/* The word. MOVE is its high half: the stamp, and the pending seat + 1. */
#define VALUE     3
#define SLEEPERS  4
#define PENDING   24
#define STAMP_ONE 32
#define MOVE      (~(VALUE | SLEEPERS))

#define naming(seat)    ((seat + 1) << 3)
#define pending_seat(w) (((w & PENDING) >> 3) - 1)

/* A hold count. */
#define COUNT   3
#define TAKE    4
#define GIVE    8
#define RECLAIM 12
#define INTENT  12

#define next_version(s) ((s | COUNT | INTENT) + 1)
#define is_empty(s)     ((s & (COUNT | INTENT)) == 0)
#define when_applied(s) \
	((s & INTENT) == RECLAIM -> 0 : \
	 (s & COUNT) + ((s & INTENT) == TAKE) - ((s & INTENT) == GIVE))

#define FUTEX 1

short word = INITIAL;
byte holds[SEATS];
byte owner[SEATS] = { 0, 1, 2 };

#define is_vacant(seat) is_killed(owner[seat])
#define is_left(seat)   (is_vacant(seat) && !is_empty(holds[seat]))
/* wgi_permit_count() */
#define permits_in(seat) \
	(pending_seat(word) == seat -> when_applied(holds[seat]) : holds[seat] & COUNT)

/* The truth: permits posted and not waited for, and the sets of actors that hold one. */
byte permits = INITIAL;
byte owning, borrowing;
bool plenty; /* there will be a permit for each */

/* A stop adds nothing here: a move needs nobody's help, and a kill swallows a wake as well. */
#define may_kill(actor) \
	(actor == 0 || (killed && (is_left(0) || word & PENDING) && !(borrowing & SET(actor))))
#define may_stop(actor) false
#include "fate.inc"

#define is_right(seat) (is_vacant(seat) || permits_in(seat) == (owning >> owner[seat] & 1))

inline audit()
{
	assert((word & VALUE) + permits_in(0) + permits_in(1) + permits_in(2) == permits);
	assert(is_right(0) && is_right(1) && is_right(2))
}

inline take_one()
{
	word--;
	ending = false
}

inline put_back(count)
{
	owed = (word & SLEEPERS) != 0;
	word = (word + count) & ~SLEEPERS
}

inline pay_wake()
{
	if
	:: owed -> wake_all(FUTEX)
	:: else
	fi;
	owed = false
}

inline apply(seat, intended)
{
	if
	:: intended & INTENT && holds[seat] == intended ->
		holds[seat] = next_version(intended) | when_applied(intended);
		audit()
	:: else
	fi
}

/* Where finish_pending() returns to. */
#define TO_STATE   1
#define TO_RECLAIM 2
#define TO_MOVE    3
#define TO_WAKE    4

inline forget()
{
	seen = 0; seat = 0; subject = 0; stated = 0; helped = 0; back = 0; posts = 0;
	plain = false; seated = false; owed = false; timed = false; ending = false
}

active [ACTORS] proctype user() provided (has_turn)
{
	short seen;
	byte seat, subject, stated, helped, back, posts;
	bool plain, seated, owed, timed, ending;

	{
	atomic {
		seat = me;
		seated = true;
		if
#ifdef CASE_FAULTS
		:: me < 2
		:: me == 2 -> plain = true
		:: me == 2 && is_vacant(0) -> seat = 0; seated = false; goto reclaim
#else
		:: me == 0 -> posts = 1; goto post
		:: me == 0 -> posts = 2; plenty = true; goto post
		:: me > 0 -> plain = true
		:: me == 2
#endif
		fi;
		goto take
	}

	/* try_plain() or try_owned(), and then is_empty() */
take:	atomic {
		if
		:: word & VALUE && plain ->
			take_one();
			permits--;
			borrowing = borrowing | SET(me);
			goto wake
		:: word & VALUE && !plain -> back = TO_STATE; goto finish
		:: else
		fi
	}
	atomic {
		if
		:: is_left(0) -> subject = 0; goto reclaim
		:: is_left(1) -> subject = 1; goto reclaim
		:: else
		fi;
		if
		:: word & VALUE -> goto take
		:: !(word & VALUE) && ending -> goto done
		:: else -> word = word | SLEEPERS
		fi
	}
	atomic {
		if
		:: (word & ~MOVE) == SLEEPERS -> fall_asleep(FUTEX)
		:: else -> goto take
		fi
	}
	atomic { wake_up(); goto take }

	/* wgi_permit_reclaim() */
reclaim:
	stated = holds[subject];
	atomic {
		if
		:: is_empty(stated) || !is_vacant(subject) -> stated = 0; subject = 0; goto next
		:: else
		fi;
		if
		:: (stated & INTENT) == RECLAIM -> back = TO_MOVE; goto finish
#ifdef BUG_TRUSTS_INTENT
		:: else -> goto intend
#else
		:: else -> back = TO_RECLAIM; goto finish
#endif
		fi
	}
intend:	atomic {
		if
		:: holds[subject] == stated ->
			holds[subject] = next_version(stated) | stated & COUNT | RECLAIM;
			audit()
		:: else
		fi;
		stated = 0;
		goto reclaim
	}

	/* move_own() */
state:	atomic {
		subject = seat;
		stated = next_version(holds[seat]) | holds[seat] & COUNT;
		stated = stated | (owning & SET(me) -> GIVE : TAKE);
		holds[seat] = stated;
		audit();
		back = TO_MOVE
	}

	/* finish_pending(). All that matters of a stamp is that it is new. */
finish:	atomic {
		seen = word;
reread:	if
		:: seen & PENDING -> seen = seen & MOVE
		:: !(seen & PENDING) && back == TO_MOVE -> back = 0; goto move
		:: else ->
			seen = 0;
			if
			:: back == TO_STATE -> back = 0; goto state
			:: back == TO_RECLAIM -> back = 0; goto intend
			:: back == TO_WAKE -> back = 0; goto wake
			fi
		fi
	}
	helped = holds[pending_seat(seen)];
#ifndef BUG_ONE_READ
	atomic {
		if
		:: (word & MOVE) != seen -> helped = 0; seen = word; goto reread
		:: else
		fi
	}
#endif
	atomic { apply(pending_seat(seen), helped); helped = 0 }
	atomic {
		if
#ifdef BUG_SAME_STAMP
		:: (word & MOVE) == seen -> word = word & ~PENDING; audit()
#else
		:: (word & MOVE) == seen -> word = (word & ~PENDING) + STAMP_ONE; audit()
#endif
		:: else
		fi;
		seen = word;
		goto reread
	}

	/* move() */
move:	atomic {
		if
		:: holds[subject] != stated ->
			assert((stated & INTENT) == RECLAIM);
			seen = 0; stated = 0; subject = 0;
			goto next
		:: else
		fi
	}
	atomic {
		if
		:: (stated & INTENT) == TAKE && !(seen & VALUE) ->
			holds[subject] = next_version(stated) | stated & COUNT;
			seen = 0; stated = 0; subject = 0;
			goto take
		:: else
		fi;
		if
		:: word != seen -> seen = 0; back = TO_MOVE; goto finish
		:: else -> seen = 0
		fi;
		if
		:: (stated & INTENT) == TAKE -> take_one(); owning = owning | SET(me)
		:: (stated & INTENT) == GIVE -> put_back(1); owning = owning & ~SET(me); posts = 1
		:: (stated & INTENT) == RECLAIM && stated & COUNT -> put_back((stated & COUNT))
		:: else
		fi;
#ifdef BUG_QUIET_RELEASE
		owed = false;
#endif
		word = word | naming(subject);
		audit()
	}
	atomic { apply(subject, stated); stated = 0; subject = 0; back = TO_WAKE; goto finish }

	/* wg_sem_post() */
post:	atomic {
		put_back(1);
		permits++;
		borrowing = borrowing & ~SET(me);
		audit()
	}
wake:	atomic {
		pay_wake();
next:		if
		:: posts == 2 -> posts = 1; goto post
		:: posts == 1 -> goto done
		:: posts == 0 && borrowing & SET(me) -> posts = 1; goto post
		:: posts == 0 && owning & SET(me) -> back = TO_STATE; goto finish
		:: plenty && (borrowing | owning) & SET(me) -> goto done
		:: !seated -> goto occupy
		:: else -> goto take
		fi
	}

	/* The rest of the seat's occupy(). */
occupy:	atomic {
		assert(is_empty(holds[seat]));
		owner[seat] = me;
		owner[me] = 0;
		seated = true;
		audit()
	}
	atomic { holds[seat] = next_version(holds[seat]); goto take }

done:	atomic { forget(); finished = finished | SET(me) }
	} OR_MEET_FATE
}
