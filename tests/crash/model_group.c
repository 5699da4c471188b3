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

static bool is_idle(const struct object *group)
{
	return live_units(group) + arrears(group) == 0;
}

static bool is_join(enum op op)
{
	return op == JOIN || op == FORK;
}

/* Tells the waiters of the group about a failure, if there is one, and about the round's end. */
static void publish(struct world *world, const struct object *group, int news)
{
	if (world->round == STILL_IDLE && !is_idle(group))
		world->round = UNDER_WAY;
	else if (world->round == UNDER_WAY && is_idle(group))
		world->round = OVER;
	for (enum who who = VICTIM; who < ACTORS; who++) {
		struct party *party = &world->parties[who];

		if (object_of(world, who) != group)
			continue;
		if (party->phase == RELEASED)
			party->may_report |= news;
		if (party->phase == CALLED && is_join(parts[who].call.op))
			party->may_report |= news & (SAW_CANCEL | SAW_SEATLESS_CANCEL);
		if (party->phase == WAITING || party->phase == SUPERVISING ||
		    party->phase == ARRIVED)
			party->must_report |= news;
		if (party->phase == WAITING && is_idle(group))
			party->phase = RELEASED;
	}
}

void group_declare_over(struct world *world, const struct object *group)
{
	for (enum who who = VICTIM; who < ACTORS; who++) {
		struct party *party = &world->parties[who];

		if (object_of(world, who) != group || party->phase != WAITING)
			continue;
		party->must_report |= total(group->orphans) ? SAW_DEATH : 0;
		party->phase = RELEASED;
	}
}

static void catch_up(struct world *world, struct object *group)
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

			catch_up(&next, &next.objects[index]);
			offer(&next, !bookkeeping_is_stopped(now));
		}
		for (enum who who = VICTIM; who < PROCESSES; who++) {
			if (!now->objects[index].orphans[who])
				continue;
			struct world next = *now;
			struct object *group = &next.objects[index];

			group->orphans[who]--;
			group->failures.deaths[who]++;
			group->ended++;
			publish(&next, group, SAW_DEATH);
			offer(&next, !bookkeeping_is_stopped(now));
		}
	}
}

static int on_record(const struct object *group)
{
	return (total(group->failures.reported) ? SAW_FAILURE : 0) |
	       (total(group->failures.deaths) ? SAW_DEATH : 0) |
	       (group->failures.canceled ? SAW_CANCEL : 0);
}

/* Whether the call returns for this news at once, even behind a stopped bookkeeper. */
static bool ends_early(const struct step *call, int news)
{
	return (news && call->flags & WG_FAIL_FAST) ||
	       (news & SAW_CANCEL && (call->flags & WG_ON_CANCEL || call->op == SUPERVISE));
}

static void report(const struct world *now, enum who who, int news)
{
	const struct step *call = &parts[who].call;
	const bool cancel_wins = news & SAW_CANCEL && call->flags & WG_ON_CANCEL;
	const int failure = news & SAW_DEATH && !cancel_wins ? -EOWNERDEAD : -ECANCELED;
	struct world next = *now;

	if (now->parties[who].phase == WAITING && !ends_early(call, news))
		group_declare_over(&next, object_of(&next, who));
	finish(&next, who, news && call->op != SUPERVISE ? failure : 0,
	       ends_early(call, news) || !bookkeeping_is_stopped(now));
}

static void wait_moves(const struct world *now, enum who who)
{
	const struct step *call = &parts[who].call;
	struct world next = *now;
	struct party *party = &next.parties[who];
	const struct object *group = object_of(&next, who);
	const int in_sight = party->must_report | (total(group->orphans) ? SAW_DEATH : 0);

	if (party->phase == CALLED) {
		party->phase = call->op == SUPERVISE ? SUPERVISING : WAITING;
		publish(&next, group, 0);
		party->must_report = on_record(group);
		offer(&next, true);
	} else if (party->phase == RELEASED) {
		report(now, who, party->must_report);
		report(now, who, in_sight | party->may_report);
	} else if ((party->phase == WAITING && live_units(group) == 0) ||
	           ends_early(call, in_sight)) {
		report(now, who, in_sight);
		/* A death counts from when it is found. */
		if (ends_early(call, party->must_report) &&
		    (call->op == SUPERVISE || parts[who].contested))
			report(now, who, party->must_report);
	} else {
		model_block(now, who);
	}
}

/* A phase completes for all who have arrived in one move, so they cannot disagree. */
static void complete_phase(const struct world *now, enum who who, bool due)
{
	struct world next = *now;
	const struct object *group = object_of(&next, who);
	int arrived = 0;

	for (struct party *party = next.parties; party < next.parties + ACTORS; party++) {
		if (party->phase == ARRIVED && !party->must_report) {
			*party = (struct party){.phase = FINISHED};
			arrived++;
		}
	}
	if (arrived == total(group->held) && group->count == 0 && total(group->orphans) == 0)
		offer(&next, due);
}

