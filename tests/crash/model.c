/* SPDX-License-Identifier: MIT */
/* The model of names, handles, removal and timeouts, which every type of object has. */
#include "model.h"

#include <errno.h>

struct part parts[ACTORS];
enum kind subject;

int total(const int16_t counts[PROCESSES])
{
	int sum = 0;

	for (int i = 0; i < PROCESSES; i++)
		sum += counts[i];
	return sum;
}

int failure_total(const struct failures *failures)
{
	return total(failures->reported) + total(failures->deaths);
}

struct object *object_of(struct world *world, enum who who)
{
	return &world->objects[world->handles[process_of(who)]];
}

void finish(struct world *next, enum who who, int result, bool due)
{
	next->parties[who] = (struct party){.phase = FINISHED, .result = result};
	offer(next, due);
}

static void refuse(const struct world *now, enum who who, int error, bool due)
{
	struct world next = *now;

	finish(&next, who, error, due);
}

void model_create(struct world *world, int initial)
{
	REQUIRE(world->made + 1 < (int)LENGTH(world->objects));
	world->named = ++world->made;
	initial = subject == GROUP || subject == CELL || subject == SEM ? initial : 0;
	world->objects[world->named] = (struct object){.count = initial, .initial = initial};
}

void model_abandon(struct world *world, enum who who)
{
	struct object *object = object_of(world, who);

	if (parts[who].has_lent && world->parties[CHILD].phase != GONE) {
		world->lender = (int)who;
		return;
	}
	if (subject == GROUP)
		object->orphans[who] += object->held[who];
	if (subject == SEM)
		object->count += object->held[who];
	for (int i = 0; i < TABLE_SIZE; i++)
		if (object->locks[i].writer == (int)who)
			object->locks[i] = (struct lock){.marked = true};
	world->keepers[who].has_ended = world->keepers[who].state != NO_KEEPER;
	object->held[who] = 0;
	world->handles[who] = 0;
}

bool is_remover(enum op op)
{
	return op == UNLINK || op == UNLINK_UNUSED || op == UNLINK_FINISHED || op == COLLECT;
}

static bool is_ownership(enum op op)
{
	return op == JOIN || op == FORK || op == LOCK || op == RLOCK || op == ACQUIRE;
}

static bool is_release(enum op op)
{
	return op == LEAVE || op == UNLOCK || op == ABANDON || op == RUNLOCK || op == RELEASE;
}

bool bookkeeping_is_stopped(const struct world *now)
{
	const struct object *object = &now->objects[now->named];
	/* Any wait may be the one that recovers a dead task, or a call that was cut short. */
	bool recovery = total(object->orphans) + total(object->failures.deaths) > 0;

	for (enum who who = VICTIM; who < ACTORS; who++)
		recovery |= parts[who].cut_short;
	for (enum who who = VICTIM; who < ACTORS; who++) {
		const enum op op = parts[who].call.op;

		if (parts[who].life != STOPPED || !parts[who].calling || parts[who].call.seatless)
			continue;
		if (is_remover(op) || (subject == GROUP && op != ADD && op != OPEN &&
		                       (recovery || (op != WAIT && op != WATCH && op != ARRIVE))))
			return true;
	}
	return false;
}

void model_block(const struct world *now, enum who who)
{
	if (parts[who].call.patience != FOREVER)
		refuse(now, who, -ETIMEDOUT, true);
}

/* The call of the actor that is removing this object, or END. */
static enum op removal_of(const struct world *now, int object)
{
	for (enum who who = VICTIM; who < ACTORS; who++)
		if (object && now->parties[who].target == object)
			return parts[who].call.op;
	return END;
}

static bool bars(enum op removal, const struct step *call)
{
	if (removal == UNLINK_FINISHED && call->op == ADD)
		return call->arg > 0;
	return (removal == UNLINK_FINISHED || removal == UNLINK_UNUSED) && is_ownership(call->op);
}

static void open_moves(const struct world *now, enum who who)
{
	const struct step *call = &parts[who].call;
	struct world next = *now;
	struct party *party = &next.parties[who];

	if (removal_of(now, now->named) == COLLECT) {
		refuse(now, who, -EBUSY, true);
	} else if (now->named && call->flags & WG_EXCL && now->named != party->aim) {
		refuse(now, who, -EEXIST, true);
	} else if (now->named) {
		next.handles[process_of(who)] = now->named;
		finish(&next, who, 0, true);
	} else if (call->flags & WG_CREATE) {
		model_create(&next, call->arg);
		party->aim = next.named;
		offer(&next, true);
	} else {
		refuse(now, who, -ENOENT, true);
	}
}

