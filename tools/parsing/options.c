/* SPDX-License-Identifier: MIT */
/* The options: how each is spelt, and what its value means. */
#include "parsing/options.h"

#include <inttypes.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "output/error.h"
#include "output/text.h"
#include "parsing/parse.h"

const struct option options[] = {
	{OPT_TYPE, GENERAL, 0, "--type", "TYPE", "group, mutex, sem or locks"},
	{OPT_IF_MISSING, GENERAL, 0, "--if-missing", NULL, "leave an existing object as it is"},
	{OPT_RESET, GENERAL, 0, "--reset", NULL, "replace an existing object unless it is in use"},
	{OPT_UNIQUE, GENERAL, 0, "--unique", NULL,
         "make a new name that begins with NAME; print it"},
	{OPT_BACKGROUND, GENERAL, 'b', "--background", NULL,
         "return once started; no input without --stdin"},
	{OPT_SHARED, GENERAL, 's', "--shared", NULL, "lock for reading, beside other readers"},
	{OPT_EXCLUSIVE, GENERAL, 'x', "--exclusive", NULL, "lock for writing (the default)"},
	{OPT_EXCLUSIVE, GENERAL, 'e', "--exclusive", NULL, NULL},
	{OPT_SHELL_LINE, GENERAL, 'c', "--command", "LINE",
         "run LINE with the shell, in place of COMMAND"},
	{OPT_PID, GENERAL, 0, "--pid", "PID", "on behalf of that process, such as $$"},
	{OPT_ANY, GENERAL, 0, "--any", NULL, "wait for the first group only, and print its name"},
	{OPT_NULL, GENERAL, '0', "--null", NULL, "a NUL ends each item, as from find -print0"},
	{OPT_MAX_ARGS, GENERAL, 'n', "--max-args", "N", "give each job up to N items"},
	{OPT_LOG, GENERAL, 0, "--log", "FILE", "append a line of JSON as each job ends"},
	{OPT_RESUME, GENERAL, 0, "--resume", NULL,
         "skip the items that the log shows as successes"},
	{OPT_NAME, GENERAL, 0, "--name", "NAME", "use that group, and leave it at the end"},
	{OPT_SHOW_COMMANDS, GENERAL, 0, "--dry-run", NULL, "print the commands and run nothing"},
	{OPT_PROGRESS, GENERAL, 0, "--progress", NULL, "show progress on standard error"},
	{OPT_REMOVE, GENERAL, 0, "--remove", NULL, "then remove each group that is still finished"},
	{OPT_CLAIM, GENERAL, 0, "--claim", NULL, "take the task's unit out of the counter"},
	{OPT_STATUS, GENERAL, 0, "--status", "N", "record a failure unless N is 0"},
	{OPT_LABEL, GENERAL, 0, "--label", "TEXT", "what reports call this"},
	{OPT_JSON, GENERAL, 0, "--json", NULL, "print JSON"},
	{OPT_NAMES, GENERAL, 0, "--names", NULL, "print only the names"},
	{OPT_FORCE, GENERAL, 0, "--force", NULL, "even one that is in use or damaged"},
	{OPT_OLDER_THAN, GENERAL, 0, "--older-than", "DURATION",
         "the time since its last use (default 1h)"},
	{OPT_ALL, GENERAL, 0, "--all", NULL, "even one with a count, a failure or a mark"},
	{OPT_DRY_RUN, GENERAL, 0, "--dry-run", NULL, "print the names and remove nothing"},
	{OPT_MODE, GENERAL, 0, "--mode", "OCTAL", "the permissions of a new object (default 0600)"},

	{OPT_LIMIT, STARTING, 'j', "--jobs", "N",
         "N tasks at once (0: any), or cores +N, -N or N%"},
	{OPT_PERMITS, STARTING, 'j', "--jobs", "N", "N permits (default 1), or cores +N, -N or N%"},
	{OPT_TAKE, STARTING, 0, "--permits", "N", "take N permits at once (default 1)"},
	{OPT_NONBLOCK, STARTING, 'n', "--nonblock", NULL, "give up at once if the lock is taken"},
	{OPT_NONBLOCK, STARTING, 0, "--nonblocking", NULL, NULL},
	{OPT_NONBLOCK, STARTING, 0, "--nb", NULL, NULL},
	{OPT_TIMEOUT, STARTING, 't', "--timeout", "DURATION",
         "stop waiting after 1.5, 500ms, 1h30m, ..."},
	{OPT_WAIT, STARTING, 'w', "--wait", "DURATION", "the same as --timeout"},
	{OPT_CONFLICT_STATUS, STARTING, 'E', "--conflict-exit-code", "CODE",
         "on giving up, exit silently with CODE"},
	{OPT_VERBOSE, STARTING, 0, "--verbose", NULL, "say how long it took to get the lock"},

	{OPT_FAIL_FAST, STOPPING, 0, "--fail-fast", NULL, "stop at the group's first failure"},
	{OPT_RETRIES, STOPPING, 0, "--retries", "N", "run a failed job up to N more times"},
	{OPT_TIME_LIMIT, STOPPING, 0, "--time-limit", "DURATION",
         "stop a command that has run that long"},
	{OPT_KILL_AFTER, STOPPING, 0, "--kill-after", "DURATION",
         "the time from SIGTERM to SIGKILL (default 10s)"},
	{OPT_TREE, STOPPING, 0, "--tree", NULL, "hold on until the last descendant is gone"},
	{OPT_CLOSE, STOPPING, 'o', "--close", NULL, "let no orphan of the command keep the lock"},

	{OPT_STDIN, STREAMS, 0, "--stdin", NULL, "give a -b job our input instead of /dev/null"},
	{OPT_TAG, STREAMS, 0, "--tag", NULL, "start each line with the label and a tab"},
	{OPT_OUTPUT_SYNC, STREAMS, 0, "--output-sync", NULL,
         "print the output in one piece at the end"},

	{OPT_DIR, COMMON, 0, "--dir", "DIR", "keep objects in DIR, as WG_DIR does"},
	{OPT_PATH, COMMON, 0, "--path", NULL, "take each name for the path of a file"},
	{OPT_ANY_OWNER, COMMON, 0, "--any-owner", NULL, "accept an object that another user owns"},
	{OPT_HELP, COMMON, 'h', "--help", NULL, "print this help"},
	{OPT_VERSION, COMMON, 'V', "--version", NULL, "print the version, and how deaths are seen"},
	{0},
};

