/* SPDX-License-Identifier: MIT */
/* What the storm's driver and its workloads, one for each type of object, know of each other. */
#ifndef CRASH_STORM_H
#define CRASH_STORM_H

#include <waitgroup.h>

#include "support.h"

#define WORKERS     5
#define TABLE_LOCKS 4

/* What calls have done to the object, or what one call would do. */
struct tally {
	int64_t count; /* the counter, or the permits that exist */
	int64_t tasks;
	int64_t ended;
	int64_t failed;
};

/*
 * A worker's books. A kill leaves at most one call in doubt: the truth is books[entries / 2 % 2]
 * or, while `entries` is odd, perhaps the other one.
 */
struct worker {
	struct tally books[2];
	_Atomic uint32_t entries;
	_Atomic uint32_t resting_after; /* the last round that it finished */
	_Atomic bool doomed;            /* set before the kill is sent */
	_Atomic bool waiting;           /* holds nothing, and may need the audit to wake it */
	_Atomic uint32_t writing;       /* the exclusive locks that it may be holding */
	_Atomic uint32_t slot;          /* its task's, plus 1 */
	_Atomic uint32_t membership;    /* barrier: odd while it surely has a task */
	_Atomic uint32_t arrivals;      /* barrier: odd while it may have arrived */
	uint64_t calls;
} __attribute__((aligned(64)));

/* Plain data under an exclusive lock. */
struct guarded {
	volatile int64_t value;
	volatile bool torn; /* a writer is inside, or has died there */
};

/* Shared by one object's workers and their supervisor. */
struct arena {
	struct worker workers[WORKERS];
	_Atomic uint32_t round;  /* odd while the workers work */
	_Atomic uint64_t inside; /* a byte for each worker: see occupy() */
	_Atomic uint32_t limit;  /* group: changes between rounds */
	_Atomic uint32_t repairs;
	_Atomic uint32_t abandoned; /* locks that were abandoned, or closed while lent */
	_Atomic uint32_t takes_begun, takes_ended;
	struct guarded guarded[TABLE_LOCKS]; /* a mutex has the first */
	wg_cond conds[2];                    /* for those who take, and for those who give */
};

struct workload {
	const char *name;
	/* Creates the object or opens it. Each process has its own handle. */
	void (*open)(void);
	void (*close)(void);
	/* A few calls, after which the worker holds nothing. */
	void (*work)(void);
	/* The supervisor's calls while a worker is stopped. */
	void (*probe)(void);
	/* Checks the object once the living are at rest, and makes it as new. */
	void (*audit)(void);
	unsigned spared; /* so many workers, from the first, are stopped but never killed */
};

extern const struct workload group_workload, mutex_workload, sem_workload;
extern const struct workload barrier_workload, cancel_workload, cond_workload, table_workload;
/* Each test program has its own lists, which end with NULL. It can run on each of the releases. */
extern const struct workload *const workloads[];
extern const char *const releases[];

extern struct arena *arena;
extern struct worker *self; /* NULL in the supervisor */
/* In a worker that runs on an earlier release, and so must make no call that came since. */
extern bool is_old;

/* True now and then, but never in such a worker. */
bool tries_something_new(void);

/* The process's waitset, and the result of the request that was just added to it with `result`. */
wg_waitset *request_set(void);
int await_request(int result, int64_t timeout);

uint32_t random_below(uint32_t bound);
/* 0, a moment or no limit. */
int64_t random_timeout(void);
/* Passes a little time, now and then off the processor. */
void dawdle(void);

/* Bracket a call that has this effect if it returns 0. `refusal` is its one legal error. */
void books_begin(struct tally effect);
bool books_end(int result, int refusal);
/* Fails unless the books, with some choice for each call in doubt, add up to what was found. */
void books_balance(struct tally found);

/* Adds to this worker's byte. Returns the sum of the bytes of all who are surely alive. */
uint32_t occupy(int weight);

/* Waits for a child that has worked in this worker's name, and is killed along with it. */
void await_deputy(pid_t pid);

/* Checks the result of a call for an exclusive lock, and returns whether it is held. */
bool guard_enter(const struct guarded *data, int result, int64_t timeout);
/* Adds to the value and to this worker's books, and dawdles in between. */
void guard_change(struct guarded *data, int change);
/* Balances the books, and fails if more locks were marked than writers have died. */
void guard_audit(void);

wg_status *snapshot(void);
/* Returns once every living worker rests or, if that will do, is `waiting`. */
void await_rest(bool waiting_will_do);

#endif