static bool may_remove(const struct world *now, enum who remover)
{
	const enum op op = parts[remover].call.op;
	const struct object *object = &now->objects[now->named];
	bool open = false, awaited = false;

	for (enum who who = VICTIM; who < ACTORS; who++) {
		open |= now->handles[process_of(who)] == now->named;
		awaited |= now->handles[process_of(who)] == now->named &&
		           now->parties[who].phase == WAITING && parts[who].life == RUNNING;
	}
	if (op == UNLINK)
		return true;
	if (object->locks[0].writer || object->locks[1].writer || total(object->held))
		return false;
	if (op == UNLINK_UNUSED)
		return !awaited || parts[remover].delayed;
	if (op == UNLINK_FINISHED)
		return object->count == 0;
	return !open && object->count == (subject == SEM ? object->initial : 0) &&
	       !object->locks[0].marked && !object->locks[1].marked &&
	       failure_total(&object->failures) + total(object->orphans) == 0;
}

static void remover_moves(const struct world *now, enum who who)
{
	const enum op op = parts[who].call.op;
	struct world next = *now;
	struct party *party = &next.parties[who];

	if (party->phase == UNLINKED) {
		next.objects[party->target].voided = false;
		finish(&next, who, 0, true);
	} else if (party->phase == COMMITTED) {
		next.objects[party->target].voided = op == UNLINK;
		next.named = 0;
		for (enum who other = VICTIM; other < ACTORS; other++)
			next.parties[other].overtaken |= now->parties[other].phase == CALLED &&
			                                 !bars(op, &parts[other].call);
		party->phase = UNLINKED;
		offer(&next, true);
	} else if (op == UNLINK_FINISHED && now->handles[process_of(who)] != now->named) {
		refuse(now, who, -EIDRM, true);
	} else if (!party->aim && now->named) {
		party->aim = now->named;
		offer(&next, true);
	} else if (!now->named || party->aim != now->named) {
		refuse(now, who, -ENOENT, true);
	} else if (removal_of(now, now->named) != END || !may_remove(now, who)) {
		refuse(now, who, -EBUSY, true);
	} else {
		party->target = now->named;
		party->phase = COMMITTED;
		offer(&next, true);
	}
	if (now->parties[who].phase == CALLED && parts[who].contested)
		refuse(now, who, -EBUSY, true);
}

/* A task or a permit that is free throughout must be got, unless something held the call up. */
static bool may_give_up(enum who who)
{
	const enum op op = parts[who].call.op;

	if (op == JOIN || op == FORK || op == TAKE || op == ACQUIRE)
		return parts[who].delayed || parts[who].barred ||
		       (parts[who].call.requests && parts[who].contested);
	return parts[who].contested && op != COND_WAIT;
}

static void handle_moves(const struct world *now, enum who who)
{
	const struct step *call = &parts[who].call;
	const struct party *party = &now->parties[who];
	const int handle = now->handles[process_of(who)];
	const bool removed = handle != now->named;
	const enum op removal = removal_of(now, handle);
	const bool barred = bars(removal, call);
	const bool gone =
		removed && removal == END && !now->objects[handle].voided && !party->overtaken;

	if (party->phase == PROVISIONAL) {
		provisional_moves(now, who, !barred && !gone,
		                  removed || barred ||
		                          (call->requests && call->patience != FOREVER));
		return;
	}
	if (!is_release(call->op)) {
		/* A wait that was over before the removal gives its own result. */
		if ((removed || barred) && party->phase != RELEASED && party->phase != SETTLING &&
		    !(party->must_report && call->flags & WG_FAIL_FAST))
			refuse(now, who, -EIDRM, removal == END || call->op == ADD);
		if (party->phase == CALLED && gone)
			return;
	}
	if (call->patience != FOREVER && may_give_up(who))
		refuse(now, who, -ETIMEDOUT, true);
	if (subject != GROUP && subject != CELL)
		lock_moves(now, who);
	else if (!barred)
		group_moves(now, who);
}

void model_moves(const struct world *now, enum who who)
{
	const enum op op = parts[who].call.op;
	const enum who process = process_of(who);
	struct world next = *now;

	if (op == OPEN) {
		open_moves(now, who);
	} else if (is_remover(op)) {
		remover_moves(now, who);
	} else if (op == CLOSE && subject == GROUP && object_of(&next, who)->held[process]) {
		object_of(&next, who)->held[process]--;
		object_of(&next, who)->orphans[process]++;
		offer(&next, !bookkeeping_is_stopped(now));
	} else if (op == CLOSE) {
		model_abandon(&next, process);
		finish(&next, who, 0, !bookkeeping_is_stopped(now));
	} else if (op == ATTACH || op == CROWD || op == CYCLE || op == USE_UNNAMED || op == LEND ||
	           op == SPAWN || op == PASS_LOAN) {
		finish(&next, who, 0, true);
	} else if (subject == KEPT) {
		keeper_moves(now, who);
	} else {
		handle_moves(now, who);
	}
}