static void arrival_moves(const struct world *now, enum who who, bool due)
{
	struct world next = *now;
	struct party *party = &next.parties[who];
	const struct object *group = object_of(&next, who);
	const int news = party->must_report,
		  in_sight = news | (total(group->orphans) ? SAW_DEATH : 0);

	if (parts[who].holds == 0) {
		finish(&next, who, -EPERM, true);
	} else if (party->phase == CALLED) {
		party->phase = ARRIVED;
		party->must_report = on_record(group);
		offer(&next, true);
	} else if (in_sight) {
		finish(&next, who, in_sight & SAW_DEATH ? -EOWNERDEAD : -ECANCELED, true);
		/* A death counts from when it is found. */
		if (news)
			finish(&next, who, news & SAW_DEATH ? -EOWNERDEAD : -ECANCELED, true);
		if (news & SAW_FAILURE && parts[who].contested)
			finish(&next, who, -ECANCELED, false);
	} else {
		complete_phase(now, who, due);
		if (total(group->held) > 1 || group->count > 0)
			model_block(now, who);
	}
}

static void join_moves(const struct world *now, enum who who, bool due)
{
	const struct step *call = &parts[who].call;
	const bool claim = call->flags & WG_CLAIM;
	const int overlapped = now->parties[who].may_report;
	struct world next = *now;
	struct object *group = object_of(&next, who);
	const int orphans = total(group->orphans), tasks = total(group->held) + orphans;

	if (group->failures.canceled || overlapped) {
		struct world refused = *now;

		finish(&refused, who, -ECANCELED, due && group->failures.canceled);
	}
	/* A cancel with no seat does not wait for a join that is already under way. */
	if (group->failures.canceled && !(overlapped & SAW_SEATLESS_CANCEL))
		return;
	if (claim && group->count == 0) {
		finish(&next, who, -ERANGE, due);
	} else if (!group->limit || tasks < group->limit || tasks < now->parties[who].old_limit) {
		group->count -= claim;
		group->held[call->op == FORK ? CHILD : process_of(who)]++;
		finish(&next, who, 0, due && (!group->limit || tasks < group->limit));
	}
	if (group->limit && tasks >= group->limit && !orphans)
		model_block(now, who);
}

static bool someone_is_clearing(const struct world *now)
{
	for (enum who who = VICTIM; who < ACTORS; who++)
		if (now->parties[who].phase == CLEARING)
			return true;
	return false;
}

/* A death or a seatless failure that comes in the middle is left, whole, for the next clear. */
static void clear_moves(const struct world *now, enum who who, bool due)
{
	struct world next = *now;
	struct party *party = &next.parties[who];
	struct object *group = object_of(&next, who);

	if (party->phase == CALLED && !arrears(group)) {
		party->phase = SWEPT;
		offer(&next, due);
	} else if (party->phase == SWEPT && !someone_is_clearing(now)) {
		party->phase = CLEARING;
		group->taken = group->failures;
		offer(&next, due);
	} else if (party->phase == CLEARING) {
		for (int i = 0; i < PROCESSES; i++) {
			group->failures.reported[i] -= group->taken.reported[i];
			group->failures.deaths[i] -= group->taken.deaths[i];
		}
		group->failures.canceled -= group->taken.canceled;
		const int taken = failure_total(&group->taken);

		group->taken = (struct failures){0};
		finish(&next, who, parts[who].call.op == CLEAR ? 0 : taken, due);
	}
}

/* Unless somebody is stopped in the way, a count through a writable handle reaps the dead. */
static void count_moves(const struct world *now, enum who who, bool due)
{
	const struct step *call = &parts[who].call;
	struct world next = *now;
	const struct object *group = object_of(&next, who);

	/* It may count a round that is just ending, or tasks that died after their probes. */
	for (int more = 1;
	     parts[who].contested && more <= total(group->orphans) + !live_units(group); more++) {
		struct world late = *now;

		finish(&late, who, live_units(group) + more, false);
	}
	if (arrears(group) && due && call->op == COUNT && !call->seatless && !parts[who].contested)
		return;
	if (live_units(group) == 0)
		group_declare_over(&next, group);
	finish(&next, who, live_units(group), due || call->op == STAT || call->seatless);
}

