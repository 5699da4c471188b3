/* SPDX-License-Identifier: MIT */
/* Real processes and threads that take turns. */
#include "machine.h"

#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "calls.h"

/* A load that is repeated more often than this, with no store between, is a spin and no point. */
#define SPIN 4u
/* A thread that goes on for this many steps gives way, as it would at the end of its time slice. */
#define SLICE 20000u

struct machine *machine;
_Thread_local struct thread *self;

static struct load {
	const char *site;
	const void *address;
	unsigned times;
} loads[64];
static size_t load_count;

static struct start {
	void *(*run)(void *);
	void *argument;
} starts[MOST_THREADS];

static void give_turn(struct thread *to)
{
	load_count = 0;
	bell_ring(&to->turn);
}

void machine_enter(struct thread *thread)
{
	self = thread;
	while (!atomic_exchange(&self->turn, 0))
		bell_wait(&self->turn, 0, NEVER);
}

void machine_pause(enum activity activity, int64_t until)
{
	const int saved = errno;

	self->activity = activity;
	self->wakes_at = until;
	give_turn(machine->threads);
	machine_enter(self);
	errno = saved;
}

void machine_wake(struct thread *thread)
{
	if (thread->activity == ASLEEP || thread->activity == POLLING)
		thread->activity = READY;
}

int machine_threads_of(int process)
{
	int count = 0;

	for (int i = 1; i < machine->thread_count; i++)
		count += machine->threads[i].process == process && machine->threads[i].activity;
	return count;
}

static bool is_spinning(const void *address, const char *site)
{
	for (size_t i = 0; i < load_count; i++)
		if (loads[i].site == site && loads[i].address == address)
			return ++loads[i].times > SPIN;
	if (load_count < LENGTH(loads))
		loads[load_count++] = (struct load){site, address, 1};
	return false;
}

void machine_point(enum rank rank, const void *address, const char *site)
{
	if (!self)
		return;
	if (++machine->steps % SLICE == 0)
		machine_pause(ASLEEP, machine->now + US);
	if (rank == PRIVATE && machine_threads_of(self->process) == 1)
		return;
	if (rank == EFFECT)
		load_count = 0;
	else if (is_spinning(address, site))
		return;
	self->site = site;
	self->rank = rank;
	if (site == self->trap)
		machine->budget = -1;
	else if (rank >= machine->counted)
		machine->budget--;
	if (machine->budget < 0)
		machine_pause(READY, 0);
	if (tracing)
		note("    %-16s %s", thread_name((int)(self - machine->threads)),
		     strstr(site, "lib/") ?: site);
}

static void *run_started(void *thread)
{
	const struct start *start = &starts[(struct thread *)thread - machine->threads];

	machine_enter(thread);
	start->run(start->argument);
	self->activity = ABSENT;
	/* One of them may be joining us, and any sleep may end early. */
	for (int i = 1; i < machine->thread_count; i++)
		if (machine->threads[i].process == self->process &&
		    machine->threads[i].wakes_at == NEVER)
			machine_wake(&machine->threads[i]);
	self = NULL;
	give_turn(machine->threads);
	return NULL;
}

int machine_start(pthread_t *handle, const pthread_attr_t *attributes, void *(*run)(void *),
                  void *argument)
{
	if (!self)
		return EAGAIN;
	REQUIRE(machine->thread_count < MOST_THREADS);
	struct thread *thread = &machine->threads[machine->thread_count];

	*thread = (struct thread){.activity = READY, .process = self->process};
	starts[machine->thread_count++] = (struct start){run, argument};
	REQUIRE(pthread_create(handle, attributes, run_started, thread) == 0);
	thread->handle = *handle;
	return 0;
}

int machine_join(pthread_t handle)
{
	for (struct thread *thread = machine->threads; thread < machine->threads + MOST_THREADS;
	     thread++)
		while (thread->activity && thread->process == self->process &&
		       thread->handle == handle)
			machine_pause(ASLEEP, NEVER);
	return pthread_join(handle, NULL);
}

/*
 * Whoever reads about a process in /proc can keep its mappings, and so its owners, alive beyond its
 * exit. So each process has one more lock that only a mapping holds, on a byte of this file.
 */
static char lives[32];

static int lock_life(pid_t pid, int command, short type)
{
	struct flock lock = {.l_type = type, .l_start = pid, .l_len = 1};
	const int fd = open(lives, O_RDONLY);

	REQUIRE(fd >= 0 && fcntl(fd, command, &lock) == 0);
	if (command == F_OFD_SETLK)
		madvise(mmap(NULL, 1, PROT_NONE, MAP_SHARED, fd, 0), 1, MADV_DONTFORK);
	close(fd);
	return lock.l_type;
}

void machine_spawn(int process, void (*run)(void))
{
	const pid_t pid = spawn();

	if (pid == 0) {
		lock_life(getpid(), F_OFD_SETLK, F_RDLCK);
		machine_enter(&machine->threads[process]);
		run();
	}
	machine->pids[process] = pid;
}

static void await_child_thread(void)
{
	while (self && !machine->pids[machine->child])
		nap(10 * US);
}

static void become_child_thread(void)
{
	if (!self)
		return;
	/* It must outlive its parent, but not an interrupted test. */
	alarm(10 * PATIENCE / SECOND);
	lock_life(getpid(), F_OFD_SETLK, F_RDLCK);
	machine->threads[machine->child] =
		(struct thread){.activity = READY, .process = machine->child};
	machine->pids[machine->child] = getpid();
	machine_enter(&machine->threads[machine->child]);
}

/* Before the library's handlers, which have points. */
__attribute__((constructor(101))) static void set_up(void)
{
	pthread_atfork(NULL, await_child_thread, become_child_thread);
}

void machine_reset(int actors, int child)
{
	if (!machine) {
		machine = shared_memory(sizeof(*machine));
		snprintf(lives, sizeof(lives), "/proc/self/fd/%d", memfd_create("lives", 0));
	}
	*machine = (struct machine){.now = 1000 * SECOND, .thread_count = actors, .child = child};
}

/* The scheduler is not every process's parent. The dead stay as zombies, which keeps their pids. */
static bool ends_within(pid_t pid, int64_t timeout)
{
	struct pollfd process = {(int)syscall(SYS_pidfd_open, pid, 0), POLLIN, 0};

	REQUIRE(process.fd >= 0 && poll(&process, 1, (int)(timeout / MS)) >= 0);
	close(process.fd);
	return process.revents;
}

bool machine_run(struct thread *thread)
{
	const int64_t deadline = now_ns() + 3 * PATIENCE;

	thread->activity = READY;
	give_turn(thread);
	for (;;) {
		bell_wait(&machine->threads->turn, 0, SECOND / 4);
		if (atomic_exchange(&machine->threads->turn, 0))
			return true;
		if (ends_within(machine->pids[thread->process], 0) || now_ns() > deadline)
			return false;
	}
}

void machine_kill(int process)
{
	const pid_t pid = machine->pids[process];

	REQUIRE(signal_process(pid, SIGKILL) == 0 && ends_within(pid, 3 * PATIENCE));
	while (lock_life(pid, F_OFD_GETLK, F_WRLCK) != F_UNLCK)
		nap(100 * US);
	machine->dead[process] = true;
	for (int i = 1; i < machine->thread_count; i++)
		if (machine->threads[i].process == process)
			machine->threads[i].activity = ABSENT;
}

void machine_halt(void)
{
	for (int process = 1; process < MOST_PROCESSES; process++)
		signal_process(machine->pids[process], SIGKILL);
	while (wait(NULL) > 0)
		continue;
}
