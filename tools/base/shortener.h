/* SPDX-License-Identifier: MIT */
/* Making a text of any length fit in a label. Commands differ at both ends, so both are kept. */
#ifndef WGCTL_SHORTENER_H
#define WGCTL_SHORTENER_H

#include <stdbool.h>
#include <stddef.h>
#include <waitgroup.h>

/* Begin with zeros. */
struct shortener {
	char text[WG_LABEL_MAX + 1];
	size_t length;
	bool is_cut;
};

void shortener_append(struct shortener *shortener, const char *bytes, size_t size);
/* Returns `text`, with "..." in place of whatever was left out. Call it once. */
const char *shortener_finish(struct shortener *shortener);

#endif
