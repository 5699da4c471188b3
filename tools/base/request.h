/* SPDX-License-Identifier: MIT */
/* A request: the parsed command line, which is all that a command is given. */
#ifndef WGCTL_REQUEST_H
#define WGCTL_REQUEST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <waitgroup.h>

#include "base/common.h"
#include "base/shortener.h"

/* Bits of request.given. parsing/options.c says how each is spelt. */
#define OPT_ALL             (UINT64_C(1) << 0)
#define OPT_ANY             (UINT64_C(1) << 1)
#define OPT_ANY_OWNER       (UINT64_C(1) << 2)
#define OPT_BACKGROUND      (UINT64_C(1) << 3)
#define OPT_CLAIM           (UINT64_C(1) << 4)
#define OPT_CLOSE           (UINT64_C(1) << 5)
#define OPT_CONFLICT_STATUS (UINT64_C(1) << 6)
#define OPT_DIR             (UINT64_C(1) << 7)
#define OPT_DRY_RUN         (UINT64_C(1) << 8)
#define OPT_EXCLUSIVE       (UINT64_C(1) << 9)
#define OPT_FAIL_FAST       (UINT64_C(1) << 10)
#define OPT_FORCE           (UINT64_C(1) << 11)
#define OPT_HELP            (UINT64_C(1) << 12)
#define OPT_IF_MISSING      (UINT64_C(1) << 13)
#define OPT_JSON            (UINT64_C(1) << 14)
#define OPT_KILL_AFTER      (UINT64_C(1) << 15)
#define OPT_LABEL           (UINT64_C(1) << 16)
#define OPT_LIMIT           (UINT64_C(1) << 17)
#define OPT_MODE            (UINT64_C(1) << 18)
#define OPT_NAMES           (UINT64_C(1) << 19)
#define OPT_NONBLOCK        (UINT64_C(1) << 20)
#define OPT_OLDER_THAN      (UINT64_C(1) << 21)
#define OPT_OUTPUT_SYNC     (UINT64_C(1) << 22)
#define OPT_PERMITS         (UINT64_C(1) << 23)
#define OPT_PID             (UINT64_C(1) << 24)
#define OPT_PROGRESS        (UINT64_C(1) << 25)
#define OPT_REMOVE          (UINT64_C(1) << 26)
#define OPT_RESET           (UINT64_C(1) << 27)
#define OPT_SHARED          (UINT64_C(1) << 28)
#define OPT_SHELL_LINE      (UINT64_C(1) << 29)
#define OPT_STATUS          (UINT64_C(1) << 30)
#define OPT_STDIN           (UINT64_C(1) << 31)
#define OPT_TAG             (UINT64_C(1) << 32)
#define OPT_TIMEOUT         (UINT64_C(1) << 33)
#define OPT_TIME_LIMIT      (UINT64_C(1) << 34)
#define OPT_TREE            (UINT64_C(1) << 35)
#define OPT_TYPE            (UINT64_C(1) << 36)
#define OPT_VERBOSE         (UINT64_C(1) << 37)
#define OPT_VERSION         (UINT64_C(1) << 38)
#define OPT_WAIT            (UINT64_C(1) << 39)
#define OPT_UNIQUE          (UINT64_C(1) << 40)
#define OPT_LOG             (UINT64_C(1) << 41)
#define OPT_MAX_ARGS        (UINT64_C(1) << 42)
#define OPT_NAME            (UINT64_C(1) << 43)
#define OPT_NULL            (UINT64_C(1) << 44)
#define OPT_RESUME          (UINT64_C(1) << 45)
#define OPT_RETRIES         (UINT64_C(1) << 46)
#define OPT_SHOW_COMMANDS   (UINT64_C(1) << 47)
#define OPT_PATH            (UINT64_C(1) << 48)
#define OPT_TAKE            (UINT64_C(1) << 49)

/* A command line that has passed every check of form, with defaults filled in. */
struct request {
	const struct command *command; /* may be NULL with --help or --version */
	uint64_t given;
	const char *const *names;
	size_t name_count;
	char *const *argv;  /* the program to run */
	char *const *items; /* the words after ::: or, without that, NULL */
	const char *directory;
	const char *group_name; /* that of --name */
	const char *log;
	const char *label; /* fit for the library, in `label_buffer` */
	const char *whole_label;
	struct shortener label_buffer;
	enum wg_type type;
	bool has_number;
	int64_t number; /* the operand after the name */
	int64_t mode;
	int64_t jobs;
	int64_t max_args;
	int64_t permits; /* that sem run takes */
	int64_t retries;
	int64_t status;
	int64_t conflict_status;
	int64_t timeout_ns;
	int64_t age_ns;
	int64_t time_limit_ns; /* WG_FOREVER without --time-limit */
	int64_t kill_after_ns;
	int64_t pid; /* 0 without --pid */
};

static inline bool given(const struct request *request, uint64_t options)
{
	return (request->given & options) != 0;
}

/* The library's flag for an option, if the option was given. */
static inline unsigned flag_if(const struct request *request, uint64_t option, unsigned flag)
{
	return given(request, option) ? flag : 0;
}

/* For every call that takes a name. */
static inline unsigned name_flags(const struct request *request)
{
	return flag_if(request, OPT_ANY_OWNER, WG_ANY_OWNER) | flag_if(request, OPT_PATH, WG_PATH);
}

#endif
