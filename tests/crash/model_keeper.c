/* SPDX-License-Identifier: MIT */
/*
 * The model of keepers, which all hold for one pid. A keeper releases with the status that RECEIVE
 * returns, and so does that before its ANSWER begins.
 */
#include <errno.h>

#include "model.h"

/* The greatest status that is sure to outlive its asker, and to need nothing from a rival. */
enum { PLAIN_STATUS = 254 };

static bool can_be_found(const struct keeper *keeper)
{
	return !keeper->has_ended && (keeper->state == LISTENING || keeper->state == ASKED);
}

/* With `standing`, a keeper counts only if its LISTEN has succeeded. */
static bool has_other_keeper(const struct world *now, enum who who, bool standing)
{
	for (enum who other = VICTIM; other < PROCESSES; other++)
		if (other != who && can_be_found(&now->keepers[other]) &&
		    (now->keepers[other].stands || !standing))
			return true;
	return false;
}

static bool is_asking(enum who who)
{
	return parts[who].calling && parts[who].call.op == ASK;
}

static void give(const struct world *now, enum who who, int result, bool due)
{
	struct world next = *now;

	finish(&next, who, result, due);
}

static void close_and_give(const struct world *now, enum who who, int result, bool due)
{
	struct world next = *now;

	model_abandon(&next, who);
	finish(&next, who, result, due);
}

/* Two rivals may both give up, but cannot both stand. */
static void listen_moves(const struct world *now, enum who who)
{
	struct world next = *now;

	if (now->parties[who].phase == CALLED) {
		REQUIRE(now->keepers[who].state == NO_KEEPER);
		next.keepers[who] = (struct keeper){.state = LISTENING};
		next.parties[who].phase = PROVISIONAL;
		offer(&next, true);
	} else if (now->parties[who].phase == REFUSED) {
		close_and_give(now, who, -EEXIST, true);
	} else {
		next.parties[who].phase = REFUSED;
		if (has_other_keeper(now, who, false))
			offer(&next, true);
		next.keepers[who].stands = true;
		if (!has_other_keeper(now, who, true))
			finish(&next, who, 0, true);
	}
}

static void receive_moves(const struct world *now, enum who who)
{
	const struct keeper *keeper = &now->keepers[who];

	if (keeper->state != ASKED)
		return;
	give(now, who, keeper->status, true);
	if (keeper->status <= PLAIN_STATUS || now->parties[keeper->asker].phase != GONE)
		return;
	give(now, who, PLAIN_STATUS + 1, true);
	for (enum who other = VICTIM; other < PROCESSES; other++)
		if (is_asking(other) && parts[other].call.arg > PLAIN_STATUS)
			give(now, who, parts[other].call.arg, true);
}

/* The keeper may stay for as long as anyone is asking. */
static void answer_moves(const struct world *now, enum who who)
{
	struct world next = *now;
	bool awaited = false;

	if (now->keepers[who].state == ASKED) {
		next.keepers[who].state = ANSWERED;
		next.keepers[who].answer = parts[who].call.arg;
		offer(&next, true);
		return;
	}
	for (enum who other = VICTIM; other < PROCESSES; other++)
		awaited |= is_asking(other);
	close_and_give(now, who, 0, !awaited);
}

static void find_moves(const struct world *now, enum who who)
{
	struct world next = *now;

	next.parties[who].phase = PROVISIONAL;
	for (enum who other = VICTIM; other < PROCESSES; other++) {
		next.parties[who].aim = (int)other;
		if (can_be_found(&now->keepers[other]))
			offer(&next, true);
	}
	if (!has_other_keeper(now, who, true))
		give(now, who, -ESRCH, true);
}

static void ask_moves(const struct world *now, enum who who)
{
	const int status = parts[who].call.arg;
	struct world next = *now;
	struct party *party = &next.parties[who];
	struct keeper *keeper = &next.keepers[party->aim];
	const bool was_killed = now->parties[party->aim].phase == GONE;

	if (party->phase == CALLED) {
		find_moves(now, who);
		return;
	}
	if (keeper->has_ended && (was_killed || keeper->state != ANSWERED))
		give(now, who, -EOWNERDEAD, true);
	if (party->phase == WAITING) {
		if (keeper->state == ANSWERED)
			give(now, who, keeper->answer, true);
	} else if (!can_be_found(keeper)) {
		give(now, who, -EALREADY, true);
	} else if (keeper->state == LISTENING) {
		if (status > PLAIN_STATUS && parts[who].contested)
			give(now, who, -EBUSY, true);
		*keeper = (struct keeper){ASKED, keeper->stands, .asker = who, .status = status};
		party->phase = WAITING;
		offer(&next, true);
	}
}

void keeper_moves(const struct world *now, enum who who)
{
	switch (parts[who].call.op) {
	case LISTEN:
		listen_moves(now, who);
		break;
	case RECEIVE:
		receive_moves(now, who);
		break;
	case ANSWER:
		answer_moves(now, who);
		break;
	case ASK:
		ask_moves(now, who);
		break;
	default:
		fail("a script asks a keeper for what it does not have");
	}
}
