/* SPDX-License-Identifier: MIT */
/*
 * each: a command for each item of a list.
 *
 *     lines.c, list.c                  the items
 *     pattern.c, scripts.c             the command of a job
 *     record.c, log.c, successes.c     --log and --resume
 *     standby.c, supervisor.c          the two processes
 *     work.c, admission.c              the group, and a task for each job
 *     pool.c, job.c, families.c        the jobs that are running
 *     report.c                         the messages
 */
#include "each/each.h"

#include <errno.h>
#include <stdlib.h>

#include "children/signals.h"
#include "each/scripts.h"
#include "each/standby.h"
#include "output/error.h"
#include "output/text.h"

static int print_command(const struct pattern *pattern, const struct batch *batch)
{
	char **const argv = pattern_expand(pattern, batch);

	if (!argv)
		return fail_system("cannot make a job", ENOMEM);
	for (char **word = argv; *word; word++) {
		print_shell_word(stdout, *word);
		putchar(word[1] ? ' ' : '\n');
	}
	free((void *)argv);
	return ferror(stdout) ? fail_output(errno) : 0;
}

static int print_commands(struct work *work)
{
	struct list *const list = &work->list;
	struct batch batch = {0};
	int status = 0;

	while (status == 0) {
		if (batch_fill(&batch, &work->pattern, list)) {
			status = print_command(&work->pattern, &batch);
			batch.items.size = batch.count = 0;
		} else if (batch.items.has_failed) {
			status = fail_system("cannot make a job", ENOMEM);
		} else if (list->has_ended) {
			break;
		} else if (fflush(stdout) != 0) {
			status = fail_output(errno);
		} else {
			poll_until(&(struct pollfd){list_input(list), POLLIN, 0}, 1, WG_FOREVER);
			status = list_read(list);
		}
	}
	buffer_free(&batch.items);
	return status;
}

/* All that can be refused is checked before anything is created. */
static int do_work(struct work *work)
{
	const struct request *const request = work->request;

	pattern_init(&work->pattern, request);
	if (check_command(&work->pattern) != 0 ||
	    (given(request, OPT_RESUME) &&
	     log_read_successes(request->log, &work->successes) != 0) ||
	    list_open(&work->list, request, &work->successes) != 0)
		return EXIT_ERROR;
	if (given(request, OPT_SHOW_COMMANDS))
		return print_commands(work);
	return log_open(&work->log, request) == 0 ? stand_by(work) : EXIT_ERROR;
}

int cmd_each(const struct request *request)
{
	struct work work = {.request = request};
	const int status = do_work(&work);

	object_close(&work.object);
	list_close(&work.list);
	successes_free(&work.successes);
	return status;
}
