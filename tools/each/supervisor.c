/* SPDX-License-Identifier: MIT */
/*
 * The process that runs all the jobs of each, from one event loop.
 *
 * The loop sleeps on the signalfd, the lifeline, the list, the log and the pipes of silent jobs. It
 * leaves whatever may block for long to a thread: the jobs' output and its own messages
 * (children/copier.c), the group's queue (admission.c), and the wait for a cancel
 * (jobs/failure_watch.c).
 *
 *     what happens                          running jobs        exit status
 *     a job fails                           go on               1
 *     --fail-fast, a cancel or a signal     are stopped         1, unless all items succeeded
 *     the list, log or output fails         go on to their end  125
 *     the process that stands by is killed  are killed          nobody reads it
 *
 * After any but the first, no more jobs are started.
 */
#include "each/supervisor.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>
#include <waitgroup-private.h>

#include "base/clock.h"
#include "base/write.h"
#include "children/descriptors.h"
#include "children/modes.h"
#include "each/admission.h"
#include "each/pool.h"
#include "jobs/failure_watch.h"
#include "output/error.h"
#include "output/progress.h"

/* With no limit, the loop still gets round to signals and to the jobs that have ended. */
enum { STARTS_PER_TURN = 16 };

enum { POLL_SIGNALS, POLL_LIFELINE, POLL_LIST, POLL_LOG, POLL_JOBS };

struct supervisor {
	struct work *work;
	struct signals *signals;
	int lifeline; /* NO_FD once it has been cut */
	struct pool pool;
	struct admission admission;
	struct failure_watch watch;
	struct progress *progress; /* NULL without --progress */
	struct modes modes;
	struct batch batch; /* the items so far of the job after `next` */
	struct job *next;   /* the job that waits for a task, or NULL */
	struct buffer fds;
	bool was_refused; /* by the group, which thus has a failure on record */
	bool saw_ctrl_c;
};

static bool may_start(const struct supervisor *self)
{
	return !self->pool.site.is_stopping && !self->pool.has_error;
}

static uint64_t count_unstarted_items(const struct supervisor *self)
{
	return list_count(&self->work->list) + self->batch.count +
	       (self->next ? self->next->batch.count : 0);
}

static bool has_work(const struct supervisor *self)
{
	const bool has_items = !self->work->list.has_ended || count_unstarted_items(self) > 0;
	const bool has_records = log_awaited(&self->work->log) != NO_FD;

	return self->pool.count > 0 || (has_items && may_start(self)) ||
	       (has_records && !self->pool.site.is_stopping);
}

static struct totals count_jobs(void *context)
{
	const struct supervisor *const self = context;
	const struct list *const list = &self->work->list;
	const uint64_t per_job = self->work->pattern.max_items;
	const uint64_t items = list_count(list) + self->batch.count;

	return (struct totals){.finished = self->pool.finished_jobs,
	                       .running = self->pool.count,
	                       .pending = (items + per_job - 1) / per_job + (self->next != NULL),
	                       .failed = self->pool.failed_jobs,
	                       .total = list->is_counted ? TOTAL_KNOWN : TOTAL_GROWING};
}

static void stop_for_group(struct supervisor *self)
{
	self->was_refused = true;
	if (self->pool.site.is_stopping)
		return;
	report_refusal(self->work->name, self->work->object.group);
	pool_stop(&self->pool, STOP_GENTLY);
}

static void note_error(struct supervisor *self, int status)
{
	self->pool.has_error |= status != 0;
}

static bool prepare_next(struct supervisor *self)
{
	if (self->next)
		return true;

	const bool is_ready = batch_fill(&self->batch, &self->work->pattern, &self->work->list);

	if (is_ready)
		self->next = job_new(&self->pool.site, &self->batch);
	if (is_ready ? !self->next : self->batch.items.has_failed)
		note_error(self, fail_system("cannot make a job", ENOMEM));
	return self->next != NULL;
}

