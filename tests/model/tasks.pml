/* SPDX-License-Identifier: MIT */
/*
 * Tasks and failures: lib/group/table.c, task.c and wait.c. Beside being killed inside a call, a
 * worker may exit with its task, or keep it for ever.
 *
 *  - Each task is released once, and is taken for dead only if it is.
 *  - At every moment, the table with its journal laid over it has the true count and failures.
 *  - No wait returns early, or without a failure that it is due.
 *  - No waiter stays asleep when it could return. An exit wakes only those that follow the owner.
 *
 * The lock is reduced to its holder. Limits, timeouts, and checks that only shorten or put off the
 * ones below (those of memory alone, and samples) are left out.
 *
 * CASE_PLAIN      a join, and a claim or a done, under a plain wait
 * CASE_FAIL_FAST  a join, and a fail or a done followed by a clear, under a fail-fast wait
 * CASE_RECOVERY   a claim or a fail, and a clear, under a plain wait; the recoverer may die too
 *
 * BUG_NO_PARITY      CASE_RECOVERY   recovery redoes a change that never took place
 * BUG_RELEASE_FIRST  CASE_RECOVERY   the unit is released before the failure is published
 * BUG_LATE_CLEARED   CASE_RECOVERY   a waiter reads `cleared` when it returns
 * BUG_UNWATCHED      CASE_PLAIN      the end of the one watched task wakes nobody
 * BUG_DEAF_TO_JOINS  CASE_FAIL_FAST  a fail-fast waiter does not hear of a new task
 */
#ifdef CASE_RECOVERY
#define KILLS 2
#define MAY_FAIL true
#else
#define KILLS 1
#define MAY_FAIL false
#endif

#include "mortal.inc"
#include "word.inc"

#define RECORDS 2
#define NO_TASK RECORDS

mtype = { IDLE, REDO, IF_PARITY };
mtype = { JOIN, CLAIM, LEAVE, LEAVE_FAILED, DONE, FAIL, CLEAR, RECOVER };
mtype = { CANCELED, OWNER_DEAD };

typedef Ledger { byte failed, last_death, running };

short word = COUNT_ONE;
byte asleep;
byte known_dead; /* those with a task that a probe has found dead */
byte holder;
Ledger ledger;
byte cleared;
byte owner[RECORDS]; /* with the map: a reader sees a record change at one of the two stores */
bool watched[RECORDS];

/* The journal. Nobody reads the rest while the state is IDLE, so it is written in one step. */
mtype state = IDLE;
byte journal_task, journal_owner;
bool journal_parity;
Ledger journal;

#define HAS_TAKEN_PLACE \
	(state == REDO || (state == IF_PARITY && journal_parity == ((word & PARITY) != 0)))
#define VIEW(field) (HAS_TAKEN_PLACE -> journal.field : ledger.field)

/* The truth, for the assertions alone. It changes in the step where a call takes place. */
byte units = 1;
byte failures;
byte working;  /* a bit for each process with a task */
bool began;    /* the waiter is in its wait, */
bool may_go;   /* the count has been 0 since, */
bool enrolled; /* it has joined a round, */
bool must_go;  /* and the word has been idle since */
mtype due;     /* the least that it has to report */

/* Someone has let go of the table since the waiter's check began, so a retry is of use. */
bool released;

inline note(delta, failure)
{
	units = units + delta;
	failures = failures + (failure != 0);
	due = (began && !may_go && failure != 0 && due != OWNER_DEAD -> failure : due);
	may_go = may_go || (began && units == 0)
}

inline note_word()
{
	must_go = must_go || (enrolled && IS_IDLE(word))
}

inline find_dead(suspects)
{
	known_dead = known_dead | ((suspects) & dead & working)
}

inline write_journal(new_state, task, new_owner, more, failure)
{
	journal_task = task;
	journal_owner = new_owner;
	journal.running = ledger.running + more;
	journal.failed = ledger.failed + (failure != 0);
	journal.last_death = (failure == OWNER_DEAD -> journal.failed : ledger.last_death);
	state = new_state;
	announce = failure != 0
}

inline close_journal()
{
	state = IDLE;
	journal_task = 0; journal_owner = 0; journal_parity = 0;
	journal.running = 0; journal.failed = 0; journal.last_death = 0;
	announce = false
}

inline publish()
{
	if
	:: journal.failed != ledger.failed ->
		STEP(ledger.last_death = journal.last_death);
		STEP(ledger.failed = journal.failed; ledger.running = journal.running)
	:: else -> STEP(ledger.running = journal.running)
	fi
}

/* Only the holder writes the journal and the ledger, so its own reads of them are not steps. */
inline apply()
{
#ifndef BUG_RELEASE_FIRST
	publish();
#endif
	if
	:: journal_task != NO_TASK ->
		STEP(owner[journal_task] = journal_owner);
		STEP(awaited = (journal_owner -> (word & WANT_JOIN) != 0 : watched[journal_task]));
		if
		:: awaited -> STEP(notify(word, owes); awaited = false)
		:: else
		fi
	:: else
	fi;
	if
	:: journal.running == 0 -> STEP(word = word & ~TASKS; settle(word, owes); note_word())
	:: else
	fi;
#ifdef BUG_RELEASE_FIRST
	publish();
#endif
	if
	:: announce -> STEP(notify(word, owes))
	:: else
	fi;
	STEP(close_journal())
}

