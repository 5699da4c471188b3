/* SPDX-License-Identifier: MIT */
/*
 * The turnstile of lib/lockword/turnstile.c, in front of a semaphore. Three waiters each take one permit,
 * and once two have come, each permit is posted when the last has been taken. An atomic block is one access to shared
 * memory, one search or one system call.
 *
 * Everyone who runs must finish, and nobody may take a permit while a waiter that was asleep in
 * line before it arrived is still there and running. Two that arrive at the same moment may
 * both be admitted, and then there is no such promise.
 *
 * CASE_CALM    there are no ticks, so a lost wake is a deadlock. Waiter 0 may give up.
 * CASE_FAULTS  waiter 0 is killed or stopped at any step. Ticks come when nothing else can happen.
 *
 * BUG_CHECKS_FIRST  (CASE_CALM) a waiter says that it sleeps only after it has checked the line
 * BUG_ADMITS_ALL    (CASE_CALM) a leaver admits everyone who has drawn a ticket
 * BUG_NO_RELAY      (CASE_CALM) whoever moves a sleeper to the word does not check for a permit
 * BUG_NO_LEASE      (CASE_FAULTS) a stopped waiter is never passed
 */
#define N      3
#define NOBODY N
#define WORD   1
#define PLACE  2

byte tickets, serving, value, unposted = 1;
bool sleepers;
byte ticket[N];
bool asleep[N];    /* the place's futex word */
byte sleeps_on[N]; /* in the kernel */
bool served[N];
bool struck, killed, lapsed, over;
byte finished, ticks;

#define holds_back(i, me) \
	(ticket[i] && ticket[i] < ticket[me] && ticket[i] >= serving && \
	 !(i == 0 && (killed || lapsed)))
#define is_held_back(me) \
	(ticket[me] > serving && (holds_back(0, me) || holds_back(1, me) || holds_back(2, me)))
#define is_jumped(i, me) \
	(earlier & (1 << i) && !crossed && ticket[i] && !served[i] && !(i == 0 && (struck || leaving)))

bool arriving; /* waiter 0 has drawn its ticket, and not yet shown it */
bool crossed;  /* another came meanwhile, so both may be admitted */
bool leaving;  /* waiter 0 has given up */
hidden byte each;

inline first_from(number, found)
{
	d_step {
		found = NOBODY;
		for (each : 0 .. N - 1) {
			if
			:: ticket[each] && ticket[each] >= number &&
			   (found == NOBODY || ticket[each] < ticket[found % N]) -> found = each
			:: else
			fi
		};
		skip
	}
}

inline wake_word(woke)
{
	if
	:: sleeps_on[0] == WORD -> sleeps_on[0] = 0; woke = true
	:: sleeps_on[1] == WORD -> sleeps_on[1] = 0; woke = true
	:: sleeps_on[2] == WORD -> sleeps_on[2] = 0; woke = true
	:: else -> woke = false
	fi
}

/* hurry_from(). It leaves `next` as NOBODY. */
inline hurry_from(next)
{
	do
	:: atomic {
		next != NOBODY ->
		if
		:: asleep[next] && sleeps_on[next] == PLACE ->
			asleep[next] = false; sleeps_on[next] = 0; next = NOBODY
		:: else ->
			asleep[next] = false;
			if
			:: ticket[next] -> number = ticket[next] + 1; first_from(number, next); number = 0
			:: else -> next = NOBODY
			fi
		fi
	}
	:: else -> break
	od
}

