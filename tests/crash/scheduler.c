/* SPDX-License-Identifier: MIT */
/* The actors, and what the scheduler can do to them. */
#include "scheduler.h"

#include <string.h>
#include <unistd.h>

#include "base/times.h"
#include "calls.h"
#include "history.h"
#include "kernel.h"

/*
 * How long an answer may stay due while every thread sleeps. With no blow that is less than any
 * tick, so a waiter that needs its periodic check has lost a wake. A caller with no seat may wait a
 * tick for its failure to be recorded. A remover waits 2 s for each of two things that a stopped
 * process can hold.
 */
#define CALM_LIMIT    (50 * MS)
#define BLOW_LIMIT    (1200 * MS)
#define REMOVER_LIMIT (4200 * MS)
/* A lock stays reserved for this long for a waiter that is killed just as it wakes. */
#define RESERVED_FOR (10 * MS)
#define MOST_STEPS   2000000u

static struct desk {
	struct user_memory user;
	struct step orders[ACTORS];
	int results[ACTORS];
} * desk;

static struct run {
	bool pairs;
	bool disturbed; /* by a blow or a stall */
	enum who held;
	int64_t due_since, reserved_until;
	int64_t stalled_until[MOST_THREADS];
} run;

static void *serve(void *thread)
{
	if (thread)
		machine_enter(thread);
	for (;; machine_pause(RESTING, 0)) {
		const enum who who = (enum who)(self - machine->threads);

		self->seatless = desk->orders[who].seatless;
		const int result = perform(&desk->orders[who]);

		machine_point(EFFECT, NULL, "return");
		if (self == &machine->threads[who])
			desk->results[who] =
				makes_child(desk->orders[who].op) && result > 0 ? 0 : result;
	}
	return NULL;
}

static void run_process(void)
{
	const enum who second = sibling_of((enum who)self->process);
	pthread_t handle;

	if (run.pairs && second)
		REQUIRE(pthread_create(&handle, NULL, serve, &machine->threads[second]) == 0);
	machine_pause(RESTING, 0);
	serve(NULL);
}

static void ensure_process(enum who process)
{
	if (machine->pids[process])
		return;
	machine->threads[process].process = (int)process;
	if (run.pairs && sibling_of(process))
		machine->threads[sibling_of(process)] =
			(struct thread){.activity = RESTING, .process = (int)process};
	machine_spawn((int)process, run_process);
	REQUIRE(machine_run(&machine->threads[process]));
}

void scheduler_begin(const struct scenario *scenario, bool pairs)
{
	if (!desk)
		desk = shared_memory(sizeof(*desk));
	memset(desk, 0, sizeof(*desk));
	run = (struct run){.pairs = pairs};
	machine_reset(ACTORS, CHILD);
	kernel_reset(&desk->user, sizeof(desk->user));
	history_begin(scenario);
	calls_prepare(scenario->kind, &desk->user);
	if (scenario->kind == CELL)
		REQUIRE(wg_cell_add(&desk->user.cell, scenario->initial) == 0);
	if (!scenario->absent) {
		REQUIRE(perform(&(struct step)DO(NOBODY, OPEN, scenario->initial, WG_CREATE)) == 0);
		perform(&(struct step)DO(NOBODY, CLOSE));
	}
}

void scheduler_end(void)
{
	machine_halt();
	unlink(object_path());
}

enum who process_with_pid(pid_t pid)
{
	for (enum who who = VICTIM; who < PROCESSES; who++)
		if (pid && machine->pids[who] == pid)
			return who;
	return NOBODY;
}

void scheduler_order(const struct step *step)
{
	ensure_process(process_of(step->who));
	history_call(step);
	parts[step->who].contested |= step->op == LOCK && machine->now < run.reserved_until;
	desk->orders[step->who] = *step;
	machine->threads[step->who].activity = READY;
}

void scheduler_strike(enum who who, enum op blow)
{
	const enum who process = process_of(who);

	ensure_process(process);
	run.disturbed = true;
	run.due_since = 0;
	if (blow == KILL) {
		if (parts[process].calling || parts[sibling_of(process)].calling)
			run.reserved_until = machine->now + RESERVED_FOR;
		machine_kill((int)process);
		history_death(process);
	} else {
		history_life(process, blow == STOP ? STOPPED : RUNNING);
	}
	if (blow != CONTINUE)
		kernel_interrupt((int)process);
}

