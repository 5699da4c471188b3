/* SPDX-License-Identifier: MIT */
/*
 * Cancels, the mailbox, supervisors and taking failures: lib/group/ledger.c, mailbox.c,
 * supervisor.c and failure.c. A journalled change is one step here, as tasks.pml justifies, and
 * the lock is reduced to its holder.
 *
 *  - At every moment a reader finds the true failures, and the group is canceled just if it was.
 *  - A cancel is one failure, and no join that begins after it succeeds.
 *  - A supervisor does not stay asleep in a canceled group, nor return from any other.
 *  - The same holds of a fail-fast supervisor and a group with a failure. It sleeps on its record
 *    in the queue. Tasks and their deaths are left out, and so it has nobody to watch.
 *  - No failure is taken twice, or cleared without being taken.
 *
 * CASE_CANCEL     a cancel, a post of one, and a failure or a join, under a supervisor
 * CASE_FAIL_FAST  a failure, and a post or a cancel, under a fail-fast supervisor
 * CASE_TAKE       failures and posts, and two takers
 *
 * BUG_STALE_NUMBER   CASE_CANCEL     the next failure inherits the number of a cancel cut short
 * BUG_NUMBER_LAST    CASE_CANCEL     a cancel's number is stored after its failure
 * BUG_POSTS_IGNORED  CASE_CANCEL     the lock's holder does not record posts first
 * BUG_FLAG_LAST      CASE_CANCEL     a supervisor sets its flag after it has read the totals
 * BUG_NO_NOTICE      CASE_FAIL_FAST  a recorder wakes a record without changing its state
 * BUG_RECORDED_LAST  CASE_TAKE       a post is counted as recorded in a step of its own
 * BUG_TAKE_UNLOCKED  CASE_TAKE       a taker reads its snapshot before it has the lock
 */
#define KILLS 1

#include "mortal.inc"

#ifdef CASE_FAIL_FAST
#define FAIL_FAST true
#else
#define FAIL_FAST false
#endif

mtype = { CANCEL, POST_CANCEL, FAIL, POST, JOIN, TAKE };

byte holder;
byte failed, cleared, recorded;
byte cancel, previous_cancel;
byte posts, posted_cancel;
byte futex;    /* on_failure or on_cancel: wakes << 1 | the flag */
bool notified; /* the state of a fail-fast supervisor's record */
bool asleep;

#define LAST_CANCEL    (cancel <= failed -> cancel : previous_cancel)
#define ON_RECORD      (LAST_CANCEL > cleared)
#define IN_MAILBOX     (posted_cancel > recorded)
#define READ_CANCELED  (ON_RECORD || IN_MAILBOX)
#define READ_FAILED    (failed + posts - recorded - (ON_RECORD && IN_MAILBOX))

/* The truth, for the assertions alone. */
byte failures, taken;
bool canceled, supervising;

#define MUST_STOP (FAIL_FAST -> failures > 0 : canceled)

inline note_cancel()
{
	failures = failures + !canceled;
	canceled = true
}

inline wake_supervisors()
{
	STEP(owes = futex & 1; futex = (futex | 1) + 1);
	if
	:: owes ->
#if defined(CASE_FAIL_FAST) && !defined(BUG_NO_NOTICE)
		STEP(notified = true);
#endif
		STEP(asleep = false; owes = false)
	:: else
	fi
}

/* Records one failure: the next post if `from_post`, and otherwise the caller's own. */
inline add_failure()
{
	skip_it = is_cancel && ON_RECORD;
	if
#ifndef BUG_NUMBER_LAST
	:: is_cancel && !skip_it ->
		STEP(previous_cancel = LAST_CANCEL);
		STEP(cancel = failed + 1)
#endif
#ifndef BUG_STALE_NUMBER
	:: !is_cancel && cancel > failed -> STEP(cancel = previous_cancel)
#endif
	:: else
	fi;
	STEP(failed = failed + !skip_it;
#ifndef BUG_RECORDED_LAST
	     recorded = recorded + from_post;
#endif
	     if
	     :: !from_post && is_cancel -> note_cancel()
	     :: !from_post && !is_cancel -> failures++
	     :: else
	     fi);
#ifdef BUG_NUMBER_LAST
	STEP(cancel = (is_cancel && !skip_it -> failed : cancel));
#endif
#ifdef BUG_RECORDED_LAST
	STEP(recorded = recorded + from_post);
#endif
	skip_it = false
}

