/* SPDX-License-Identifier: MIT */
/* The time from an unlock until the process that waited for the lock runs. */
#include <poll.h>
#include <sys/mman.h>
#include <unistd.h>

#include "bench.h"

#define LOCK_NAME "lock"
#define WAIT_AGE  (20 * MILLISECOND) /* when the unlock comes */
#define PASSES    2                  /* the first takes the page faults */

struct grant {
	sem_t is_held, is_over;
	_Atomic int64_t woke;
};

typedef void await_fn(wg_mutex *mutex, struct grant *grant);

static void block(wg_mutex *mutex, struct grant *grant)
{
	must(wg.mutex_lock(mutex), "wg_mutex_lock");
	grant->woke = now();
}

static void request(wg_mutex *mutex, struct grant *grant)
{
	static wg_waitset *set;
	int result = -1;

	if (!set)
		must(wg.waitset_new(&set), "wg_waitset_new");
	must(wg.waitset_lock(set, mutex, 0, NULL), "wg_waitset_lock");
	poll(&(struct pollfd){wg.waitset_fd(set), .events = POLLIN}, 1, -1);
	grant->woke = now();
	must(wg.waitset_next(set, 0, 0, NULL, &result), "wg_waitset_next");
	expect(result, 0, "a request's report");
}

static _Noreturn void be_waiter(wg_mutex *mutex, struct grant *grant, await_fn *await)
{
	for (;;) {
		await_post(&grant->is_held);
		await(mutex, grant);
		must(wg.mutex_unlock(mutex), "wg_mutex_unlock");
		sem_post(&grant->is_over);
	}
}

static struct sample unlock_once(const struct load *load UNUSED, const void *subject)
{
	struct grant *const grant = share(sizeof(*grant));
	wg_mutex *const mutex = open_mutex(LOCK_NAME);
	int64_t unlocked = 0;

	sem_init(&grant->is_held, 1, 0);
	sem_init(&grant->is_over, 1, 0);

	const pid_t waiter = spawn();

	if (waiter == 0)
		be_waiter(mutex, grant, *(await_fn *const *)subject);
	for (int pass = 0; pass < PASSES; pass++) {
		must(wg.mutex_lock(mutex), "wg_mutex_lock");
		sem_post(&grant->is_held);
		while (count_waiters(LOCK_NAME) == 0)
			sleep_for(MILLISECOND);
		sleep_for(WAIT_AGE);
		unlocked = now();
		must(wg.mutex_unlock(mutex), "wg_mutex_unlock");
		await_post(&grant->is_over);
	}

	const struct sample sample = per_operation(grant->woke - unlocked, 0, 1);

	slay(waiter);
	wg.mutex_close(mutex);
	munmap(grant, sizeof(*grant));
	return sample;
}

const struct entrant grants[] = {
	{LIBRARY, unlock_once, &(await_fn *const){request}, "wg_waitset_lock", .repeated = true},
	{BLOCKED_CALL, unlock_once, &(await_fn *const){block}, .repeated = true},
	{0},
};
