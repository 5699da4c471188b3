/* SPDX-License-Identifier: MIT */
/* The language in which scenarios are written: who calls what. */
#ifndef CRASH_SCRIPT_H
#define CRASH_SCRIPT_H

#include <waitgroup.h>

#include "support.h"

/* The tables leave out what a scenario has no use for. */
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"

/* An actor is a thread. Each process has one handle, which it opens before its first call. */
enum who {
	NOBODY,
	VICTIM,
	A,
	B,
	C,
	D,
	E,
	CHILD, /* made by FORK, SPAWN or PASS_LOAN */
	PROBE, /* the survivor that the harness brings in */
	PROCESSES,
	VICTIM2 = PROCESSES, /* second threads of the first three */
	A2,
	B2,
	ACTORS
};

static inline enum who process_of(enum who who)
{
	return who < PROCESSES ? who : who - VICTIM2 + VICTIM;
}

/* The other actor of the same process, or NOBODY. */
static inline enum who sibling_of(enum who who)
{
	return who >= PROCESSES  ? process_of(who)
	       : who && who <= B ? who - VICTIM + VICTIM2
	                         : NOBODY;
}

enum op {
	END,
	/* Any type. */
	OPEN, /* arg: the initial count */
	CLOSE,
	ATTACH,
	CROWD, /* takes arg more seats, through further handles */
	UNLINK,
	UNLINK_UNUSED,
	COLLECT,
	USE_UNNAMED, /* creates a WG_ANONYMOUS object, attaches to it and closes it */
	SPAWN,       /* a plain fork() */
	/* Groups, and cells for the first two. */
	ADD, /* arg: the delta; -1 is a done */
	WAIT,
	WATCH, /* a wait through a waitset */
	COUNT,
	STAT, /* the count, by wg_stat() */
	JOIN,
	FORK,
	LEAVE, /* arg: 0 or STATUS */
	FAIL,
	FAIL_LAUNCH,
	CANCEL,
	CANCELED,
	SUPERVISE, /* wg_wait_for_cancel() */
	ARRIVE,    /* with the thread's latest task */
	CLEAR,
	TAKE_FAILURES, /* returns how many it took */
	LIMIT,         /* arg: the limit */
	UNLINK_FINISHED,
	ROUND,      /* remembers wgp_round() */
	SAME_ROUND, /* returns whether that is unchanged */
	IS_IDLE,    /* by wgp_glance() */
	/* Mutexes, and lock tables for the first four. arg: the index in a table. */
	LOCK,
	UNLOCK,
	CONSISTENT,
	ABANDON,
	RLOCK,
	RUNLOCK,
	CYCLE, /* locks and unlocks arg times, with nobody else at work */
	/* A condition, beside the mutex. */
	COND_WAIT,
	MAKE_READY, /* makes the predicate true; arg: whether to broadcast too */
	SIGNAL,
	BROADCAST,
	/* Semaphores. */
	TAKE,
	POST,    /* arg: the permits */
	ACQUIRE, /* arg, for both: the permits, where 0 is 1 */
	RELEASE,
	/* Mutexes and semaphores. */
	LEND,
	PASS_LOAN, /* forks CHILD, which inherits what LEND returned */
	/* Keepers. A process listens once. ANSWER, ASK and a refused LISTEN close the handle. */
	LISTEN,
	RECEIVE, /* returns the status */
	ANSWER,  /* arg: the result */
	ASK,     /* arg: the status */
	/* Done to an actor, not by it. */
	KILL,
	STOP,
	CONTINUE,
	OPS
};

static inline bool makes_child(enum op op)
{
	return op == FORK || op == SPAWN || op == PASS_LOAN;
}

static inline bool needs_handle(enum op op)
{
	return op != OPEN && op != UNLINK && op != UNLINK_UNUSED && op != COLLECT &&
	       op != USE_UNNAMED && op < KILL;
}

enum patience { FOREVER, BRIEFLY, NOT_AT_ALL };

enum kind {
	GROUP = WG_TYPE_GROUP,
	MUTEX = WG_TYPE_MUTEX,
	SEM = WG_TYPE_SEM,
	TABLE = WG_TYPE_LOCKS,
	CELL,
	COND, /* a mutex and a condition */
	KEPT  /* a group that is used only to reach keepers */
};

#define TABLE_SIZE  2
#define STATUS      3    /* of every reported failure */
#define WIDE_STATUS 1000 /* does not fit in a keeper word */

struct wgi_shared;

struct step {
	enum who who;
	enum op op;
	int32_t arg;
	unsigned flags;
	enum patience patience;
	unsigned repeats;
	bool requests; /* it asks through a waitset, and withdraws when its patience ends */
	bool seatless; /* the call can open no descriptor, and so can take no seat */
	/* The actor is left stopped once this is true of the segment. */
	bool (*until)(const struct wgi_shared *segment);
};

static inline int permits_of(const struct step *step)
{
	return (step->op == ACQUIRE || step->op == RELEASE) && step->arg > 1 ? step->arg : 1;
}

#define DO(actor, ...)                            \
	{                                         \
		.who = (actor), .op = __VA_ARGS__ \
	}
#define SCRIPT(...) ((const struct step[]){__VA_ARGS__, DO(NOBODY, END)})
#define LOAN        DO(VICTIM, LEND), DO(VICTIM, PASS_LOAN)

/*
 * One call to be struck at every point, and its circumstances, or else the calls of a scene. No
 * outcome is written here: the model judges every result and snapshot. A script goes on to its next
 * step once a call has returned or gone to sleep.
 */
struct scenario {
	const char *name;
	enum kind kind;
	int32_t initial;
	const struct step *setup;
	struct step call;        /* VICTIM's */
	const struct step *cue;  /* runs when the call first goes to sleep */
	const struct step *then; /* runs after the blow or the race, before any time passes */
	/* Must be true of the segment at some point, or the call has missed the step in question.
	 */
	bool (*passes)(const struct wgi_shared *segment);
	bool unobserved;     /* no snapshot is taken during `then`, since one can end a round */
	bool watched;        /* the cue comes only once the call has a watcher */
	bool absent;         /* the object does not exist at first */
	bool strike_child;   /* the call is FORK, and the child takes the blow */
	bool no_time_passes; /* the call finds that no waiter has waited long */
	const struct step *calls; /* of a scene: those that race, or those to draw from */
	unsigned most_kills;
};

#endif
