/* SPDX-License-Identifier: MIT */
/* How far some work has come. */
#ifndef WGCTL_TOTALS_H
#define WGCTL_TOTALS_H

#include <stdbool.h>
#include <stdint.h>
#include <waitgroup.h>

struct totals {
	uint64_t finished; /* the failed included */
	uint64_t running;
	uint64_t pending;
	uint64_t failed;
	/* Whether more may come than is pending. Of a group, that is never known. */
	enum { TOTAL_UNCERTAIN, TOTAL_GROWING, TOTAL_KNOWN } total;
};

/* What is remembered of a group from one count to the next. Begin with zeros. */
struct followed {
	uint64_t units; /* outstanding, or ended as tasks, at the last count */
	uint64_t done;  /* units that done has taken */
	bool seen;
};

void totals_add_group(struct totals *totals, wg_group *group, struct followed *followed);

#endif
