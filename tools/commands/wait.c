/* SPDX-License-Identifier: MIT */
/*
 * wait: for one group or many, with a report of what failed or is still outstanding.
 *
 * The end of one round of each group is not always the end of the work. A job of one group may
 * start another in a group that has already finished, and a launcher in the queue of -j is no task
 * yet. So the wait takes a group up again and again, until it has seen them all finished at one
 * instant, with empty queues. Only a group that is waited for alone, with no limit and no queue,
 * needs no such proof. Its wait ends with its round, even if the next has begun, as a barrier
 * needs.
 */
#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <waitgroup-private.h>

#include "base/clock.h"
#include "children/descriptors.h"
#include "commands/commands.h"
#include "jobs/nesting.h"
#include "objects/naming.h"
#include "output/details.h"
#include "output/error.h"
#include "output/progress.h"
#include "output/refusal.h"
#include "output/text.h"

#define LAUNCHER_POLL (5 * MILLISECOND)
/* How often --fail-fast looks at the groups that have finished, for new work. */
#define FINISHED_POLL (50 * MILLISECOND)

struct member {
	const char *name;
	wg_group *group;
	bool has_finished;
	bool has_ever_finished;
	bool has_failed;

	bool had_limit;     /* when the wait began */
	uint64_t accounted; /* how many of its failures we have reported, or found cleared */
	uint32_t round;
	struct followed followed;
	struct member *next_removed;
};

struct wait {
	const struct request *request;
	struct member *members;
	size_t count;
	size_t unfinished;
	int64_t deadline;
	unsigned flags;
	int64_t warn_at;           /* of a job that waits for its own group */
	wg_waitset *set;           /* NULL for a plain wait on one group, which needs no thread */
	struct member *removed;    /* those that the set refused for that, and so will not report */
	struct progress *progress; /* NULL without --progress */
};

static bool is_task_failure(int result)
{
	return result == -EOWNERDEAD || result == -ECANCELED;
}

static bool has_new_failures(const struct member *member)
{
	return wgp_glance(member->group).failures > member->accounted;
}

/* A queue can outlast its limit, since a launcher has to run before it can leave. */
static bool has_launchers(const struct member *member)
{
	wg_status *status = NULL;
	const bool found = wg_group_status(member->group, &status) == 0 && status->waiting_count;

	wg_status_free(status);
	return found;
}

/* Whether its name is now another group's, which is where any new jobs have gone. */
static bool was_replaced(const struct member *member)
{
	wg_status *status = NULL;
	const bool found =
		wgp_glance(member->group).is_removed && stat_object(member->name, &status) == 0;

	wg_status_free(status);
	return found;
}

/* Leaves the final state of the bar above whatever is said next. */
static void end_progress(struct wait *wait)
{
	if (wait->progress)
		progress_finish(wait->progress);
	progress_free(wait->progress);
	wait->progress = NULL;
}

/* A group that finishes again is reported again only if it has more failures. */
static int report_result(struct member *member, int result)
{
	wg_status *status = NULL;

	if (is_task_failure(result) && member->has_failed && !has_new_failures(member))
		return EXIT_TASK_FAILED;
	if (!is_task_failure(result))
		return fail_object(member->name, WG_TYPE_GROUP, result);
	member->has_failed = true;
	member->accounted = wgp_glance(member->group).failures;
	if (wg_group_status(member->group, &status) == 0 && status->failed)
		report_group_failures(member->name, status);
	else
		complain("'%s': a task %s, and its record is no longer there", member->name,
		         result == -EOWNERDEAD ? "died" : "failed");
	wg_status_free(status);
	return EXIT_TASK_FAILED;
}

static void report_outstanding(const struct member *member)
{
	wg_status *status;

	if (wg_group_status(member->group, &status) != 0) {
		complain("'%s': timed out", member->name);
		return;
	}
	complain("'%s': timed out with %" PRId64 " outstanding: %zu running, %" PRId64 " pending",
	         member->name, status->count, status->task_count,
	         status->count - (int64_t)status->task_count);
	print_tasks(stderr, status);
	print_waiting(stderr, status);
	if (status->failed && has_new_failures(member))
		report_group_failures(member->name, status);
	wg_status_free(status);
}

static int report_timeout(struct wait *wait)
{
	end_progress(wait);
	for (struct member *member = wait->members; member < wait->members + wait->count;
	     member++) {
		/* Work may have come to a group since it finished. */
		if (!member->has_finished || !wgp_glance(member->group).is_idle)
			report_outstanding(member);
		else if (has_new_failures(member))
			report_result(member, -ECANCELED);
	}
	return EXIT_TIMED_OUT;
}

