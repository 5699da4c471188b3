/* SPDX-License-Identifier: MIT */
/* The parts that mixed.sh has builds for different targets play on one set of objects. */
#include "../signals.h"
#include "expect.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

enum { ROUNDS = 2000, FAIL_EVERY = 100, YIELD_EVERY = 20, PERMITS = 2 };

/* The peers' own shared memory. The first field tests the cell's alignment on every target. */
struct tally {
	_Atomic uint32_t permits_out;
	wg_cell start;
	uint32_t begun, ended; /* under the mutex */
};

static wg_group *group;
static wg_mutex *mutex;
static wg_sem *sem;
static wg_sem *victim_ready;
static struct tally *tally;
static volatile sig_atomic_t victim;

static void open_all(unsigned flags)
{
	char path[PATH_MAX];

	EXPECT(wg_open("group", flags, 0600, 0, &group), 0);
	EXPECT(wg_mutex_open("mutex", flags, 0600, &mutex), 0);
	EXPECT(wg_sem_open("sem", flags, 0600, PERMITS, &sem), 0);
	EXPECT(wg_sem_open("victim ready", flags, 0600, 0, &victim_ready), 0);

	snprintf(path, sizeof(path), "%s/tally", wg_directory());
	int fd = open(path, O_RDWR | O_CREAT, 0600);
	EXPECT(ftruncate(fd, sizeof(*tally)), 0);
	tally = mmap(NULL, sizeof(*tally), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	EXPECT(tally == MAP_FAILED, 0);
	close(fd);
}

static void describe(long unused)
{
	(void)unused;
#ifdef __GLIBC__
	const char *libc = "glibc";
#else
	const char *libc = "musl";
#endif
	printf("%s pointer=%zu time_t=%zu\n", libc, sizeof(void *) * 8, sizeof(time_t) * 8);
}

/* Each round of each worker takes two units: one by a claim and one by a done. */
static void prepare(long workers)
{
	open_all(WG_CREATE | WG_EXCL);
	EXPECT(wg_add(group, (int32_t)workers * ROUNDS * 2), 0);
	EXPECT(wg_cell_add(&tally->start, (int32_t)workers), 0);
}

/* Yielding while inside makes the others queue, however few the processors. */
static void linger(int round)
{
	if (round % YIELD_EVERY == 0)
		sched_yield();
}

static void work_one_round(int round)
{
	wg_task *task;

	EXPECT(wg_join(group, "round", PATIENCE, WG_CLAIM, &task), 0);

	EXPECT(wg_mutex_timedlock(mutex, PATIENCE, 0), 0);
	uint32_t begun = ++tally->begun;
	linger(round);
	tally->ended = begun;
	EXPECT(wg_mutex_unlock(mutex), 0);

	EXPECT(wg_mutex_timedlock(mutex, PATIENCE, WG_SHARED), 0);
	begun = tally->begun;
	linger(round);
	EXPECT(tally->ended, begun);
	EXPECT(wg_mutex_runlock(mutex), 0);

	EXPECT(wg_sem_acquire(sem, PATIENCE, 0), 0);
	EXPECT(atomic_fetch_add(&tally->permits_out, 1) < PERMITS, 1);
	linger(round);
	atomic_fetch_sub(&tally->permits_out, 1);
	EXPECT(wg_sem_release(sem), 0);

	EXPECT(wg_leave(task, round % FAIL_EVERY == 0), 0);
	EXPECT(wg_done(group), 0);
}

static void work(long unused)
{
	(void)unused;
	open_all(0);
	EXPECT(wg_cell_done(&tally->start), 0);
	EXPECT(wg_cell_wait(&tally->start, PATIENCE, 0), 0);
	for (int round = 0; round < ROUNDS; round++)
		work_one_round(round);
}

static void audit(long workers)
{
	open_all(0);
	EXPECT(wg_timedwait(group, PATIENCE, 0), -ECANCELED);
	EXPECT(tally->begun, workers * ROUNDS);
	EXPECT(tally->ended, workers * ROUNDS);
	EXPECT(wg_count(group), 0);
	EXPECT(snapshot("group")->ended, workers * ROUNDS);
	EXPECT(snapshot("group")->failed, workers * ROUNDS / FAIL_EVERY);
	EXPECT(snapshot("mutex")->holder_count, 0);
	EXPECT(snapshot("sem")->count, PERMITS);
}

/* Owns a task, the lock and every permit until it is killed. */
static void hold(long unused)
{
	wg_task *task;

	(void)unused;
	open_all(WG_CREATE);
	EXPECT(wg_join(group, "victim", PATIENCE, 0, &task), 0);
	EXPECT(wg_mutex_lock(mutex), 0);
	for (int i = 0; i < PERMITS; i++)
		EXPECT(wg_sem_acquire(sem, 0, 0), 0);
	/* A release's peer expects a time that its own coarse clock can understate by a tick. */
	usleep(50000);
	EXPECT(wg_sem_post(victim_ready, 1), 0);
	sleep(PATIENCE / MILLISECONDS / 1000);
}

static void kill_victim(int signal_number)
{
	(void)signal_number;
	signal_process(victim, SIGKILL);
}

/* Each wait outlasts a tick, so each of them probes the holder. */
static void expect_held_by(long pid)
{
	EXPECT(wg_timedwait(group, 120 * MILLISECONDS, 0), -ETIMEDOUT);
	EXPECT(wg_mutex_timedlock(mutex, 120 * MILLISECONDS, 0), -ETIMEDOUT);
	EXPECT(wg_sem_acquire(sem, 120 * MILLISECONDS, 0), -ETIMEDOUT);

	const wg_status *status = snapshot("group");
	EXPECT(status->task_count, 1);
	EXPECT(status->tasks[0]->pid, pid);
	EXPECT(status->tasks[0]->elapsed_ns >= 360 * MILLISECONDS, 1);
	EXPECT(status->tasks[0]->elapsed_ns < PATIENCE, 1);
}

/* Kills the holder while asleep on the group, then inherits what it held. */
static void outlive(long pid)
{
	const struct itimerval soon = {.it_value.tv_usec = 50000};

	open_all(WG_CREATE);
	EXPECT(wg_sem_wait(victim_ready, PATIENCE, 0), 0);
	expect_held_by(pid);

	victim = (sig_atomic_t)pid;
	signal(SIGALRM, kill_victim);
	EXPECT(setitimer(ITIMER_REAL, &soon, NULL), 0);
	EXPECT(wg_timedwait(group, PATIENCE, 0), -EOWNERDEAD);

	const wg_status *status = snapshot("group");
	EXPECT(status->failed, 1);
	EXPECT(status->failures[0]->died, 1);
	EXPECT(status->failures[0]->pid, pid);
	EXPECT(strcmp(status->failures[0]->label, "victim"), 0);

	EXPECT(wg_mutex_timedlock(mutex, PATIENCE, 0), WG_OWNER_DIED);
	for (int i = 0; i < PERMITS; i++)
		EXPECT(wg_sem_acquire(sem, PATIENCE, 0), 0);
	EXPECT(wg_sem_acquire(sem, 0, 0), -ETIMEDOUT);
}

int main(int argc, char **argv)
{
	static const struct role roles[] = {
		{"describe", describe}, {"prepare", prepare}, {"work", work}, {"audit", audit},
		{"hold", hold},         {"outlive", outlive}, {NULL, NULL},
	};

	return play_role(roles, argc, argv);
}
