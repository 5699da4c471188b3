/* SPDX-License-Identifier: MIT */
/*
 * Makes the fixtures in $WG_DIR. Each ends with an owner that was killed and that nobody has
 * noticed yet, so whoever opens a copy must read its seat and recover what it held.
 */
#include "expect.h"
#include "fixture.h"

#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

static wg_group *group;
static wg_mutex *mutex;
static wg_sem *sem;

static const char *label(const char *what)
{
	static char text[WG_LABEL_MAX + 1];

	snprintf(text, sizeof(text), FIXTURE_LABEL, what, (long)getpid());
	return text;
}

static wg_task *join(const char *what)
{
	wg_task *task;

	EXPECT(wg_join(group, label(what), 0, 0, &task), 0);
	return task;
}

static void die_after(void (*action)(void))
{
	int status;
	pid_t child = fork();

	if (child == 0) {
		action();
		raise(SIGKILL);
	}
	EXPECT(waitpid(child, &status, 0), child);
	EXPECT(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL, 1);
}

static void join_once(void)
{
	join("noticed");
}

static void join_often(void)
{
	for (int i = 0; i < FIXTURE_ORPHANS; i++)
		join("orphan");
}

static void make_group(void)
{
	EXPECT(wg_open("group", WG_CREATE | WG_EXCL, 0600, FIXTURE_GROUP_INITIAL, &group), 0);
	EXPECT(wg_set_limit(group, FIXTURE_GROUP_LIMIT), 0);
	EXPECT(wg_fail(group, label("cleared"), 1), 0);
	EXPECT(wg_clear(group), 0);
	EXPECT(wg_fail(group, label("failed"), FIXTURE_FAIL_STATUS), 0);
	EXPECT(wg_leave(join("succeeded"), 0), 0);
	EXPECT(wg_leave(join("left"), FIXTURE_LEAVE_STATUS), 0);
	die_after(join_once);
	EXPECT(wg_add(group, FIXTURE_GROUP_COUNT - (int32_t)wg_count(group)), 0);
	die_after(join_often);
}

static void lock_for_writing(void)
{
	EXPECT(wg_mutex_lock(mutex), 0);
}

static void lock_for_reading(void)
{
	for (int i = 0; i < FIXTURE_READ_LOCKS; i++)
		EXPECT(wg_mutex_rlock(mutex), 0);
}

static void make_mutex(const char *name, void (*lock)(void))
{
	EXPECT(wg_mutex_open(name, WG_CREATE | WG_EXCL, 0600, &mutex), 0);
	die_after(lock);
	wg_mutex_close(mutex);
}

static void take_permits(void)
{
	for (int i = 0; i < FIXTURE_SEM_HELD; i++)
		EXPECT(wg_sem_acquire(sem, 0, 0), 0);
}

static void make_sem(void)
{
	EXPECT(wg_sem_open("sem", WG_CREATE | WG_EXCL, 0600, FIXTURE_SEM_INITIAL, &sem), 0);
	EXPECT(wg_sem_post(sem, FIXTURE_SEM_POSTED), 0);
	die_after(take_permits);
}

int main(void)
{
	make_group();
	make_mutex("writer", lock_for_writing);
	make_mutex("reader", lock_for_reading);
	make_sem();
	return 0;
}
