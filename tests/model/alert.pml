/* SPDX-License-Identifier: MIT */
/*
 * The path of a death from the kernel to a sleeper: lib/watcher/deathwatch.c, lib/wait/owners.c and
 * lib/wait/park.c. An owner dies at any moment, and its close is reported before its lock goes. Two
 * threads of one process wait for it, and another process may find the death first. There is no
 * tick, so both threads must be woken by the watcher alone, and neither while the owner lives.
 *
 * A repeat stands for all those that come within a tick: the last of them follows the lock's end.
 *
 * BUG_NO_REALERT       the watcher wakes a sleeper only once
 * BUG_NO_FLAG          a sleeper does not remember an alert
 * BUG_NO_REPEAT        a close is followed by only one probe
 * BUG_NO_FIRST_PROBE   a close from before the subscription is not made up for
 * BUG_NO_RECHECK       a sleeper that begins to listen trusts its earlier check of the seat
 * BUG_TRUST_THE_CLOSE  a close is taken for a death, without a probe
 */
#define SLEEPERS 2

/* The kernel and the segment. */
bool locked = true;
bool dying;
bool subscribed;
bool event;
bool marked;
bool asleep[SLEEPERS];

/* The process. Every step that touches only these is made under one lock, and so is atomic. */
bool added;
bool suspect;
bool repeat;
bool realert;
bool listening[SLEEPERS];
bool alerted[SLEEPERS];
bool published[SLEEPERS];

active proctype owner()
{
	atomic { dying = true; event = event || subscribed };
	locked = false
}

/* It opens and closes the file, and later may probe the owner and mark it. It wakes nobody. */
active proctype bystander()
{
	event = event || subscribed;
	if
	:: !locked -> marked = true
	:: true
	fi
}

inline alert(news)
{
	for (i : 0 .. SLEEPERS - 1) {
		if
		:: listening[i] ->
#ifndef BUG_NO_FLAG
			alerted[i] = alerted[i] || news;
#endif
			if
			:: alerted[i] || news ->
				/* The threads share a futex, so one wake reaches both. */
				if
				:: atomic { published[i] -> asleep[0] = false; asleep[1] = false }
				:: else
				fi;
#ifndef BUG_NO_REALERT
				realert = true
#endif
			:: else
			fi
		:: else
		fi
	}
	i = 0
}

bool latch; /* WGI_LOCK_WATCHERS, which the watcher holds for the whole of an alert */

active proctype watcher()
{
	byte i;

end:	do
	:: atomic { added && !subscribed ->
		subscribed = true;
#ifndef BUG_NO_FIRST_PROBE
		suspect = true;
		repeat = true
#endif
	   }
	:: atomic { event ->
		event = false;
		suspect = added;
#ifndef BUG_NO_REPEAT
		repeat = true
#endif
	   }
	:: atomic { repeat && !(dying && locked) -> repeat = false; suspect = added }
	:: atomic { suspect && !latch -> latch = true; suspect = false };
		if
#ifdef BUG_TRUST_THE_CLOSE
		:: true ->
#else
		:: marked || !locked ->
#endif
			marked = true;
			alert(true);
			added = false
		:: else
		fi;
		latch = false
	:: atomic { realert && !latch -> latch = true; realert = false };
		alert(false);
		latch = false
	od
}

inline listen()
{
	atomic {
		!latch;
		listening[me] = true;
#ifdef BUG_NO_RECHECK
		/* The death may have been reported, and the owner dropped, since the check. */
		added = added || !marked;
#else
		suspect = suspect || !added;
		added = true;
		again = marked
#endif
	}
}

active [SLEEPERS] proctype sleeper()
{
	byte me = _pid % SLEEPERS;
	bool again;

	do
	:: marked -> break
	:: else ->
		listen();
		published[me] = true;
		if
		:: again || alerted[me]
		:: else ->
			/* The futex has not changed, so the kernel lets it sleep. */
			asleep[me] = true;
			!asleep[me]
		fi;
		alerted[me] = false
	od;
	assert(!locked);
	atomic { !latch; listening[me] = false }
}
