/* SPDX-License-Identifier: MIT */
/* A driver sleeps in its ring, and goes on without it once it stops working. */
#include "watcher/watching.h"

#include <config.h>

#ifdef HAVE_LIBURING

#include <dlfcn.h>
#include <liburing.h>

#define OPCODE_FUTEX_WAIT 51

/* This gets a ring even if the suite is run under a seccomp filter. */
static struct ring_layout demand_a_ring(void)
{
	expect_ok(setenv("WG_BACKEND", "io_uring", 1));
	return need_ring();
}

static void await_sleep_on_the_group(void)
{
	eventually(snapshot(GROUP)->waiters == 1);
}

/* The ring has no descriptor, but its completions stay in its mapping after they are consumed. */
static int count_completions(struct ring_layout layout, int result)
{
	const volatile char *ring = find_mapping(RING_MAPPING);
	int count = 0;

	expect(ring);
	const volatile uint32_t *tail = (const volatile void *)(ring + layout.tail);
	const volatile struct io_uring_cqe *completions =
		(const volatile void *)(ring + layout.completions);

	for (uint32_t i = 0; i < *tail; i++)
		count += completions[i].user_data != 0 && completions[i].res == result;
	return count;
}

TEST(ring_delivers_a_done_to_a_waitset, ONCE)
{
	const struct ring_layout layout = demand_a_ring();

	die_at_call(SYS_futex_waitv);
	make_group(1);
	expect_ok(add_to_a_new_set());
	await_sleep_on_the_group();
	const int before = count_completions(layout, 0);

	expect_ok(wg_done(group));
	eventually(is_readable(wg_waitset_fd(set)));
	expect(count_completions(layout, 0) > before);
	expect_ok(take_the_report());
	expect(!has_a_ring());
}

/* A driver that spun would never be seen asleep on the group. */
static void expect_a_report_without_the_ring(void)
{
	eventually(!has_a_ring());
	eventually(count_sleeping_threads(getpid()) == 1);
	await_sleep_on_the_group();
	expect_ok(wg_done(group));
	expect_ok(take_the_report());
}

TEST(set_goes_on_when_io_uring_is_denied_later, ONCE)
{
	demand_a_ring();
	make_group(1);
	expect_ok(add_to_a_new_set());
	await_sleep_on_the_group();
	expect(has_a_ring());
	deny_call_in_all_threads(SYS_io_uring_enter, EPERM);
	expect_a_report_without_the_ring();
	expect_ok(wg_add(group, 1));
	expect_ok(wg_waitset_add(set, group, 0, NULL));
	expect_a_report_without_the_ring();
}

TEST(ring_that_is_given_up_leaves_no_sleeper_on_a_group, ONCE)
{
	wg_group *other;

	demand_a_ring();
	make_group(1);
	expect_ok(add_to_a_new_set());
	/* This keeps the driver's thread, whose end would take the ring with it. */
	expect_ok(wg_open(NULL, WG_ANONYMOUS, 0600, 1, &other));
	expect_ok(wg_waitset_add(set, other, 0, NULL));
	wg_close(other);
	await_sleep_on_the_group();
	deny_call_in_all_threads(SYS_io_uring_enter, EPERM);
	expect_ok(wg_waitset_remove(set, group));
	eventually(snapshot(GROUP)->waiters == 0);
}

static void (*_Atomic spoil)(struct io_uring_sqe *request);
static atomic_int spoiled_submissions;

/* The library's calls come here. */
int io_uring_submit(struct io_uring *ring)
{
	void (*const change)(struct io_uring_sqe *) = spoil;

	for (unsigned i = ring->sq.sqe_head; change && i != ring->sq.sqe_tail; i++)
		if (ring->sq.sqes[i & ring->sq.ring_mask].opcode == OPCODE_FUTEX_WAIT)
			change(&ring->sq.sqes[i & ring->sq.ring_mask]);
	spoiled_submissions += change != NULL;
	return (__extension__(int (*)(struct io_uring *))
	                dlsym(RTLD_NEXT, "io_uring_submit"))(ring);
}

static void give_unknown_flags(struct io_uring_sqe *request)
{
	request->fd = -1;
}

static void give_an_unknown_opcode(struct io_uring_sqe *request)
{
	request->opcode = UINT8_MAX;
}

static void give_an_unmapped_address(struct io_uring_sqe *request)
{
	request->addr = sizeof(uint32_t);
}

/* A mask of 0 is refused only as the request runs, and not as it is submitted. */
static void give_an_empty_mask(struct io_uring_sqe *request)
{
	request->addr3 = 0;
}

static void (*const spoilers[])(struct io_uring_sqe *) = {
	give_unknown_flags, give_an_unknown_opcode, give_an_unmapped_address, give_an_empty_mask};

TEST(ring_that_refuses_futex_waits_is_given_up_at_once, ONCE)
{
	demand_a_ring();
	make_group(0);
	make_set();
	for (int i = 0; i < LENGTH(spoilers); i++) {
		spoil = spoilers[i];
		spoiled_submissions = 0;
		expect_ok(wg_add(group, 1));
		expect_ok(wg_waitset_add(set, group, 0, NULL));
		expect_a_report_without_the_ring();
		expect_eq(spoiled_submissions, 1);
	}
}

TEST(ring_that_begins_to_refuse_loses_none_of_its_sleeps, ONCE)
{
	wg_group *others[200];

	demand_a_ring();
	make_group(1);
	make_set();
	/* These are more than one futex_waitv() can take. */
	for (int i = 0; i < LENGTH(others); i++) {
		expect_ok(wg_open(NULL, WG_ANONYMOUS, 0600, 1, &others[i]));
		expect_ok(wg_waitset_add(set, others[i], 0, NULL));
	}
	expect(has_a_ring());
	spoil = give_unknown_flags;
	expect_ok(wg_waitset_add(set, group, 0, NULL));
	eventually(!has_a_ring());
	for (int i = LENGTH(others) - 1; i >= 0; i--) {
		expect_ok(wg_done(others[i]));
		expect_ok(take_the_report());
		wg_close(others[i]);
	}
	expect_a_report_without_the_ring();
}

#else

TEST(ring_delivers_a_done_to_a_waitset, ONCE)
{
	need_ring();
}

#endif
