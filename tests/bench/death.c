/* SPDX-License-Identifier: MIT */
/* The time from kill(2) on an owner until the process that waited for it runs. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/param.h>
#include <sys/sem.h>
#include <unistd.h>

#include "bench.h"

#define LOCK_NAME    "lock"
#define PERMITS_NAME "permits"

#define EARLY_AGE  (3 * MILLISECOND) /* of the wait, when the kill comes */
#define USUAL_AGE  (20 * MILLISECOND)
#define AGE_SPREAD (2 * MILLISECOND)
#define AHEAD      3 /* stopped waiters at the head of the queue */

/* What the owner has. A WAITSET is a task too, but its waiter polls a waitset's descriptor. */
enum kind { TASK, WAITSET, WRITER, READER, PERMIT, SYSTEM_V, FLOCK, ROBUST };

static struct {
	sem_t step;
	pthread_mutex_t robust;
	_Atomic int64_t began, woke; /* the start and the end of the last wait */
	pid_t owner;
} * shared;

/* What a waiter has opened before its wait begins. */
union handle {
	wg_group *group;
	wg_waitset *set;
	wg_mutex *mutex;
	wg_sem *sem;
	int fd;
};

/* There is one permit for each owner of the scene, and one for the owner that is killed. */
static union handle open_object(enum kind kind, const struct load *load)
{
	union handle handle = {0};

	if (kind == TASK || kind == WAITSET) {
		handle.group = open_group(TASKS_NAME);
	} else if (kind == WRITER || kind == READER) {
		handle.mutex = open_mutex(LOCK_NAME);
	} else if (kind == PERMIT) {
		handle.sem = open_sem(PERMITS_NAME, (int32_t)load->size + 1);
	} else if (kind == FLOCK) {
		struct text path = format("%s/file", wg.directory());

		handle.fd = (int)must_libc(open(path.text, O_RDWR | O_CREAT, 0600), path.text);
	}
	return handle;
}

static void own(enum kind kind, const struct load *load)
{
	union handle handle = open_object(kind, load);
	wg_task *task;

	switch (kind) {
	case TASK:
	case WAITSET:
		must(wg.join(handle.group, "a live task", WG_FOREVER, 0, &task), "wg_join");
		break;
	case WRITER:
		must(wg.mutex_lock(handle.mutex), "wg_mutex_lock");
		break;
	case READER:
		must(wg.mutex_rlock(handle.mutex), "wg_mutex_rlock");
		break;
	case PERMIT:
		must(wg.sem_acquire(handle.sem, 0, 0), "wg_sem_acquire");
		break;
	case SYSTEM_V:
		must(sysv_change(VICTIM_SEMAPHORE, 1, SEM_UNDO), "semop");
		break;
	case FLOCK:
		must_libc(flock(handle.fd, LOCK_EX), "flock");
		break;
	case ROBUST:
		must(-pthread_mutex_lock(&shared->robust), "pthread_mutex_lock");
		break;
	}
}

/* Each of the other owners holds a SysV unit too, so that the peer has as many owners. */
static void start_other_owners(enum kind kind, const struct load *load)
{
	sem_t *ready = share(sizeof(*ready));

	sem_init(ready, 1, 0);
	for (uint32_t i = 0; i < load->size; i++) {
		if (spawn() == 0) {
			own(kind, load);
			must(sysv_change(TASKS_SEMAPHORE, 1, SEM_UNDO), "semop");
			post_and_linger(ready);
		}
		await_post(ready);
	}
}

void tasks_scene(const struct load *load)
{
	start_other_owners(TASK, load);
	expect(count_group(TASKS_NAME), load->size, "live tasks");
}

void holders_scene(const struct load *load)
{
	start_other_owners(PERMIT, load);
}

/* The kernel has to free each of these pages when the process dies. */
static void touch_heap(size_t bytes)
{
	static volatile char *heap;
	const size_t page = (size_t)sysconf(_SC_PAGESIZE);

	heap = malloc(bytes);
	if (!heap)
		skip("too little memory is allowed (see ulimit -v)");
	for (size_t offset = 0; offset < bytes; offset += page)
		heap[offset] = 1;
}

/* Returns a child of the caller. That is the owner, unless the owner has a PID namespace. */
static pid_t start_owner(enum kind kind, const struct load *load)
{
	pid_t child = spawn();

	if (child > 0) {
		await_post(&shared->step); /* shared->owner is set. */
		await_post(&shared->step); /* The owner has what it owns. */
		return child;
	}
	shared->owner = getpid();
	if (load->manner & NAMESPACE) {
		if (unshare(CLONE_NEWPID) < 0 && unshare(CLONE_NEWUSER | CLONE_NEWPID) < 0)
			skip("cannot make a PID namespace");
		if ((child = spawn()) > 0) {
			shared->owner = child;
			post_and_linger(&shared->step);
		}
	} else {
		sem_post(&shared->step);
	}
	if (load->heap)
		touch_heap((size_t)load->heap << 20);
	own(kind, load);
	post_and_linger(&shared->step);
}

static wg_waitset *watch(wg_group *group)
{
	wg_waitset *set;

	must(wg.waitset_new(&set), "wg_waitset_new");
	must(wg.waitset_add(set, group, 0, NULL), "wg_waitset_add");
	return set;
}