proctype Caller(mtype call)
{
	bool owes, is_cancel, from_post, skip_it, too_late;
	byte last, seen;

	atomic {
		if
		:: call == POST ->
			STEP(posts++; failures++);
			if
			:: FAIL_FAST -> wake_supervisors()
			:: else
			fi
		:: call == POST_CANCEL ->
			STEP(skip_it = READ_CANCELED);
			if
			:: !skip_it -> STEP(posts++; posted_cancel = posts; note_cancel()); wake_supervisors()
			:: else
			fi
		:: else ->
			STEP(too_late = canceled; seen = failed - cleared);
			STEP(holder == NOBODY || DEAD(holder); holder = _pid);
#ifndef BUG_POSTS_IGNORED
			STEP(last = posts);
#endif
			do
			:: recorded < last ->
				from_post = true; is_cancel = posted_cancel == recorded + 1; add_failure()
			:: else -> from_post = false; last = 0; break
			od;
			if
			:: call == JOIN -> STEP(assert(ON_RECORD || !too_late))
			:: call == TAKE ->
#ifndef BUG_TAKE_UNLOCKED
				STEP(seen = failed - cleared);
#endif
				STEP(cleared = failed; taken = taken + seen)
			:: else -> is_cancel = call == CANCEL; add_failure()
			fi;
			STEP(holder = NOBODY);
			if
			:: call == CANCEL || FAIL_FAST -> wake_supervisors()
			:: else
			fi
		fi;
gone:
		call = 0; owes = 0; is_cancel = 0; from_post = 0; skip_it = 0; too_late = 0; last = 0; seen = 0
	}
}

proctype Supervisor()
{
	byte expected;
	bool found;

	atomic {
		supervising = true;
		do
		::
#ifdef CASE_FAIL_FAST
			STEP(notified = false);
#endif
#ifndef BUG_FLAG_LAST
			STEP(futex = futex | 1; expected = futex);
#endif
			STEP(found = (FAIL_FAST -> READ_FAILED > 0 : READ_CANCELED));
#ifdef BUG_FLAG_LAST
			STEP(futex = futex | 1; expected = futex);
#endif
			if
			:: found -> assert(MUST_STOP); break
			:: else
			fi;
			STEP(asleep = (FAIL_FAST -> !notified : futex == expected); expected = 0);
			WAIT_STEP(!asleep || (ticks & ME); asleep = false; ticks = ticks & ~ME)
		od;
gone:
		supervising = false; expected = 0; found = 0
	}
}

#define IS_TRUE (READ_FAILED == failures && READ_CANCELED == canceled && taken == cleared)

proctype Auditor()
{
end:	atomic { !IS_TRUE; assert(IS_TRUE) }
}

init
{
	atomic {
		run Auditor();
#ifdef CASE_CANCEL
		tickers = ONLY(3);
		run Supervisor();
		run Caller(CANCEL);
		if
		:: run Caller(POST_CANCEL)
		:: run Caller(CANCEL)
		:: skip
		fi;
		if
		:: run Caller(FAIL)
		:: run Caller(JOIN)
		fi
#elif defined(CASE_FAIL_FAST)
		tickers = ONLY(3);
		run Supervisor();
		run Caller(FAIL);
		if
		:: run Caller(POST)
		:: run Caller(CANCEL)
		fi
#else
		run Caller(FAIL);
		run Caller(POST);
		run Caller(TAKE);
		run Caller(TAKE)
#endif
	};
	await_standstill();
	assert(!(supervising && MUST_STOP))
}
