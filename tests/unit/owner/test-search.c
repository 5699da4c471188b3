/* SPDX-License-Identifier: MIT */
/* The search for a dead owner's seat, before the table grows and when it cannot. */
#include "base/times.h"
#include "owner/seat.h"

#include "support/suite.h"

#include <stdarg.h>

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

static struct wgi_segment segment;
static struct wgi_seat seat;
static int keeper;

static void set_locks(short type, uint32_t first_seat, uint32_t seats)
{
	struct flock lock = {.l_type = type,
	                     .l_start = (off_t)WGI_BYTE_SEAT(1 + first_seat),
	                     .l_len = (off_t)seats * WGI_SEAT_BYTES};

	expect_ok(fcntl(keeper, F_OFD_SETLK, &lock));
}

/* Thousands of real owners take the kernel long. These are kept alive by one lock over them all. */
static void seat_owners(uint32_t owners)
{
	const struct wgi_open_request request = {.type = WG_TYPE_SEM};

	make_sem(1);
	expect_ok(wgi_segment_open(&segment, "./wg." SEM, &request));
	expect_ok(wgi_segment_grow(&segment, owners));
	for (uint64_t index = 0; index < owners; index++)
		segment.shared->entries[index].seat.owner = (1 + index) << WGI_SEAT_BITS | index;
	segment.shared->seat_top = owners;
	segment.shared->serials = owners;
	keeper = open(FILE_OF(SEM), O_RDWR | O_CLOEXEC);
	set_locks(F_WRLCK, 0, owners);
}

static void dismiss_owners(void)
{
	expect_ok(close(keeper));
	wgi_segment_close(&segment);
}

static void expect_bounded_beside(uint32_t owners)
{
	seat_owners(owners);
	for (int i = 0; i < 3000; i++) {
		const pid_t child = spawn();

		if (child == 0)
			_exit(-wg_sem_attach(sem));
		expect_ok(reap(child));
	}
	expect(segment.shared->seat_top <= 2 * owners + 2 * WGI_ENTRIES_FRESH);
	dismiss_owners();
}

TEST(processes_that_exit_without_closing_do_not_grow_a_small_table, NAMED)
{
	expect_bounded_beside(16);
}

TEST(processes_that_exit_without_closing_do_not_grow_a_large_table, NAMED)
{
	expect_bounded_beside(200);
}

TEST(search_of_a_full_table_ends_at_its_deadline, NAMED)
{
	seat_owners(WGI_ENTRIES_MAX);
	expect_eq(wgi_seat_take(&segment, &seat, NULL, now()), -EUSERS);
	expect_eq(wgi_seat_take_for_child(&segment, &seat, now()), -EUSERS);
	expect(probes > 0 && probes < 100);
	probes = 0;
	expect_eq(wgi_seat_take(&segment, &seat, NULL, WGI_NEVER), -EUSERS);
	expect(probes >= WGI_ENTRIES_MAX);
	dismiss_owners();
}

TEST(tries_that_have_no_time_find_the_one_dead_seat_in_the_end, NAMED)
{
	enum { DEAD = 12345 };

	seat_owners(WGI_ENTRIES_MAX);
	set_locks(F_UNLCK, DEAD, 1);
	while (wgi_seat_take(&segment, &seat, NULL, 0) == -EUSERS)
		expect(probes <= WGI_ENTRIES_MAX);
	expect(wgi_seat_is_taken(&seat));
	expect_eq(wgi_seat_index(seat.owner), DEAD);
	wgi_seat_give_up(&segment, &seat);
	dismiss_owners();
}
