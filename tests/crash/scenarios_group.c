/* SPDX-License-Identifier: MIT */
/* Scenarios for groups, tasks, waitsets and cells. */
#include "modes.h"
#include "segment/format.h"

/* A process's first join takes a seat. This gets that out of the way. */
#define SEATED      DO(VICTIM, JOIN), DO(VICTIM, LEAVE)
#define DEAD_OWNER  DO(A, JOIN), DO(A, KILL)
#define TWO_WAITERS DO(B, WAIT), DO(C, WAIT)
#define NEXT_ROUND  SCRIPT(DO(PROBE, ADD, 1))

#define AT_THE_LIMIT DO(A, LIMIT, 1), DO(A, JOIN)
/* The last task has died, and the round's waiter cannot know it yet. */
#define UNSEEN_DEATH DO(A, JOIN), DO(B, WAIT), DO(B, STOP), DO(A, KILL)
/* With no seat, a failure goes through the mailbox. */
#define SEATLESS(who, ...) DO(who, __VA_ARGS__, .seatless = true)

static bool has_posts(const struct wgi_shared *segment)
{
	return (uint32_t)segment->mailbox != segment->ledger.recorded;
}

static bool round_was_declared_over(const struct wgi_shared *segment)
{
	return segment->ended_before != 0;
}

static bool two_have_queued(const struct wgi_shared *segment)
{
	return segment->line.tickets >= 2;
}

static bool journal_is_open(const struct wgi_shared *segment)
{
	return (segment->journal.step & WGI_STEP_STATE) != WGI_STEP_IDLE;
}

static bool task_is_counted(const struct wgi_shared *segment)
{
	return segment->word & WGI_WORD_TASKS;
}

