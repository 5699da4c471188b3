/* SPDX-License-Identifier: MIT */
/*
 * The items that are still to run, from the command line or from standard input.
 *
 * A pipe is read ahead of the jobs, so that the total of an ordinary list is soon known, but only
 * so far that any list fits in memory. A file is read twice: once to count it and to find any fault
 * before a job starts, and again as the jobs need it. A change in between could splice two lines
 * into an item that nobody wrote, so it is an error.
 */
#include "each/list.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "children/descriptors.h"
#include "children/signals.h"
#include "output/error.h"

#define CHUNK      (64 * 1024)
#define READ_AHEAD ((size_t)2 * 1024 * 1024)
#define COUNT_FOR  (100 * MILLISECOND)

static bool take_item(void *context, const char *item, size_t size)
{
	struct list *const list = context;

	if (successes_take(list->successes, item))
		return true;
	if (list->only_counts) {
		list->unqueued++;
		return true;
	}
	if (!buffer_append(&list->queue, item, size + 1))
		return false;
	list->queued++;
	list->unqueued -= list->unqueued > 0;
	return true;
}

static int fail_input(int error)
{
	return fail(
		"cannot read the list from standard input: %s (check where it comes from, or put "
		"the items after :::)",
		strerror(error));
}

static bool has_changed(const struct stat *before)
{
	struct stat now;

	return fstat(STDIN_FILENO, &now) != 0 || now.st_size != before->st_size ||
	       now.st_mtim.tv_sec != before->st_mtim.tv_sec ||
	       now.st_mtim.tv_nsec != before->st_mtim.tv_nsec;
}

/* A size of 0 is the end. */
static int take_bytes(struct list *list, const char *bytes, size_t size)
{
	if (list->next > list->queue.size / 2) {
		buffer_drop_front(&list->queue, list->next);
		list->next = 0;
	}

	const int status = lines_cut(&list->lines, bytes, size);

	list->has_ended = size == 0;
	list->is_counted |= size == 0 && status == 0;
	return status;
}

static int read_once(struct list *list)
{
	char bytes[CHUNK];
	const ssize_t size = read(STDIN_FILENO, bytes, sizeof(bytes));

	if (size < 0)
		return errno == EAGAIN || errno == EINTR ? 0 : fail_input(errno);
	if (list->bytes_left == 0)
		return take_bytes(list, bytes, (size_t)size);
	if (size == 0 || size > list->bytes_left || has_changed(&list->file))
		return fail(
			"the list has changed since it was counted (leave the file alone during "
			"the run, or give it through a pipe)");
	list->bytes_left -= size;

	const int status = take_bytes(list, bytes, (size_t)size);

	return status == 0 && list->bytes_left == 0 ? take_bytes(list, bytes, 0) : status;
}

int list_read(struct list *list)
{
	const int status = read_once(list);

	list->has_ended |= status != 0;
	return status;
}

static int count_file(struct list *list)
{
	const off_t start = lseek(STDIN_FILENO, 0, SEEK_CUR);
	int status = 0;

	if (start < 0)
		return 0;
	list->only_counts = true;
	while (!list->has_ended)
		status = list_read(list);
	list->only_counts = false;
	list->bytes_left = lseek(STDIN_FILENO, 0, SEEK_CUR) - start;
	list->has_ended = list->bytes_left == 0;
	lines_reset(&list->lines);
	successes_rewind(list->successes);
	return status == 0 && lseek(STDIN_FILENO, start, SEEK_SET) < 0 ? fail_input(errno) : status;
}

static int take_words(struct list *list, char *const *words)
{
	list->is_counted = list->has_ended = true;
	for (; *words; words++) {
		if (!take_item(list, *words, strlen(*words)))
			return fail_system("cannot read the list", ENOMEM);
	}
	return 0;
}

int list_open(struct list *list, const struct request *request, struct successes *successes)
{
	struct stat *const input = &list->file;

	*list = (struct list){.successes = successes,
	                      .lines = {.terminator = given(request, OPT_NULL) ? '\0' : '\n',
	                                .take = take_item,
	                                .context = list}};
	if (request->items)
		return take_words(list, request->items);
	if (fstat(STDIN_FILENO, input) != 0)
		return fail_input(errno);
	if (S_ISCHR(input->st_mode) && isatty(STDIN_FILENO))
		complain("reading the items from the terminal (Ctrl-D ends the list)");
	/* A file of /proc claims to be empty, and may not read the same twice. */
	return S_ISREG(input->st_mode) && input->st_size > 0 ? count_file(list) : 0;
}

void list_close(struct list *list)
{
	lines_reset(&list->lines);
	buffer_free(&list->queue);
}

int list_input(const struct list *list)
{
	const size_t wanted = list->is_counted ? CHUNK : READ_AHEAD;

	return list->has_ended || list->queue.size - list->next >= wanted ? NO_FD : STDIN_FILENO;
}

const char *list_peek(const struct list *list)
{
	return list->queued > 0 ? list->queue.bytes + list->next : NULL;
}

void list_pop(struct list *list)
{
	list->next += strlen(list_peek(list)) + 1;
	list->queued--;
}

uint64_t list_count(const struct list *list)
{
	return list->queued + list->unqueued;
}

void list_count_the_rest(struct list *list)
{
	const int64_t deadline = deadline_after(COUNT_FOR);

	if (list->is_counted || isatty(STDIN_FILENO))
		return;
	list->only_counts = true;
	while (!list->has_ended && time_until(deadline) > 0) {
		struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};

		poll_until(&input, 1, deadline);
		if (input.revents)
			list_read(list);
	}
}