/* A join, claim or fail. It leaves the journal at REDO, or at IDLE if the counter was 0. */
inline commit_with_word()
{
	STEP(journal_parity = !(word & PARITY);
	     if
	     :: call == FAIL -> write_journal(IF_PARITY, NO_TASK, NOBODY, 0, CANCELED)
	     :: else ->
		index = (owner[0] == NOBODY -> 0 : 1);
		watched[index] = false;
		write_journal(IF_PARITY, index, _pid, 1, 0)
	     fi);
	STEP(if
	     :: call == JOIN -> word = (word | TASKS) ^ PARITY; note(1, 0); working = working | ME
	     :: call != JOIN && COUNT(word) > 0 ->
		word = ((word - COUNT_ONE) | TASKS) ^ PARITY;
		settle(word, owes);
		if
		:: call == FAIL -> note(-1, CANCELED)
		:: else -> working = working | ME
		fi
	     :: else
	     fi);
	STEP(if
	     :: HAS_TAKEN_PLACE -> state = REDO
	     :: else -> close_journal()
	     fi)
}

inline end_task(task, failure)
{
	assert(working & ONLY(owner[task]));
	assert((failure == OWNER_DEAD) == DEAD(owner[task]));
	working = working & ~ONLY(owner[task]);
	known_dead = known_dead & working;
	write_journal(REDO, task, NOBODY, -1, failure);
	note(-1, failure)
}

#ifdef BUG_NO_PARITY
#define IS_TO_BE_REDONE (state != IDLE)
#else
#define IS_TO_BE_REDONE HAS_TAKEN_PLACE
#endif

#define IS_KNOWN_DEAD(task) (known_dead & ONLY(owner[task]))
#define REAPS           (call == CLEAR || call == RECOVER)

/* One holding of the lock: any repair, any reaping, and then the change that `call` asks for. */
inline use_table()
{
	STEP(holder == NOBODY || DEAD(holder);
	     repairing = holder != NOBODY; find_dead(ONLY(holder)); holder = _pid);
	if
	:: repairing ->
		STEP(if
		     :: IS_TO_BE_REDONE -> state = REDO
		     :: else -> close_journal()
		     fi)
	:: else
	fi;
	do
	:: state == REDO -> apply()
	:: state != REDO && repairing -> STEP(notify(word, owes); owes = true; repairing = false)
	:: else ->
		if
		:: REAPS && IS_KNOWN_DEAD(0) -> STEP(end_task(0, OWNER_DEAD))
		:: REAPS && !IS_KNOWN_DEAD(0) && IS_KNOWN_DEAD(1) -> STEP(end_task(1, OWNER_DEAD))
		:: call == JOIN || call == CLAIM || call == FAIL -> commit_with_word(); call = 0
		:: call == LEAVE || call == LEAVE_FAILED ->
			STEP(assert(owner[index] == _pid);
			     end_task(index, (call == LEAVE -> 0 : CANCELED)); call = 0; index = 0)
		:: else -> break
		fi
	od;
	if
	:: call == CLEAR -> STEP(cleared = ledger.failed)
	:: else
	fi;
	STEP(holder = NOBODY; released = enrolled; call = 0)
}

inline wake_if_owed()
{
	if
	:: owes -> STEP(asleep = 0; owes = false)
	:: else
	fi
}

#define TABLE_LOCALS mtype call; byte index; bool owes, announce, awaited, repairing
#define FORGET_TABLE call = 0; index = 0; owes = 0; announce = 0; awaited = 0; repairing = 0

/* Makes the first call, deals with any task that it gave, and makes the second. */
proctype Worker(byte first, second)
{
	TABLE_LOCALS;

	atomic {
		call = first;
		first = 0;
		do
		:: call == 0 -> break
		:: else ->
			if
			:: call == DONE ->
				STEP(word = word - COUNT_ONE; settle(word, owes);
				     note(-1, 0); note_word())
			:: else ->
				if
				:: call == CLEAR ->
					STEP(find_dead(ONLY(owner[0]) | ONLY(owner[1])))
				:: else
				fi;
				use_table()
			fi;
			wake_if_owed();
			if
			:: working & ME -> call = LEAVE
			:: (working & ME) && MAY_FAIL -> call = LEAVE_FAILED
			:: working & ME -> PAUSE; dead = dead | ME; break
			:: working & ME -> break
			:: else -> call = second; second = 0
			fi
		od;
gone:
		FORGET_TABLE; second = 0
	}
}

/* Sets `watching` to whether the end of the watched task is still to come, and will wake us. */
inline check_watch()
{
	if
	:: watched_owner != NOBODY ->
		STEP(watching = owner[watched_task] == watched_owner);
		STEP(watching = watching && watched[watched_task])
	:: else -> watching = false
	fi
}