static int warn_if_due(void *context)
{
	struct wait *wait = context;

	if (time_until(wait->warn_at) > 0)
		return 0;
	wait->warn_at = WG_FOREVER;
	for (size_t i = 0; i < wait->count; i++) {
		if (!wait->members[i].has_finished)
			warn_if_inside(wait->members[i].name, wait->members[i].group);
	}
	return 0;
}

/* Returns 0 or a negative errno. */
static int take_up(struct wait *wait, struct member *member)
{
	const int result =
		wait->set ? wg_waitset_add(wait->set, member->group, wait->flags, member) : 0;

	member->has_finished = false;
	wait->unfinished++;
	if (result != -EIDRM)
		return result;
	member->next_removed = wait->removed;
	wait->removed = member;
	return 0;
}

/* The library cannot wait for an idle group to fail. Returns how soon to look again. */
static int64_t take_up_restarted(struct wait *wait)
{
	if (!(wait->flags & WG_FAIL_FAST) || wait->unfinished == wait->count)
		return WG_FOREVER;
	for (struct member *member = wait->members; member < wait->members + wait->count;
	     member++) {
		if (member->has_finished &&
		    (!wgp_glance(member->group).is_idle || has_new_failures(member)) &&
		    take_up(wait, member) != 0) {
			/* It is left to the proof, which meets the error again. */
			member->has_finished = true;
			wait->unfinished--;
		}
	}
	return FINISHED_POLL;
}

/* Returns the next member to finish, or NULL with why there is none in *result. */
static struct member *next_report(struct wait *wait, int *result)
{
	if (!wait->set) {
		wgp_while_waiting(wait->members->group, warn_if_due, wait);
		*result =
			wg_timedwait(wait->members->group, time_until(wait->deadline), wait->flags);
		wgp_while_waiting(wait->members->group, NULL, NULL);
		return *result == -ETIMEDOUT ? NULL : wait->members;
	}
	for (;;) {
		void *cookie;

		/* A report that is ready goes before any of the chores. */
		if (wg_waitset_next(wait->set, 0, 0, &cookie, result) == 0)
			return cookie;
		warn_if_due(wait);

		int64_t rest = least(take_up_restarted(wait), time_until(wait->warn_at));
		struct member *const removed = wait->removed;

		if (removed) {
			wait->removed = removed->next_removed;
			*result = -EIDRM;
			return removed;
		}

		if (wait->progress)
			rest = least(rest, progress_refresh(wait->progress));

		int64_t left = time_until(wait->deadline);
		int error = wg_waitset_next(wait->set, least(left, rest), 0, &cookie, result);

		if (error == 0)
			return cookie;
		if (error != -ETIMEDOUT || left <= rest) {
			*result = error;
			return NULL;
		}
	}
}

/* Another waiter's --remove ends a round too, and empties the queue. */
static bool is_settled(const struct member *member, bool *has_queue)
{
	wg_status *status;

	if (wg_group_status(member->group, &status) != 0)
		return false;

	const bool is_idle = status->count == 0, is_queued = status->waiting_count > 0;
	const bool is_same = !is_queued && wgp_round(member->group) == member->round;

	wg_status_free(status);
	*has_queue |= is_idle && is_queued;
	return is_idle && (is_same || wgp_glance(member->group).is_removed) &&
	       !has_new_failures(member);
}

/*
 * The proof. Each group is seen idle twice, with no round's end in between, so all were idle at the
 * instant between the two looks. A launcher leaves the queue only once it has a task or has
 * recorded its failure, so one that the first look misses is seen by the second. A member that
 * fails the proof is no longer finished. One that has been replaced fails it, because a job of
 * another member may have started work under its name, and taking it up again gives the error.
 */
static bool have_finished_together(const struct wait *wait, struct member *members, size_t count)
{
	bool has_queue = false;
	bool finished = true;

	for (size_t i = 0; i < count; i++)
		members[i].round = wgp_round(members[i].group);
	for (size_t i = 0; i < 2 * count; i++) {
		struct member *member = &members[i % count];

		member->has_finished = member->has_finished && is_settled(member, &has_queue) &&
		                       !(count > 1 && was_replaced(member));
		finished &= member->has_finished;
	}
	/* Nothing wakes us when a launcher comes out of the queue, and it may be stopped there. */
	if (has_queue)
		poll(NULL, 0,
		     (int)(least(time_until(wait->deadline), LAUNCHER_POLL) / MILLISECOND));
	return finished;
}

/* Returns 0 or an exit status. */
static int take_up_unfinished(struct wait *wait, struct member *members, size_t count)
{
	for (struct member *member = members; member < members + count; member++) {
		int result = member->has_finished ? 0 : take_up(wait, member);

		if (result != 0)
			return report_result(member, result);
	}
	return 0;
}

