/* SPDX-License-Identifier: MIT */
/*
 * Random scenes and schedules. The seed draws the processes and their threads, a few of the scene's
 * calls, and a temper: how often threads are preempted, and which blows fall.
 *
 * The runnable thread with the highest priority has the turn, and a preemption draws it a new one.
 * So a thread can be left at one point while others make whole calls. Faults tend to repeat in one
 * place, so a blow may also set a trap: the next thread to come to that line gets the same. And a
 * retry loop is tested by harrying a thread: each time that it comes back to the line where it was
 * preempted, it stalls until one other call has ended.
 */
#include <stdlib.h>

#include "aftermath.h"
#include "history.h"
#include "modes.h"
#include "snapshot.h"
#include "stage.h"
#include "waitset/ring.h"

#define FIRST_LOWEST UINT32_MAX
/* The model has too many worlds when more calls than this overlap. */
#define MOST_CALLERS 7u

static uint64_t state;

static struct play {
	const struct step *menu[64];
	size_t menu_length;
	enum who seatless; /* it never has a seat */
	/* Each of these is a chance in a hundred. */
	unsigned trying, preempting, pausing, killing, stalling, trapping, harrying, observing;
	unsigned reach; /* most preemptions come within so many points, of this rank or more */
	enum rank counted;
	const char *deadly; /* the site of the trap that kills */
	int harried, harries;
	unsigned kills, children, removals; /* that are left */
	int calls[ACTORS];                  /* that are left */
	int64_t rests_until[ACTORS];        /* or is stopped until */
	uint64_t priorities[MOST_THREADS], lowest;
} play;

/* SplitMix64. */
static uint64_t below(uint64_t bound)
{
	uint64_t bits = state += UINT64_C(0x9e3779b97f4a7c15);

	bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
	return (bits ^ bits >> 31) % bound;
}

static bool chance(unsigned percent)
{
	return below(100) < percent;
}

#define ONE_OF(...) \
	((const unsigned[]){__VA_ARGS__}[below(LENGTH(((const unsigned[]){__VA_ARGS__})))])

/* These lie on either side of the library's own intervals. */
static int64_t a_while(void)
{
	return machine->now + ONE_OF(50, 300, 1500, 1500, 4000, 12000, 30000, 110000) * US;
}

static bool can_block(enum op op)
{
	return op == WAIT || op == WATCH || op == SUPERVISE || op == JOIN || op == FORK ||
	       op == LOCK || op == RLOCK || op == TAKE || op == ACQUIRE || op == ARRIVE;
}

/* Whether the interface allows the call, and the model can follow it. */
static bool is_allowed(enum who who, enum op op)
{
	const struct part *part = &parts[who];

	if (op == ARRIVE)
		return part->holds == 1;
	if (op == CONSISTENT || op == ABANDON || op == COND_WAIT || op == MAKE_READY)
		return part->holds > 0 && part->release == UNLOCK && !part->holds_second;
	if (op == LOCK || op == RLOCK)
		return part->holds == 0 ||
		       (subject == MUTEX && op == RLOCK && part->release == RUNLOCK);
	if (op == OPEN || op == CLOSE)
		return part->has_handle == (op == CLOSE) && !parts[sibling_of(who)].calling;
	if (process_of(who) == play.seatless)
		return op == CANCEL || op == FAIL_LAUNCH || op == COUNT || op == WAIT ||
		       op == ADD || op == CANCELED;
	return makes_child(op) ? play.children > 0 : !is_remover(op) || play.removals > 0;
}

static void order_call(enum who who)
{
	const struct part *part = &parts[who];
	struct step step = *play.menu[below(play.menu_length)];

	for (int tries = 0; tries < 8 && !is_allowed(who, step.op); tries++)
		step = *play.menu[below(play.menu_length)];
	if (part->holds > 0 && (chance(step.op == ARRIVE ? 10 : 60) || !is_allowed(who, step.op)))
		step = (struct step)DO(who, part->release,
		                       part->release == LEAVE ? (int)ONE_OF(0, 0, STATUS)
		                       : part->release == RELEASE && part->holds > 1
		                               ? 1 + (int)below((uint64_t)part->holds)
		                               : part->holds_second);
	else if (!is_allowed(who, step.op))
		step.op = END;
	if (needs_handle(step.op) && !part->has_handle)
		step = (struct step)DO(who, is_allowed(who, OPEN) ? OPEN : END, 1, WG_CREATE);
	play.calls[who]--;
	play.children -= makes_child(step.op);
	play.removals -= is_remover(step.op);
	if (step.op == COND_WAIT || step.op == ARRIVE || (can_block(step.op) && part->holds == 0))
		step.patience = chance(play.trying) ? NOT_AT_ALL : chance(15) ? BRIEFLY : FOREVER;
	else if (can_block(step.op))
		step.patience = ONE_OF(BRIEFLY, NOT_AT_ALL);
	step.who = who;
	step.seatless = process_of(who) == play.seatless && step.op != OPEN && step.op != CLOSE;
	if (step.op != END)
		scheduler_order(&step);
}