/* Records the death of an owner that is dead, and follows one that lives. */
inline probe(who)
{
	found = found || DEAD(who);
	find_dead(ONLY(who));
	follows = follows | (ONLY(who) & ~dead & ~ONLY(NOBODY))
}

inline watch_one_task()
{
	index = 0;
	watching = false;
	do
	:: index < RECORDS && !watching ->
		STEP(if
		     :: owner[index] != NOBODY && !DEAD(owner[index]) ->
			watched_task = index; watched_owner = owner[index]; watching = true
		     :: else -> probe(owner[index])
		     fi;
		     index++);
		if
		:: watching ->
#ifdef BUG_UNWATCHED
			skip
#else
			STEP(watched[watched_task] = true);
			check_watch()
#endif
		:: else
		fi
	:: else -> break
	od;
	index = 0;
	retry = !watching;
	follows = follows | (watching -> ONLY(watched_owner) : 0)
}

#ifdef CASE_FAIL_FAST
#define FAIL_FAST true
#else
#define FAIL_FAST false
#endif

#ifdef BUG_DEAF_TO_JOINS
#define WANTS 0
#else
#define WANTS (FAIL_FAST -> WANT_JOIN : (COUNT(seen) > 0 && !watching -> WANT_ZERO : 0))
#endif

#ifdef BUG_LATE_CLEARED
#define NOTED cleared
#else
#define NOTED noted
#endif

#define FAILED_FAST (FAIL_FAST && result != 0)

byte noted; /* the waiter's reading of `cleared` */

proctype Waiter()
{
	TABLE_LOCALS;
	short seen, joined;
	mtype result;
	byte watched_task, watched_owner, follows;
	bool watching, found, retry, recovered;

	atomic {
		STEP(noted = cleared; began = true; note(0, 0);
		     due = (failures > noted -> CANCELED : 0);
		     due = (VIEW(last_death) > noted -> OWNER_DEAD : due));
		STEP(join_round(word, joined); enrolled = true; note_word(); seen = word);
check:
		STEP(result = (ledger.failed > NOTED -> CANCELED : 0));
		STEP(result = (ledger.last_death > NOTED -> OWNER_DEAD : result));
		if
		:: ROUND_OVER(seen, joined) ->
			assert(may_go);
			assert(due == 0 || result == due || result == OWNER_DEAD);
			goto gone
		:: else
		fi;
		if
		:: FAILED_FAST && (recovered || result == OWNER_DEAD) -> goto gone
		:: !FAILED_FAST ->
			if
			:: !FAIL_FAST && COUNT(seen) > 0 -> check_watch()
			:: else
			fi;
			STEP(prepare_sleep(word, seen, WANTS); watching = false)
		:: else
		fi;
		if
		:: seen == CHANGED -> goto again
		:: seen != CHANGED && (seen & TASKS) ->
			STEP(probe(holder));
#ifdef CASE_FAIL_FAST
			STEP(probe(owner[0]));
			STEP(probe(owner[1]))
#else
			if
			:: COUNT(seen) > 0 -> check_watch()
			:: else
			fi;
			if
			:: COUNT(seen) == 0 || watching -> watch_one_task()
			:: else
			fi
#endif
		:: else
		fi;
		if
		:: found ->
			/* The real waiter tries the lock again and again, to the same effect. */
			call = RECOVER;
			seen = 0; result = 0; follows = 0; retry = false; watching = false;
			use_table();
			wake_if_owed();
			recovered = FAIL_FAST
		:: !found && FAILED_FAST -> goto gone
		:: else ->
			sleep(word, seen, asleep, ((follows & dead) || (retry && released)));
			recovered = false
		fi;
again:
		STEP(seen = word; result = 0; follows = 0; released = false;
		     watching = false; found = false; retry = false);
		goto check;
gone:
		FORGET_TABLE;
		seen = 0; joined = 0; result = 0; watched_task = 0; watched_owner = 0; follows = 0;
		watching = 0; found = 0; retry = 0; recovered = 0;
		began = 0; may_go = 0; enrolled = 0; must_go = 0; due = 0; noted = 0; released = 0
	}
}

proctype Auditor()
{
end:	atomic {
		COUNT(word) + VIEW(running) != units || VIEW(failed) != failures;
		assert(COUNT(word) + VIEW(running) == units && VIEW(failed) == failures)
	}
}

init
{
	atomic {
		run Auditor();
		tickers = ONLY(3);
		run Waiter();
#if defined(CASE_PLAIN)
		run Worker(JOIN, 0);
		if
		:: run Worker(CLAIM, 0)
		:: run Worker(DONE, 0)
		fi
#elif defined(CASE_FAIL_FAST)
		run Worker(JOIN, 0);
		if
		:: run Worker(FAIL, CLEAR)
		:: run Worker(DONE, CLEAR)
		fi
#else
		run Worker(CLEAR, 0);
		if
		:: run Worker(CLAIM, 0)
		:: run Worker(FAIL, 0)
		fi
#endif
	};
	await_standstill();
	if
	:: began ->
		assert(!must_go && (COUNT(word) > 0 || (working & ~dead)));
		assert(!FAIL_FAST || (failures == noted && !(working & dead)))
	:: else
	fi
}
