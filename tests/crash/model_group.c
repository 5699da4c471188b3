/* SPDX-License-Identifier: MIT */
/* The model of groups and cells: the counter, rounds, tasks and failures. */
#include <errno.h>

#include "model.h"

static int live_units(const struct object *group)
{
	return group->count + total(group->held);
}

/* A round can outlast its live units until somebody has caught up with these. */
static int arrears(const struct object *group)
{
	return total(group->orphans) + group->unsettled;
}

/* Tells the waiters of the group about a failure, if there is one, and about the round's end. */
static void publish(struct world *world, const struct object *group, int news)
{
	for (enum who who = VICTIM; who < ACTORS; who++) {
		struct party *party = &world->parties[who];

		if (object_of(world, who) != group)
			continue;
		if (party->phase == RELEASED)
			party->may_report |= news;
		if (party->phase != WAITING)
			continue;
		party->must_report |= news;
		if (live_units(group) + arrears(group) == 0)
			party->phase = RELEASED;
	}
}

static void settle(struct world *world, struct object *group)
{
	group->unsettled = false;
	publish(world, group, 0);
}

bool someone_is_settling(const struct world *now)
{
	for (enum who who = VICTIM; who < ACTORS; who++)
		if (now->parties[who].phase == SETTLING)
			return true;
	return false;
}

void group_notice_deaths(const struct world *now)
{
	for (int index = 1; index <= now->made; index++) {
		if (now->objects[index].unsettled && !someone_is_settling(now)) {
			struct world next = *now;

			settle(&next, &next.objects[index]);
			offer(&next, !bookkeeping_is_stopped(now));
		}
		for (enum who who = VICTIM; who < ACTORS; who++) {
			if (!now->objects[index].orphans[who])
				continue;
			struct world next = *now;
			struct object *group = &next.objects[index];

			group->orphans[who]--;
			group->deaths[who]++;
			group->ended++;
			publish(&next, group, SAW_DEATH);
			offer(&next, !bookkeeping_is_stopped(now));
		}
	}
}

static void report(const struct world *now, enum who who, int news)
{
	struct world next = *now;

	finish(&next, who,
	       news & SAW_DEATH ? -EOWNERDEAD
	       : news           ? -ECANCELED
	                        : 0,
	       !bookkeeping_is_stopped(now));
}

static void wait_moves(const struct world *now, enum who who)
{
	struct world next = *now;
	struct party *party = &next.parties[who];
	const struct object *group = object_of(&next, who);
	const bool fail_fast = parts[who].call.flags & WG_FAIL_FAST;
	const int in_sight = party->must_report | (total(group->orphans) ? SAW_DEATH : 0);

	if (party->phase == CALLED) {
		party->phase = WAITING;
		publish(&next, group, 0);
		party->must_report = (total(group->failures) ? SAW_FAILURE : 0) |
		                     (total(group->deaths) ? SAW_DEATH : 0);
		offer(&next, true);
	} else if (party->phase == RELEASED) {
		report(now, who, party->must_report);
		report(now, who, in_sight | party->may_report);
	} else if (live_units(group) == 0 || (fail_fast && in_sight)) {
		report(now, who, in_sight);
	} else {
		model_block(now, who);
	}
}

static void join_moves(const struct world *now, enum who who, bool due)
{
	const struct step *call = &parts[who].call;
	const bool claim = call->flags & WG_CLAIM;
	struct world next = *now;
	struct object *group = object_of(&next, who);

	if (claim && group->count == 0) {
		finish(&next, who, -ERANGE, due);
	} else if (!group->limit || total(group->held) + total(group->orphans) < group->limit) {
		group->count -= claim;
		group->held[call->op == FORK ? CHILD : who]++;
		finish(&next, who, 0, due);
	} else if (!total(group->orphans)) {
		model_block(now, who);
	}
}

/* Makes the change and returns the result. */
static int apply(struct world *world, enum who who)
{
	const struct step *call = &parts[who].call;
	struct object *group = object_of(world, who);
	const int delta = call->op == FAIL ? -1 : call->op == ADD ? call->arg : 0;
	const bool failing = call->op == FAIL || (call->op == LEAVE && call->arg);

	if (group->count + delta < 0)
		return -ERANGE;
	if (call->op == LEAVE) {
		if (!group->held[who])
			return -EPERM;
		group->held[who]--;
		group->ended++;
	}
	if (call->op == LIMIT)
		group->limit = call->arg;
	for (int i = 0; call->op == CLEAR && i < ACTORS; i++)
		group->failures[i] = group->deaths[i] = 0;
	group->count += delta;
	group->failures[who] += failing;
	group->unsettled |= call->op == LEAVE || call->op == FAIL;
	publish(world, group, failing ? SAW_FAILURE : 0);
	return call->op == COUNT ? live_units(group) : 0;
}

void group_moves(const struct world *now, enum who who)
{
	const enum op op = parts[who].call.op;
	const bool due = op == ADD || !bookkeeping_is_stopped(now);
	struct world next = *now;
	struct object *group = object_of(&next, who);

	if (op == WAIT || op == WATCH) {
		wait_moves(now, who);
	} else if (op == JOIN || op == FORK) {
		join_moves(now, who, due);
	} else if (next.parties[who].phase == SETTLING) {
		settle(&next, group);
		finish(&next, who, 0, due);
	} else if (!arrears(group) || !(op == CLEAR || (op == COUNT && due))) {
		const int result = apply(&next, who);

		if (op == COUNT && result == 0 && parts[who].contested) {
			struct world finishing = next;

			finish(&finishing, who, 1, false);
		}
		next.parties[who].phase = SETTLING;
		if (result == 0 && (op == LEAVE || op == FAIL))
			offer(&next, due);
		else
			finish(&next, who, result, due);
	}
}
