/* SPDX-License-Identifier: MIT */
/* What joins wgctl's parts: exit statuses, the parsed command line, and the commands. */
#ifndef WGCTL_H
#define WGCTL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <waitgroup.h>

#define LENGTH(array) (sizeof(array) / sizeof((array)[0]))

enum exit_status {
	EXIT_TASK_FAILED = 1,
	EXIT_TIMED_OUT = 124,
	EXIT_ERROR = 125,
	EXIT_CANNOT_RUN = 126,
	EXIT_NOT_FOUND = 127,
	EXIT_SIGNAL_BASE = 128,
};

/* Bits of request.given. options.c says how each is spelt. */
enum option_bit {
	OPT_ALL = 1 << 0,
	OPT_ANY = 1 << 1,
	OPT_ANY_OWNER = 1 << 2,
	OPT_BACKGROUND = 1 << 3,
	OPT_CLAIM = 1 << 4,
	OPT_CONFLICT_STATUS = 1 << 5,
	OPT_DIR = 1 << 6,
	OPT_DRY_RUN = 1 << 7,
	OPT_EXCLUSIVE = 1 << 8,
	OPT_FAIL_FAST = 1 << 9,
	OPT_FORCE = 1 << 10,
	OPT_HELP = 1 << 11,
	OPT_IF_MISSING = 1 << 12,
	OPT_JSON = 1 << 13,
	OPT_LABEL = 1 << 14,
	OPT_LIMIT = 1 << 15,
	OPT_MODE = 1 << 16,
	OPT_NAMES = 1 << 17,
	OPT_NONBLOCK = 1 << 18,
	OPT_OLDER_THAN = 1 << 19,
	OPT_PERMITS = 1 << 20,
	OPT_PROGRESS = 1 << 21,
	OPT_REMOVE = 1 << 22,
	OPT_RESET = 1 << 23,
	OPT_SHARED = 1 << 24,
	OPT_STATUS = 1 << 25,
	OPT_TIMEOUT = 1 << 26,
	OPT_TYPE = 1 << 27,
	OPT_VERSION = 1 << 28,
	OPT_WAIT = 1 << 29,
};

/* A command line that has passed every check of form, with defaults filled in. */
struct request {
	const struct command *command; /* may be NULL with --help or --version */
	unsigned given;
	const char *const *names;
	size_t name_count;
	char *const *argv; /* the program to run */
	const char *directory;
	const char *label;
	enum wg_type type;
	bool has_number;
	int64_t number; /* the operand after the name */
	int64_t mode;
	int64_t jobs;
	int64_t status;
	int64_t conflict_status;
	int64_t timeout_ns;
	int64_t age_ns;
};

enum operands {
	NO_OPERANDS,
	ONE_NAME,
	SOME_NAMES,
	ANY_NAMES,
	NAME_AND_COUNT,
	NAME_AND_DELTA,
	NAME_AND_PROGRAM,
};

struct command {
	const char *name; /* one word, or two */
	int (*run)(const struct request *request);
	enum operands operands;
	unsigned options;
	const char *summary;
};

/* Ended by an entry without a name. */
extern const struct command commands[];

static inline bool given(const struct request *request, unsigned options)
{
	return (request->given & options) != 0;
}

/* The library's flag for an option, if the option was given. */
static inline unsigned flag_if(const struct request *request, unsigned option, unsigned flag)
{
	return given(request, option) ? flag : 0;
}

static inline unsigned owner_flag(const struct request *request)
{
	return flag_if(request, OPT_ANY_OWNER, WG_ANY_OWNER);
}

/* Each returns wgctl's exit status. */
int cmd_add(const struct request *request);
int cmd_clear(const struct request *request);
int cmd_count(const struct request *request);
int cmd_create(const struct request *request);
int cmd_done(const struct request *request);
int cmd_gc(const struct request *request);
int cmd_list(const struct request *request);
int cmd_lock(const struct request *request);
int cmd_remove(const struct request *request);
int cmd_run(const struct request *request);
int cmd_sem_post(const struct request *request);
int cmd_sem_run(const struct request *request);
int cmd_sem_wait(const struct request *request);
int cmd_status(const struct request *request);
int cmd_wait(const struct request *request);
int cmd_watch(const struct request *request);

#endif
