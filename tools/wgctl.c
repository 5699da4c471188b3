/* SPDX-License-Identifier: MIT */
/* wgctl's table of commands and its entry point. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "children/signals.h"
#include "commands/commands.h"
#include "each/each.h"
#include "jobs/jobs.h"
#include "objects/naming.h"
#include "output/error.h"
#include "parsing/arguments.h"
#include "parsing/help.h"

/* What every command that runs a program takes. */
#define PROGRAM_OPTIONS \
	(OPT_TIMEOUT | OPT_LABEL | OPT_MODE | OPT_TIME_LIMIT | OPT_KILL_AFTER | OPT_TREE)

static int lock_for_command_or_pid(const struct request *request)
{
	return given(request, OPT_PID) ? cmd_lock_for_pid(request) : cmd_lock(request);
}

static const struct command commands[] = {
	{"each", cmd_each, PROGRAM_AND_ITEMS,
         OPT_NULL | OPT_MAX_ARGS | OPT_LIMIT | OPT_FAIL_FAST | OPT_RETRIES | OPT_TIME_LIMIT |
                 OPT_KILL_AFTER | OPT_TAG | OPT_OUTPUT_SYNC | OPT_LOG | OPT_RESUME | OPT_PROGRESS |
                 OPT_SHOW_COMMANDS | OPT_NAME | OPT_MODE,
         .summary = "run a command for each item of a list",
         .remarks = "The items are the words after :::, or else the lines of standard input.\n"
                    "In an argument, {} is the item, {.} the item without its extension, and {/}\n"
                    "its last component. With none of these, the item is the last argument.\n"
                    "An item is its job's label. By default there is one job for each core.",
         .example = "wgctl each --fail-fast --tag cc -c ::: *.c", .heading = "Groups"},
	{"run", cmd_run, NAME_AND_PROGRAM,
         PROGRAM_OPTIONS | OPT_BACKGROUND | OPT_LIMIT | OPT_CLAIM | OPT_FAIL_FAST | OPT_STDIN |
                 OPT_TAG | OPT_OUTPUT_SYNC,
         .summary = "run a command as a task of a group",
         .example = "wgctl run -b -j 4 build -- cc -c main.c"},
	{"wait", cmd_wait, SOME_NAMES,
         OPT_TIMEOUT | OPT_ANY | OPT_FAIL_FAST | OPT_PROGRESS | OPT_REMOVE,
         .summary = "wait until groups have finished",
         .example = "wgctl wait -t 10m build && echo built"},
	{"add", cmd_add, NAME_AND_DELTA, OPT_MODE,
         .summary = "add 1, or DELTA, to a group's counter", .example = "wgctl add ready 3"},
	{"done", cmd_done, ONE_NAME, OPT_STATUS | OPT_LABEL,
         .summary = "take 1 from a group's counter", .example = "wgctl done ready"},
	{"join", cmd_join, ONE_NAME,
         OPT_PID | OPT_LABEL | OPT_LIMIT | OPT_TIMEOUT | OPT_CLAIM | OPT_MODE,
         .summary = "make the calling shell a task of a group",
         .example = "wgctl join --label upload deploy"},
	{"leave", cmd_leave, ONE_NAME, OPT_PID | OPT_STATUS,
         .summary = "end the task that join began", .example = "wgctl leave --status $? deploy"},
	{"limit", cmd_limit, NAME_AND_JOBS, 0,
         .summary = "print or set how many tasks may run at once",
         .remarks = "N is a number, 0 for no limit, or +N, -N or N% to go by the cores.",
         .example = "wgctl limit build 8"},
	{"cancel", cmd_cancel, ONE_NAME, OPT_LABEL,
         .summary = "stop a group's jobs, and refuse new ones",
         .example = "wgctl cancel --label 'wrong branch' build"},
	{"clear", cmd_clear, ONE_NAME, OPT_JSON,
         .summary = "forget a group's failures, and a cancel", .example = "wgctl clear build"},

	{"lock", lock_for_command_or_pid, NAME_AND_PROGRAM,
         PROGRAM_OPTIONS | OPT_SHARED | OPT_EXCLUSIVE | OPT_NONBLOCK | OPT_WAIT |
                 OPT_CONFLICT_STATUS | OPT_SHELL_LINE | OPT_CLOSE | OPT_VERBOSE | OPT_PID,
         .summary = "hold a mutex for a command, or for --pid",
         .example = "wgctl lock -n backup -- rsync -a src/ copy/",
         .heading = "Mutexes and semaphores"},
	{"unlock", cmd_unlock, ONE_NAME, OPT_PID, .summary = "release what lock --pid took",
         .example = "wgctl lock --pid $$ backup && wgctl unlock --pid $$ backup"},
	{"sem run", cmd_sem_run, NAME_AND_PROGRAM, PROGRAM_OPTIONS | OPT_PERMITS | OPT_TAKE,
         .summary = "run a command while holding a semaphore's permit",
         .example = "wgctl sem run -j 2 uploads -- scp big.tar host:"},
	{"sem wait", cmd_sem_wait, ONE_NAME, OPT_TIMEOUT,
         .summary = "take a permit from a semaphore for good",
         .example = "wgctl sem wait -t 30 inbox"},
	{"sem post", cmd_sem_post, NAME_AND_COUNT, 0,
         .summary = "give a semaphore 1 permit, or COUNT", .example = "wgctl sem post inbox 2"},

	{"status", cmd_status, ONE_NAME, OPT_JSON,
         .summary = "show an object's tasks, failures or holders",
         .example = "wgctl status --json build", .heading = "Objects"},
	{"count", cmd_count, ONE_NAME, 0,
         .summary = "print a group's count or a semaphore's free permits",
         .example = "wgctl count build"},
	{"list", cmd_list, NO_OPERANDS, OPT_JSON | OPT_NAMES | OPT_TYPE,
         .summary = "list the objects", .example = "wgctl list --type group", .alias = "ls"},
	{"watch", cmd_watch, ANY_NAMES, 0, .summary = "follow objects as they change; q quits",
         .example = "wgctl watch build backup"},
	{"create", cmd_create, NAME_AND_COUNT,
         OPT_TYPE | OPT_MODE | OPT_IF_MISSING | OPT_RESET | OPT_UNIQUE,
         .summary = "create a group, mutex, semaphore or lock table",
         .example = "wgctl create --type sem inbox 0"},
	{"remove", cmd_remove, SOME_NAMES, OPT_FORCE,
         .summary = "remove objects that are not in use", .example = "wgctl remove build",
         .alias = "rm"},
	{"gc", cmd_gc, NO_OPERANDS, OPT_OLDER_THAN | OPT_ALL | OPT_DRY_RUN,
         .summary = "remove old objects that nobody has open",
         .example = "wgctl gc --older-than 1d --dry-run"},
	{0},
};

