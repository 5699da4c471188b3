/* SPDX-License-Identifier: MIT */
/*
 * The jobs of a run that have tasks, from their first try to their record.
 *
 * A job ends in this order: its processes, its output, its line in the log, and its task. So the
 * log has no success whose output is still to come, and a wait for the group finds the log
 * complete. The result of the run comes from the tally alone, which no other process can touch.
 */
#include "each/pool.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>
#include <waitgroup-private.h>

#include "base/clock.h"
#include "children/descriptors.h"
#include "output/error.h"

/* For the copiers, the library, the start of a job, and a look at /proc to stop one. */
enum { SPARE_DESCRIPTORS = 15 };

/* No job is started while more of wgctl's own messages than this are unread. */
#define BACKLOG_MAX ((size_t)64 * 1024)

static struct job *find_job(const struct pool *pool, pid_t command)
{
	struct job *job = pool->jobs;

	while (job && job->tree.command != command)
		job = job->next;
	return job;
}

static bool is_command(void *context, pid_t pid)
{
	return find_job(context, pid) != NULL;
}

static size_t find_capacity(const struct site *site)
{
	const unsigned per_job = relay_descriptors_per_job(&site->relay);
	struct rlimit limit;

	if (per_job == 0 || getrlimit(RLIMIT_NOFILE, &limit) != 0)
		return SIZE_MAX;

	int first_free = fcntl(site->null, F_DUPFD_CLOEXEC, site->null);
	const rlim_t needed =
		first_free < 0 ? limit.rlim_cur : (rlim_t)first_free + SPARE_DESCRIPTORS;

	close_once(&first_free);
	return limit.rlim_cur > needed + per_job ? (size_t)((limit.rlim_cur - needed) / per_job)
	                                         : 1;
}

int pool_open(struct pool *pool, struct work *work, struct signals *signals)
{
	*pool = (struct pool){.work = work,
	                      .site = {.request = work->request,
	                               .pattern = &work->pattern,
	                               .signals = signals,
	                               .families = {.is_command = is_command, .context = pool}}};

	const int error = site_open(&pool->site);

	if (error)
		return error;
	pool->capacity = find_capacity(&pool->site);
	relay_start(&pool->site.relay);
	return 0;
}

static void warn_of_shortage(struct pool *pool, size_t running, int error)
{
	if (!pool->has_warned)
		complain("warning: only %zu job%s can run at once: %s (%s)", running,
		         running == 1 ? "" : "s", strerror(error), remedy_for(error));
	pool->has_warned = true;
}

bool pool_has_room(struct pool *pool)
{
	if (pool->count >= pool->capacity &&
	    pool->count != wgp_glance(pool->work->object.group).limit)
		warn_of_shortage(pool, pool->count, EMFILE);
	return pool->count < pool->capacity && !pool->shortage &&
	       log_awaited(&pool->work->log) == NO_FD &&
	       relay_backlog(&pool->site.relay) < BACKLOG_MAX;
}

static size_t count_active(const struct pool *pool)
{
	size_t count = 0;

	for (const struct job *job = pool->jobs; job; job = job->next)
		count += job->phase == JOB_RUNNING || job->phase == JOB_PRINTING;
	return count;
}

/* What another job holds will come back, so a lack of it is a failure only if there is none. */
static void start(struct pool *pool, struct job *job)
{
	const size_t active = count_active(pool);

	pool->shortage = job_try(job, active > 0);
	if (pool->shortage)
		warn_of_shortage(pool, active, pool->shortage);
}

void pool_add(struct pool *pool, struct job *job)
{
	job->next = pool->jobs;
	pool->jobs = job;
	pool->count++;
	start(pool, job);
}

int64_t pool_prepare_poll(const struct pool *pool, struct buffer *fds)
{
	int64_t due_at = WG_FOREVER;

	for (const struct job *job = pool->jobs; job; job = job->next) {
		struct pollfd own[RELAY_STREAMS];

		due_at = least(due_at, job->phase == JOB_ENDED ? 0 : job_due_at(job));
		if (job->phase != JOB_RUNNING)
			continue;
		feed_prepare_poll(&job->feed, own);
		/* poll() refuses more entries than there may be descriptors. */
		for (int i = 0; i < RELAY_STREAMS; i++)
			buffer_append(fds, &own[i], own[i].fd == NO_FD ? 0 : sizeof(own[i]));
	}
	return due_at;
}

void pool_notice(struct pool *pool, const struct pollfd *fds, size_t count)
{
	const struct pollfd *const end = fds + count;

	for (struct job *job = pool->jobs; job && fds < end; job = job->next) {
		struct pollfd own[RELAY_STREAMS];

		if (job->phase != JOB_RUNNING)
			continue;
		feed_prepare_poll(&job->feed, own);
		for (int i = 0; i < RELAY_STREAMS; i++) {
			if (fds < end && own[i].fd == fds->fd)
				own[i] = *fds++;
		}
		feed_notice(&job->feed, own);
	}
}

