/* SPDX-License-Identifier: MIT */
/* The options: how each is spelt, and what its value means. */
#ifndef WGCTL_OPTIONS_H
#define WGCTL_OPTIONS_H

#include "parsing/command.h"

/* Every command takes these, before its own name too. */
#define COMMON_OPTIONS (OPT_DIR | OPT_PATH | OPT_ANY_OWNER | OPT_HELP | OPT_VERSION)

/* --help prints the options under these headings. */
enum section { GENERAL, STARTING, STOPPING, STREAMS, COMMON, SECTIONS };

struct option {
	uint64_t bit;
	enum section section;
	char letter; /* 0 if it has only a long form */
	const char *name;
	const char *value;   /* NULL if it takes none */
	const char *summary; /* NULL for a second spelling, which --help leaves out */
};

/* Ended by an entry without a name. */
extern const struct option options[];

static inline uint64_t allowed_options(const struct request *request)
{
	return COMMON_OPTIONS | (request->command ? request->command->options : 0);
}

/* What to do instead of an option that flock or GNU parallel has and wgctl lacks, or NULL. */
const char *option_advice(const struct request *request, const char *name);

/* These return 0, or complain and return EXIT_ERROR. */
int option_store(struct request *request, const struct option *option, char *value);
int options_check_conflicts(const struct request *request);
int store_number(const char *what, const char *text, int64_t min, int64_t max, int64_t *number);
int store_jobs(const char *what, const char *text, int64_t min, int64_t *jobs);

int64_t usable_cores(void);

#endif
