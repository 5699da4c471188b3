/* SPDX-License-Identifier: MIT */
/*
 * One job of each: its items, and the tries of its command.
 *
 * A try goes as the command of `run` does (children/child.c): it is running while its processes
 * are, and then printing until its output is out.
 */
#include "each/job.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <waitgroup-private.h>

#include "base/clock.h"
#include "children/descriptors.h"
#include "jobs/label.h"

static bool is_set_by_us(const char *variable)
{
	return strncmp(variable, "WG_SLOT=", strlen("WG_SLOT=")) == 0 || is_job_variable(variable);
}

static bool make_job_variable(struct site *site)
{
	const char *const outer = getenv(JOB_VARIABLE);
	char *variable = NULL;
	const int length = asprintf(&variable, JOB_VARIABLE "=%s%*s", outer ? outer : "",
	                            (int)JOB_PART_SIZE, "");

	if (length < 0)
		return false;
	site->job_variable = variable;
	site->job_part = variable + length - JOB_PART_SIZE;
	return true;
}

/* setenv() would keep every value that it was ever given. */
static char **copy_environment(struct site *site)
{
	char *const own[] = {site->slot_variable, site->job_variable};
	struct buffer copy = {0};

	buffer_append(&copy, own, sizeof(own));
	for (char **variable = environ; *variable; variable++) {
		if (!is_set_by_us(*variable))
			buffer_append(&copy, variable, sizeof(*variable));
	}
	buffer_append(&copy, &(char *){NULL}, sizeof(char *));
	if (copy.has_failed)
		buffer_free(&copy);
	return (void *)copy.bytes;
}

int site_open(struct site *site)
{
	relay_init(&site->relay, given(site->request, OPT_TAG),
	           given(site->request, OPT_OUTPUT_SYNC));
	site->descriptor_limit = raise_descriptor_limit();
	site->null = above_standard(open("/dev/null", O_RDONLY | O_CLOEXEC));
	if (site->null == NO_FD)
		return errno;
	site->environment = make_job_variable(site) ? copy_environment(site) : NULL;
	return site->environment ? 0 : ENOMEM;
}

void site_close(struct site *site)
{
	close_once(&site->null);
	free((void *)site->environment);
	free(site->job_variable);
	families_free(&site->families);
}

struct job *job_new(struct site *site, struct batch *batch)
{
	const struct buffer *const items = &batch->items;
	struct job *const job = calloc(1, sizeof(*job));

	if (!job)
		return NULL;
	for (size_t at = 0; at < items->size; at += strlen(items->bytes + at) + 1) {
		shortener_append(&job->label, " ", at > 0);
		shortener_append(&job->label, items->bytes + at, strlen(items->bytes + at));
	}
	shortener_finish(&job->label);
	if (given(site->request, OPT_TAG) &&
	    (job->tag = make_tag(batch->count == 1 ? items->bytes : job->label.text)) == NULL) {
		free(job);
		return NULL;
	}
	job->site = site;
	job->number = ++site->jobs;
	job->batch = *batch;
	*batch = (struct batch){0};
	return job;
}

void job_free(struct job *job)
{
	buffer_free(&job->batch.items);
	free(job->tag);
	free(job);
}

static const struct roots *find_roots(struct tree *tree)
{
	const struct job *const job = (struct job *)tree;

	return families_find(&job->site->families, tree, job->number,
	                     job->site->is_stopping ? job->first_began : UINT64_MAX);
}

static char *const *environment_for(const struct job *job)
{
	struct site *const site = job->site;
	const uint32_t slot = wgp_task_slot(job->task);

	snprintf(site->slot_variable, sizeof(site->slot_variable), "WG_SLOT=%" PRIu32, slot);
	snprintf(site->job_part, JOB_PART_SIZE, JOB_PART_FORMAT, (int)getpid(), job->number);
	return site->environment + (slot == UINT32_MAX);
}

static struct start start_command(struct job *job)
{
	struct site *const site = job->site;
	char **const argv = pattern_expand(site->pattern, &job->batch);
	struct launch launch = {.argv = argv,
	                        .signals = site->signals,
	                        .loan = NO_FD,
	                        .input = site->null,
	                        .environment = environment_for(job),
	                        .descriptor_limit = &site->descriptor_limit};

	if (!argv)
		return (struct start){.error = ENOMEM};

	const bool has_feed = feed_open(&job->feed, &site->relay, job->tag, launch.output);
	const struct start start = has_feed ? spawn(&launch) : (struct start){.error = errno};

	free((void *)argv);
	close_once(&launch.output[0]);
	close_once(&launch.output[1]);
	if (has_feed && !start.pid)
		feed_discard(&job->feed);
	return start;
}

static bool is_shortage(int error)
{
	return error == EAGAIN || error == EMFILE || error == ENFILE || error == ENOMEM;
}

int job_try(struct job *job, bool may_wait)
{
	const struct request *const request = job->site->request;

	if (job->tries == 0)
		job->first_began = families_now();

	const int64_t began = clock_now();
	const struct start start = start_command(job);

	if (!start.pid && may_wait && is_shortage(start.error))
		return start.error;
	job->tries++;
	job->start = start;
	job->began = began;
	job->elapsed_ns = 0;
	clock_gettime(CLOCK_REALTIME, &job->started_at);
	if (!start.pid) {
		job->ending = ending_of_failed_start(start);
		job->phase = JOB_ENDED;
		return 0;
	}
	job->tree = (struct tree){.command = start.pid,
	                          .process_group = getpgrp(),
	                          .limit_at = deadline_after(request->time_limit_ns),
	                          .kill_after_ns = request->kill_after_ns,
	                          .find_roots = find_roots};
	job->tree.wake_at = job->tree.limit_at;
	job->phase = JOB_RUNNING;
	wgp_task_set_pid(job->task, start.pid);
	families_outdate(&job->site->families);
	return 0;
}

void job_advance(struct job *job)
{
	if (job->phase == JOB_RUNNING && !tree_advance(&job->tree)) {
		job->ending = ending_of_tree(&job->tree, 0);
		job->elapsed_ns = clock_now() - job->began;
		job->phase = JOB_PRINTING;
	}
	report_miss(&job->tree, job->label.text);
	if (job->phase == JOB_PRINTING && feed_has_printed(&job->feed)) {
		if (job->feed.lost)
			ending_note_lost_output(&job->ending);
		job->phase = JOB_ENDED;
	}
}

int64_t job_due_at(const struct job *job)
{
	if (job->phase == JOB_RUNNING)
		return job->tree.wake_at;
	return job->phase == JOB_PRINTING ? job->site->relay.wake_at : WG_FOREVER;
}

struct record job_record(const struct job *job)
{
	return (struct record){.items = &job->batch.items,
	                       .status = job->ending.status,
	                       .reason = job->ending.status ? job->ending.reason : WG_REASON_NONE,
	                       .tries = job->tries,
	                       .started_at = job->started_at,
	                       .elapsed_ns = job->elapsed_ns};
}
