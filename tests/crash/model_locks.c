/* SPDX-License-Identifier: MIT */
/* The model of mutexes, conditions, lock tables and semaphores. */
#include <errno.h>

#include "model.h"

enum { BLOCKS = INT32_MIN, GOES_ON };

/* Makes the change and returns the result. A writer gets past so many readers. */
static int apply(struct object *object, enum who who, int passable)
{
	const struct step *call = &parts[who].call;
	struct lock *lock = &object->locks[subject == TABLE ? call->arg : 0];
	const int permits = permits_of(call);

	switch (call->op) {
	case LOCK:
		if (lock->writer || total(object->held) > passable)
			return BLOCKS;
		lock->writer = (int)process_of(who);
		return 0;
	case UNLOCK:
	case CONSISTENT:
		if (lock->writer != (int)process_of(who))
			return -EPERM;
		*(call->op == UNLOCK ? &lock->writer : &lock->marked) = 0;
		return 0;
	case ABANDON:
		if (lock->writer != (int)process_of(who))
			return -EPERM;
		if (!lock->marked) {
			lock->marked = true;
			return GOES_ON;
		}
		lock->writer = NOBODY;
		return 0;
	case MAKE_READY:
		object->ready = true;
		return 0;
	case SIGNAL:
	case BROADCAST:
		return 0;
	case TAKE:
	case ACQUIRE:
		if (object->count < permits)
			return BLOCKS;
		object->count -= permits;
		object->held[process_of(who)] += call->op == ACQUIRE ? permits : 0;
		return 0;
	case POST:
		object->count += call->arg;
		return 0;
	case RUNLOCK:
	case RELEASE:
		if (object->held[process_of(who)] < permits)
			return -EPERM;
		object->held[process_of(who)] -= permits;
		object->count += call->op == RELEASE ? permits : 0;
		return 0;
	default:
		fail("a script asks a mutex or semaphore for what it does not have");
	}
}

/* A writer that waits holds back new readers, but only for a while if it is stopped. */
static bool writer_is_waiting(const struct world *now)
{
	for (enum who who = VICTIM; who < ACTORS; who++)
		if (now->parties[who].phase == CALLED && parts[who].call.op == LOCK &&
		    parts[who].life == RUNNING)
			return true;
	return false;
}

/* A reader counts itself and then looks for a writer. Stopped in between, it may keep one out. */
static void reader_moves(const struct world *now, enum who who)
{
	struct world next = *now;
	struct object *mutex = object_of(&next, who);

	if (mutex->locks[0].writer)
		model_block(now, who);
	mutex->held[process_of(who)]++;
	next.parties[who].phase = PROVISIONAL;
	offer(&next,
	      !mutex->locks[0].writer && !writer_is_waiting(now) && !bookkeeping_is_stopped(now));
}

void provisional_moves(const struct world *now, enum who who, bool may_keep, bool may_yield)
{
	const struct step *call = &parts[who].call;
	struct world kept = *now, yielded = *now;
	struct object *object = object_of(&yielded, who);
	struct lock *lock = &object->locks[subject == TABLE ? call->arg : 0];
	const bool shut_out = call->op == RLOCK && lock->writer;

	if (may_keep && !shut_out)
		finish(&kept, who, lock->marked ? WG_OWNER_DIED : 0, true);
	if (!may_yield && call->op != RLOCK)
		return;
	if (call->op == LOCK)
		lock->writer = NOBODY;
	else
		object->held[process_of(who)] -= permits_of(call);
	object->count += call->op == ACQUIRE ? permits_of(call) : 0;
	yielded.parties[who].phase = CALLED;
	offer(&yielded, (may_yield && !may_keep) || (may_yield && !call->requests) || shut_out);
}

/* The waiter may take the mutex back at any time, and must once it has something to return. */
static void condition_moves(const struct world *now, enum who who)
{
	struct world next = *now;
	struct object *object = object_of(&next, who);
	struct lock *lock = &object->locks[0];
	struct party *party = &next.parties[who];

	if (party->phase == WAITING) {
		model_block(now, who);
		if (lock->writer)
			return;
		lock->writer = (int)process_of(who);
		party->phase = CALLED;
		offer(&next, object->ready || lock->marked);
	} else if (lock->writer != (int)process_of(who)) {
		finish(&next, who, -EPERM, true);
	} else if (lock->marked || object->ready) {
		finish(&next, who, lock->marked ? WG_OWNER_DIED : 0, true);
	} else {
		lock->writer = NOBODY;
		party->phase = WAITING;
		offer(&next, true);
	}
}

static int provisional_readers(const struct world *now)
{
	int readers = 0;

	for (enum who who = VICTIM; who < ACTORS; who++)
		readers += now->parties[who].phase == PROVISIONAL && parts[who].call.op == RLOCK;
	return readers;
}

static bool is_taking(enum who who)
{
	return parts[who].calling && (parts[who].call.op == TAKE || parts[who].call.op == ACQUIRE);
}

bool someone_gathers(enum who who)
{
	for (enum who other = VICTIM; other < ACTORS; other++)
		if (other != who && is_taking(other) && permits_of(&parts[other].call) > 1)
			return true;
	return false;
}

/* The model knows no order, so any running waiter that lacks its permits may be the first. */
static bool is_behind_a_gatherer(const struct world *now, enum who who)
{
	for (enum who other = VICTIM; other < ACTORS; other++)
		if (other != who && is_taking(other) && parts[other].life == RUNNING &&
		    now->parties[other].phase == CALLED &&
		    permits_of(&parts[other].call) >
		            now->objects[now->handles[process_of(who)]].count)
			return true;
	return false;
}

void lock_moves(const struct world *now, enum who who)
{
	struct world next = *now;

	if (parts[who].call.op == RLOCK) {
		reader_moves(now, who);
		return;
	}
	if (parts[who].call.op == COND_WAIT) {
		condition_moves(now, who);
		return;
	}
	int result = apply(object_of(&next, who), who, 0);
	const bool due = result != BLOCKS && !bookkeeping_is_stopped(now) &&
	                 !(is_taking(who) && is_behind_a_gatherer(now, who));

	if (result == GOES_ON) {
		offer(&next, true);
		return;
	}
	if (result == BLOCKS) {
		model_block(now, who);
		result = apply(object_of(&next, who), who, provisional_readers(now));
	}
	next.parties[who].phase = PROVISIONAL;
	if (result == 0 && (parts[who].call.op == LOCK || parts[who].call.op == ACQUIRE))
		offer(&next, due);
	else if (result != BLOCKS)
		finish(&next, who, result, due);
}