bool pool_reap(struct pool *pool)
{
	bool has_found = false;
	int status;

	for (pid_t pid; (pid = waitpid(-1, &status, WNOHANG)) > 0;) {
		struct job *const job = find_job(pool, pid);

		if (job)
			tree_note_exit(&job->tree, status);
		has_found |= job != NULL;
	}
	families_outdate(&pool->site.families);
	return has_found;
}

static void leave(struct pool *pool, const struct job *job, int status, enum wg_reason reason)
{
	/* To the group, a job is "stopped" only for the sake of another failure that it has. */
	const bool is_cause = reason != WG_REASON_STOPPED || pool->is_signaled;
	const int result =
		wgp_leave(job->task, status,
	                  is_cause && reason == WG_REASON_STOPPED ? WG_REASON_NONE : reason);

	pool->has_recorded |= status != 0 && is_cause;
	if (result != 0 && !pool->has_error)
		fail_object(pool->work->name, WG_TYPE_GROUP, result);
	pool->has_error |= result != 0;
}

/* Without this, every later job of `each ... | head` would be started only to die. */
static void check_for_reader(struct pool *pool)
{
	struct pollfd output = {.fd = STDOUT_FILENO};

	if (!pool->has_error && poll(&output, 1, 0) == 1 && (output.revents & POLLERR))
		pool->has_error = fail_output(EPIPE) != 0;
}

static void conclude(struct pool *pool, const struct job *job)
{
	const struct record record = job_record(job);
	const bool is_logged = log_append(&pool->work->log, &record) == 0;

	leave(pool, job, record.status == 0 && !is_logged ? EXIT_ERROR : record.status,
	      record.reason);
	pool->has_error |= !is_logged;
	pool->finished_jobs++;
	if (record.status == 0) {
		pool->tally.succeeded += job->batch.count;
	} else if (record.reason == WG_REASON_STOPPED) {
		pool->tally.stopped += job->batch.count;
	} else {
		pool->tally.failed += job->batch.count;
		pool->failed_jobs++;
		report_failed_job(job);
		check_for_reader(pool);
		if (given(pool->site.request, OPT_FAIL_FAST))
			pool_stop(pool, STOP_GENTLY);
	}
}

/* Returns whether the job is over. */
static bool advance(struct pool *pool, struct job *job)
{
	job_advance(job);
	if (job->phase == JOB_ENDED) {
		pool->has_killed |= job->ending.killed;
		/* Output that is given up in a stop is no error of its own. */
		pool->has_error |= job->feed.lost && !pool->site.relay.has_given_up;
		if (job->ending.status != 0 && job->tries <= pool->site.request->retries)
			job->phase = JOB_WAITING;
	}
	if (job->phase == JOB_WAITING && !pool->site.is_stopping && !pool->has_error)
		return false;
	if (job->phase == JOB_RUNNING || job->phase == JOB_PRINTING)
		return false;
	if (job->tries > 0) {
		conclude(pool, job);
	} else {
		leave(pool, job, EXIT_SIGNAL_BASE + SIGTERM, WG_REASON_STOPPED);
		pool->tally.never_ran += job->batch.count;
	}
	return true;
}

static void advance_all(struct pool *pool)
{
	for (struct job **link = &pool->jobs, *job; (job = *link) != NULL;) {
		if (advance(pool, job)) {
			*link = job->next;
			pool->count--;
			job_free(job);
		} else {
			link = &job->next;
		}
	}
}

void pool_advance(struct pool *pool)
{
	bool was_stopping, had_error;

	/* One job's end may change what becomes of those that the pass has been by. */
	do {
		was_stopping = pool->site.is_stopping;
		had_error = pool->has_error;
		advance_all(pool);
	} while (pool->site.is_stopping != was_stopping || pool->has_error != had_error);
	pool->shortage = 0;
	for (struct job *job = pool->jobs; job && !pool->shortage; job = job->next) {
		if (job->phase == JOB_WAITING)
			start(pool, job);
	}
}

void pool_pass_on(struct pool *pool, const struct arrival *arrival)
{
	for (struct job *job = pool->jobs; job; job = job->next) {
		if (job->phase == JOB_RUNNING && job->tree.command)
			tree_pass_on(&job->tree, arrival);
	}
}

void pool_stop(struct pool *pool, enum stop stop)
{
	pool->is_signaled |= !pool->site.is_stopping && stop != STOP_GENTLY;
	pool->site.is_stopping = true;
	relay_limit(&pool->site.relay,
	            stop == STOP_AT_ONCE ? 0 : pool->site.request->kill_after_ns);
	for (struct job *job = pool->jobs; job; job = job->next) {
		struct tree *const tree = &job->tree;

		if (job->phase != JOB_RUNNING)
			continue;
		tree->stop_requested = true;
		/* A command that has just ended may have been cut short, whatever its status. */
		if (stop != STOP_GENTLY && !tree->stopping) {
			tree->outcome.cause = STOPPED_ON_REQUEST;
			tree->whole = true;
		}
		if (stop == STOP_AT_ONCE)
			tree_kill(tree);
	}
}