static bool has_work(enum who who)
{
	const struct part *sibling = &parts[sibling_of(who)];

	return play.calls[who] > 0 && history_callers() < MOST_CALLERS && !parts[who].calling &&
	       parts[who].life == RUNNING &&
	       (who != CHILD || machine->threads[CHILD].activity == RESTING) &&
	       !(sibling->calling && (sibling->call.op == OPEN || sibling->call.op == CLOSE));
}

static void set_traps(const char *site)
{
	play.deadly = site;
	for (int i = 1; i < MOST_THREADS; i++)
		if (i != play.harried || !site)
			machine->threads[i].trap = site;
}

/* Another call has ended, one way or the other. */
static void release_harried(void)
{
	if (play.harried && !scheduler_can_run(&machine->threads[play.harried]))
		scheduler_stall(&machine->threads[play.harried], machine->now);
}

/* A parent keeps its child's task alive until its own call has returned. */
static bool may_kill(enum who process)
{
	for (enum who who = VICTIM; process == CHILD && who < ACTORS; who++)
		if (parts[who].calling && parts[who].call.op == FORK)
			return false;
	return play.kills > 0;
}

static void deal_blow(struct thread *thread, bool fatal)
{
	const enum who process = (enum who)thread->process;
	const bool preempted = thread->activity == READY;
	const bool trapped = preempted && thread->site == play.deadly;

	if (may_kill(process) && (trapped || (fatal && (preempted || chance(30))))) {
		if (preempted && chance(play.trapping))
			set_traps(thread->site);
		play.kills--;
		scheduler_strike(process, KILL);
	} else if (!trapped && !chance(play.stalling)) {
		return;
	} else if (chance(50)) {
		scheduler_stall(thread, a_while());
	} else {
		play.rests_until[process] = chance(10) ? machine->now + 2 * SECOND : a_while();
		scheduler_strike(process, STOP);
	}
	release_harried();
	if (chance(play.observing))
		check_snapshot();
}

static void give_turn(int index)
{
	struct thread *thread = &machine->threads[index];
	/* A kill before a load is the same as one after it. */
	const bool fatal = play.kills > 0 && !play.deadly && chance(play.killing);
	const bool cut = fatal || (!parts[play.harried].calling && chance(play.preempting));
	const int64_t budget = cut ? (int64_t)below(fatal        ? ONE_OF(8, 40)
	                                            : chance(80) ? play.reach
	                                                         : 120)
	                           : UNLIMITED;
	const bool preempted =
		scheduler_run(thread, !fatal && chance(80) ? play.counted : EFFECT, budget);

	/* The newest of the low priorities is the lowest. */
	if (preempted && chance(50))
		play.priorities[index] = --play.lowest;
	else if (preempted || chance(30))
		play.priorities[index] = FIRST_LOWEST + below(UINT32_MAX);
	if (index < ACTORS && thread->activity == RESTING) {
		if (index == play.harried)
			play.harried = NOBODY, thread->trap = play.deadly;
		release_harried();
		if (chance(play.pausing))
			play.rests_until[index] = a_while();
	}
	if (preempted && index < ACTORS && !play.harried && (play.deadly || !play.kills) &&
	    thread->site != play.deadly && chance(play.harrying))
		play.harried = index, thread->trap = thread->site;
	if (index == play.harried && preempted && play.harries-- > 0) {
		play.priorities[index] = UINT64_MAX;
		scheduler_stall(thread, machine->now + 30 * MS);
	} else if (thread->activity != ABSENT) {
		deal_blow(thread, fatal);
	}
}