static int await_all(struct wait *wait)
{
	/* With --any, each group is a wait of its own. */
	const bool any = given(wait->request, OPT_ANY);
	const size_t count = any ? 1 : wait->count;
	int status = take_up_unfinished(wait, wait->members, wait->count);

	for (bool is_late = false; status != EXIT_ERROR;) {
		int result;
		struct member *member = next_report(wait, &result);

		if (!member && result == -ETIMEDOUT)
			return report_timeout(wait);
		if (!member)
			return fail_object(wait->members->name, WG_TYPE_GROUP, result);
		/* Another waiter's --remove has come between our first look and the proof. */
		if (result == -EIDRM && member->has_ever_finished &&
		    wgp_glance(member->group).is_idle && !(count > 1 && was_replaced(member)))
			result = 0;
		member->has_finished = member->has_ever_finished = true;
		wait->unfinished--;

		struct member *const together = any ? member : wait->members;
		const bool needs_proof = count > 1 || member->had_limit ||
		                         wgp_glance(member->group).limit || has_launchers(member);

		/* It failed while we were not waiting for it, and has been cleared since. */
		if (result == 0 && needs_proof && has_new_failures(member))
			result = -ECANCELED;
		if (result != 0)
			status = report_result(member, result);

		const bool stops =
			status == EXIT_ERROR || (result != 0 && (wait->flags & WG_FAIL_FAST));

		if (!stops && !any && wait->unfinished > 0)
			continue;
		if (stops || !needs_proof || have_finished_together(wait, together, count)) {
			if (any && status != EXIT_ERROR) {
				print_name_line(member->name);
				status = member->has_failed ? EXIT_TASK_FAILED : 0;
			}
			break;
		}
		if (is_late)
			return report_timeout(wait);
		is_late = time_until(wait->deadline) == 0;
		if (take_up_unfinished(wait, together, count) != 0)
			status = EXIT_ERROR;
	}
	return status;
}

static int open_members(const struct wait *wait)
{
	/* Each group takes a descriptor, and the soft limit is often only 1,024. */
	if (wait->count > 1)
		raise_descriptor_limit();
	for (size_t i = 0; i < wait->count; i++) {
		struct member *member = &wait->members[i];

		member->name = wait->request->names[i];

		int result = wg_open(member->name, name_flags(wait->request), 0, 0, &member->group);

		if (result != 0)
			return fail_object(member->name, WG_TYPE_GROUP, result);
		member->accounted = wgp_glance(member->group).cleared;
		member->had_limit = wgp_glance(member->group).limit != 0;
	}
	return 0;
}

static struct totals count_members(void *context)
{
	const struct wait *wait = context;
	struct totals totals = {0};

	for (size_t i = 0; i < wait->count; i++)
		totals_add_group(&totals, wait->members[i].group, &wait->members[i].followed);
	return totals;
}

static int make_set(struct wait *wait)
{
	int result = wg_waitset_new(&wait->set);

	if (result != 0)
		return fail_object(wait->members->name, WG_TYPE_GROUP, result);
	if (given(wait->request, OPT_PROGRESS)) {
		wait->progress = progress_new(count_members, wait);
		if (!wait->progress)
			return fail_system("cannot show progress", ENOMEM);
	}
	return 0;
}

static int remove_finished(const struct wait *wait, int status)
{
	for (size_t i = 0; i < wait->count; i++) {
		const struct member *member = &wait->members[i];
		/* A launcher that lost its group would make a new one, which has no failure. */
		const bool is_finished =
			member->has_finished && !has_launchers(member) && !has_new_failures(member);
		int result = is_finished ? wg_unlink_finished(member->group) : 0;

		/* A new round may have begun, or another waiter may have been first. */
		if (result != 0 && result != -EBUSY && result != -EIDRM)
			status = fail_object(member->name, WG_TYPE_GROUP, result);
	}
	return status;
}

int cmd_wait(const struct request *request)
{
	struct wait wait = {
		.request = request,
		.members = calloc(request->name_count, sizeof(struct member)),
		.count = request->name_count,
		.deadline = deadline_after(request->timeout_ns),
		.flags = flag_if(request, OPT_FAIL_FAST, WG_FAIL_FAST),
		.warn_at = deadline_after(NESTING_WARNS_AFTER),
	};

	if (!wait.members)
		return fail_system("cannot wait", ENOMEM);

	int status = open_members(&wait);

	if (status == 0 && (wait.count > 1 || given(request, OPT_PROGRESS)))
		status = make_set(&wait);
	if (status == 0)
		status = await_all(&wait);
	end_progress(&wait);
	wg_waitset_free(wait.set);
	if (status != EXIT_ERROR && given(request, OPT_REMOVE))
		status = remove_finished(&wait, status);
	for (size_t i = 0; i < wait.count; i++)
		wg_close(wait.members[i].group);
	free(wait.members);
	return status;
}
