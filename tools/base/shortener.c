/* SPDX-License-Identifier: MIT */
/* Making a text of any length fit in a label, by a cut in its middle. */
#include "base/shortener.h"

#include <string.h>

#define CUT          "..."
#define KEPT         ((WG_LABEL_MAX - strlen(CUT)) / 2) /* at each end */
#define UTF8_LONGEST 4

void shortener_append(struct shortener *shortener, const char *bytes, size_t size)
{
	char *const end = shortener->text + WG_LABEL_MAX;
	const size_t room = WG_LABEL_MAX - shortener->length;
	const size_t fitting = size < room ? size : room;
	const size_t pushed = size - fitting < KEPT ? size - fitting : KEPT;

	memcpy(shortener->text + shortener->length, bytes, fitting);
	shortener->length += fitting;
	if (pushed == 0)
		return;
	/* The last bytes are a window that slides along the rest of the text. */
	shortener->is_cut = true;
	/* NOLINTNEXTLINE(bugprone-not-null-terminated-result): the terminator stays where it is */
	memmove(end - KEPT, end - KEPT + pushed, KEPT - pushed);
	memcpy(end - pushed, bytes + size - pushed, pushed);
}

static bool continues_character(char byte)
{
	return ((unsigned char)byte & 0xc0) == 0x80;
}

const char *shortener_finish(struct shortener *shortener)
{
	char *head_end = shortener->text + KEPT;
	const char *tail = shortener->text + WG_LABEL_MAX - KEPT;

	if (!shortener->is_cut)
		return shortener->text;
	for (int i = 1; i < UTF8_LONGEST; i++) {
		head_end -= continues_character(*head_end);
		tail += continues_character(*tail);
	}
	memmove(head_end + strlen(CUT), tail, strlen(tail) + 1);
	memcpy(head_end, CUT, sizeof(CUT) - 1);
	return shortener->text;
}
