/* SPDX-License-Identifier: MIT */
/* wgctl's table of commands and its entry point. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "children/signals.h"
#include "commands/commands.h"
#include "jobs/jobs.h"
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
	{"run", cmd_run, NAME_AND_PROGRAM,
         PROGRAM_OPTIONS | OPT_BACKGROUND | OPT_LIMIT | OPT_CLAIM | OPT_FAIL_FAST | OPT_STDIN |
                 OPT_TAG | OPT_OUTPUT_SYNC,
         .summary = "run a command as a task of a group", .heading = "Groups"},
	{"wait", cmd_wait, SOME_NAMES,
         OPT_TIMEOUT | OPT_ANY | OPT_FAIL_FAST | OPT_PROGRESS | OPT_REMOVE,
         .summary = "wait until groups have finished"},
	{"add", cmd_add, NAME_AND_DELTA, OPT_MODE,
         .summary = "add 1, or DELTA, to a group's counter"},
	{"done", cmd_done, ONE_NAME, OPT_STATUS | OPT_LABEL,
         .summary = "take 1 from a group's counter"},
	{"join", cmd_join, ONE_NAME,
         OPT_PID | OPT_LABEL | OPT_LIMIT | OPT_TIMEOUT | OPT_CLAIM | OPT_MODE,
         .summary = "make the calling shell a task of a group"},
	{"leave", cmd_leave, ONE_NAME, OPT_PID | OPT_STATUS,
         .summary = "end the task that join began"},
	{"cancel", cmd_cancel, ONE_NAME, OPT_LABEL,
         .summary = "stop a group's jobs, and refuse new ones"},
	{"clear", cmd_clear, ONE_NAME, OPT_JSON,
         .summary = "forget a group's failures, and a cancel"},

	{"lock", lock_for_command_or_pid, NAME_AND_PROGRAM,
         PROGRAM_OPTIONS | OPT_SHARED | OPT_EXCLUSIVE | OPT_NONBLOCK | OPT_WAIT |
                 OPT_CONFLICT_STATUS | OPT_SHELL_LINE | OPT_CLOSE | OPT_VERBOSE | OPT_PID,
         .summary = "hold a mutex for a command, or for --pid",
         .heading = "Mutexes and semaphores"},
	{"unlock", cmd_unlock, ONE_NAME, OPT_PID, .summary = "release what lock --pid took"},
	{"sem run", cmd_sem_run, NAME_AND_PROGRAM, PROGRAM_OPTIONS | OPT_PERMITS,
         .summary = "run a command while holding a semaphore's permit"},
	{"sem wait", cmd_sem_wait, ONE_NAME, OPT_TIMEOUT,
         .summary = "take a permit from a semaphore for good"},
	{"sem post", cmd_sem_post, NAME_AND_COUNT, 0,
         .summary = "give a semaphore 1 permit, or COUNT"},

	{"status", cmd_status, ONE_NAME, OPT_JSON,
         .summary = "show an object's tasks, failures or holders", .heading = "Objects"},
	{"count", cmd_count, ONE_NAME, 0,
         .summary = "print a group's count or a semaphore's free permits"},
	{"list", cmd_list, NO_OPERANDS, OPT_JSON | OPT_NAMES | OPT_TYPE,
         .summary = "list the objects", .alias = "ls"},
	{"watch", cmd_watch, ANY_NAMES, 0, .summary = "follow objects as they change"},
	{"create", cmd_create, NAME_AND_COUNT,
         OPT_TYPE | OPT_MODE | OPT_IF_MISSING | OPT_RESET | OPT_UNIQUE,
         .summary = "create a group, mutex, semaphore or lock table"},
	{"remove", cmd_remove, SOME_NAMES, OPT_FORCE,
         .summary = "remove objects that are not in use", .alias = "rm"},
	{"gc", cmd_gc, NO_OPERANDS, OPT_OLDER_THAN | OPT_ALL | OPT_DRY_RUN,
         .summary = "remove old objects that nobody has open"},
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

	if (status == 0)
		status = dispatch(&request);
	else
		record_refusal(&request);
	if (!flush_standard_output())
		return fail_output(errno);
	return status;
}
