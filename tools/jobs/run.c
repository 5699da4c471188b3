/* SPDX-License-Identifier: MIT */
/*
 * run: a command as a task of a group, in the foreground or the background.
 *
 * The supervisor owns the task and stands by the command. With -b it is forked by the launcher,
 * which is the wgctl that the user started. A job that does not run must not let a wait pass:
 *
 *     what went wrong                          what the group records
 *     no task was made: no space, no fork      the launcher records a failed launch
 *     its command line was refused             the same, if the group exists
 *     a signal ended it in the queue of -j     the same, with 128 plus the signal's number
 *     the command could not be started         the task ends with 125, 126 or 127
 *     the supervisor was killed                a death
 *     a cancel, or --fail-fast                 nothing more, since it has a failure already
 *     the launcher's own -t ran out            nothing, since the caller asked for that
 */
#include <errno.h>
#include <unistd.h>
#include <waitgroup-private.h>

#include "children/child.h"
#include "children/detach.h"
#include "jobs/environment.h"
#include "jobs/failure_watch.h"
#include "jobs/jobs.h"
#include "jobs/label.h"
#include "jobs/nesting.h"
#include "jobs/queued.h"
#include "objects/retry.h"
#include "output/error.h"
#include "output/refusal.h"

struct job {
	const struct request *request;
	const char *label;
	struct shortener command_line;
	char *tag;
	struct object object;
	wg_task *task;    /* NULL in the launcher of a background job */
	sigset_t mask;    /* that wgctl was given */
	bool is_recorded; /* as a failed launch */
	struct handshake handshake;
	struct child child;
	struct failure_watch watch;
};

/* Returns 0, or complains and returns EXIT_ERROR. */
static int prepare(struct job *job)
{
	const struct request *request = job->request;

	if (given(request, OPT_TAG) &&
	    (job->tag = make_tag(request->whole_label ? request->whole_label : job->label)) == NULL)
		return fail_system("cannot make the tag", ENOMEM);
	if (given(request, OPT_BACKGROUND))
		return detach_prepare(&job->handshake, given(request, OPT_STDIN));
	return 0;
}

static int open_group(struct job *job)
{
	/* A new group would have nothing to claim. */
	const unsigned flags = given(job->request, OPT_CLAIM) ? 0 : WG_CREATE;

	return object_open(&job->object, job->request, WG_TYPE_GROUP, flags, 0);
}

static int make_task(void *context, int64_t timeout_ns)
{
	struct job *job = context;
	const struct request *request = job->request;
	const unsigned flags = flag_if(request, OPT_CLAIM, WG_CLAIM) |
	                       flag_if(request, OPT_FAIL_FAST, WG_FAIL_FAST);

	if (given(request, OPT_BACKGROUND))
		return wgp_fork(job->object.group, job->label, timeout_ns, flags, &job->task);
	return wgp_join(job->object.group, job->label, timeout_ns, flags, &job->task);
}

/* Behind a stopped process, this makes the library record the failure without waiting further. */
static int hurry_if_signaled(void *context)
{
	const struct job *job = context;

	return take_fatal_signal(&job->mask) ? -EINTR : 0;
}

/* The failure is on record before we leave the queue, so that no wait can pass in between. */
static int end_if_signaled(void *context)
{
	const struct job *job = context;
	const int number = take_fatal_signal(&job->mask);

	if (number == 0)
		return 0;
	wgp_while_waiting(job->object.group, hurry_if_signaled, context);
	wgp_fail_launch(job->object.group, job->label, EXIT_SIGNAL_BASE + number,
	                flag_if(job->request, OPT_CLAIM, WG_CLAIM));
	die_of(number);
}

/* A removed group is made again, and the launch goes on there. */
static void record_failed_launch(void *context, int error)
{
	struct job *job = context;
	const bool has_unit = given(job->request, OPT_CLAIM) && error != -ERANGE;
	wg_group *group = job->object.group;

	if (!group || job->is_recorded || error == -ETIMEDOUT || error == -EIDRM)
		return;
	job->is_recorded = true;
	/* Announced work that will never come must not keep a wait from ending. */
	if (error != -ECANCELED)
		wgp_fail_launch(group, job->label, EXIT_ERROR, has_unit ? WG_CLAIM : 0);
	else if (has_unit)
		wg_done(group);
}