/* Returns false once only the ending is left. */
static bool take_step(void)
{
	int64_t next = NEVER;
	int best = 0;

	for (int i = 1; i < machine->thread_count; i++) {
		const bool stopped = i < PROCESSES && parts[i].life == STOPPED;
		const bool waits = stopped || (i < ACTORS && has_work((enum who)i));

		if (waits && play.rests_until[i] > machine->now)
			next = play.rests_until[i] < next ? play.rests_until[i] : next;
		else if ((waits || scheduler_can_run(&machine->threads[i])) &&
		         play.priorities[i] >= play.priorities[best])
			best = i;
	}
	if (best == 0 && next == NEVER && !scheduler_has_stalls() && !history_due())
		return false;
	if (best == 0)
		scheduler_pass_time(next);
	else if (best < PROCESSES && parts[best].life == STOPPED)
		scheduler_strike((enum who)best, CONTINUE);
	else if (best < ACTORS && has_work((enum who)best))
		order_call((enum who)best);
	else
		give_turn(best);
	return true;
}

static void draw_play(const struct scenario *scene)
{
	const bool calm = !scene->most_kills && chance(40);

	play = (struct play){.children = 1, .removals = 2, .harries = 8, .lowest = FIRST_LOWEST};
	play.calls[CHILD] = (int)below(4);
	play.seatless = scene->kind == GROUP && !scene->most_kills && chance(50) ? B : ACTORS;
	play.trying = ONE_OF(0, 30, 80);
	play.preempting = ONE_OF(30, 60, 85);
	play.reach = ONE_OF(6, 15, 40);
	play.counted = ONE_OF(CLOCK, PRIVATE, LOAD);
	play.pausing = ONE_OF(0, 0, 10, 40);
	play.kills = calm ? 0 : scene->most_kills ? scene->most_kills : (unsigned)below(4);
	play.killing = scene->most_kills ? 100 : ONE_OF(3, 10, 25);
	play.stalling = calm || scene->most_kills ? 0 : ONE_OF(0, 3, 10);
	play.trapping = scene->most_kills ? 100 : 25;
	play.harrying = calm ? 0 : scene->most_kills ? 60 : ONE_OF(0, 0, 20);
	play.observing = ONE_OF(0, 30, 100);
	for (const unsigned share = ONE_OF(30, 60, 100); play.menu_length < 2;)
		for (const struct step *step = scene->calls; step->op != END; step++)
			if (chance(share) || step->who == VICTIM)
				play.menu[play.menu_length++] = step;
	for (int i = 1; i < MOST_THREADS; i++)
		play.priorities[i] = FIRST_LOWEST + below(UINT32_MAX);
}

static void draw_cast(const struct scenario *scene, bool pairs)
{
	const enum who last = scene->most_kills ? E : ONE_OF(A, B, B, C);
	/* In a short play, a fault is less likely to be covered up by a later call. */
	const unsigned most_calls = ONE_OF(2, 4, 8);

	for (enum who who = VICTIM; who <= last; who++) {
		play.calls[who] = 1 + (int)below(most_calls);
		if (pairs && chance(80))
			play.calls[sibling_of(who)] = 1 + (int)below(most_calls);
		for (const struct step *step = scene->setup; step && step->op != END; step++) {
			struct step own = *step;

			own.who = who;
			if (who != play.seatless && chance(step->who == VICTIM ? 90 : 40))
				play_step(own);
		}
	}
	play_script(scene->cue, 0);
}

bool play_at_random(const struct scenario *scene, struct seed *seed)
{
	static const char *const backends[] = {"auto", "auto", "futex", "io_uring"};
	struct scenario drawn = *scene;

	state = seed->numbers[0];
	draw_play(scene);
	const bool pairs = !scene->most_kills && chance(60);
	const char *backend = backends[below(LENGTH(backends))];

	REQUIRE(setenv("WG_BACKEND", WGI_RING_IS_BUILT ? backend : "auto", 1) == 0);
	drawn.initial = chance(60) ? scene->initial : (int32_t)below((uint64_t)scene->initial + 1);
	scheduler_begin(&drawn, pairs);
	note("WG_BACKEND is %s, and the initial count is %d", backend, (int)drawn.initial);
	machine->now += (int64_t)below(SECOND);
	draw_cast(scene, pairs);
	while (take_step())
		continue;
	set_traps(NULL);
	check_ending();
	play_script(scene->then, 0);
	scheduler_await_due();
	scheduler_end();
	seed->numbers[0]++;
	return true;
}
