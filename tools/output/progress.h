/* SPDX-License-Identifier: MIT */
/* --progress, on standard error: a bar on a terminal, a line for each change elsewhere. */
#ifndef WGCTL_PROGRESS_H
#define WGCTL_PROGRESS_H

#include "objects/totals.h"

struct progress;

typedef struct totals count_fn(void *context);

/* NULL if there is no memory. */
struct progress *progress_new(count_fn *count, void *context);
void progress_free(struct progress *progress);

/* Shows the present state if that is due, and returns the nanoseconds until it next is. */
int64_t progress_refresh(struct progress *progress);

/* Shows the final state, as a line that stays above any message. */
void progress_finish(struct progress *progress);

/* Restores the terminal after another process was killed while it showed progress. */
void progress_abandon(void);

#endif
