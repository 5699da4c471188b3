/* SPDX-License-Identifier: MIT */
/* The set of worlds that agree with everything seen so far. */
#include "history.h"

#include <string.h>

#include "calls.h"

enum { MOST_WORLDS = 1 << 20 };

/* The large tables are in shared memory, which a fork need not copy. */
static struct world *worlds;
static bool restless[MOST_WORLDS]; /* a move is due in that world */
static size_t world_count, expanding;
static bool expanded; /* nothing has happened since */
static enum who dying;
/* A call is under way while its process is stopped, so it may observe then, but change nothing. */
static bool observing;

/* A hash table of the worlds, whose entries hold only during one expansion. */
static struct place {
	uint32_t expansion, index;
} * places;
static uint32_t expansion;

void offer(const struct world *next, bool due)
{
	uint64_t hash = 0, piece = 0;

	if (observing && memcmp(next, &worlds[expanding], offsetof(struct world, parties)) != 0)
		return;
	restless[expanding] |= due && !observing;
	for (size_t at = 0; at + sizeof(piece) <= sizeof(*next); at += sizeof(piece)) {
		memcpy(&piece, (const char *)next + at, sizeof(piece));
		hash += piece * ((at * at + 1) * UINT64_C(0x9e3779b97f4a7c15));
	}
	for (hash >>= 32; places[hash %= 2 * MOST_WORLDS].expansion == expansion; hash++)
		if (memcmp(&worlds[places[hash].index], next, sizeof(*next)) == 0)
			return;
	REQUIRE(world_count < MOST_WORLDS);
	places[hash] = (struct place){expansion, (uint32_t)world_count};
	memmove(&worlds[world_count++], next, sizeof(*next));
}

static void offer_death(const struct world *now, enum who process)
{
	struct world next = *now;

	for (enum who who = VICTIM; who < ACTORS; who++) {
		if (process_of(who) != process)
			continue;
		if (next.parties[who].phase == UNLINKED)
			next.objects[next.parties[who].target].voided = true;
		if (next.parties[who].phase == CLEARING)
			object_of(&next, who)->taken = (struct failures){0};
		/* A task that was made for a child dies with the parent if there is no child yet.
		 */
		if (parts[who].calling && parts[who].call.op == FORK && !parts[CHILD].has_handle &&
		    parts[CHILD].life != DEAD) {
			next.handles[CHILD] = next.handles[process];
			model_abandon(&next, CHILD);
		}
		next.parties[who] = (struct party){.phase = GONE};
	}
	model_abandon(&next, process);
	if (process == CHILD && next.lender)
		model_abandon(&next, (enum who)next.lender);
	offer(&next, true);
}

/* Adds every world that can follow with no further observation. */
static void expand(void)
{
	const size_t known = world_count;

	if (expanded)
		return;
	expansion++;
	world_count = 0;
	for (size_t i = 0; i < known; i++)
		offer(&worlds[i], false);
	for (expanding = 0; expanding < world_count; expanding++) {
		const struct world *now = &worlds[expanding];

		restless[expanding] = false;
		group_notice_deaths(now);
		if (dying && now->parties[dying].phase != GONE)
			offer_death(now, dying);
		for (enum who who = VICTIM; who < ACTORS; who++) {
			const int phase = now->parties[who].phase;

			observing = parts[who].life == STOPPED;
			if (phase != IDLE && phase < FINISHED)
				model_moves(now, who);
		}
		observing = false;
	}
	expanding = 0;
	expanded = true;
}

bool history_narrow(bool (*agrees)(const struct world *world, const void *fact), const void *fact)
{
	size_t kept = 0;

	expand();
	for (size_t i = 0; i < world_count; i++)
		if (agrees(&worlds[i], fact))
			worlds[kept++] = worlds[i];
	if (kept > 0)
		world_count = kept;
	expanded = false;
	return kept > 0;
}

void history_reject(const char *observation)
{
	/* Some from all over the list, since neighbours are much alike. */
	for (size_t i = 0; i < world_count; i += 1 + world_count / 8) {
		const struct object *object = &worlds[i].objects[worlds[i].named];

		note("possible: object %d, count %d, held %d, failed %d, died %d, unnoticed %d, "
		     "ended %d, writer %s, mark %d",
		     worlds[i].named, object->count, total(object->held),
		     total(object->failures.reported), total(object->failures.deaths),
		     total(object->orphans), object->ended, actor_names[object->locks[0].writer],
		     object->locks[0].marked);
	}
	fail("no legal history has %s", observation);
}

void history_begin(const struct scenario *scenario)
{
	if (!worlds) {
		worlds = shared_memory(MOST_WORLDS * sizeof(*worlds));
		places = shared_memory(2 * MOST_WORLDS * sizeof(*places));
	}
	subject = scenario->kind;
	world_count = 1;
	worlds[0] = (struct world){0};
	memset(parts, 0, sizeof(parts));
	expanded = false;
	dying = NOBODY;
	if (!scenario->absent)
		model_create(&worlds[0], scenario->initial);
}

void history_delay(void)
{
	for (enum who who = VICTIM; who < ACTORS; who++) {
		expanded &= parts[who].delayed;
		parts[who].delayed = true;
	}
}

uint32_t history_callers(void)
{
	uint32_t callers = 0;

	for (enum who who = VICTIM; who < ACTORS; who++)
		callers += parts[who].calling;
	return callers;
}

bool history_has_remover(void)
{
	for (enum who who = VICTIM; who < ACTORS; who++)
		if (parts[who].calling && is_remover(parts[who].call.op))
			return true;
	return false;
}