const struct scenario group_scenarios[] = {
	{"add", GROUP, .call = DO(VICTIM, ADD, 2)},
	{"add_during_a_wait", GROUP, 1, SCRIPT(DO(A, WAIT)), DO(VICTIM, ADD, 1)},
	{"done_wakes_sleepers", GROUP, 1, SCRIPT(TWO_WAITERS), DO(VICTIM, ADD, -1)},
	{"done_before_reuse", GROUP, 1, SCRIPT(TWO_WAITERS), DO(VICTIM, ADD, -1),
         .then = NEXT_ROUND},
	{"done_leaves_a_dead_task", GROUP, 1, SCRIPT(DO(A, JOIN), DO(B, WAIT), DO(A, KILL)),
         DO(VICTIM, ADD, -1)},
	{"wait_until_done", GROUP, 1, SCRIPT(DO(B, WAIT)), DO(VICTIM, WAIT),
         SCRIPT(DO(A, ADD, -1))},
	{"wait_times_out", GROUP, 1, SCRIPT(DO(B, WAIT)), DO(VICTIM, WAIT, .patience = BRIEFLY)},
	{"wait_for_a_task", GROUP, 0, SCRIPT(DO(A, JOIN), DO(B, WAIT)), DO(VICTIM, WAIT),
         SCRIPT(DO(A, LEAVE, STATUS))},
	{"wait_fails_fast", GROUP, 1, SCRIPT(DO(A, JOIN)), DO(VICTIM, WAIT, .flags = WG_FAIL_FAST),
         SCRIPT(DO(A, LEAVE, STATUS))},
	{"waitset_add_and_report", GROUP, 1, SCRIPT(DO(B, WAIT)), DO(VICTIM, WATCH),
         SCRIPT(DO(A, ADD, -1))},
	{"done_wakes_a_waitset", GROUP, 1, SCRIPT(DO(A, WATCH)), DO(VICTIM, ADD, -1)},

	{"first_join", GROUP, .call = DO(VICTIM, JOIN)},
	{"first_join_takes_a_dead_seat", GROUP, 0, SCRIPT(DO(A, CROWD, 15), DEAD_OWNER),
         DO(VICTIM, JOIN)},
	{"first_join_grows_the_seats", GROUP, 0, SCRIPT(DO(A, CROWD, 16)), DO(VICTIM, JOIN)},
	{"later_join", GROUP, 0, SCRIPT(SEATED), DO(VICTIM, JOIN)},
	{"join_grows_the_tasks", GROUP, 0, SCRIPT(SEATED, DO(A, JOIN, .repeats = 15)),
         DO(VICTIM, JOIN)},
	{"join_alerts_waiters", GROUP, 1,
         SCRIPT(SEATED, DO(A, WAIT), DO(B, WAIT, .flags = WG_FAIL_FAST)), DO(VICTIM, JOIN)},
	{"join_at_the_limit", GROUP, 0, SCRIPT(SEATED, DO(A, LIMIT, 1), DO(A, JOIN)),
         DO(VICTIM, JOIN), SCRIPT(DO(A, LEAVE))},
	{"join_at_the_limit_recovers", GROUP, 0, SCRIPT(SEATED, DO(A, LIMIT, 1), DEAD_OWNER),
         DO(VICTIM, JOIN)},
	{"claim", GROUP, 1, SCRIPT(SEATED, DO(B, WAIT)), DO(VICTIM, JOIN, .flags = WG_CLAIM)},
	{"claim_races_done", GROUP, 1, SCRIPT(SEATED), DO(VICTIM, JOIN, .flags = WG_CLAIM),
         .then = SCRIPT(DO(A, ADD, -1), DO(A, ADD, 2))},
	{"fork_in_the_parent", GROUP, 0, SCRIPT(SEATED), DO(VICTIM, FORK)},
	{"fork_in_the_child", GROUP, 1, SCRIPT(SEATED), DO(VICTIM, FORK, .flags = WG_CLAIM),
         .strike_child = true},

	{"leave", GROUP, 0, SCRIPT(DO(VICTIM, JOIN, .repeats = 1)), DO(VICTIM, LEAVE)},
	{"leave_wakes_waiters", GROUP, 0, SCRIPT(DO(VICTIM, JOIN), TWO_WAITERS), DO(VICTIM, LEAVE)},
	{"leave_with_a_failure", GROUP, 0, SCRIPT(DO(VICTIM, JOIN), DO(B, WAIT), DO(C, WATCH)),
         DO(VICTIM, LEAVE, STATUS)},
	{"leave_before_clear_and_reuse", GROUP, 0, SCRIPT(DO(VICTIM, JOIN), DO(B, WAIT)),
         DO(VICTIM, LEAVE, STATUS), .then = SCRIPT(DO(A, CLEAR), DO(PROBE, ADD, 1))},
	{"round_number_and_leave", GROUP, 0, SCRIPT(DO(A, ROUND), DO(VICTIM, JOIN)),
         DO(VICTIM, LEAVE),
         .then = SCRIPT(DO(A, IS_IDLE), DO(A, SAME_ROUND), DO(A, COUNT), DO(A, SAME_ROUND)),
         .unobserved = true},
	{"leave_passes_on_the_watch", GROUP, 0, SCRIPT(DO(VICTIM, JOIN), DO(A, JOIN), DO(B, WAIT)),
         DO(VICTIM, LEAVE), .then = SCRIPT(DO(A, KILL))},
	{"leave_admits_a_joiner", GROUP, 0, SCRIPT(DO(A, LIMIT, 1), DO(VICTIM, JOIN), DO(A, JOIN)),
         DO(VICTIM, LEAVE)},
	{"fail", GROUP, 1, SCRIPT(TWO_WAITERS), DO(VICTIM, FAIL)},
	{"fail_races_done", GROUP, 1, SCRIPT(SEATED, DO(B, WAIT)), DO(VICTIM, FAIL),
         .then = SCRIPT(DO(A, ADD, -1))},
	{"fail_alerts_fail_fast", GROUP, 2, SCRIPT(SEATED, DO(B, WAIT, .flags = WG_FAIL_FAST)),
         DO(VICTIM, FAIL)},
	{"fail_beyond_the_records", GROUP, 66, SCRIPT(SEATED, DO(A, FAIL, .repeats = 63)),
         DO(VICTIM, FAIL)},
	{"clear", GROUP, 2, SCRIPT(SEATED, DO(A, FAIL), DO(B, WAIT)), DO(VICTIM, CLEAR)},
	{"clear_recovers", GROUP, 0, SCRIPT(SEATED, DEAD_OWNER), DO(VICTIM, CLEAR)},
	{"set_limit_admits_a_joiner", GROUP, 0, SCRIPT(DO(A, LIMIT, 1), DO(A, JOIN), DO(B, JOIN)),
         DO(VICTIM, LIMIT, 2)},
	{"close_with_tasks", GROUP, 0, SCRIPT(DO(VICTIM, JOIN, .repeats = 1), DO(B, WAIT)),
         DO(VICTIM, CLOSE)},

	{"count_recovers", GROUP, 1, SCRIPT(DO(A, JOIN), DEAD_OWNER), DO(VICTIM, COUNT)},
	{"wait_recovers", GROUP, 0, SCRIPT(DEAD_OWNER), DO(VICTIM, WAIT)},
	{"wait_recovers_before_reuse", GROUP, 0, SCRIPT(SEATED, DEAD_OWNER), DO(VICTIM, WAIT),
         .then = SCRIPT(DO(B, COUNT), DO(C, JOIN, .patience = BRIEFLY))},
	{"try_races_a_reaper", GROUP, 0, SCRIPT(SEATED, DEAD_OWNER),
         DO(VICTIM, WAIT, .patience = NOT_AT_ALL)},
	{"wait_outlives_an_owner", GROUP, 0, SCRIPT(DO(A, JOIN)), DO(VICTIM, WAIT),
         SCRIPT(DO(A, KILL))},
	{"recovery_undoes_a_claim", GROUP, 1,
         SCRIPT(SEATED, DO(A, JOIN, .flags = WG_CLAIM, .until = journal_is_open), DO(A, KILL)),
         DO(VICTIM, JOIN, .flags = WG_CLAIM)},
	{"recovery_completes_a_claim", GROUP, 1,
         SCRIPT(DO(A, JOIN, .flags = WG_CLAIM, .until = task_is_counted), DO(A, KILL)),
         DO(VICTIM, WAIT)},
	{"recovery_completes_a_leave", GROUP, 0,
         SCRIPT(SEATED, DO(A, JOIN), DO(A, LEAVE, STATUS, .until = journal_is_open), DO(A, KILL)),
         DO(VICTIM, COUNT)},
	{"join_waits_for_bookkeeping", GROUP, 0,
         SCRIPT(SEATED, DO(A, JOIN, .until = journal_is_open)), DO(VICTIM, JOIN),
         SCRIPT(DO(A, CONTINUE))},

	{"cancel", GROUP, 1,
         SCRIPT(SEATED, DO(A, WAIT, .flags = WG_ON_CANCEL), DO(B, WAIT), DO(C, SUPERVISE)),
         DO(VICTIM, CANCEL), .then = SCRIPT(DO(PROBE, CANCELED))},
	{"cancel_ends_a_waitset", GROUP, 1, SCRIPT(SEATED, DO(A, WATCH, .flags = WG_ON_CANCEL)),
         DO(VICTIM, CANCEL)},
	{"mailbox_ends_a_waitset", GROUP, 1, SCRIPT(DO(A, WATCH, .flags = WG_FAIL_FAST)),
         SEATLESS(VICTIM, FAIL_LAUNCH)},
	{"wait_keeps_a_posted_cancel", GROUP, 1, SCRIPT(SEATED, DO(A, ATTACH)), DO(VICTIM, WAIT),
         SCRIPT(SEATLESS(B, CANCEL), DO(A, ADD, -1)), SCRIPT(DO(A, CLEAR), DO(A, CANCEL))},
	{"cancel_races_cancel", GROUP, 0, SCRIPT(SEATED), DO(VICTIM, CANCEL),
         .then = SCRIPT(DO(A, CANCEL), DO(B, JOIN))},
	{"cancel_races_fail", GROUP, 1, SCRIPT(SEATED, DO(A, CANCEL), DO(A, CLEAR)),
         DO(VICTIM, CANCEL), .then = SCRIPT(DO(A, FAIL), DO(B, CANCELED))},
	{"cancel_refuses_the_queue", GROUP, 0,
         SCRIPT(SEATED, AT_THE_LIMIT, DO(B, JOIN), DO(C, JOIN)), DO(VICTIM, CANCEL)},
	{"cancel_beyond_the_records", GROUP, 64, SCRIPT(SEATED, DO(A, FAIL, .repeats = 63)),
         DO(VICTIM, CANCEL)},
	{"join_races_cancel", GROUP, 0, SCRIPT(SEATED), DO(VICTIM, JOIN),
         .then = SCRIPT(SEATLESS(A, CANCEL), DO(B, JOIN))},
	{"clear_ends_a_cancel", GROUP, 0, SCRIPT(SEATED, DO(A, CANCEL)), DO(VICTIM, CLEAR),
         .then = SCRIPT(SEATLESS(B, CANCEL))},
	{"failed_launch", GROUP, 1, SCRIPT(SEATED, DO(B, WAIT)),
         DO(VICTIM, FAIL_LAUNCH, .flags = WG_CLAIM)},
	{"mailbox_cancel", GROUP, 1, SCRIPT(DO(A, WAIT, .flags = WG_ON_CANCEL)),
         SEATLESS(VICTIM, CANCEL), .then = SCRIPT(SEATLESS(B, CANCEL), DO(C, JOIN)),
         .passes = has_posts},
	{"mailbox_failed_launch", GROUP, 1,
         SCRIPT(DO(A, WAIT), DO(B, SUPERVISE, .flags = WG_FAIL_FAST)),
         SEATLESS(VICTIM, FAIL_LAUNCH, .flags = WG_CLAIM), .passes = has_posts},
	{"mailbox_record_is_reused", GROUP, .call = SEATLESS(VICTIM, FAIL_LAUNCH),
         .then = SCRIPT(DO(A, TAKE_FAILURES), SEATLESS(B, FAIL_LAUNCH), SEATLESS(C, FAIL_LAUNCH)),
         .passes = has_posts},
	{"mailbox_is_recorded", GROUP, 0,
         SCRIPT(SEATED, SEATLESS(A, FAIL_LAUNCH), SEATLESS(B, CANCEL)), DO(VICTIM, JOIN),
         .passes = has_posts},
	{"join_beside_a_supervisor", GROUP, 0,
         SCRIPT(SEATED, DO(A, SUPERVISE, .flags = WG_FAIL_FAST)), DO(VICTIM, JOIN)},
	{"supervisor_records_a_death", GROUP, 0, SCRIPT(SEATED, DEAD_OWNER),
         DO(VICTIM, SUPERVISE, .flags = WG_FAIL_FAST),
         .then = SCRIPT(DO(B, SUPERVISE, .flags = WG_FAIL_FAST))},
	{"take_failures_races_another", GROUP, 1, SCRIPT(SEATED, DO(B, FAIL), DEAD_OWNER),
         DO(VICTIM, TAKE_FAILURES), .then = SCRIPT(DO(B, TAKE_FAILURES))},
	{"take_failures_races_new_ones", GROUP, 1, SCRIPT(SEATED, DO(A, FAIL), DO(A, JOIN)),
         DO(VICTIM, TAKE_FAILURES),
         .then = SCRIPT(DO(A, KILL), SEATLESS(B, FAIL_LAUNCH), DO(C, TAKE_FAILURES))},

	{"fail_fast_sees_a_death_behind_a_join", GROUP, 0,
         SCRIPT(SEATED, DO(A, JOIN), DO(B, WAIT, .flags = WG_FAIL_FAST)), DO(VICTIM, JOIN),
         .then = SCRIPT(DO(A, KILL)), .unobserved = true},
	{"fail_fast_sees_the_journal", GROUP, 1,
         SCRIPT(DO(VICTIM, JOIN), DO(A, WAIT, .flags = WG_FAIL_FAST)), DO(VICTIM, LEAVE, STATUS),
         .then = SCRIPT(DO(B, WAIT, .flags = WG_FAIL_FAST))},
	{"snapshot_ends_a_round", GROUP, 0, SCRIPT(UNSEEN_DEATH), DO(VICTIM, STAT),
         .then = SCRIPT(DO(C, STAT), DO(PROBE, ADD, 1), DO(B, CONTINUE)), .unobserved = true},
	{"seatless_count_ends_a_round", GROUP, 0, SCRIPT(UNSEEN_DEATH),
         DO(VICTIM, COUNT, .seatless = true),
         .then = SCRIPT(DO(C, COUNT, .seatless = true), DO(PROBE, ADD, 1), DO(B, CONTINUE)),
         .unobserved = true, .passes = round_was_declared_over},

	{"queue_first_admits_the_next", GROUP, 0, SCRIPT(SEATED, AT_THE_LIMIT), DO(VICTIM, JOIN),
         SCRIPT(DO(B, JOIN), DO(A, LEAVE)), .passes = two_have_queued},
	{"queue_is_left_from_the_middle", GROUP, 0, SCRIPT(SEATED, AT_THE_LIMIT, DO(B, JOIN)),
         DO(VICTIM, JOIN, .patience = BRIEFLY), SCRIPT(DO(C, JOIN)), SCRIPT(DO(A, LEAVE))},
	{"leave_hurries_the_queue", GROUP, 0,
         SCRIPT(DO(A, LIMIT, 1), DO(VICTIM, JOIN), DO(A, JOIN), DO(B, JOIN), DO(A, STOP)),
         DO(VICTIM, LEAVE)},

	{"cell_add", CELL, .call = DO(VICTIM, ADD, 2)},
	{"cell_done_wakes_sleepers", CELL, 1, SCRIPT(TWO_WAITERS), DO(VICTIM, ADD, -1)},
	{"cell_done_before_reuse", CELL, 1, SCRIPT(TWO_WAITERS), DO(VICTIM, ADD, -1),
         .then = NEXT_ROUND},
	{"cell_wait", CELL, 1, .call = DO(VICTIM, WAIT), .cue = SCRIPT(DO(A, ADD, -1))},
	{0},
};
