/* SPDX-License-Identifier: MIT */
/* From the command and some items to the arguments of one job. */
#ifndef WGCTL_PATTERN_H
#define WGCTL_PATTERN_H

#include "each/list.h"

struct pattern {
	char *const *words;
	size_t word_count;
	bool has_placeholder;
	size_t max_items;
	size_t room; /* how much of the kernel's limit is left for items */
};

/* The items of one job. Begin with zeros. */
struct batch {
	struct buffer items; /* strings, one after another */
	size_t count;
};

bool has_placeholder(const char *word);

void pattern_init(struct pattern *pattern, const struct request *request);

/*
 * Moves items from the list to the batch, and returns whether that is ready to run. Without memory
 * it returns false, and `items.has_failed` is set.
 */
bool batch_fill(struct batch *batch, const struct pattern *pattern, struct list *list);

/* Returns one block for the caller to free, or NULL without memory. */
char **pattern_expand(const struct pattern *pattern, const struct batch *batch);

#endif
