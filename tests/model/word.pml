/* SPDX-License-Identifier: MIT */
/*
 * Add, done and wait on a bare word: lib/group/word.c and lib/group/cell.c. Two workers and two
 * waiters reuse it freely, and any two of them may be killed. No wait returns before the counter
 * has been 0, and none is left asleep once its round has ended.
 *
 * BUG_RESET_THEN_POST  Go's protocol under Go's rules for reuse. It holds if KILLS is 0.
 * BUG_NO_ROUND         a waiter looks only for a counter of 0
 * BUG_NO_TICK          a sleeper relies on its wake
 */
#ifndef KILLS
#define KILLS 2
#endif

#include "mortal.inc"
#include "word.inc"

short word;
byte asleep;

/* For the assertions alone, a bit for each waiter. */
byte began;    /* it is in a wait */
byte may_go;   /* the counter has been 0 since it began */
byte enrolled; /* it has joined a round */
byte must_go;  /* that round has ended */

inline note_zero()
{
	may_go = may_go | (COUNT(word) == 0 -> began : 0);
	must_go = must_go | (COUNT(word) == 0 -> enrolled : 0)
}

#ifndef BUG_RESET_THEN_POST

inline add()
{
	STEP(word = word + delta * COUNT_ONE; settle(word, owes); note_zero());
	if
	:: owes -> STEP(asleep = 0; owes = false)
	:: else
	fi
}

#ifdef BUG_NO_ROUND
#define IS_OVER IS_IDLE(seen)
#else
#define IS_OVER ROUND_OVER(seen, joined)
#endif

inline wait()
{
	STEP(join_round(word, joined); seen = word; enrolled = enrolled | ME; note_zero());
	do
	:: IS_OVER -> break
	:: else ->
		STEP(prepare_sleep(word, seen, 0));
		if
		:: seen != CHANGED -> sleep(word, seen, asleep, false)
		:: else
		fi;
		STEP(seen = word)
	od
}

#else

/* The low half counts waiters, and the last done posts a token for each. */
byte tokens;

inline add()
{
	WAIT_STEP(COUNT(word) > 0 || !(began & ~dead);
	          word = word + delta * COUNT_ONE;
	          owes = (COUNT(word) == 0 -> word : 0);
	          note_zero());
	if
	:: owes -> STEP(word = 0)
	:: else
	fi;
	do
	:: owes -> STEP(tokens++; owes--)
	:: else -> break
	od
}

inline wait()
{
	STEP(seen = COUNT(word); word = word + (seen > 0); enrolled = enrolled | ME; note_zero());
	if
	:: seen > 0 -> WAIT_STEP(tokens > 0; tokens--)
	:: else
	fi
}

#endif

/* Adds and dones in turn. */
proctype Worker(byte turns)
{
	short delta = 1;
	byte owes;

	atomic {
		do
		:: turns > 0 -> add(); delta = -delta; turns--
		:: else -> break
		od;
gone:
		delta = 0; owes = 0; turns = 0
	}
}

proctype Waiter(byte turns)
{
	short seen, joined;

	atomic {
		do
		:: turns > 0 ->
			STEP(began = began | ME; note_zero());
			wait();
			STEP(assert(may_go & ME);
			     began = began & ~ME; may_go = may_go & ~ME;
			     enrolled = enrolled & ~ME; must_go = must_go & ~ME;
			     seen = 0; joined = 0; turns--)
		:: else -> break
		od;
gone:
		seen = 0; joined = 0; turns = 0
	}
}

init
{
	atomic {
		run Waiter(2);
		run Waiter(1);
		run Worker(4);
		run Worker(2);
#ifndef BUG_NO_TICK
		tickers = ONLY(2) | ONLY(3)
#endif
	};
	await_standstill();
	assert(!(must_go & ~dead))
}