/* A job that changes directory must still find the same objects. Returns 0 or an errno. */
static int export_directory(const struct request *request)
{
	const char *directory = request->directory ? request->directory : wg_directory();
	char *current = NULL, *absolute = NULL;
	int error = 0;

	if (*directory != '/' && request->argv) {
		current = getcwd(NULL, 0);
		if (!current || asprintf(&absolute, "%s/%s", current, directory) < 0) {
			error = errno;
			absolute = NULL;
		}
	}
	if (!error && (absolute || request->directory) &&
	    setenv("WG_DIR", absolute ? absolute : directory, 1) != 0)
		error = errno;
	free(absolute);
	free(current);
	return error;
}

static int dispatch(const struct request *request)
{
	if (given(request, OPT_HELP))
		return print_help(commands, request->command);
	if (given(request, OPT_VERSION))
		return print_version();

	int error = export_directory(request);

	return error ? fail_system("cannot set WG_DIR", error) : request->command->run(request);
}

/* The caller may be a loop in a pipeline, whose exit status nobody reads. */
static void record_refusal(const struct request *request)
{
	const bool has_directory = !request->directory || *request->directory;

	if (request->name_count > 0 && (request->command->options & OPT_CLAIM) && has_directory &&
	    export_directory(request) == 0)
		record_refused_launch(request);
}

int main(int argc, char **argv)
{
	struct request request;

	signals_act_as_init();

	int status = parse_arguments(commands, argc, argv, &request);

	if (given(&request, OPT_PATH))
		naming_use_paths();
	if (status == 0)
		status = dispatch(&request);
	else
		record_refusal(&request);
	if (!flush_standard_output())
		return fail_output(errno);
	return status;
}
