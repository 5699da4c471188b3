/* SPDX-License-Identifier: MIT */
/* What the survivors do after the blow, whatever the scenario. */
#include "aftermath.h"

#include <dirent.h>
#include <sys/stat.h>
#include <unistd.h>

#include "calls.h"
#include "history.h"
#include "snapshot.h"
#include "stage.h"

#define TRY(op)   DO(PROBE, op, .patience = NOT_AT_ALL)
#define BRIEF(op) DO(PROBE, op, .patience = BRIEFLY)

static const struct routine {
	/* Calls that must come back even while the victim is stopped. */
	const struct step *probe;
	/* Puts the object to new use, so that a victim that is continued finds all changed. */
	const struct step *reuse;
	/* Repeated until it is refused, which counts what was left. */
	struct step drain;
	/* Every call once more, with nobody else at work. */
	const struct step *exercise;
} routines[] = {
	[GROUP] = {SCRIPT(DO(PROBE, ADD, 1), BRIEF(JOIN), TRY(WAIT), DO(PROBE, ADD, -1)),
                   SCRIPT(TRY(WAIT), DO(PROBE, ADD, 1), DO(PROBE, CLEAR)), DO(PROBE, ADD, -1),
                   SCRIPT(DO(PROBE, WAIT), DO(PROBE, CLEAR), DO(PROBE, ADD, 2),
                          DO(PROBE, JOIN, .flags = WG_CLAIM), DO(PROBE, COUNT), DO(PROBE, FAIL),
                          TRY(WAIT), DO(PROBE, LEAVE), TRY(WAIT), DO(PROBE, CLEAR), TRY(WAIT))},
	[CELL] = {SCRIPT(DO(PROBE, ADD, 1), TRY(WAIT), DO(PROBE, ADD, -1)),
                  SCRIPT(TRY(WAIT), DO(PROBE, ADD, 1)), DO(PROBE, ADD, -1), SCRIPT(TRY(WAIT))},
	[MUTEX] = {SCRIPT(TRY(RLOCK), DO(PROBE, RUNLOCK), BRIEF(LOCK), DO(PROBE, UNLOCK)),
                   SCRIPT(DO(PROBE, LOCK)), DO(PROBE, UNLOCK),
                   SCRIPT(DO(PROBE, RLOCK), DO(PROBE, RUNLOCK), DO(PROBE, LOCK),
                          DO(PROBE, CONSISTENT), DO(PROBE, UNLOCK), TRY(LOCK), DO(PROBE, UNLOCK))},
	[TABLE] = {SCRIPT(BRIEF(LOCK), DO(PROBE, UNLOCK)), SCRIPT(DO(PROBE, LOCK)),
                   DO(PROBE, UNLOCK),
                   SCRIPT(DO(PROBE, LOCK), DO(PROBE, LOCK, 1), DO(PROBE, CONSISTENT),
                          DO(PROBE, UNLOCK, 1), DO(PROBE, UNLOCK), TRY(LOCK), DO(PROBE, UNLOCK))},
	[COND] = {SCRIPT(DO(PROBE, SIGNAL), BRIEF(LOCK), BRIEF(COND_WAIT), DO(PROBE, UNLOCK),
                         DO(PROBE, BROADCAST)),
                  SCRIPT(DO(PROBE, LOCK), DO(PROBE, MAKE_READY), DO(PROBE, SIGNAL)),
                  DO(PROBE, UNLOCK),
                  SCRIPT(DO(PROBE, LOCK), DO(PROBE, CONSISTENT), TRY(COND_WAIT),
                         DO(PROBE, UNLOCK))},
	[SEM] = {SCRIPT(BRIEF(ACQUIRE), DO(PROBE, RELEASE)),
                 SCRIPT(DO(PROBE, POST, 1), TRY(ACQUIRE)), TRY(TAKE),
                 SCRIPT(DO(PROBE, POST, 1), TRY(ACQUIRE), TRY(TAKE), DO(PROBE, RELEASE),
                        TRY(TAKE))},
	[KEPT] = {SCRIPT(DO(PROBE, ASK)), SCRIPT(DO(E, LISTEN)), DO(PROBE, ASK),
                  SCRIPT(DO(PROBE, ATTACH))},
};

static void play_out(struct step step)
{
	play_step(step);
	scheduler_await_due();
}

