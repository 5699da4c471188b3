/* SPDX-License-Identifier: MIT */
/*
 * A user's program, in the common subset of C and C++. It claims the one unit of "from-program"
 * as a task, and finishes it only once wgctl has finished "from-shell".
 */
#include <stdio.h>
#include <stdlib.h>
#include <waitgroup.h>

static void must(int result, const char *what)
{
	if (result < 0) {
		fprintf(stderr, "consumer: %s: %s\n", what, wg_strerror(result));
		exit(1);
	}
}

int main(void)
{
	const int64_t patience = INT64_C(60000000000);
	wg_group *ours, *theirs;
	wg_task *task;

	must(wg_open("from-program", 0, 0, 0, &ours), "open");
	must(wg_open("from-shell", 0, 0, 0, &theirs), "open");
	must(wg_join(ours, "consumer", patience, WG_CLAIM, &task), "join");
	must(wg_timedwait(theirs, patience, 0), "wait");
	must(wg_leave(task, 0), "leave");
	wg_close(theirs);
	wg_close(ours);
	puts(wg_version());
	return 0;
}
