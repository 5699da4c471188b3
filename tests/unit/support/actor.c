/* SPDX-License-Identifier: MIT */
/* Actors, children and crowds. */
#include "actor.h"

#include "harness.h"
#include "inspect.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define CROWD_MAX 64

enum phase { IDLE, ASKED, STEPPING };

struct actor {
	sem_t request;
	step_fn *step; /* NULL to end */
	int result;
	_Atomic enum phase phase;
	_Atomic pid_t id; /* a process or a thread, as the test numbers it */
	bool is_thread;
	bool ended;
	pthread_t thread;
	actor *next;
};

static actor *cast;

/*
 * AddressSanitizer's allocator has no fork handlers, and a thread uses it as it starts. A child
 * that is forked just then inherits a lock that nobody will release. A test's own threads may be
 * busy for good, so this gives up in the end.
 */
static void let_threads_start(void)
{
	if (!UNDER_ASAN)
		return;
	for (const int64_t deadline = now() + SECOND; another_thread_runs() && now() < deadline;)
		sleep_for(MS / 10);
}

pid_t spawn(void)
{
	let_threads_start();
	const pid_t pid = fork();

	expect(pid >= 0);
	if (pid == 0)
		expect_ok(prctl(PR_SET_PDEATHSIG, SIGKILL));
	return pid;
}

void end_child(void)
{
	/* exit() saves coverage counts, but a leak check fails in a child that gave up rights. */
	if (SANITIZED)
		_exit(0);
	exit(0);
}

void idle_until_killed(void)
{
	for (;;)
		pause();
}