void scheduler_stall(const struct thread *thread, int64_t until)
{
	const int index = (int)(thread - machine->threads);

	note("%s stalls for %lld us", thread_name(index), (long long)((until - machine->now) / US));
	run.disturbed = true;
	run.stalled_until[index] = until;
}

bool scheduler_has_stalls(void)
{
	for (int i = 1; i < machine->thread_count; i++)
		if (machine->threads[i].activity && run.stalled_until[i] > machine->now)
			return true;
	return false;
}

void scheduler_hold(enum who process)
{
	run.held = process;
}

/* When the thread would next run if nothing else happened. */
static int64_t next_turn(const struct thread *thread)
{
	const int64_t stall = run.stalled_until[thread - machine->threads];
	const int64_t wake = thread->activity == READY ? 0 : thread->wakes_at;

	if (thread->activity < READY || parts[thread->process].life != RUNNING)
		return NEVER;
	return wake > stall ? wake : stall;
}

bool scheduler_can_run(const struct thread *thread)
{
	return next_turn(thread) <= machine->now;
}

bool scheduler_run(struct thread *thread, enum rank counted, int64_t budget)
{
	const int index = (int)(thread - machine->threads);
	const enum who who = index < ACTORS ? (enum who)index : NOBODY;
	const pid_t child = machine->pids[CHILD];

	machine->counted = counted;
	machine->budget = budget;
	if (!machine_run(thread))
		fail("%s has crashed or hung after %s", thread_name(index), thread->site);
	if (++machine->steps > MOST_STEPS)
		fail("the run never ends: %s is at %s", thread_name(index), thread->site);
	if (machine->pids[CHILD] != child)
		history_birth(who);
	if (parts[who].calling && thread->activity == RESTING) {
		history_return(who, desk->results[who]);
		run.due_since = 0;
	} else if (thread->activity == ASLEEP && thread->wakes_at != NEVER &&
	           /* Before it arrives, a call may pause for another thread of its handle. */
	           thread->wakes_at >
	                   machine->now + (parts[who].call.op == ARRIVE ? WGI_MOMENT : US)) {
		history_asleep(who);
	}
	return machine->budget < 0;
}

void scheduler_settle(void)
{
	for (int i = 1; i < machine->thread_count; i++) {
		struct thread *thread = &machine->threads[i];

		if (thread->process != (int)run.held && scheduler_can_run(thread)) {
			scheduler_run(thread, EFFECT, UNLIMITED);
			i = 0;
		}
	}
}

static void judge_delay(int64_t until)
{
	const enum who who = history_due();
	const bool calm =
		!run.disturbed && !(parts[who].call.seatless && parts[who].call.op != WAIT);
	const int64_t limit = calm                    ? CALM_LIMIT
	                      : history_has_remover() ? REMOVER_LIMIT
	                                              : BLOW_LIMIT;

	if (!who || !run.due_since)
		run.due_since = who ? machine->now : 0;
	if (who && until - run.due_since > limit)
		fail("%s's %s %s", actor_names[who], op_names[parts[who].call.op],
		     calm ? "has lost a wake" : "hangs");
}

void scheduler_pass_time(int64_t until)
{
	bool stalls = scheduler_has_stalls(), stops = false;

	for (int i = 1; i < machine->thread_count; i++) {
		const struct thread *thread = &machine->threads[i];

		const int64_t next = run.stalled_until[i] > machine->now ? run.stalled_until[i]
		                                                         : next_turn(thread);

		stops |= thread->activity >= READY && parts[thread->process].life == STOPPED;
		stalls |= next <= machine->now;
		if (next > machine->now && next < until)
			until = next;
	}
	if (stalls || stops)
		history_delay();
	/* A thread that stalls may hold up any other. */
	if (stalls)
		run.due_since = 0;
	else
		judge_delay(until);
	REQUIRE(until != NEVER);
	if (tracing && until > machine->now)
		note("    %lld us pass", (long long)((until - machine->now) / US));
	machine->now = until > machine->now ? until : machine->now;
}

void scheduler_await_due(void)
{
	for (scheduler_settle(); history_due(); scheduler_settle())
		scheduler_pass_time(NEVER);
}
