/* SPDX-License-Identifier: MIT */
/* What a mere reader can do to a request. tests/crash has the races, and tests/cli the rest. */
#include <waitgroup-private.h>

#include "segment/format.h"
#include "support/suite.h"

#define FIRST_OWNER (UINT64_C(1) << WGI_SEAT_BITS)
enum { TARGET = 1, WIDE_STATUS = 1000 };

static int take_and_listen(void)
{
	expect_ok(reopen_objects());
	expect_ok(wgp_attach_as(group, TARGET));
	expect_ok(do_join());
	return wgp_keeper_listen(group);
}

static int serve(void)
{
	int status;

	eventually(wgp_keeper_receive(group, &status) == 0);
	wgp_keeper_answer(group, wg_leave(task, status));
	return 0;
}

/* Returns the reader's descriptor. */
static int start_keeper_and_reader(void)
{
	const struct flock lock = {.l_type = F_RDLCK,
	                           .l_start = (off_t)WGI_BYTE_ASK(FIRST_OWNER, WIDE_STATUS),
	                           .l_len = 1};

	make_group(0);
	begin(process_after(take_and_listen), serve);

	const int fd = open(FILE_OF(GROUP), O_RDONLY | O_CLOEXEC);

	expect_ok(fcntl(fd, F_OFD_SETLK, &lock));
	/* The kernel reports the locks of the earlier description first. */
	expect_ok(reopen_objects());
	return fd;
}

TEST(reader_cannot_choose_the_status, NAMED)
{
	const int reader = start_keeper_and_reader();

	expect_ok(wgp_keeper_release(group, TARGET, 255));
	expect_failure(0, TARGET, LABEL, 255);
	close(reader);
}

TEST(wide_status_behind_a_reader_is_refused_and_can_be_sent_again, NAMED)
{
	const int reader = start_keeper_and_reader();

	expect_eq(wgp_keeper_release(group, TARGET, WIDE_STATUS + 1), -EBUSY);
	close(reader);
	expect_ok(wgp_keeper_release(group, TARGET, WIDE_STATUS + 1));
	expect_failure(0, TARGET, LABEL, WIDE_STATUS + 1);
}