static void play_routine(const struct step *script)
{
	for (; script->op != END; script++)
		play_out(*script);
	check_snapshot();
}

static void drain(void)
{
	do
		play_out(routines[subject].drain);
	while (parts[PROBE].has_handle && !parts[PROBE].calling && parts[PROBE].result == 0);
}

/* Returns whether there was anything to do for the actor. */
static bool relieve(enum who who)
{
	const struct part *part = &parts[who];

	if (part->life == STOPPED)
		return false;
	if (!part->calling && part->holds > 0)
		play_out((struct step)DO(who, part->release, part->holds_second));
	else if (part->has_lent && parts[CHILD].life != DEAD)
		play_out((struct step)DO(CHILD, KILL));
	else
		return false;
	return true;
}

/* Gives back what the running actors hold, and then what that lets them take. */
static void release_all(void)
{
	for (enum who who = VICTIM; who < ACTORS; who++)
		if (relieve(who))
			who = NOBODY;
}

static enum who find_caller(void)
{
	for (enum who who = VICTIM; who < ACTORS; who++)
		if (parts[who].calling)
			return who;
	return NOBODY;
}

/* Gives a caller that is rightly still blocked what it waits for. */
static void satisfy(enum who who)
{
	if (subject == SEM)
		play_out((struct step)DO(PROBE, POST, 1));
	else if (subject == KEPT)
		play_out((struct step)DO(PROBE, ASK));
	else if (subject == COND)
		play_routine(SCRIPT(DO(PROBE, LOCK), DO(PROBE, MAKE_READY), DO(PROBE, BROADCAST)));
	else if (parts[who].call.op == SUPERVISE)
		play_out((struct step)DO(PROBE, CANCEL));
	else if (subject == GROUP || subject == CELL)
		drain();
}

void check_ending(void)
{
	scheduler_await_due();
	for (enum who who = VICTIM; who < ACTORS; who++)
		if (parts[who].life == STOPPED)
			play_out((struct step)DO(who, CONTINUE));
	/* What the snapshot shows of a killed call can make more answers due. */
	check_snapshot();
	scheduler_await_due();
	release_all();
	for (int tries = 0; find_caller() && tries < 4 * ACTORS; tries++) {
		satisfy(find_caller());
		release_all();
	}
	REQUIRE(find_caller() == NOBODY);
}

static int count_descriptors(pid_t pid)
{
	char path[64];
	int count = 0;

	snprintf(path, sizeof(path), "/proc/%d/fd", (int)pid);
	DIR *directory = opendir(path);

	REQUIRE(directory);
	while (readdir(directory))
		count++;
	closedir(directory);
	return count;
}

static void check_nothing_is_left(enum who who)
{
	if (machine_threads_of((int)who) != 1)
		fail("%s has a thread left", actor_names[who]);
	/* It began with the scheduler's descriptors, and counting those takes one more. */
	if (count_descriptors(machine->pids[who]) != count_descriptors(getpid()) - 1)
		fail("%s has a descriptor left", actor_names[who]);
}

void check_aftermath(const struct scenario *scenario)
{
	const struct routine *routine = &routines[subject];

	/* Sleepers must notice a death by themselves, and a group's snapshot would tell them. */
	if (subject == GROUP && !scenario->then)
		scheduler_await_due();
	if (!scenario->unobserved)
		check_snapshot();
	for (const struct step *step = scenario->then; step && step->op != END; step++)
		if (play_step(*step) && !scenario->unobserved)
			check_snapshot();
	/* Nor does a lost wake get any help. */
	scheduler_await_due();
	play_routine(routine->probe);
	release_all();
	if (subject == GROUP || subject == CELL)
		drain();
	play_routine(routine->reuse);
	check_ending();

	for (enum who who = VICTIM; who < PROCESSES; who++) {
		if (!parts[who].has_handle)
			continue;
		play_out((struct step)DO(who, CLOSE));
		check_nothing_is_left(who);
	}
	drain();
	play_routine(routine->exercise);
	REQUIRE(parts[PROBE].has_handle && !parts[PROBE].calling);
	if (subject != CELL)
		play_out((struct step)DO(PROBE, UNLINK_UNUSED));
	/* Not even a hidden file is left. */
	REQUIRE(rmdir(wg_directory()) == 0 && mkdir(wg_directory(), 0700) == 0);
}
