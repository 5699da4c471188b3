/* SPDX-License-Identifier: MIT */
/*
 * A group as it would be once its journal was applied and its dead owners reaped, worked out
 * without the lock and without changing the table.
 */
#ifndef WGI_VIEW_H
#define WGI_VIEW_H

#include "group/table.h"
#include "segment/snapshot.h"

struct wgi_view {
	uint64_t word;
	struct wgi_totals totals;
	uint32_t dead;  /* tasks that the totals count as deaths, and that nobody has reaped */
	bool finishing; /* nothing is left, but a live process has yet to end the round */
	bool torn;      /* the table never held still, so the totals may never have been true */
};

/* What a view lays over the table and its journal. */
enum wgi_view_depth {
	WGI_VIEW_RECORDED, /* nothing */
	WGI_VIEW_KNOWN,    /* the mailbox, and the owners that are known to be dead */
	WGI_VIEW_PROBED,   /* the mailbox, and every owner that a probe finds dead */
};

/* `snapshot`, which may be NULL, gets the tasks and the failures. */
int wgi_view_read(struct wgi_segment *segment, enum wgi_view_depth depth, struct wgi_view *view,
                  struct wgi_snapshot *snapshot);

static inline int wgi_view_take(struct wgi_segment *segment, struct wgi_view *view,
                                struct wgi_snapshot *snapshot)
{
	return wgi_view_read(segment, WGI_VIEW_PROBED, view, snapshot);
}

static inline int64_t wgi_view_count(const struct wgi_view *view)
{
	return (int64_t)(view->word >> WGI_WORD_COUNT_SHIFT) + view->totals.running +
	       view->finishing;
}

#endif