int reap(pid_t pid)
{
	int status = 0;

	eventually(waitpid(pid, &status, WNOHANG) == pid);
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

void exec_peer(const char *command, const char *argument)
{
	char self[PATH_MAX], peer[PATH_MAX];

	if (*argument)
		by_name(argument);
	expect(realpath("/proc/self/exe", self));
	snprintf(peer, sizeof(peer), "%s/../support/peer", dirname(self));
	execl(peer, "peer", command, argument, (char *)NULL);
	fail_test("%s: %s", peer, strerror(errno));
}

pid_t start_peer(const char *command, const char *argument)
{
	const pid_t pid = spawn();

	if (pid == 0)
		exec_peer(command, argument);
	return pid;
}

static void *serve(void *argument)
{
	actor *self = argument;

	if (self->is_thread)
		self->id = gettid();
	for (;;) {
		while (sem_wait(&self->request) != 0)
			expect_eq(errno, EINTR);
		if (!self->step)
			return NULL;
		self->phase = STEPPING;
		self->result = self->step();
		self->phase = IDLE;
	}
}

static void do_nothing(int number)
{
	(void)number;
}

static actor *enrol(void)
{
	/* SA_RESTART is the harder case: the kernel itself would resume an untimed wait. */
	const struct sigaction action = {.sa_handler = do_nothing, .sa_flags = SA_RESTART};
	actor *who = share(sizeof(*who));

	expect_ok(sigaction(SIGUSR1, &action, NULL));
	expect_ok(sem_init(&who->request, 1, 0));
	who->next = cast;
	cast = who;
	return who;
}

actor *new_process(void)
{
	actor *who = enrol();
	const pid_t pid = spawn();

	if (pid == 0) {
		serve(who);
		end_child();
	}
	who->id = pid;
	return who;
}

actor *new_thread(void)
{
	actor *who = enrol();

	who->is_thread = true;
	expect_ok(pthread_create(&who->thread, NULL, serve, who));
	eventually(who->id != 0);
	return who;
}

actor *new_init_process(void)
{
	const int own = open("/proc/self/ns/pid", O_RDONLY | O_CLOEXEC);

	need(own >= 0 && unshare(CLONE_NEWPID) == 0, "cannot make a PID namespace");
	actor *who = new_process();

	expect_ok(setns(own, CLONE_NEWPID));
	close(own);
	expect_eq(run(who, getpid), 1);
	return who;
}

pid_t pid_of(const actor *who)
{
	return who->id;
}

void begin(actor *who, step_fn *step)
{
	expect(!is_busy(who));
	who->step = step;
	who->phase = ASKED;
	expect_ok(sem_post(&who->request));
}

bool is_busy(const actor *who)
{
	return who->phase != IDLE;
}

int result_of(actor *who)
{
	eventually(!is_busy(who));
	return who->result;
}

int run(actor *who, step_fn *step)
{
	begin(who, step);
	return result_of(who);
}

bool falls_asleep(const actor *who)
{
	eventually(!is_busy(who) || (who->phase == STEPPING && state_of(who->id) == 'S'));
	return is_busy(who);
}

void await_sleep(const actor *who)
{
	if (!falls_asleep(who))
		fail_test("a step that should block gave %d", who->result);
}

actor *block(actor *who, step_fn *step)
{
	begin(who, step);
	await_sleep(who);
	return who;
}

actor *process_after(step_fn *step)
{
	actor *who = new_process();

	expect_ok(run(who, step));
	return who;
}

static void send_and_await(const actor *who, int number, int event)
{
	siginfo_t info;

	expect_ok(signal_process(who->id, number));
	expect_ok(waitid(P_PID, (id_t)who->id, &info, event));
}

void stop(actor *who)
{
	send_and_await(who, SIGSTOP, WSTOPPED);
}

void resume(actor *who)
{
	expect_ok(signal_process(who->id, SIGCONT));
}

void make_zombie(actor *who)
{
	send_and_await(who, SIGKILL, WEXITED | WNOWAIT);
}

void kill_actor(actor *who)
{
	send_and_await(who, SIGKILL, WEXITED);
	who->ended = true;
}

void interrupt(actor *who)
{
	expect_ok(who->is_thread ? pthread_kill(who->thread, SIGUSR1)
	                         : signal_process(who->id, SIGUSR1));
}

int await_end(actor *who)
{
	who->ended = true;
	return reap(who->id);
}

static void dismiss(actor *who)
{
	if (who->is_thread) {
		begin(who, NULL);
		expect_ok(pthread_join(who->thread, NULL));
	} else if (is_busy(who) || state_of(who->id) == 'T' || state_of(who->id) == 'Z') {
		kill_actor(who);
	} else {
		begin(who, NULL);
		expect_ok(await_end(who));
	}
}

void dismiss_actors(void)
{
	for (; cast; cast = cast->next)
		if (!cast->ended)
			dismiss(cast);
}

struct worker {
	pthread_t thread;
	pthread_barrier_t *start;
	void (*work)(int index);
	int index;
};

static void *work_when_released(void *argument)
{
	const struct worker *self = argument;

	pthread_barrier_wait(self->start);
	self->work(self->index);
	return NULL;
}

/* The caller is the first of the threads. */
static void run_workers(struct worker first, int threads)
{
	struct worker workers[CROWD_MAX];

	for (int i = 1; i < threads; i++) {
		workers[i] = first;
		workers[i].index += i;
		expect_ok(
			pthread_create(&workers[i].thread, NULL, work_when_released, &workers[i]));
	}
	work_when_released(&first);
	for (int i = 1; i < threads; i++)
		expect_ok(pthread_join(workers[i].thread, NULL));
}

void together(int processes, int threads, void (*work)(int index))
{
	struct worker first = {.start = share(sizeof(pthread_barrier_t)), .work = work};
	pthread_barrierattr_t attributes;
	pid_t pids[CROWD_MAX];

	expect(processes <= CROWD_MAX && threads <= CROWD_MAX);
	pthread_barrierattr_init(&attributes);
	pthread_barrierattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
	expect_ok(pthread_barrier_init(first.start, &attributes,
	                               (unsigned)((processes ? processes : 1) * threads)));
	if (processes == 0)
		run_workers(first, threads);
	for (int i = 0; i < processes; i++, first.index += threads) {
		pids[i] = spawn();
		if (pids[i] == 0) {
			run_workers(first, threads);
			end_child();
		}
	}
	for (int i = 0; i < processes; i++)
		expect_ok(reap(pids[i]));
}
