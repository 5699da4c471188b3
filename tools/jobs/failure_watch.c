/* SPDX-License-Identifier: MIT */
/*
 * Learning, while a job runs, that its group has been canceled or has failed.
 *
 * The main thread sleeps on descriptors and the group is a futex, so the watch takes a thread. It
 * is started only once the job has lasted, since a short job would notice its cost. A failure stays
 * on record, so one that came earlier is found then.
 */
#include "jobs/failure_watch.h"

#include <errno.h>

#include "base/clock.h"
#include "children/threads.h"

/* Well within the 50 ms in which a job is to hear of a cancel. */
#define DELAY (20 * MILLISECOND)

static void *run_thread(void *argument)
{
	struct failure_watch *const watch = argument;
	int result = 0;

	allow_interrupts();
	do
		result = wg_wait_for_cancel(watch->group, WG_FOREVER,
		                            watch->flags | WG_INTERRUPTIBLE);
	while (result == -EINTR && !atomic_load(&watch->is_ending));
	if (result == 0) {
		atomic_store(&watch->fired, true);
		wake_main_thread();
	}
	return NULL;
}

void failure_watch_begin(struct failure_watch *watch, wg_group *group, unsigned flags)
{
	*watch = (struct failure_watch){
		.group = group, .flags = flags, .due_at = deadline_after(DELAY)};
}

bool failure_watch_check(struct failure_watch *watch)
{
	if (time_until(watch->due_at) > 0)
		return atomic_exchange(&watch->fired, false);
	watch->due_at = WG_FOREVER;
	if (start_thread(&watch->thread, run_thread, watch) == 0) {
		watch->has_thread = true;
		return false;
	}
	/* For as long as no thread is to be had, we poll. */
	if (wg_wait_for_cancel(watch->group, 0, watch->flags) == 0)
		return true;
	watch->due_at = deadline_after(DELAY);
	return false;
}

void failure_watch_end(struct failure_watch *watch)
{
	if (!watch->has_thread)
		return;
	atomic_store(&watch->is_ending, true);
	interrupt_and_join(watch->thread);
}