/* Returns when to call it again at the latest. */
static int64_t start_jobs(struct supervisor *self)
{
	for (int i = 0; i < STARTS_PER_TURN; i++) {
		if (!may_start(self) || !prepare_next(self))
			return WG_FOREVER;
		/* A task that the queue has given must be used, or it would keep others out. */
		if (!self->admission.has_thread && !pool_has_room(&self->pool))
			return WG_FOREVER;

		struct job *const job = self->next;
		const int result =
			admission_ask(&self->admission, &job->label, self->pool.count, &job->task);

		if (result == -EAGAIN)
			return self->admission.ask_at;
		if (result == -ECANCELED) {
			stop_for_group(self);
			return 0;
		}
		if (result != 0) {
			note_error(self, fail_object(self->work->name, WG_TYPE_GROUP, result));
			return 0;
		}
		self->next = NULL;
		pool_add(&self->pool, job);
		signals_note_start(self->signals);
		/* A job that could not be started may be the failure at which to stop. */
		if (job->phase == JOB_ENDED)
			break;
	}
	return 0;
}

static void handle_signal(struct supervisor *self, const struct arrival *arrival)
{
	const bool is_ctrl_c = arrival->number == SIGINT && arrival->from_terminal;

	if (!asks_to_end(arrival->number)) {
		pool_pass_on(&self->pool, arrival);
		signals_follow(arrival);
		return;
	}
	if (!self->pool.site.is_stopping)
		complain("stopping at signal %d: %s%s", arrival->number, strsignal(arrival->number),
		         is_ctrl_c && self->pool.count > 0 ? " (Ctrl-C again kills the jobs)" : "");
	pool_stop(&self->pool, is_ctrl_c && self->saw_ctrl_c ? STOP_AT_ONCE : STOP_AT_SIGNAL);
	self->saw_ctrl_c |= is_ctrl_c;
}

static void outlive_standby(struct supervisor *self)
{
	close_once(&self->lifeline);
	pool_stop(&self->pool, STOP_AT_ONCE);
	descendants_signal(NULL, SIGKILL);
}

/* Sleeps until something happens or until the deadline, and takes in what has come. */
static void await_events(struct supervisor *self, int64_t deadline)
{
	struct list *const list = &self->work->list;
	struct pollfd own[POLL_JOBS] = {
		[POLL_SIGNALS] = {self->signals->fd, POLLIN, 0},
		[POLL_LIFELINE] = {self->lifeline, POLLIN, 0},
		[POLL_LIST] = {may_start(self) ? list_input(list) : NO_FD, POLLIN, 0},
		[POLL_LOG] = {log_awaited(&self->work->log), POLLOUT, 0},
	};
	struct arrival arrival;

	self->fds.size = 0;

	/* Pipes for which there is no memory in the array wait until other jobs have gone. */
	const bool has_array = buffer_append(&self->fds, own, sizeof(own));
	const int64_t due_at = pool_prepare_poll(&self->pool, &self->fds);
	struct pollfd *const fds = has_array ? (void *)self->fds.bytes : own;
	const size_t count = has_array ? self->fds.size / sizeof(*fds) : POLL_JOBS;

	poll_until(fds, count, least(deadline, due_at));
	pool_notice(&self->pool, fds + POLL_JOBS, count - POLL_JOBS);
	while (fds[POLL_SIGNALS].revents && signals_receive(self->signals, &arrival))
		handle_signal(self, &arrival);
	if (fds[POLL_LIFELINE].revents)
		outlive_standby(self);
	/* A signal that ends us may have ended the list's writer too, and that is not its real end.
	 */
	if (fds[POLL_LIST].revents && may_start(self) && !signals_will_end())
		note_error(self, list_read(list));
	if (fds[POLL_LOG].revents)
		note_error(self, log_continue(&self->work->log));
}

/* A terminal that Ctrl-S has stopped must not hold up the loop. */
static int64_t show_progress(const struct supervisor *self)
{
	if (!self->progress)
		return WG_FOREVER;
	if (!has_room(STDERR_FILENO))
		return deadline_after(rest_after_refresh(clock_now()));
	return deadline_after(progress_refresh(self->progress));
}

