/* SPDX-License-Identifier: MIT */
/* The model of mutexes and semaphores. */
#include <errno.h>

#include "model.h"

enum { BLOCKS = INT32_MIN };

/* Makes the change and returns the result. */
static int apply(struct object *object, enum who who)
{
	const struct step *call = &parts[who].call;

	switch (call->op) {
	case LOCK:
		if (object->writer || total(object->held))
			return BLOCKS;
		object->writer = (int)who;
		return object->marked ? WG_OWNER_DIED : 0;
	case UNLOCK:
	case CONSISTENT:
		if (object->writer != (int)who)
			return -EPERM;
		*(call->op == UNLOCK ? &object->writer : &object->marked) = 0;
		return 0;
	case TAKE:
	case ACQUIRE:
		if (object->count == 0)
			return BLOCKS;
		object->count--;
		object->held[who] += call->op == ACQUIRE;
		return 0;
	case POST:
		object->count += call->arg;
		return 0;
	case RUNLOCK:
	case RELEASE:
		if (!object->held[who])
			return -EPERM;
		object->held[who]--;
		object->count += call->op == RELEASE;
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

/* A reader counts itself and then looks for a writer. Stopped in between, it is a holder. */
static void reader_moves(const struct world *now, enum who who)
{
	struct world next = *now;
	struct object *mutex = object_of(&next, who);
	const bool counted = now->parties[who].phase == PROVISIONAL;
	const bool due = !mutex->writer && !writer_is_waiting(now) && !bookkeeping_is_stopped(now);

	if (counted && !mutex->writer) {
		struct world granted = *now;

		finish(&granted, who, mutex->marked ? WG_OWNER_DIED : 0, true);
	} else if (!counted && mutex->writer) {
		model_block(now, who);
	}
	if (counted && !parts[who].contested && !mutex->writer)
		return;
	mutex->held[who] += counted ? -1 : 1;
	next.parties[who].phase = counted ? CALLED : PROVISIONAL;
	offer(&next, counted || due);
}

void lock_moves(const struct world *now, enum who who)
{
	struct world next = *now;

	if (parts[who].call.op == RLOCK) {
		reader_moves(now, who);
		return;
	}
	const int result = apply(object_of(&next, who), who);

	if (result == BLOCKS)
		model_block(now, who);
	else
		finish(&next, who, result, !bookkeeping_is_stopped(now));
}
