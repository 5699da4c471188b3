/* SPDX-License-Identifier: MIT */
/*
 * The queue of lib/queue/stay.c, in front of the semaphore of lib/sem/take.c. Actor 0 posts two
 * permits, together or one by one, and the other two each wait for one. No permit is borrowed, so
 * there is no owner to watch, and the front is left out. A caller may always queue although there
 * is a permit, so the model holds whenever `first_starves` is set.
 *
 * Everyone who runs finishes. Unless somebody is killed or stopped, no wake is lost: that takes no
 * tick, and not even the end of a lease. While no time runs out, waiters are served in order.
 *
 * CASE_CALM     nobody fails, but a sleep, a wait or a lease may run out, and actor 0 may barge
 * CASE_THREE    nobody fails. Actor 0 goes on to wait too, and the first to leave posts.
 * CASE_SLEEPER  a sleeping waiter is killed, and there is no tick
 * CASE_FAULTS   a waiter is killed or stopped at any step, or actor 0 is after it has posted
 *
 * BUG_BLIND_SLEEP    (CASE_CALM) a waiter stores ASLEEP over a notification
 * BUG_AWAKE_LAST     (CASE_CALM) a waiter says that it is awake after it has read the word
 * BUG_NO_RELAY       (CASE_CALM) a leaver does not wake the next for the permits that are left
 * BUG_NO_FLAG        (CASE_CALM) a leaver does not set SLEEPERS again for those behind
 * BUG_QUIET_TIMEOUT  (CASE_CALM) a waiter that times out does not answer for those behind
 * BUG_NO_TURNS       (CASE_CALM) a waiter takes a permit whoever is ahead
 * BUG_TRUSTS_WAKE    (CASE_SLEEPER) a wake that found no sleeper counts as answered
 * BUG_NO_PROBE       (CASE_SLEEPER) a waiter gives way to one that is dead
 * BUG_NO_LEASE       (CASE_FAULTS) a waiter gives way to one whose lease has ended
 */
#define ACTORS 3
#ifdef CASE_THREE
#define RECORDS 3
#else
#define RECORDS 2
#endif
#ifdef CASE_CALM
#define TIMERS 1
#else
#define TIMERS 0
#endif
#if defined(CASE_SLEEPER) || defined(CASE_FAULTS)
#define FAULTS 1
#else
#define FAULTS 0
#endif

byte value, unposted = 2;
bool sleepers, passed_on;

#ifdef CASE_FAULTS
#define TICKS           2
#define may_kill(actor) (actor != 0 || unposted == 0)
#define may_stop(actor) may_kill(actor)
#else
#define TICKS           0
#define may_kill(actor) (sleeps_on[actor] != 0)
#define may_stop(actor) false
#endif
#include "fate.inc"
#include "queue.inc"

#ifdef BUG_NO_LEASE
#undef is_ahead
#define is_ahead(r) (ticket[r] < own_ticket && !(known_dead & SET(r)))
#endif

inline forget()
{
	forget_other();
	record = 0; own_ticket = 0; stage = 0;
	behind = false; timed = false; ending = false; acted = false
}

inline post(permits)
{
	value = value + permits;
	if
	:: sleepers -> sleepers = false; goto wake_first
	:: else -> goto next
	fi
}

active [ACTORS] proctype user() provided (has_turn)
{
	/* `acted` says that actor 0 has gone on to barge or to wait. */
	byte record, own_ticket, other, other_ticket, stage;
	bool behind, timed, ending, acted;

	{
	atomic {
		if
		:: me == 0 -> goto give
		:: me == 1
		/* The two are alike, so one order of arrival stands for both. */
		:: me == 2 && (tickets > 0 || gone & SET(1))
		fi;
		if
		:: value > 0 && RECORDS == 2 -> value--; goto next
		:: enter_queue()
		fi
	}

	/* wgi_stay_check() */
check:	atomic {
		if
		:: ending -> behind = false; goto read
		:: else -> renew(record)
		fi;
#ifndef BUG_AWAKE_LAST
		state[record] = AWAKE
#endif
	}
	atomic {
		find_ahead();
#ifndef BUG_NO_TURNS
		behind = other_ticket != 0;
#endif
		forget_other()
	}

	/* take_in_turn() */
read:	atomic {
		if
		:: value > 0 && behind -> goto give_way
		:: value > 0 && !behind -> goto take
		:: value == 0 && ending -> goto leave
		:: value == 0 && !ending -> sleepers = true; behind = false
		fi
	}
sleep:
#ifdef BUG_AWAKE_LAST
	state[record] = AWAKE;
#endif
	SLEEP_ON_RECORD(check);

	/* wgi_stay_has_turn() and gives_way_to() */
give_way:
	atomic {
		find_ahead();
		behind = false;
		if
		:: other_ticket == 0 -> goto take
		:: else
		fi
	}
	WAKE_OTHER(sleep, probe);
probe:	atomic {
		if
#ifndef BUG_NO_PROBE
		:: is_dead(other) -> note_death(); forget_other(); goto give_way
#endif
		:: else -> forget_other(); goto sleep
		fi
	}

take:	atomic {
		if
		:: value == 0 -> goto read
		:: else -> value--
		fi;
		find(ticket[each] < own_ticket);
		assert(other_ticket == 0 || timers > 0 || killed || stopped);
		forget_other();
		ending = false
	}

	/* wgi_stay_leave(), and the end of step() */
leave:	ticket[record] = 0;
	atomic { free_record() }
	atomic {
		own_ticket = 0;
		find_first();
		if
#ifdef BUG_QUIET_TIMEOUT
		:: ending -> goto done
#endif
		:: other_ticket == 0 -> ending = false; goto next
		:: else -> ending = false; forget_other()
		fi
	}
	atomic {
		if
#ifndef BUG_NO_RELAY
		:: value > 0 -> goto wake_first
#endif
#ifndef BUG_NO_FLAG
		:: value == 0 -> sleepers = true
#endif
		:: else
		fi;
		goto next
	}

	/* wg_sem_post() */
give:	atomic {
		if
		:: unposted == 2 -> unposted = 0; post(2)
		:: RECORDS == 2 -> unposted--; post(1)
		fi
	}
give_another:
	atomic { post(1) }
barge:	atomic {
		if
		:: value > 0 -> value--; goto give_another
		:: else -> goto done
		fi
	}
wait_too:
	atomic { enter_queue(); goto check }

	/* wgi_queue_wake_first() */
wake:	WAKE_OTHER(next, wake_first);
wake_first:
	atomic {
		find_first();
		if
		:: other_ticket != 0 -> goto wake
		:: else
		fi;
next:		if
		:: me == 0 && unposted > 0 -> goto give
#ifdef CASE_CALM
		:: me == 0 && unposted == 0 && !acted -> acted = true; goto barge
#endif
#ifdef CASE_THREE
		:: me == 0 && !acted -> acted = true; goto wait_too
		:: (me != 0 || acted) && !passed_on -> passed_on = true; goto give_another
#endif
		:: else
		fi;
done:		forget();
		finished = finished | SET(me)
	}
	} OR_MEET_FATE
}