static void run_jobs(struct supervisor *self)
{
	for (int64_t deadline = 0; has_work(self);) {
		await_events(self, least(deadline, least(self->watch.due_at, show_progress(self))));
		/* If a signal for the process group has ended a job, our copy may still be unread.
		 */
		if (pool_reap(&self->pool) && signals_will_end()) {
			deadline = 0;
			continue;
		}
		if (failure_watch_check(&self->watch))
			stop_for_group(self);
		pool_advance(&self->pool);
		deadline = start_jobs(self);
		if (!may_start(self))
			admission_end(&self->admission);
	}
	admission_end(&self->admission);
}

/* Returns 0, or complains and returns EXIT_ERROR. */
static int prepare(struct supervisor *self)
{
	const struct request *const request = self->work->request;
	wg_group *const group = self->work->object.group;
	/* Without this, a wait for the group could end between two of our jobs. */
	const int result = wgp_announce(group);
	const int error = pool_open(&self->pool, self->work, self->signals);

	relay_carry_messages(&self->pool.site.relay);
	admission_begin(&self->admission, self->work);
	failure_watch_begin(&self->watch, group, flag_if(request, OPT_FAIL_FAST, WG_FAIL_FAST));
	modes_save(&self->modes);
	if (result != 0)
		return fail_object(self->work->name, WG_TYPE_GROUP, result);
	if (error)
		return fail_system("cannot prepare for the jobs", error);
	if (given(request, OPT_PROGRESS) &&
	    (self->progress = progress_new(count_jobs, self)) == NULL)
		return fail_system("cannot show progress", ENOMEM);
	return 0;
}

/* Returns the exit status. */
static int sum_up(struct supervisor *self)
{
	struct pool *const pool = &self->pool;
	struct list *const list = &self->work->list;
	struct tally tally = pool->tally;
	const bool was_counted = list->is_counted;

	list_count_the_rest(list);
	note_error(self, log_close(&self->work->log));
	tally.never_ran += count_unstarted_items(self);

	const bool has_all_run = was_counted && !tally.never_ran;
	const bool is_success = has_all_run && !tally.failed && !tally.stopped;

	if (((!has_all_run && pool->tally.failed == 0) ||
	     (pool->has_error && !pool->has_recorded)) &&
	    !self->was_refused)
		work_record_failure(self->work);
	if (self->progress)
		progress_finish(self->progress);
	if (self->progress && self->work->successes.taken > 0)
		complain("skipped %" PRIu64 " that the log shows as done",
		         self->work->successes.taken);
	/* An error before the first job has said all that there is to say. */
	if (!is_success && self->lifeline != NO_FD && (pool->finished_jobs > 0 || !pool->has_error))
		report_tally(&tally, was_counted || (list->is_counted && tally.never_ran > 0));
	if (pool->has_error)
		return EXIT_ERROR;
	return is_success ? 0 : EXIT_TASK_FAILED;
}

static void release(struct supervisor *self)
{
	failure_watch_end(&self->watch);
	work_remove_group(self->work);
	object_close(&self->work->object);
	if (self->pool.has_killed)
		modes_restore(&self->modes);
	if (self->next)
		job_free(self->next);
	self->next = NULL;
	buffer_free(&self->batch.items);
	progress_free(self->progress);
	site_close(&self->pool.site);
}

int supervise(struct work *work, struct signals *signals, int lifeline)
{
	/* Threads that are still asleep in it when we return end with the process. */
	static struct supervisor self;
	struct relay *const relay = &self.pool.site.relay;
	bool has_lost = false;

	self = (struct supervisor){.work = work, .signals = signals, .lifeline = lifeline};
	adopt_orphans();
	note_error(&self, prepare(&self));
	run_jobs(&self);
	if (self.lifeline == NO_FD)
		kill_descendants(signals);

	const int status = sum_up(&self);

	release(&self);
	while (!relay_finish(relay, &has_lost))
		await_events(&self, relay->wake_at);
	if (self.saw_ctrl_c)
		return EXIT_SIGNAL_BASE + SIGINT;
	return has_lost ? EXIT_ERROR : status;
}
