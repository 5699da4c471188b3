/* SPDX-License-Identifier: MIT */
/*
 * Balances in a shared file, which always add up to 0. A named mutex guards them, and whoever
 * finds that a writer died halfway through a transfer rolls that transfer back.
 */
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <waitgroup.h>

#define ACCOUNTS 4

/* All zero bytes is a valid ledger, so a new file needs no setting up. */
struct ledger {
	int64_t balances[ACCOUNTS];
	int64_t before[ACCOUNTS]; /* the balances to go back to, while `changing` */
	int64_t changing;
};

static int must(int result)
{
	if (result < 0)
		errx(2, "mutex: %s", wg_strerror(result));
	return result;
}

/* A kill can land between any two stores, so the compiler must move none across this one. */
static void set_changing(struct ledger *ledger, int64_t changing)
{
	atomic_signal_fence(memory_order_seq_cst);
	ledger->changing = changing;
	atomic_signal_fence(memory_order_seq_cst);
}

/* The repair can be killed too. Doing it twice is harmless, and the mark is cleared last. */
static void lock_and_repair(wg_mutex *mutex, struct ledger *ledger)
{
	if (must(wg_mutex_lock(mutex)) != WG_OWNER_DIED)
		return;
	if (ledger->changing) {
		memcpy(ledger->balances, ledger->before, sizeof(ledger->balances));
		set_changing(ledger, 0);
		warnx("rolled back the transfer of a writer that died");
	}
	must(wg_mutex_consistent(mutex));
}

static void book(struct ledger *ledger, long account, long amount)
{
	ledger->balances[account] += amount;
	printf("account %ld: %+ld\n", account, amount);
	fflush(stdout);
}

static void transfer(wg_mutex *mutex, struct ledger *ledger, long from, long to, long amount)
{
	lock_and_repair(mutex, ledger);
	memcpy(ledger->before, ledger->balances, sizeof(ledger->before));
	set_changing(ledger, 1);
	book(ledger, from, -amount);
	book(ledger, to, amount);
	set_changing(ledger, 0);
	must(wg_mutex_unlock(mutex));
}

static void show(wg_mutex *mutex, struct ledger *ledger)
{
	/* A reader is told of a death too, but it takes a writer to repair. */
	while (must(wg_mutex_rlock(mutex)) == WG_OWNER_DIED) {
		must(wg_mutex_runlock(mutex));
		lock_and_repair(mutex, ledger);
		must(wg_mutex_unlock(mutex));
	}
	for (int i = 0; i < ACCOUNTS; i++)
		printf("%" PRId64 "%c", ledger->balances[i], i + 1 < ACCOUNTS ? ' ' : '\n');
	must(wg_mutex_runlock(mutex));
}

static struct ledger *map_ledger(const char *path)
{
	const int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);

	if (fd < 0)
		err(2, "%s", path);

	const off_t size = lseek(fd, 0, SEEK_END);

	if (size != 0 && size != (off_t)sizeof(struct ledger))
		errx(2, "%s: not a ledger", path);
	if (ftruncate(fd, sizeof(struct ledger)) < 0)
		err(2, "%s", path);

	struct ledger *const ledger =
		mmap(NULL, sizeof(*ledger), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	if (ledger == MAP_FAILED)
		err(2, "%s", path);
	close(fd);
	return ledger;
}

static long number(const char *text, long most)
{
	char *end = NULL;
	const long value = strtol(text, &end, 10);

	if (end == text || *end || value < 0 || value > most)
		errx(2, "'%s' is not a number from 0 to %ld", text, most);
	return value;
}

int main(int argc, char **argv)
{
	wg_mutex *mutex = NULL;

	if (argc != 3 && argc != 6)
		errx(2, "usage: ledger MUTEX FILE [FROM TO AMOUNT]");

	struct ledger *const ledger = map_ledger(argv[2]);

	must(wg_mutex_open(argv[1], WG_CREATE, 0600, &mutex));
	if (argc == 3)
		show(mutex, ledger);
	else
		transfer(mutex, ledger, number(argv[3], ACCOUNTS - 1),
		         number(argv[4], ACCOUNTS - 1), number(argv[5], 1000000));
	wg_mutex_close(mutex);
	return 0;
}
