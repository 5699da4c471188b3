/* SPDX-License-Identifier: MIT */
/* The items that are still to run, from the command line or from standard input. */
#ifndef WGCTL_LIST_H
#define WGCTL_LIST_H

#include <sys/stat.h>

#include "base/request.h"
#include "each/lines.h"
#include "each/successes.h"

struct list {
	bool is_counted; /* list_count() is all that is left */
	bool has_ended;  /* no more will be read, because of its end or an error */

	/* The rest is private. */
	struct successes *successes;
	struct lines lines;
	struct buffer queue; /* strings, of which those before `next` have been taken */
	size_t next;
	uint64_t queued;
	uint64_t unqueued; /* items that have only been counted */
	bool only_counts;
	struct stat file; /* standard input, as it was at the start */
	off_t bytes_left; /* of a file that has been counted */
};

/* The calls that give an int return 0, or complain and return EXIT_ERROR. */

/* Leaves out the successes. A file is checked and counted at once. The list must stay in place. */
int list_open(struct list *list, const struct request *request, struct successes *successes);
void list_close(struct list *list);

/* The descriptor to poll before list_read(), or NO_FD while no input is wanted. */
int list_input(const struct list *list);
int list_read(struct list *list);

/* NULL if no item is ready. The string lasts until the next list_read(). */
const char *list_peek(const struct list *list);
void list_pop(struct list *list);

uint64_t list_count(const struct list *list);

/* For a run that has stopped: counts as much more of the input as comes within a moment. */
void list_count_the_rest(struct list *list);

#endif
