/* SPDX-License-Identifier: MIT */
/*
 * Getting a task for the next job, under the group's limit, without blocking.
 *
 *     the group is                          what is done
 *     full of our own jobs                  nothing, until one ends or the limit is raised
 *     not full, with no room reserved       a join that does not wait
 *     full, or another's turn has come      a thread waits in the group's queue
 *
 * So a run that has its group to itself needs no thread, and runs that share one take turns.
 */
#include "each/admission.h"

#include <errno.h>
#include <signal.h>
#include <waitgroup-private.h>

#include "children/threads.h"
#include "jobs/nesting.h"

/* Nothing announces that the limit has been raised. */
#define LOOK_EVERY (100 * MILLISECOND)

void admission_begin(struct admission *admission, const struct work *work)
{
	*admission = (struct admission){.work = work, .ask_at = WG_FOREVER};
}

static int join(const struct work *work, const char *label, int64_t timeout_ns, wg_task **task)
{
	const unsigned flags = flag_if(work->request, OPT_FAIL_FAST, WG_FAIL_FAST);

	return wgp_join(work->object.group, label, timeout_ns, flags | WG_INTERRUPTIBLE, task);
}

static void *run_thread(void *argument)
{
	struct admission *const admission = argument;

	allow_interrupts();
	do
		admission->result =
			join(admission->work, admission->label.text, WG_FOREVER, &admission->task);
	while (admission->result == -EINTR && !atomic_load(&admission->is_ending));
	atomic_store(&admission->is_answered, true);
	wake_main_thread();
	return NULL;
}

static void plan_warning(struct admission *admission)
{
	admission->warn_at =
		deadline_after(admission->has_looked ? WG_FOREVER : NESTING_WARNS_AFTER);
}

static bool enter_queue(struct admission *admission, const struct shortener *label)
{
	admission->label = *label;
	atomic_store(&admission->is_answered, false);
	admission->has_thread = start_thread(&admission->thread, run_thread, admission) == 0;
	plan_warning(admission);
	return admission->has_thread;
}

static int collect_answer(struct admission *admission, wg_task **task)
{
	if (atomic_load(&admission->is_answered)) {
		pthread_join(admission->thread, NULL);
		admission->has_thread = false;
		*task = admission->task;
		return admission->result;
	}
	if (time_until(admission->warn_at) == 0) {
		admission->has_looked =
			warn_of_deadlock(admission->work->name, &admission->work->object);
		plan_warning(admission);
	}
	admission->ask_at = admission->warn_at;
	return -EAGAIN;
}

int admission_ask(struct admission *admission, const struct shortener *label, size_t running,
                  wg_task **task)
{
	if (admission->has_thread)
		return collect_answer(admission, task);

	const struct wgp_glance glance = wgp_glance(admission->work->object.group);

	admission->ask_at = deadline_after(LOOK_EVERY);
	if (glance.limit != 0 && running >= glance.limit)
		return -EAGAIN;
	if (glance.is_reserved && enter_queue(admission, label))
		return -EAGAIN;

	const int result = join(admission->work, label->text, 0, task);

	if (result != -ETIMEDOUT)
		return result;
	/* If no thread is to be had, we try again at every look. */
	enter_queue(admission, label);
	return -EAGAIN;
}

void admission_end(struct admission *admission)
{
	admission->ask_at = WG_FOREVER;
	if (!admission->has_thread)
		return;
	atomic_store(&admission->is_ending, true);
	interrupt_and_join(admission->thread);
	admission->has_thread = false;
	if (admission->result == 0)
		wgp_leave(admission->task, EXIT_SIGNAL_BASE + SIGTERM, WG_REASON_STOPPED);
}