void history_call(const struct step *call)
{
	static const char *const patience[] = {"", ", briefly", ", as a try"};

	note("%s calls %s(%d), flags %#x%s%s%s", actor_names[call->who], op_names[call->op],
	     (int)call->arg, call->flags, patience[call->patience],
	     call->requests ? ", by request" : "", call->seatless ? ", with no seat" : "");
	expand();
	expanded = false;
	parts[call->who].call = *call;
	parts[call->who].contested = parts[call->who].delayed = false;
	for (enum who other = VICTIM; other < ACTORS; other++)
		if (parts[other].calling)
			parts[other].contested = parts[call->who].contested = true;
	parts[call->who].calling = true;
	parts[call->who].barred = false;
	for (enum who who = VICTIM; who < ACTORS; who++)
		parts[who].barred |= history_has_remover() || someone_gathers(who);
	for (size_t i = 0; i < world_count; i++)
		worlds[i].parties[call->who].phase = CALLED;
}

struct answer {
	enum who who;
	int result;
};

static bool gives_answer(const struct world *world, const void *fact)
{
	const struct answer *answer = fact;
	const struct party *party = &world->parties[answer->who];

	return party->phase == FINISHED && party->result == answer->result;
}

static void track_holdings(struct part *part, struct part *sibling)
{
	static const enum op releases[OPS] = {
		[JOIN] = LEAVE, [LOCK] = UNLOCK, [RLOCK] = RUNLOCK, [ACQUIRE] = RELEASE};
	const enum op op = part->call.op;

	if (subject == TABLE && part->call.arg == 1 &&
	    (op == LOCK || op == UNLOCK || op == ABANDON))
		part->holds_second = op == LOCK;
	if (releases[op]) {
		part->release = releases[op];
		part->holds += permits_of(&part->call);
	} else if (op == part->release || op == ABANDON) {
		part->holds -= permits_of(&part->call);
	} else if (op == OPEN || op == CLOSE) {
		part->has_handle = sibling->has_handle = op == OPEN;
		part->holds = sibling->holds = 0;
		part->holds_second = sibling->holds_second = false;
	} else if (op == PASS_LOAN) {
		part->has_lent = true;
	}
}

/* A keeper's next call stands for its release, so that every ending leads it to its close. */
static void track_keeper(struct part *part)
{
	const enum op op = part->call.op;

	part->has_handle = (op == LISTEN || op == RECEIVE) && part->result >= 0;
	part->holds = part->has_handle;
	part->release = op == LISTEN ? RECEIVE : ANSWER;
}

void history_return(enum who who, int result)
{
	note("%s's %s returns %d%s%s", actor_names[who], op_names[parts[who].call.op], result,
	     result < 0 ? ": " : "", result < 0 ? strerror(-result) : "");
	if (!history_narrow(gives_answer, &(struct answer){who, result}))
		history_reject("that result");
	for (size_t i = 0; i < world_count; i++)
		worlds[i].parties[who] = (struct party){0};
	parts[who].calling = false;
	parts[who].result = result;
	if (parts[who].call.op >= LISTEN && parts[who].call.op <= ASK)
		track_keeper(&parts[who]);
	else if (result >= 0)
		track_holdings(&parts[who], &parts[sibling_of(who)]);
	else if (parts[who].call.op == COND_WAIT)
		parts[who].holds = 0;
}

static bool has_begun(const struct world *world, const void *who)
{
	return world->parties[*(const enum who *)who].phase != CALLED;
}

void history_asleep(enum who who)
{
	const enum op op = parts[who].call.op;

	if (!parts[who].calling || (op != WAIT && op != WATCH && op != SUPERVISE && op != ARRIVE))
		return;
	for (size_t i = 0; i < world_count; i++)
		if (!has_begun(&worlds[i], &who))
			REQUIRE(history_narrow(has_begun, &who));
}

void history_round_over(void)
{
	expanded = false;
	for (size_t i = 0; i < world_count; i++)
		group_declare_over(&worlds[i], &worlds[i].objects[worlds[i].named]);
}

void history_life(enum who process, enum life life)
{
	note("%s is %s", actor_names[process], life == STOPPED ? "stopped" : "continued");
	expand();
	expanded = false;
	parts[process].life = parts[sibling_of(process)].life = life;
}

void history_birth(enum who parent)
{
	const enum op op = parts[parent].call.op;

	REQUIRE(history_narrow(gives_answer, &(struct answer){parent, 0}));
	if (op == PASS_LOAN)
		return;
	for (size_t i = 0; i < world_count; i++)
		worlds[i].handles[CHILD] = worlds[i].handles[process_of(parent)];
	parts[CHILD] = (struct part){.has_handle = true, .holds = op == FORK, .release = LEAVE};
}

static bool is_gone(const struct world *world, const void *who)
{
	return world->parties[*(const enum who *)who].phase == GONE;
}

void history_death(enum who process)
{
	note("%s is killed", actor_names[process]);
	expand();
	expanded = false;
	dying = process;
	for (enum who who = VICTIM; who < ACTORS; who++)
		parts[who].contested = true;
	REQUIRE(history_narrow(is_gone, &process));
	parts[process] = parts[sibling_of(process)] = (struct part){
		.life = DEAD,
		.cut_short = parts[process].calling || parts[sibling_of(process)].calling,
		.has_lent = parts[process].has_lent};
}

static enum who finished_in(const struct world *world)
{
	for (enum who who = VICTIM; who < ACTORS; who++)
		if (world->parties[who].phase == FINISHED && parts[who].life == RUNNING)
			return who;
	return NOBODY;
}

enum who history_due(void)
{
	enum who due = NOBODY;

	expand();
	for (size_t i = 0; i < world_count; i++)
		if (!restless[i] && (due = finished_in(&worlds[i])) == NOBODY)
			break;
	return due;
}
