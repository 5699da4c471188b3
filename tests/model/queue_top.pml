/* SPDX-License-Identifier: MIT */
/*
 * The rise and fall of a table's top in lib/queue/queue.c. Three waiters come and go, and each
 * trims the table as it leaves. Any of them may be killed or stopped for good, which here is simply
 * never running again. A waiter that has entered is always below the top, where searches find it.
 *
 * Waiter 0 may be of release 0.1, which raises the top before it has its record, and never trims.
 *
 * BUG_RAISES_FIRST   every arrival raises the top before it has its record
 * BUG_TRIMS_UNOWNED  a trimmer sees that the last record is free, but does not take it
 * BUG_IGNORES_MIX    a trimmer does not put the top back beside release 0.1
 */
#define WAITERS 3
#define RECORDS 4

byte top;
bool owned[RECORDS];
bool mixed;

#define raise_top() top = (top > index -> top : index + 1)

active [WAITERS] proctype waiter()
{
	byte index, seen;
	bool old;

	if
	:: _pid == 0 -> old = true; mixed = true
	:: true
	fi;

	/* wgi_queue_enter() */
	do
	:: index == RECORDS -> goto done /* it waits out of turn */
	:: index < RECORDS ->
#ifdef BUG_RAISES_FIRST
		raise_top();
#else
		if
		:: old -> raise_top()
		:: else
		fi;
#endif
		if
		:: atomic { !owned[index] -> owned[index] = true }; break
		:: atomic { owned[index] -> index++ }
		fi
	od;
#ifndef BUG_RAISES_FIRST
	if
	:: !old -> raise_top()
	:: else
	fi;
#endif

	/* wgi_queue_leave(), after a wait of any length */
	assert(index < top);
	atomic { owned[index] = false; index = 0 };

	/* trim() */
	seen = (mixed -> 0 : top);
	do
#ifdef BUG_TRIMS_UNOWNED
	:: seen > 0 && !owned[seen - 1] ->
#else
	:: atomic { seen > 0 && !owned[seen - 1] -> owned[seen - 1] = true; index = seen };
#endif
		atomic {
			if
			:: top == seen -> top--; seen--
			:: else -> seen = 0
			fi
		};
#ifndef BUG_IGNORES_MIX
		if
		:: mixed -> atomic { top = (top > index -> top : index); seen = 0 }
		:: else
		fi;
#endif
		atomic {
			if
			:: index > 0 -> owned[index - 1] = false; index = 0
			:: else
			fi
		}
	:: seen == 0 || owned[seen - 1] -> break
	od;
done:	skip
}