active [N] proctype waiter() provided (_pid != 0 || !struck)
{
	byte mine, next = NOBODY, number, earlier;
	bool first, woke, quietly;

	{
	atomic {
		_pid < 2 || sleeps_on[1] || finished & 2; /* the two are alike */
		earlier = (sleeps_on[0] != 0) | (sleeps_on[1] != 0) << 1 | (sleeps_on[2] != 0) << 2;
		tickets++;
		mine = tickets;
		if
		:: _pid == 0 -> arriving = true
		:: else -> ticket[_pid] = mine; crossed = crossed || arriving; goto check
		fi
	}
	atomic { ticket[_pid] = mine; arriving = false }

#ifndef BUG_CHECKS_FIRST
check:
	asleep[_pid] = true;
#else
check:
#endif
	atomic {
		if
		:: is_held_back(_pid)
		:: else -> goto admitted
		fi
	}
#ifdef BUG_CHECKS_FIRST
	asleep[_pid] = true;
#endif
	atomic { sleeps_on[_pid] = (asleep[_pid] -> PLACE : 0) }
	atomic {
		if
		:: sleeps_on[_pid] == 0 -> goto check
#ifdef CASE_CALM
		:: _pid == 0 -> sleeps_on[0] = 0; leaving = true; goto leave
#endif
		fi
	}

admitted:
	atomic { asleep[_pid] = false; serving = (mine > serving -> mine : serving) }
take:	atomic {
		if
		:: value ->
			assert(!is_jumped(0, _pid) && !is_jumped(1, _pid) && !is_jumped(2, _pid));
			value--;
			sleepers = true;
			unposted = 1;
			served[_pid] = true;
			quietly = true;
			goto leave
		:: else -> sleepers = true
		fi
	}
	atomic { sleeps_on[_pid] = (sleepers && !value -> WORD : 0) }
	atomic { sleeps_on[_pid] == 0; goto take }

leave:	atomic { ticket[_pid] = 0; asleep[_pid] = false; earlier = 0 }
	atomic { first = (serving == mine); serving = serving + first; number = serving; mine = 0 }
seek:	atomic {
		first_from(number, next);
		if
		:: next == NOBODY || (!first && ticket[next % N] == number) -> goto done
		:: else -> mine = ticket[next]
		fi
	}
#ifdef BUG_ADMITS_ALL
	serving = tickets;
#else
	atomic { serving = (mine > serving -> mine : serving) }
#endif
	atomic {
		if
		:: ticket[next] != mine -> goto seek
		:: else -> mine = 0; number = 0
		fi
	}
	atomic {
		if
		:: quietly && sleeps_on[next] == PLACE && asleep[next] ->
			asleep[next] = false; sleeps_on[next] = WORD; next = NOBODY
		:: else -> quietly = false
		fi;
		first = false
	}
	hurry_from(next);
#ifndef BUG_NO_RELAY
	atomic {
		if
		:: quietly && value -> wake_word(woke)
		:: quietly && !value -> sleepers = true
		:: else
		fi
	}
#endif
done:	atomic {
		mine = 0; next = NOBODY; number = 0; first = false; woke = false; quietly = false;
		finished = finished | 1 << _pid
	}
	} unless { over }
}

active proctype poster()
{
	byte next = NOBODY, number;
	bool woke;

end:	do
	:: atomic { unposted && tickets >= 2 -> unposted = 0; value++; woke = !sleepers; sleepers = false }
	   atomic {
		if
		:: !woke -> wake_word(woke)
		:: else
		fi;
		if
		:: !woke -> first_from(serving, next)
		:: else
		fi;
		woke = false
	   }
	   hurry_from(next)
	od
}

/* It judges the end too, since a struck waiter never reaches one. */
active proctype world()
{
	do
#ifdef CASE_FAULTS
	:: atomic {
		!struck && !(finished & 1) ->
		struck = true;
		sleeps_on[0] = 0;
		if
		:: killed = true
		:: true
		fi
	}
#endif
	:: atomic {
		timeout ->
		if
		:: (finished | struck) == (1 << N) - 1 -> break
		:: else
		fi;
		assert(struck && ticks < 2);
		ticks++;
#ifndef BUG_NO_LEASE
		lapsed = true;
#endif
		sleeps_on[1] = 0;
		sleeps_on[2] = 0
	}
	od;
	/* Those that were struck are not deadlocked. */
	atomic { struck = false; over = true }
}
