/* SPDX-License-Identifier: MIT */
/* What a job is called in reports, and at the start of its lines of output. */
#include "jobs/label.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "output/text.h"

const char *job_label(const struct request *request, struct shortener *buffer)
{
	if (request->label)
		return request->label;
	*buffer = (struct shortener){0};
	for (char *const *word = request->argv; word && *word; word++) {
		shortener_append(buffer, " ", word != request->argv);
		shortener_append(buffer, *word, strlen(*word));
	}
	return shortener_finish(buffer);
}

char *make_tag(const char *label)
{
	char *tag = NULL;
	size_t size;
	FILE *out = open_memstream(&tag, &size);

	if (!out)
		return NULL;
	print_escaped(out, label);

	bool complete = fputc('\t', out) != EOF && !ferror(out);

	if (fclose(out) == 0 && complete)
		return tag;
	free(tag);
	return NULL;
}
