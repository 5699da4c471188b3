/* SPDX-License-Identifier: MIT */
/* The search for a dead owner's seat, before the table grows and when it cannot. */
#include "support/suite.h"

#include <stdarg.h>
#include <sys/mman.h>

#include "segment/format.h"

static long probes;

/* The library's calls come here. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int fcntl(int fd, int command, ...)
{
	va_list arguments;

	va_start(arguments, command);
	void *const argument = va_arg(arguments, void *);

	va_end(arguments);
	probes += command == F_OFD_GETLK;
#ifdef SYS_fcntl64
	return (int)syscall(SYS_fcntl64, fd, command, argument);
#else
	return (int)syscall(SYS_fcntl, fd, command, argument);
#endif
}

static struct wgi_shared *shared;
static int keeper;

static void set_locks(short type, uint32_t first_seat, uint32_t seats)
{
	struct flock lock = {.l_type = type,
	                     .l_start = (off_t)WGI_BYTE_SEAT(1 + first_seat),
	                     .l_len = (off_t)seats * WGI_SEAT_BYTES};

	expect_ok(fcntl(keeper, F_OFD_SETLK, &lock));
}

/* Thousands of real owners take the kernel long. These are kept alive by one lock over them all. */
static void seat_owners(const char *file, uint32_t owners)
{
	const uint32_t capacity = (owners + 15) / 16 * 16;

	keeper = open(file, O_RDWR | O_CLOEXEC);
	expect_ok(ftruncate(keeper, (off_t)WGI_SIZE_FOR(capacity)));
	shared = mmap(NULL, WGI_SIZE_FOR(capacity), PROT_READ | PROT_WRITE, MAP_SHARED, keeper, 0);
	expect(shared != MAP_FAILED);
	for (uint64_t index = 0; index < owners; index++)
		shared->entries[index].seat.owner = (1 + index) << WGI_SEAT_BITS | index;
	shared->capacity = capacity;
	shared->seat_top = owners;
	shared->serials = owners;
	set_locks(F_WRLCK, 0, owners);
}

static void dismiss_owners(uint32_t owners)
{
	expect_ok(close(keeper));
	expect_ok(munmap(shared, WGI_SIZE_FOR((owners + 15) / 16 * 16)));
}

static void expect_bounded_beside(uint32_t owners)
{
	make_sem(1);
	seat_owners(FILE_OF(SEM), owners);
	for (int i = 0; i < 3000; i++) {
		const pid_t child = spawn();

		if (child == 0)
			_exit(-wg_sem_attach(sem));
		expect_ok(reap(child));
	}
	expect(shared->seat_top <= 2 * owners + 2 * WGI_ENTRIES_FRESH);
	dismiss_owners(owners);
}

TEST(processes_that_exit_without_closing_do_not_grow_a_small_table, NAMED)
{
	expect_bounded_beside(16);
}

TEST(processes_that_exit_without_closing_do_not_grow_a_large_table, NAMED)
{
	expect_bounded_beside(200);
}

static int try_to_join(void)
{
	return wg_join(group, LABEL, 0, 0, &task);
}

static int try_to_fork(void)
{
	return wg_fork(group, LABEL, 0, 0, &task);
}

static int try_to_acquire(void)
{
	return wg_sem_acquire(sem, 0, 0);
}

static void expect_short_search(const char *file, step_fn *try)
{
	seat_owners(file, WGI_ENTRIES_MAX);
	probes = 0;
	expect_eq(try(), -EUSERS);
	expect(probes > 0 && probes < 100);
	dismiss_owners(WGI_ENTRIES_MAX);
}

TEST(search_of_a_full_table_ends_at_the_callers_deadline, NAMED)
{
	make_all();
	expect_short_search(FILE_OF(GROUP), try_to_join);
	expect_short_search(FILE_OF(GROUP), try_to_fork);
	expect_short_search(FILE_OF(MUTEX), try_lock);
	expect_short_search(FILE_OF(MUTEX), try_rlock);
	expect_short_search(FILE_OF(SEM), try_to_acquire);
}

TEST(attach_searches_all_of_a_full_table, NAMED)
{
	make_sem(1);
	seat_owners(FILE_OF(SEM), WGI_ENTRIES_MAX);
	expect_eq(wg_sem_attach(sem), -EUSERS);
	expect(probes >= WGI_ENTRIES_MAX);
	dismiss_owners(WGI_ENTRIES_MAX);
}

TEST(tries_that_have_no_time_find_the_one_dead_seat_in_the_end, NAMED)
{
	enum { DEAD = 12345 };

	make_sem(1);
	seat_owners(FILE_OF(SEM), WGI_ENTRIES_MAX);
	set_locks(F_UNLCK, DEAD, 1);
	while (try_to_acquire() == -EUSERS)
		expect(probes <= WGI_ENTRIES_MAX);
	expect_eq(shared->entries[DEAD].seat.pid, getpid());
	expect_ok(do_release());
	dismiss_owners(WGI_ENTRIES_MAX);
}