/* A cancel or a failed launch, which cannot be refused. */
static void record_moves(const struct world *now, enum who who, bool due)
{
	const struct step *call = &parts[who].call;
	struct world next = *now;
	struct party *party = &next.parties[who];
	struct object *group = object_of(&next, who);
	const bool claims = call->flags & WG_CLAIM && group->count > 0;

	if (party->phase == CALLED && call->flags & WG_CLAIM && !call->seatless) {
		party->phase = UNCLAIMED;
		offer(&next, due);
		return;
	}
	if (party->phase == POSTED) {
		group->count -= claims;
		publish(&next, group, 0);
	} else if (call->op == FAIL_LAUNCH) {
		group->failures.reported[process_of(who)]++;
		publish(&next, group, SAW_FAILURE);
	} else if (!group->failures.canceled) {
		group->failures.reported[NOBODY]++;
		group->failures.canceled = true;
		publish(&next, group,
		        SAW_FAILURE | SAW_CANCEL | (call->seatless ? SAW_SEATLESS_CANCEL : 0));
	}
	if (party->phase == CALLED && call->flags & WG_CLAIM && call->seatless) {
		party->phase = POSTED;
		offer(&next, true);
	} else {
		finish(&next, who, 0, due || call->seatless);
	}
}

/* A join that is under way may go by an earlier limit. */
static void set_limit(struct world *world, struct object *group, int limit)
{
	for (struct party *party = world->parties; party < world->parties + ACTORS; party++)
		if (party->phase == CALLED && (!group->limit || group->limit > party->old_limit))
			party->old_limit = group->limit ? group->limit : INT16_MAX;
	group->limit = limit;
}

/* An add, a leave, a fail or a new limit. Makes the change and returns the result. */
static int apply(struct world *world, enum who who, enum op op)
{
	const struct step *call = &parts[who].call;
	struct object *group = object_of(world, who);
	const int delta = op == FAIL ? -1 : op == ADD ? call->arg : 0;
	const bool failing = op == FAIL || (op == LEAVE && call->arg);

	if (group->count + delta < 0)
		return -ERANGE;
	if (op == LEAVE) {
		if (!group->held[process_of(who)])
			return -EPERM;
		group->held[process_of(who)]--;
		group->ended++;
	}
	if (op == LIMIT)
		set_limit(world, group, call->arg);
	group->count += delta;
	group->failures.reported[process_of(who)] += failing;
	group->unsettled |= op == LEAVE || op == FAIL;
	publish(world, group, failing ? SAW_FAILURE : 0);
	return 0;
}

static void change_moves(const struct world *now, enum who who, enum op op, bool due)
{
	struct world next = *now;

	if (next.parties[who].phase == SETTLING) {
		catch_up(&next, object_of(&next, who));
		finish(&next, who, 0, due);
		return;
	}
	const int result = apply(&next, who, op);

	next.parties[who].phase = SETTLING;
	if (result == 0 && (op == LEAVE || op == FAIL))
		offer(&next, due);
	else
		finish(&next, who, result, due);
}

/* The number may change for no reason, but must if a round has ended. */
static void round_moves(const struct world *now, enum who who)
{
	struct world next = *now;

	if (parts[who].call.op == ROUND)
		next.round = is_idle(object_of(&next, who)) ? STILL_IDLE : UNDER_WAY;
	else if (now->round != OVER)
		finish(&next, who, true, true);
	finish(&next, who, 0, true);
}

void group_moves(const struct world *now, enum who who)
{
	const struct step *call = &parts[who].call;
	const enum op op = call->op;
	const bool due = op == ADD || !bookkeeping_is_stopped(now);
	struct world next = *now;
	const struct object *group = object_of(&next, who);
	/* With a seat and a unit to take, a failed launch is one step, as a fail is. */
	const bool like_fail = op == FAIL_LAUNCH && call->flags & WG_CLAIM && !call->seatless &&
	                       now->parties[who].phase != UNCLAIMED &&
	                       (group->count > 0 || now->parties[who].phase == SETTLING);

	if (op == WAIT || op == WATCH || op == SUPERVISE)
		wait_moves(now, who);
	else if (op == ARRIVE)
		arrival_moves(now, who, due);
	else if (is_join(op))
		join_moves(now, who, due);
	else if (op == CLEAR || op == TAKE_FAILURES)
		clear_moves(now, who, due);
	else if (op == COUNT || op == STAT)
		count_moves(now, who, due);
	else if (op == ROUND || op == SAME_ROUND)
		round_moves(now, who);
	else if (op == IS_IDLE)
		finish(&next, who, is_idle(group), true);
	else if (op == CANCELED)
		finish(&next, who, group->failures.canceled, true);
	else if (op == CANCEL || (op == FAIL_LAUNCH && !like_fail))
		record_moves(now, who, due);
	else
		change_moves(now, who, like_fail ? FAIL : op, due);
}
