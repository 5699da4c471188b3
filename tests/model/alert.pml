/* SPDX-License-Identifier: MIT */
/*
 * The path of a death from the kernel to a sleeper: lib/watcher/watcher.c and lib/wait/park.c. An
 * owner dies at any moment, and its close is reported before its lock goes. Two threads of one
 * process wait for it, each on its own futex, and the second may time out. Another process may find
 * the death first. The only hint is the close, as for an owner that no pidfd can follow.
 *
 * No sleeper returns while the owner lives. The thread ends with the last watch. Each sleeper is
 * woken by the watcher alone, with one exception. A first sweep is not repeated, so a watch that
 * begins between the owner's close and the end of its lock is left to its tick.
 *
 * A repeat stands for all those that follow a hint: the last of them comes after the lock's end.
 *
 * BUG_NO_REALERT       the watcher wakes a sleeper only once
 * BUG_NO_REPEAT        a hint is followed by only one sweep
 * BUG_NO_FIRST_SWEEP   a death from before the watch is not made up for
 * BUG_NO_DOORBELL      a new watch does not end the watcher's sleep
 * BUG_NO_RESTART       nobody starts a thread for a watch that began during the join
 * BUG_TRUST_THE_CLOSE  a close is taken for a death, without a probe
 */
#define SLEEPERS 2

/* The kernel and the segment. */
bool locked = true;
bool closed;
bool event;
bool known_dead;
bool doorbell;
bool has_thread;
bool asleep[SLEEPERS];

/* The process. WGI_LOCK_WATCHER guards all but `alerted`, and a short holding is one step. */
mtype = { STOPPED, RUNNING, STOPPING };
mtype state = STOPPED;
bool latch;
bool is_on[SLEEPERS];
bool sweep[SLEEPERS];
bool repeat[SLEEPERS];
bool alerted[SLEEPERS];

#define any_on       (is_on[0] || is_on[1])
#define is_ending    (closed && locked)
#define is_due(i)    (is_on[i] && (sweep[i] || (repeat[i] && !is_ending)))
#ifdef BUG_NO_REALERT
#define has_timer(i) (is_due(i) && !alerted[i] && repeat[i])
#else
#define has_timer(i) (is_on[i] && (alerted[i] || (is_due(i) && repeat[i])))
#endif

active proctype owner()
{
	atomic { closed = true; event = event || any_on };
	locked = false
}

/* It opens and closes the file, and later may probe the owner. It wakes nobody. */
active proctype bystander()
{
	event = event || any_on;
	known_dead = known_dead || !locked
}

inline serve(i)
{
	atomic {
		if
		:: !alerted[i] && is_due(i) ->
			sweep[i] = false;
			repeat[i] = repeat[i] && is_ending;
#ifdef BUG_TRUST_THE_CLOSE
			known_dead = known_dead || closed;
#else
			known_dead = known_dead || !locked;
#endif
			alerted[i] = known_dead
		:: else
		fi
	}
	atomic { asleep[i] = asleep[i] && !(is_on[i] && alerted[i]) }
}

inline hint(i)
{
	sweep[i] = sweep[i] || (event && is_on[i]);
#ifndef BUG_NO_REPEAT
	repeat[i] = repeat[i] || (event && is_on[i])
#endif
}

/* It stands for each of the threads in turn. */
active proctype watcher()
{
end:	atomic { has_thread && !latch -> latch = true };
	do
	:: atomic { state != RUNNING -> latch = false; has_thread = false; goto end }
	:: state == RUNNING ->
		serve(0);
		serve(1);
		/* await_hints() */
		latch = false;
		doorbell || event || has_timer(0) || has_timer(1);
		atomic { !latch -> latch = true; doorbell = false; hint(0); hint(1); event = false }
	od
}

inline start_thread()
{
	has_thread = has_thread || state == STOPPED;
	state = (state == STOPPED -> RUNNING : state)
}

active [SLEEPERS] proctype sleeper()
{
	byte me = _pid % SLEEPERS;
	bool has_tick;

	do
	:: known_dead -> assert(!locked); break
	:: else ->
		/* wgi_watch_set() */
		atomic {
			!latch;
			if
			:: !is_on[me] ->
				is_on[me] = true;
				has_tick = is_ending;
#ifndef BUG_NO_FIRST_SWEEP
				sweep[me] = true;
#endif
#ifndef BUG_NO_DOORBELL
				doorbell = true
#endif
			:: else
			fi;
			start_thread()
		}
		if
		:: alerted[me]
		:: else ->
			/* The futex has not changed, so the kernel lets it sleep. */
			asleep[me] = true;
			atomic {
				if
				:: !asleep[me]
				:: has_tick && timeout -> asleep[me] = false; known_dead = !locked
				:: me == 1 && !closed -> asleep[me] = false; break
				fi
			}
		fi;
		alerted[me] = false
	od;

	/* wgi_watch_end() */
	atomic {
		!latch;
		has_tick = false;
		if
		:: is_on[me] -> is_on[me] = false; sweep[me] = false; repeat[me] = false
		:: else -> goto done
		fi;
		event = event && any_on;
		if
		:: !any_on && state == RUNNING -> state = STOPPING; doorbell = true
		:: else -> goto done
		fi
	}
	atomic {
		!has_thread && !latch;
		state = STOPPED;
#ifndef BUG_NO_RESTART
		if
		:: any_on -> start_thread()
		:: else
		fi
#endif
	}
done:	skip
}