/* Returns once the owner has died, and checks that the call said what it should. */
static void await_death(enum kind kind, union handle handle, const struct load *load)
{
	const unsigned flags = load->manner & FAIL_FAST ? WG_FAIL_FAST : 0;
	int result = 0;

	switch (kind) {
	case TASK:
		expect(wg.timedwait(handle.group, WG_FOREVER, flags), -EOWNERDEAD, "wg_timedwait");
		break;
	case WAITSET:
		poll(&(struct pollfd){wg.waitset_fd(handle.set), .events = POLLIN}, 1, -1);
		must(wg.waitset_next(handle.set, 0, 0, NULL, &result), "wg_waitset_next");
		expect(result, -EOWNERDEAD, "a waitset's report");
		break;
	case WRITER:
	case READER:
		expect(wg.mutex_lock(handle.mutex), kind == WRITER ? WG_OWNER_DIED : 0,
		       "wg_mutex_lock");
		break;
	case PERMIT:
		expect(wg.sem_acquire(handle.sem, WG_FOREVER, 0), 0, "wg_sem_acquire");
		break;
	case SYSTEM_V:
		must(sysv_change(VICTIM_SEMAPHORE, 0, 0), "semop");
		break;
	case FLOCK:
		must_libc(flock(handle.fd, LOCK_EX), "flock");
		break;
	case ROBUST:
		expect(pthread_mutex_lock(&shared->robust), EOWNERDEAD, "pthread_mutex_lock");
		break;
	}
}

/* Leaves the library's object as it was before the owner came. */
static void restore(enum kind kind, union handle handle)
{
	if (kind == TASK || kind == WAITSET)
		must(wg.clear(open_group(TASKS_NAME)), "wg_clear");
	if (kind == WRITER)
		must(wg.mutex_consistent(handle.mutex), "wg_mutex_consistent");
	if (kind == WRITER || kind == READER)
		must(wg.mutex_unlock(handle.mutex), "wg_mutex_unlock");
	if (kind == PERMIT)
		must(wg.sem_release(handle.sem), "wg_sem_release");
}

/* Returns as the wait begins. When the waiter sees a death, it notes the time and posts a step. */
static pid_t start_waiter(enum kind kind, const struct load *load)
{
	pid_t waiter = spawn();

	if (waiter == 0) {
		union handle handle = open_object(kind, load);

		if (kind == WAITSET)
			handle.set = watch(handle.group);
		shared->began = now();
		sem_post(&shared->step);
		await_death(kind, handle, load);
		shared->woke = now();
		restore(kind, handle);
		post_and_linger(&shared->step);
	}
	await_post(&shared->step);
	return waiter;
}

/* The age varies from kill to kill, so that no periodic check always meets it at the same point. */
static int64_t next_age(const struct load *load)
{
	static int64_t extra;

	extra = (extra + AGE_SPREAD * 3 / 8) % AGE_SPREAD;
	return (load->manner & EARLY ? EARLY_AGE : USUAL_AGE) + extra;
}

static struct sample kill_once(const struct load *load, const void *subject)
{
	const enum kind kind = *(const enum kind *)subject;
	const int stopped_count = load->manner & STOPPED_AHEAD ? AHEAD : 0;
	pid_t ahead[AHEAD];

	shared = shared ? shared : share(sizeof(*shared));
	sem_init(&shared->step, 1, 0);
	shared_mutex(&shared->robust, PTHREAD_MUTEX_ROBUST);
	pid_t child = start_owner(kind, load);

	for (int i = 0; i < stopped_count; i++)
		await_rest(ahead[i] = start_waiter(kind, load));
	pid_t waiter = start_waiter(kind, load);
	int64_t due = shared->began + next_age(load) - now();

	sleep_for(MAX(due, 0));
	/* They stop just before the kill, which leaves the waiter no time to notice. */
	for (int i = 0; i < stopped_count; i++)
		must_libc(signal_process(ahead[i], SIGSTOP), "kill");
	for (int i = 0; i < stopped_count; i++)
		await_rest(ahead[i]);
	expect(sem_trywait(&shared->step), -1, "sem_trywait, which shows a wait that ended early");

	int64_t killed = now();
	must_libc(signal_process(shared->owner, SIGKILL), "kill");
	await_post(&shared->step);

	for (int i = 0; i < stopped_count; i++)
		slay(ahead[i]);
	slay(waiter);
	slay(child);
	return per_operation(shared->woke - killed, 0, 1);
}

/* clang-format off */
#define DEATH(name, which) {name, kill_once, &(const enum kind){which}, .repeated = true}
#define BESIDE_SYSV(which) DEATH(LIBRARY, which), DEATH(SYSV_UNDO, SYSTEM_V)

const struct entrant task_deaths[] = {BESIDE_SYSV(TASK), {0}};
const struct entrant waitset_deaths[] = {BESIDE_SYSV(WAITSET), {0}};
const struct entrant reader_deaths[] = {BESIDE_SYSV(READER), {0}};
const struct entrant permit_deaths[] = {BESIDE_SYSV(PERMIT), {0}};
const struct entrant writer_deaths[] = {
	BESIDE_SYSV(WRITER), DEATH("flock(2)", FLOCK), DEATH(ROBUST_MUTEX, ROBUST), {0}};
/* clang-format on */
