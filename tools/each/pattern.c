/* SPDX-License-Identifier: MIT */
/* From the command and some items to the arguments of one job. */
#include "each/pattern.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The kernel's limits: on one argument with its NUL, and on all, however large the stack may be. */
#define ARGUMENT_MAX  ((size_t)128 * 1024)
#define ARGUMENTS_MAX ((size_t)6 * 1024 * 1024)

/* For the program's path, an interpreter's, and the variables that a job is given. */
#define HEADROOM ((size_t)16 * 1024)

struct span {
	const char *start;
	size_t size;
};

/* The length of the placeholder with which the text begins, or 0. */
static size_t placeholder_length(const char *text)
{
	if (text[0] != '{')
		return 0;
	if (text[1] == '}')
		return 2;
	return (text[1] == '.' || text[1] == '/') && text[2] == '}' ? 3 : 0;
}

bool has_placeholder(const char *word)
{
	while (*word && !placeholder_length(word))
		word++;
	return *word;
}

static size_t cost_of_all(char *const *words)
{
	size_t cost = 0;

	for (; *words; words++)
		cost += strlen(*words) + 1 + sizeof(char *);
	return cost;
}

void pattern_init(struct pattern *pattern, const struct request *request)
{
	const size_t system = (size_t)sysconf(_SC_ARG_MAX);
	const size_t limit = system < ARGUMENTS_MAX ? system : ARGUMENTS_MAX;
	const size_t used = cost_of_all(environ) + cost_of_all(request->argv) + HEADROOM;

	*pattern = (struct pattern){.words = request->argv,
	                            .max_items = (size_t)request->max_args,
	                            .room = limit > used ? limit - used : 0};
	for (; pattern->words[pattern->word_count]; pattern->word_count++)
		pattern->has_placeholder |= has_placeholder(pattern->words[pattern->word_count]);
}

/* An item that no job can take goes alone, so that it takes no other down with it. */
bool batch_fill(struct batch *batch, const struct pattern *pattern, struct list *list)
{
	for (const char *item; batch->count < pattern->max_items; batch->count++) {
		if (batch->count == 1 && batch->items.size > ARGUMENT_MAX)
			return true;
		if ((item = list_peek(list)) == NULL)
			return batch->count > 0 && list->has_ended;

		const size_t size = strlen(item) + 1;
		const size_t cost = batch->items.size + size + (batch->count + 1) * sizeof(char *);

		if (batch->count > 0 && (cost > pattern->room || size > ARGUMENT_MAX))
			return true;
		if (!buffer_append(&batch->items, item, size))
			return false;
		list_pop(list);
	}
	return true;
}

/* Slashes at the end are left out, as basename(1) leaves them. */
static struct span last_component(const char *item)
{
	const char *end = item + strlen(item);

	while (end > item + 1 && end[-1] == '/')
		end--;

	const char *const slash = end > item ? memrchr(item, '/', (size_t)(end - item) - 1) : NULL;
	const char *const start = slash ? slash + 1 : item;

	return (struct span){start, (size_t)(end - start)};
}

/* The dots with which a name begins do not start an extension. */
static struct span without_extension(const char *item)
{
	const char *const slash = strrchr(item, '/');
	const char *const name = slash ? slash + 1 : item;
	const char *const dot = strrchr(name + strspn(name, "."), '.');

	return (struct span){item, dot ? (size_t)(dot - item) : strlen(item)};
}

static void expand_word(struct buffer *text, const char *word, const char *item)
{
	while (*word) {
		const size_t length = placeholder_length(word);
		struct span part = {word, 1};

		if (length == 2)
			part = (struct span){item, strlen(item)};
		else if (length == 3)
			part = word[1] == '.' ? without_extension(item) : last_component(item);
		buffer_append(text, part.start, part.size);
		word += length ? length : 1;
	}
	buffer_append(text, "", 1);
}

char **pattern_expand(const struct pattern *pattern, const struct batch *batch)
{
	const size_t count = pattern->word_count + (pattern->has_placeholder ? 0 : batch->count);
	struct buffer block = {0};

	/* The pointers come first, and are filled in once the block has stopped moving. */
	for (size_t i = 0; i <= count; i++)
		buffer_append(&block, &(char *){NULL}, sizeof(char *));
	for (size_t i = 0; i < pattern->word_count; i++)
		expand_word(&block, pattern->words[i], batch->items.bytes);
	if (!pattern->has_placeholder)
		buffer_append(&block, batch->items.bytes, batch->items.size);
	if (block.has_failed) {
		buffer_free(&block);
		return NULL;
	}

	char **const argv = (void *)block.bytes;
	char *word = (char *)&argv[count + 1];

	for (size_t i = 0; i < count; i++, word += strlen(word) + 1)
		argv[i] = word;
	return argv;
}
