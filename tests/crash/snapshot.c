/* SPDX-License-Identifier: MIT */
/* Checks a read-only snapshot of the object against the history. */
#include "snapshot.h"

#include <errno.h>
#include <string.h>

#include "calls.h"
#include "history.h"
#include "scheduler.h"

enum { FAILURES_LISTED = 64 };

static enum who labelled(const char *label, pid_t pid)
{
	for (enum who who = VICTIM; who < PROCESSES; who++)
		if (strcmp(label, actor_names[who]) == 0 &&
		    (who == CHILD || who == process_with_pid(pid)))
			return who;
	fail("a snapshot has the label '%s' with pid %d", label, (int)pid);
}

static void add_failure(struct failures *seen, const wg_failure_info *failure)
{
	const bool cancel = failure->reason == WG_REASON_CANCEL;

	seen->canceled += cancel;
	/* A post to the mailbox can lose its details, and is then nobody's. */
	if (failure->pid == 0) {
		REQUIRE(cancel || failure->reason == WG_REASON_NOT_STARTED);
		REQUIRE(!*failure->label && failure->status != 0 && !failure->died);
		seen->reported[NOBODY]++;
	} else if (failure->died) {
		REQUIRE(failure->status == 0 && failure->reason == WG_REASON_NONE);
		seen->deaths[labelled(failure->label, failure->pid)]++;
	} else {
		REQUIRE(cancel ? failure->status != 0 : failure->status == STATUS);
		const enum who who = labelled(failure->label, failure->pid);

		/* Of two cancels that overlap, either may be the one on record. */
		seen->reported[cancel ? NOBODY : who]++;
	}
}

static struct failures translate_failures(const wg_status *status)
{
	struct failures seen = {0};
	const int unlisted = (int)(status->failed - status->failure_count);

	REQUIRE(status->failure_count ==
	        (status->failed < FAILURES_LISTED ? status->failed : FAILURES_LISTED));
	for (size_t i = 0; i < status->failure_count; i++)
		add_failure(&seen, status->failures[i]);
	REQUIRE(seen.canceled == status->canceled || (unlisted && !seen.canceled));
	seen.canceled = status->canceled;
	seen.reported[NOBODY] += unlisted;
	return seen;
}

static struct object translate(const wg_status *status)
{
	struct object seen = {.count = (int)status->count - (int)status->task_count,
	                      .initial = status->initial,
	                      .limit = (int)status->limit,
	                      .ended = (int)status->ended,
	                      .locks[0].marked = status->owner_died,
	                      .failures = translate_failures(status)};

	for (size_t i = 0; i < status->task_count; i++)
		seen.held[labelled(status->tasks[i]->label, status->tasks[i]->pid)]++;
	for (size_t i = 0; i < status->holder_count; i++) {
		const wg_holder_info *holder = status->holders[i];
		const enum who who = process_with_pid(holder->pid);

		REQUIRE(who != NOBODY);
		if (subject == SEM || subject == TABLE || holder->shared) {
			seen.held[who] += (int)holder->count;
		} else {
			REQUIRE(seen.locks[0].writer == NOBODY && holder->count == 1);
			seen.locks[0].writer = (int)who;
		}
	}
	return seen;
}

/* The queue lists nobody twice, and nobody who is dead or has returned. */
static void check_queue(const wg_status *status)
{
	int listed[PROCESSES] = {0};

	for (size_t i = 0; i < status->waiting_count; i++) {
		const enum who who = process_with_pid(status->waiting[i]);

		if (++listed[who] > parts[who].calling + parts[sibling_of(who)].calling)
			fail("a snapshot has %s in the queue too often", actor_names[who]);
	}
}

/* A table's snapshot has only each holder's number of locks, and whether any lock is marked. */
static void summarise_table(struct object *table)
{
	bool marked = false;

	for (int i = 0; i < TABLE_SIZE; i++) {
		table->held[table->locks[i].writer] += table->locks[i].writer != NOBODY;
		marked |= table->locks[i].marked;
		table->locks[i] = (struct lock){0};
	}
	table->locks[0].marked = marked;
	table->count = table->initial = TABLE_SIZE;
}

/* `seen` is NULL for a name that does not exist. */
static bool shows(const struct world *world, const void *fact)
{
	const struct object *seen = fact;
	struct object expected = world->objects[world->named];

	if (!seen || !world->named)
		return !seen && !world->named;
	/*
	 * A group counts 1 until the live process that is ending its round has done so. Whoever saw
	 * 0 could begin the next round, and this one's waiters would stay.
	 */
	if (subject == GROUP && expected.count + total(expected.held) == 0)
		expected.count = (someone_is_settling(world) && !total(expected.orphans)) ||
		                 (seen->count == 1 && history_callers() > 0);
	/* A snapshot counts the dead as dead, without making anyone else notice them. */
	for (int i = VICTIM; i < PROCESSES; i++) {
		if (expected.failures.reported[i] > seen->failures.reported[i]) {
			expected.failures.reported[NOBODY] +=
				expected.failures.reported[i] - seen->failures.reported[i];
			expected.failures.reported[i] = seen->failures.reported[i];
		}
		expected.failures.deaths[i] += expected.orphans[i];
		expected.ended += expected.orphans[i];
		expected.orphans[i] = 0;
	}
	if (subject == TABLE)
		summarise_table(&expected);
	expected.unsettled = expected.ready = 0;
	expected.taken = (struct failures){0};
	return memcmp(&expected, seen, sizeof(expected)) == 0;
}

void check_snapshot(void)
{
	wg_status *status;
	char text[160];

	if (subject == CELL || subject == KEPT)
		return;
	const int result = wg_stat(OBJECT, &status);

	if (result == -ENOENT) {
		if (!history_narrow(shows, NULL))
			history_reject("the name missing");
		return;
	}
	if (result != 0)
		fail("wg_stat() returns %d", result);
	REQUIRE((int)status->type == (subject == COND ? MUTEX : (int)subject) &&
	        status->mode == 0600);
	check_queue(status);
	REQUIRE(status->waiters <= history_callers());

	const struct object seen = translate(status);

	wg_status_free(status);
	snprintf(text, sizeof(text),
	         "a snapshot with count %d, held %d, failed %d, died %d, ended %d, writer %s, mark "
	         "%d",
	         seen.count, total(seen.held), total(seen.failures.reported),
	         total(seen.failures.deaths), seen.ended, actor_names[seen.locks[0].writer],
	         seen.locks[0].marked);
	if (!history_narrow(shows, &seen))
		history_reject(text);
	if (subject == GROUP && seen.count + total(seen.held) == 0)
		history_round_over();
	note("%s", text);
}
