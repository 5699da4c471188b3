/* SPDX-License-Identifier: MIT */
/* wait --progress, on standard error: a bar on a terminal, a line for each change elsewhere. */
#ifndef WGCTL_PROGRESS_H
#define WGCTL_PROGRESS_H

#include <stdbool.h>
#include <waitgroup.h>

struct progress;

/* With room to follow that many groups. NULL if there is no memory. */
struct progress *progress_new(size_t groups);
void progress_follow(struct progress *progress, wg_group *group);
void progress_free(struct progress *progress);

/* Shows the present state if that is due, and returns the nanoseconds until it next is. */
int64_t progress_refresh(struct progress *progress);

/* Shows the final state, as a line that stays above any message. */
void progress_finish(struct progress *progress);

#endif