static const uint64_t conflicts[][2] = {
	{OPT_IF_MISSING, OPT_RESET}, {OPT_IF_MISSING, OPT_UNIQUE}, {OPT_RESET, OPT_UNIQUE},
	{OPT_SHARED, OPT_EXCLUSIVE}, {OPT_JSON, OPT_NAMES},        {OPT_PID, OPT_SHELL_LINE},
	{OPT_PID, OPT_TIME_LIMIT},   {OPT_PID, OPT_KILL_AFTER},    {OPT_PID, OPT_TREE},
	{OPT_PID, OPT_CLOSE},
};

static const struct foreign_option {
	const char *command;
	const char *names[2];
	const char *advice;
} foreign_options[] = {
	{"lock", {"-u", "--unlock"}, "use 'wgctl unlock'"},
	{"lock", {"-F", "--no-fork"}, "drop it: wgctl must stand by, and passes signals on"},
	{"run", {"--halt", "--halt-on-error"}, "use --fail-fast"},
	{"run", {"-P", "--max-procs"}, "use -j"},
	{"run", {"--lb", "--line-buffer"}, "use --tag"},
	{"run", {"-k", "--group"}, "--output-sync prints each job's output as it ends"},
	{"run", {"-c", "--command"}, "run sh -c LINE"},
	{"each", {"--halt", "--halt-on-error"}, "use --fail-fast"},
	{"each", {"-P", "--max-procs"}, "use -j"},
	{"each", {"--lb", "--line-buffer"}, "use --tag"},
	{"each", {"-k", "--group"}, "--output-sync prints each job's output as it ends"},
	{"each", {"-I", "--replace"}, "drop it: {} stands for the item"},
	{"each", {"-r", "--no-run-if-empty"}, "drop it: an empty list runs nothing"},
	{"each", {"-a", "--arg-file"}, "give the list as standard input"},
	{"each", {"-t", "--timeout"}, "--time-limit stops a job that runs too long"},
	{"each", {"-L", "--max-lines"}, "use -n"},
	{"each", {"-d", "--delimiter"}, "end each item with a newline, or with a NUL and give -0"},
	{"each", {"--resume-failed", "--retry-failed"}, "--resume runs the failed items too"},
	{"each", {"--bar", "--eta"}, "use --progress"},
	{"each", {"--joblog", "--results"}, "use --log"},
};

const char *option_advice(const struct request *request, const char *name)
{
	for (size_t i = 0; request->command && i < LENGTH(foreign_options); i++) {
		const struct foreign_option *option = &foreign_options[i];

		if (strcmp(option->command, request->command->name) == 0 &&
		    (strcmp(option->names[0], name) == 0 || strcmp(option->names[1], name) == 0))
			return option->advice;
	}
	return NULL;
}

int store_number(const char *what, const char *text, int64_t min, int64_t max, int64_t *number)
{
	const char *cause = parse_number(text, min, max, number);

	if (!cause)
		return 0;
	return fail("%s " QUOTED " %s (use %" PRId64 " to %" PRId64 ")", what, text, cause, min,
	            max);
}

static const char *parse_type(const char *text, enum wg_type *type)
{
	for (enum wg_type known = WG_TYPE_GROUP; known <= WG_TYPE_LOCKS; known++) {
		if (strcmp(text, type_keyword(known)) == 0) {
			*type = known;
			return NULL;
		}
	}
	return "is unknown";
}

