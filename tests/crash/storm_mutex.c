/* SPDX-License-Identifier: MIT */
/* The storm on a mutex: exclusion holds, and the mark is set when a writer dies and only then. */
#include <unistd.h>

#include "storm.h"

enum { READER = 1, WRITER = 16 };

static wg_mutex *mutex;

/* Changes the handle for one that was opened through an export. */
static void reopen_by_descriptor(void)
{
	const int fd = wg_mutex_export(mutex);
	char path[32];

	REQUIRE(fd >= 0);
	wg_mutex_close(mutex);
	snprintf(path, sizeof(path), "/dev/fd/%d", fd);
	REQUIRE(wg_mutex_open(path, WG_PATH, 0, &mutex) == 0 && close(fd) == 0);
}

static void open_mutex(void)
{
	REQUIRE(wg_mutex_open(OBJECT, WG_CREATE, 0600, &mutex) == 0);
	if (tries_something_new())
		reopen_by_descriptor();
}

static void close_mutex(void)
{
	wg_mutex_close(mutex);
}

static bool lock(int64_t timeout, unsigned flags)
{
	const int result =
		tries_something_new()
			? await_request(wg_waitset_lock(request_set(), mutex, flags, NULL), timeout)
			: wg_mutex_timedlock(mutex, timeout, flags);

	if (result == WG_OWNER_DIED && !(flags & WG_SHARED)) {
		arena->guarded->torn = false;
		REQUIRE(wg_mutex_consistent(mutex) == 0);
		arena->repairs++;
	}
	return guard_enter(arena->guarded, result, timeout);
}

static void write_inside(void)
{
	REQUIRE(occupy(WRITER) == WRITER || self->doomed);
	guard_change(arena->guarded, 1);
	occupy(-WRITER);
}

/* The lock stays held after its handle is closed, and is marked once the borrower exits. */
static void lend_and_close(void)
{
	const int loan = wg_mutex_lend(mutex);
	const pid_t borrower = fork();

	REQUIRE(loan >= 0 && borrower >= 0);
	if (borrower == 0) {
		write_inside();
		arena->guarded->torn = true;
		_exit(0);
	}
	arena->abandoned++;
	close(loan);
	close_mutex();
	await_deputy(borrower);
	open_mutex();
}

static void write_once(void)
{
	self->writing = 1;
	if (lock(random_timeout(), 0)) {
		if (random_below(2048) == 0) {
			lend_and_close();
		} else if (tries_something_new()) {
			arena->abandoned++;
			arena->guarded->torn = true;
			REQUIRE(wg_mutex_abandon(mutex) == 0);
		} else {
			write_inside();
			REQUIRE(wg_mutex_unlock(mutex) == 0);
		}
	}
	self->writing = 0;
}

static void read_once(void)
{
	if (!lock(random_timeout(), WG_SHARED))
		return;
	const int64_t seen = arena->guarded->value;

	REQUIRE(occupy(READER) < WRITER);
	dawdle();
	REQUIRE(arena->guarded->value == seen);
	occupy(-READER);
	REQUIRE(wg_mutex_runlock(mutex) == 0);
}

static void work(void)
{
	/* Rounds differ: writers alone, then a quarter, a half and three quarters readers. */
	if (random_below(4) < arena->round / 2 % 4)
		read_once();
	else
		write_once();
}

static void probe(void)
{
	if (lock(50 * US, WG_SHARED))
		REQUIRE(wg_mutex_runlock(mutex) == 0);
}

static void audit(void)
{
	wg_status *status = snapshot();
	const uint32_t repairs = arena->repairs;

	REQUIRE(status->holder_count == 0 && status->waiters == 0 && status->waiting_count == 0);
	REQUIRE(lock(PATIENCE, 0) && arena->repairs - repairs == (status->owner_died != 0));
	REQUIRE(wg_mutex_unlock(mutex) == 0);
	wg_status_free(status);
	guard_audit();
}

const struct workload mutex_workload = {"mutex", open_mutex, close_mutex, work,
                                        probe,   audit,      .spared = 0};
