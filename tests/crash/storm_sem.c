/* SPDX-License-Identifier: MIT */
/* The storm on a semaphore: no permit is lost or made, and no more than that many are held. */
#include <errno.h>
#include <unistd.h>

#include "storm.h"

enum { PERMITS = 3 };

static wg_sem *sem;

static void open_sem(void)
{
	REQUIRE(wg_sem_open(OBJECT, WG_CREATE, 0600, PERMITS, &sem) == 0);
}

static void close_sem(void)
{
	wg_sem_close(sem);
}

static void use_permits(int permits)
{
	REQUIRE(occupy(permits) <= PERMITS);
	dawdle();
	occupy(-permits);
}

static bool acquire(int64_t timeout)
{
	const int result = wg_sem_acquire(sem, timeout, 0);

	REQUIRE(result == 0 || (result == -ETIMEDOUT && timeout != WG_FOREVER));
	return result == 0;
}

/* Killed takers of plain permits can leave too few for good, so it never waits for ever. */
static void borrow_many(void)
{
	const int permits = 2 + (int)random_below(PERMITS - 1),
		  first = 1 + (int)random_below((uint32_t)permits);
	const int64_t timeout = random_below(3) * MS;
	const int result =
		random_below(8)
			? wg_sem_acquire_many(sem, permits, timeout, 0)
			: await_request(wg_waitset_acquire(request_set(), sem, permits, NULL),
	                                timeout);

	REQUIRE(result == 0 || result == -ETIMEDOUT);
	if (result != 0)
		return;
	use_permits(permits);
	REQUIRE(wg_sem_release_many(sem, first) == 0);
	REQUIRE(first == permits || wg_sem_release_many(sem, permits - first) == 0);
}

static void wait_and_post(void)
{
	const int64_t timeout = random_timeout();

	books_begin((struct tally){.count = -1});
	if (!books_end(wg_sem_wait(sem, timeout, 0), timeout == WG_FOREVER ? 0 : -ETIMEDOUT))
		return;
	use_permits(1);
	books_begin((struct tally){.count = 1});
	books_end(wg_sem_post(sem, 1), 0);
}

/* The permit stays taken after its handle is closed, until the borrower exits. */
static void lend_and_close(void)
{
	const int loan = wg_sem_lend(sem);
	const pid_t borrower = fork();

	REQUIRE(loan >= 0 && borrower >= 0);
	if (borrower == 0) {
		use_permits(1);
		_exit(0);
	}
	close(loan);
	close_sem();
	await_deputy(borrower);
	open_sem();
}

static void work(void)
{
	/* A plain permit dies with its taker, so too few take them to use up the last one. */
	if (self - arena->workers < PERMITS - 1 && random_below(4) == 0) {
		wait_and_post();
	} else if (tries_something_new()) {
		borrow_many();
	} else if (random_below(2048) == 0) {
		if (acquire(random_timeout()))
			lend_and_close();
	} else if (acquire(random_timeout())) {
		int held = 1 + (random_below(4) == 0 && acquire(0));

		use_permits(held);
		while (held--)
			REQUIRE(wg_sem_release(sem) == 0);
	}
}

static void probe(void)
{
	if (acquire(50 * US))
		REQUIRE(wg_sem_release(sem) == 0);
}

static void audit(void)
{
	wg_status *status = snapshot();

	REQUIRE(status->holder_count == 0 && status->waiters == 0 && status->waiting_count == 0);
	books_balance((struct tally){.count = status->count - PERMITS});
	for (int64_t i = 0; i < status->count; i++)
		REQUIRE(wg_sem_wait(sem, PATIENCE, 0) == 0);
	REQUIRE(wg_sem_wait(sem, 0, 0) == -ETIMEDOUT);
	REQUIRE(wg_sem_post(sem, PERMITS) == 0);
	wg_status_free(status);
}

const struct workload sem_workload = {"sem", open_sem, close_sem, work, probe, audit, .spared = 0};