static int check(const struct option *option, const char *value, const char *cause,
                 const char *remedy)
{
	return cause ? fail("%s " QUOTED " %s (use %s)", option->name, value, cause, remedy) : 0;
}

int64_t usable_cores(void)
{
	cpu_set_t sets[8]; /* Linux has at most 8,192 CPUs, and a set holds 1,024. */

	if (sched_getaffinity(0, sizeof(sets), sets) == 0)
		return CPU_COUNT_S(sizeof(sets), sets);

	long online = sysconf(_SC_NPROCESSORS_ONLN);

	return online > 0 ? online : 1;
}

int store_jobs(const char *what, const char *text, int64_t min, int64_t *jobs)
{
	const char *cause = parse_jobs(text, strpbrk(text, "+-%") ? usable_cores() : 1, min, jobs);

	if (!cause)
		return 0;
	return fail("%s " QUOTED
	            " %s (use a number such as 4, or +1, -1 or 50%% to go by the cores)",
	            what, text, cause);
}

/* 0 means "no limit" to timeout(1) and "at once" to --timeout, so neither is guessed. */
static const char *parse_time_limit(const char *text, int64_t *ns)
{
	const char *cause = parse_duration(text, ns);

	return !cause && *ns == 0 ? "leaves no time to run" : cause;
}

/* The shell is chosen as flock(1) chooses it. */
static void store_shell_line(struct request *request, char *line)
{
	static char default_shell[] = "/bin/sh";
	static char dash_c[] = "-c";
	static char *argv[] = {NULL, dash_c, NULL, NULL};
	char *shell = getenv("SHELL");

	argv[0] = shell && *shell ? shell : default_shell;
	argv[2] = line;
	request->argv = argv;
}

int option_store(struct request *request, const struct option *option, char *value)
{
	static const char durations[] = "a duration such as 1.5, 500ms, 30s or 1h30m";

	switch (option->bit) {
	case OPT_TYPE:
		return check(option, value, parse_type(value, &request->type), option->summary);
	case OPT_MODE:
		return check(option, value, parse_mode(value, &request->mode),
		             "a mode such as 0660");
	case OPT_TIMEOUT:
	case OPT_WAIT:
		return check(option, value, parse_duration(value, &request->timeout_ns), durations);
	case OPT_OLDER_THAN:
		return check(option, value, parse_duration(value, &request->age_ns), durations);
	case OPT_TIME_LIMIT:
		return check(option, value, parse_time_limit(value, &request->time_limit_ns),
		             durations);
	case OPT_KILL_AFTER:
		return check(option, value, parse_duration(value, &request->kill_after_ns),
		             durations);
	case OPT_LIMIT:
	case OPT_PERMITS:
		return store_jobs(option->name, value, option->bit == OPT_PERMITS, &request->jobs);
	case OPT_MAX_ARGS:
		return store_number(option->name, value, 1, INT32_MAX, &request->max_args);
	case OPT_RETRIES:
		return store_number(option->name, value, 0, INT32_MAX, &request->retries);
	case OPT_NAME:
		request->group_name = value;
		return 0;
	case OPT_TAKE:
		return store_number(option->name, value, 1, INT32_MAX, &request->permits);
	case OPT_LOG:
		request->log = value;
		return check(option, value, *value ? NULL : "is empty", "a file's path");
	case OPT_PID:
		return check(option, value, parse_number(value, 1, INT32_MAX, &request->pid),
		             "a process id such as $$");
	case OPT_SHELL_LINE:
		store_shell_line(request, value);
		return 0;
	case OPT_STATUS:
		return store_number(option->name, value, INT32_MIN, INT32_MAX, &request->status);
	case OPT_CONFLICT_STATUS:
		return store_number(option->name, value, 0, UINT8_MAX, &request->conflict_status);
	case OPT_DIR:
		request->directory = value;
		return check(option, value, *value ? NULL : "is empty", "a directory's path");
	case OPT_LABEL:
		request->whole_label = value;
		request->label_buffer = (struct shortener){0};
		shortener_append(&request->label_buffer, value, strlen(value));
		request->label = shortener_finish(&request->label_buffer);
		return 0;
	default:
		return 0;
	}
}

static const char *name_of(uint64_t bit)
{
	const struct option *option = options;

	while (option->bit != bit)
		option++;
	return option->name;
}

int options_check_conflicts(const struct request *request)
{
	for (size_t i = 0; i < LENGTH(conflicts); i++) {
		if (given(request, conflicts[i][0]) && given(request, conflicts[i][1]))
			return fail("%s and %s exclude each other (choose one)",
			            name_of(conflicts[i][0]), name_of(conflicts[i][1]));
	}
	if (given(request, OPT_RESUME) && !request->log)
		return fail("--resume needs the log of the earlier run (give --log FILE)");
	if (given(request, OPT_NULL) && request->items)
		return fail("--null is for standard input, which ::: leaves unread (drop one)");
	return 0;
}