static int try_to_join(struct job *job, int64_t deadline)
{
	int result = job->object.group ? 0 : open_group(job);

	if (result == 0 && given(job->request, OPT_LIMIT))
		result = wg_set_limit(job->object.group, (uint32_t)job->request->jobs);
	if (result != 0)
		return result;
	wgp_when_refused(job->object.group, record_failed_launch, job);
	hold_fatal_signals(&job->mask);
	result = await_turn(job->request, &job->object, deadline, make_task, end_if_signaled, job);
	if (result < 0 && !job->is_recorded)
		end_if_signaled(job);
	else if (result > 0)
		share_fatal_signal(&job->mask, result);
	release_fatal_signals(&job->mask);
	return result;
}

/* Returns 0 in the launcher and the supervisor alike, or else an exit status. */
static int launch(struct job *job)
{
	struct retry retry = retry_within(job->request->timeout_ns);

	/* The group gets the first descriptor, so that a lack of more can be recorded in it. */
	open_group(job);

	int result = prepare(job);

	if (result != 0) {
		record_failed_launch(job, 0);
		return result;
	}
	do
		result = try_to_join(job, retry.deadline);
	while (retry_if_removed(&retry, &job->object, &result));
	if (result >= 0)
		return 0;
	/* The record comes before the message, which may block. */
	record_failed_launch(job, result);
	return report_join_error(job->request, result);
}

static void answer_launcher(const struct job *job, int status)
{
	if (!given(job->request, OPT_BACKGROUND))
		return;
	detach_answer(&job->handshake, status);
	/* Otherwise a reader would miss its end of file after the job has closed its own copy. */
	close_inherited(given(job->request, OPT_TAG | OPT_OUTPUT_SYNC));
}

static struct ending run_command(struct job *job)
{
	struct child_setup setup = {.loan = NO_FD, .is_task = true, .tag = job->tag};
	const uint32_t slot = wgp_task_slot(job->task);
	const struct ending not_started = {.status = EXIT_ERROR, .reason = WG_REASON_NOT_STARTED};
	struct child *child = &job->child;

	if (slot != UINT32_MAX && export_slot(slot) != 0)
		return not_started;
	/* The loan keeps the task running, should we be killed, until the whole tree has gone. */
	if (given(job->request, OPT_TREE) && (setup.loan = wgp_group_lend(job->object.group)) < 0) {
		fail_object(job->request->names[0], WG_TYPE_GROUP, setup.loan);
		return not_started;
	}
	failure_watch_begin(&job->watch, job->object.group,
	                    flag_if(job->request, OPT_FAIL_FAST, WG_FAIL_FAST));
	child_start(child, job->request, setup);
	if (child->phase != CHILD_OVER)
		answer_launcher(job, 0);
	while (child->phase != CHILD_OVER) {
		if (failure_watch_check(&job->watch))
			child_stop(child);
		child_step(child, job->watch.due_at);
	}
	close_once(&setup.loan);
	return child->ending;
}

static struct ending supervise(struct job *job)
{
	struct ending ending = run_command(job);
	int result = wgp_leave(job->task, ending.status, ending.reason);

	if (result != 0)
		ending.status = fail_object(job->request->names[0], WG_TYPE_GROUP, result);
	/* The launcher hears of a failure to start only once the group has recorded it. */
	if (ending.reason == WG_REASON_NOT_STARTED)
		answer_launcher(job, ending.status);
	return ending;
}

int cmd_run(const struct request *request)
{
	/* Threads that are still asleep in it when we return end with the process. */
	static struct job job;

	job.request = request;
	job.label = job_label(request, &job.command_line);

	struct ending ending = {.status = launch(&job)};

	/*
	 * After a fork, each page that an orderly exit touches has to be copied or mapped anew,
	 * which a loop of short jobs would notice. Neither process has anything to flush.
	 */
	if (ending.status == 0 && !job.task)
		_exit(detach_await(&job.handshake));
	if (ending.status == 0)
		ending = supervise(&job);
	failure_watch_end(&job.watch);
	object_close(&job.object);
	if (job.task && given(request, OPT_BACKGROUND))
		_exit(ending.status);
	return child_conclude(request, ending);
}

void record_refused_launch(const struct request *request)
{
	struct shortener label;
	struct object object;

	if (object_open(&object, request, WG_TYPE_GROUP, 0, 0) == 0)
		wgp_fail_launch(object.group, job_label(request, &label), EXIT_ERROR,
		                flag_if(request, OPT_CLAIM, WG_CLAIM));
	object_close(&object);
}
