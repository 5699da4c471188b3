/* SPDX-License-Identifier: MIT */
/* The processes of a trial. Everything that they are told or answer goes into the history. */
#include "actors.h"

#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "calls.h"
#include "history.h"

enum mail { EMPTY, ORDERED, CALLING, ANSWERED };

struct mailbox {
	_Atomic uint32_t bell;
	_Atomic enum mail mail;
	_Atomic pid_t pid;
	struct step step;
	bool traced;
	_Atomic bool serving;
	int result;
};

static struct post_office {
	_Atomic uint32_t answers;
	struct mailbox boxes[ACTORS];
} * post;

static void (*prepare_call)(bool traced);

void actors_begin(void (*before_call)(bool traced))
{
	post = shared_memory(sizeof(*post));
	prepare_call = before_call;
	/* So that CHILD can be waited for once its parent is dead. */
	REQUIRE(prctl(PR_SET_CHILD_SUBREAPER, 1) == 0);
}

static _Noreturn void serve(struct mailbox *box)
{
	for (;;) {
		const uint32_t rung = box->bell;

		box->serving = true;
		if (box->mail != ORDERED) {
			bell_wait(&box->bell, rung, PATIENCE);
			continue;
		}
		const struct step step = box->step;

		box->mail = CALLING;
		prepare_call(box->traced);
		if (box->traced)
			signal_process(getpid(), SIGTRAP);
		int result = perform(&step);

		if ((step.op == FORK || step.op == PASS_LOAN) && result >= 0) {
			if (result == 0) {
				/* It must outlive its parent, but not an interrupted test. */
				alarm(TRIAL_SECONDS);
				box = &post->boxes[CHILD];
				continue;
			}
			actor_adopt_child(result);
			result = 0;
		}
		box->result = result;
		box->mail = ANSWERED;
		bell_ring(&post->answers);
	}
}

pid_t actor_pid(enum who who)
{
	struct mailbox *box = &post->boxes[who];

	if (!box->pid) {
		const pid_t pid = spawn();

		if (pid == 0)
			serve(box);
		box->pid = pid;
	}
	return box->pid;
}

enum who actor_with_pid(pid_t pid)
{
	for (enum who who = VICTIM; who < ACTORS; who++)
		if (pid && post->boxes[who].pid == pid)
			return who;
	return NOBODY;
}

void actor_adopt_child(pid_t pid)
{
	post->boxes[CHILD].pid = pid;
}

void actor_order(const struct step *step, bool traced)
{
	struct mailbox *box = &post->boxes[step->who];

	history_call(step);
	box->step = *step;
	box->traced = traced;
	box->mail = ORDERED;
	actor_pid(step->who);
	bell_ring(&box->bell);
}

bool actor_has_answered(enum who who)
{
	return post->boxes[who].mail == ANSWERED;
}

bool actor_is_serving(enum who who)
{
	return post->boxes[who].serving;
}

void actor_set_traced(enum who who, bool traced)
{
	post->boxes[who].traced = traced;
}

static void collect_answers(void)
{
	for (enum who who = VICTIM; who < ACTORS; who++) {
		if (!actor_has_answered(who))
			continue;
		history_return(who, post->boxes[who].result);
		post->boxes[who].mail = EMPTY;
	}
}

static bool is_restless(enum who who)
{
	const struct mailbox *box = &post->boxes[who];

	if (!parts[who].calling || parts[who].life != RUNNING || !box->pid)
		return false;
	return box->mail == ORDERED || !is_in_state(box->pid, ASLEEP) || box->mail == ANSWERED;
}

static enum who find_restless(void)
{
	for (enum who who = VICTIM; who < ACTORS; who++)
		if (!(post->boxes[who].traced && post->boxes[who].mail == CALLING) &&
		    is_restless(who))
			return who;
	return NOBODY;
}

static void await_none(enum who (*find)(void), const char *complaint)
{
	const int64_t deadline = now_ns() + PATIENCE;

	for (int64_t pause = 200 * US;; pause += pause / 2) {
		const uint32_t answers = post->answers;

		collect_answers();
		const enum who who = find();

		if (who == NOBODY)
			return;
		if (now_ns() > deadline)
			fail("%s %s in %s", actor_names[who], complaint,
			     op_names[parts[who].call.op]);
		bell_wait(&post->answers, answers, pause < SECOND ? pause : SECOND);
	}
}

void actors_settle(void)
{
	await_none(find_restless, "neither sleeps nor returns");
}

void actors_await_due(void)
{
	await_none(history_due, "hangs");
}

/* Only a parent or a tracer can wait, and the harness is not always CHILD's. */
static void await_event(enum who who, int options, enum state state)
{
	const pid_t pid = post->boxes[who].pid;
	const int64_t deadline = now_ns() + PATIENCE;

	if (waitpid(pid, NULL, options | __WALL) == pid)
		return;
	while (!is_in_state(pid, state)) {
		REQUIRE(now_ns() < deadline);
		nap(200 * US);
	}
}

void actor_kill(enum who who)
{
	REQUIRE(signal_process(actor_pid(who), SIGKILL) == 0);
	await_event(who, 0, ENDED);
	post->boxes[who].mail = EMPTY;
	history_death(who);
}

void actor_await_stop(enum who who)
{
	await_event(who, WUNTRACED, HALTED);
	actor_set_traced(who, false);
	history_life(who, STOPPED);
}

void actor_continue(enum who who)
{
	history_life(who, RUNNING);
	REQUIRE(signal_process(actor_pid(who), SIGCONT) == 0);
}
