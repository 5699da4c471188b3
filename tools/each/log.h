/* SPDX-License-Identifier: MIT */
/* The file of --log, which other runs may share. */
#ifndef WGCTL_LOG_H
#define WGCTL_LOG_H

#include "base/request.h"
#include "each/record.h"
#include "each/successes.h"

struct log {
	const char *path;
	int fd;       /* NO_FD without --log */
	bool is_file; /* and one that we can read */
	bool has_failed;
	struct buffer unsent;
};

/* All but log_awaited() return 0, or complain and return EXIT_ERROR. */

/* A log that does not exist has no successes. */
int log_read_successes(const char *path, struct successes *successes);

int log_open(struct log *log, const struct request *request);

/* Of many failures, only the first gets a complaint. */
int log_append(struct log *log, const struct record *record);

/* The descriptor to poll for room before log_continue(), or NO_FD if all has been written. */
int log_awaited(const struct log *log);
int log_continue(struct log *log);

int log_close(struct log *log);

#endif
