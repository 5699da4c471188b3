/* SPDX-License-Identifier: MIT */
/*
 * What the interface promises, as a state machine that knows nothing of the implementation. A call
 * takes effect in one move, or in a few, at unknown moments between its start and its return.
 */
#ifndef CRASH_MODEL_H
#define CRASH_MODEL_H

#include "script.h"

/* Worlds are compared with memcmp(), so every member has the same type. */

struct lock {
	int16_t writer;
	int16_t marked;
};

struct failures {
	int16_t reported[PROCESSES]; /* a cancel among them */
	int16_t deaths[PROCESSES];
	int16_t canceled;
};

struct object {
	int16_t count; /* the counter, or the free permits */
	int16_t initial;
	int16_t limit;
	int16_t ended;
	int16_t ready;                 /* the condition's predicate */
	struct lock locks[TABLE_SIZE]; /* a mutex is the first */
	int16_t held[PROCESSES];       /* tasks, read locks or permits */
	int16_t orphans[PROCESSES];    /* tasks of the dead that nobody has noticed yet */
	struct failures failures;
	struct failures taken; /* by the call that is CLEARING */
	int16_t unsettled;     /* a leave or fail is on record, but has yet to end the round */
	int16_t voided;        /* removed by force, which its users may not know yet */
};

enum keeper_state { NO_KEEPER, LISTENING, ASKED, ANSWERED };

struct keeper {
	int16_t state;
	int16_t stands;    /* its LISTEN has succeeded */
	int16_t has_ended; /* by a close or a kill */
	int16_t asker, status;
	int16_t answer;
};

/* What has happened since a ROUND. */
enum round { UNWATCHED, STILL_IDLE, UNDER_WAY, OVER };

enum phase {
	IDLE,
	CALLED,
	WAITING,     /* a wait that belongs to the present round, or has let go of its mutex */
	RELEASED,    /* a wait whose round has ended */
	PROVISIONAL, /* a lock or permit that is taken, and may yet yield to a writer or a remover
	              */
	SETTLING,    /* a leave or fail that has left its object unsettled */
	SUPERVISING, /* a wait for a failure, whatever the round */
	ARRIVED,     /* at the barrier, in the present phase */
	POSTED,      /* a failed launch with no seat, which has yet to take its unit */
	UNCLAIMED,   /* a failed launch that has found no unit to take */
	SWEPT,       /* a clear that has recorded the deaths before it */
	CLEARING,    /* a clear that has chosen the failures to take */
	COMMITTED,   /* a remover that has seen its condition hold */
	UNLINKED,    /* a remover that has yet to tell the object's users */
	REFUSED,     /* a keeper that has found a rival, and has yet to close */
	FINISHED,
	GONE, /* dead */
};

enum { SAW_FAILURE = 1, SAW_DEATH = 2, SAW_CANCEL = 4, SAW_SEATLESS_CANCEL = 8 };

struct party {
	int16_t target; /* the object that it is removing */
	int16_t aim;    /* the object that it has created or means to remove, or the keeper */
	int16_t phase;
	int16_t must_report, may_report; /* SAW_ bits */
	int16_t overtaken; /* by a removal that does not bar it, so it may still go through */
	int16_t old_limit; /* the highest since its call began */
	int16_t result;
};

struct world {
	struct object objects[5]; /* the first stands for none */
	int16_t made;
	int16_t named;
	int16_t handles[PROCESSES]; /* indices into objects, or 0 */
	int16_t lender;             /* has died or closed, but lives on through CHILD */
	int16_t round;
	struct keeper keepers[PROCESSES];
	struct party parties[ACTORS];
};

enum life { RUNNING, STOPPED, DEAD };

/* What the harness knows for certain, and so is the same in every world. */
struct part {
	enum life life;
	int result; /* of its latest call */
	int holds;
	enum op release;   /* gives back one of them */
	bool holds_second; /* one of them is the second lock of a table */
	bool calling;
	bool cut_short; /* its process was killed inside a call */
	bool contested; /* another call has overlapped this one */
	bool barred;    /* so has a removal, or a wait for many permits */
	bool delayed;   /* time has passed while a thread could not run */
	bool has_handle;
	bool has_lent;
	struct step call;
};

extern struct part parts[ACTORS];
extern enum kind subject;

/* A move that is `due` must happen unless another does. Any other merely may. */
void offer(const struct world *next, bool due);

/* These offer every move that the actor's call can make in that world. */
void model_moves(const struct world *now, enum who who);
void group_moves(const struct world *now, enum who who);
void keeper_moves(const struct world *now, enum who who);
void lock_moves(const struct world *now, enum who who);
void provisional_moves(const struct world *now, enum who who, bool may_keep, bool may_yield);

/* Offers each way of noticing a dead task. */
void group_notice_deaths(const struct world *now);

/* A count of 0 has been reported, so the round is over for everyone who waits for it. */
void group_declare_over(struct world *world, const struct object *group);

struct object *object_of(struct world *world, enum who who);
void model_create(struct world *world, int initial);
/* The process's handle is gone, through close or death. */
void model_abandon(struct world *world, enum who who);
bool is_remover(enum op op);
void finish(struct world *next, enum who who, int result, bool due);
/* For a call that cannot go on in this world. */
void model_block(const struct world *now, enum who who);
/* Whether an actor is stopped inside bookkeeping, which holds up other such calls. */
bool bookkeeping_is_stopped(const struct world *now);
/* Whether another actor is waiting for many permits, which may keep this one from those free. */
bool someone_gathers(enum who who);
bool someone_is_settling(const struct world *now);
int failure_total(const struct failures *failures);
int total(const int16_t counts[PROCESSES]);

#endif
