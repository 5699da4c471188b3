/* SPDX-License-Identifier: MIT */
/*
 * The map of readers in lib/rwmutex/reader-map.h. Two readers are threads of one handle, and either
 * may rely on the other's registration. A writer locks three times, may clear the map each time,
 * and may be killed at any step of that, whereupon the next lock is another writer's. A reader and
 * a writer are never inside together.
 *
 * BUG_IGNORES_VERSION  a reader is content to find READERS set
 * BUG_IGNORES_READERS  a reader is content to find the version unchanged
 * BUG_NOTE_LAST        a reader loads the registration after the lock word
 * BUG_TRUSTS_ODD_MAP   a writer trusts a map that a killed writer was clearing
 */
#define LOCKS 3

bool held, readers; /* the lock word */
bool map, writing;
byte version, registration;
byte holds[2];

#ifdef BUG_IGNORES_VERSION
#define is_registered true
#elif defined(BUG_NOTE_LAST)
#define is_registered (registration == version + 1)
#else
#define is_registered (noted == version + 1)
#endif
#ifdef BUG_IGNORES_READERS
#define admits (!held)
#else
#define admits (!held && readers)
#endif
#ifdef BUG_TRUSTS_ODD_MAP
#define trusts_map true
#else
#define trusts_map (version % 2 == 0)
#endif

active [2] proctype reader()
{
	byte noted;

	/* wgi_reader_register() */
	if
	:: noted = version + 1; map = true; readers = true; registration = noted
	:: skip
	fi;

	/* add_hold() and is_let_in() */
	holds[_pid] = 1;
	noted = registration;
	if
	:: admits ->
		if
		:: is_registered -> assert(!writing)
		:: else
		fi
	:: else
	fi;
	holds[_pid] = 0
}

active proctype writer()
{
	byte locks;

	/* A reader of another block may have set READERS. */
	if :: readers = true :: skip fi;
next:	atomic { held = false; writing = false; locks++ };
	if
	:: locks > LOCKS -> goto done
	:: atomic { locks <= LOCKS && !readers -> held = true; writing = true }; goto next
	:: atomic { locks <= LOCKS && readers -> held = true }
	fi;

	/* wgi_reader_find() */
	if
	:: trusts_map ->
		if
		:: map
		:: else -> goto inside
		fi
	:: else
	fi;
	if
	:: holds[0] -> goto next
	:: else
	fi;
	if
	:: holds[1] -> goto next
	:: else
	fi;
inside:	writing = true;

	/* wgi_reader_map_age(). Each jump is a kill, or at first a lock that keeps the map. */
	if :: goto next :: version = version | 1 fi;
	if :: goto next :: map = false fi;
	if :: goto next :: readers = false fi;
	if :: goto next :: version++ fi;
	goto next;
done:	skip
}
