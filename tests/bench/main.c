/* SPDX-License-Identifier: MIT */
/* wgbench: runs the selected rows, each scene in a sandbox of its own, and reports them. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "measure.h"
#include "options.h"
#include "process.h"
#include "report.h"
#include "sandbox.h"
#include "wording.h"

/* The rows from first up to end, which share a scene. */
struct batch {
	size_t first;
	size_t end;
	const struct options *options;
	struct result *results;
};

static size_t end_of_scene(size_t first)
{
	size_t end = first + 1;

	while (end < row_count && rows[first].scene && rows[end].scene == rows[first].scene &&
	       rows[end].load.size == rows[first].load.size)
		end++;
	return end;
}

static void measure_batch(void *context)
{
	const struct batch *batch = context;
	const struct settings *settings = &batch->options->settings;
	const struct row *first = &rows[batch->first];
	const struct load load = resolve_load(first, settings);

	alarm(HANG_SECONDS);
	if (first->scene)
		first->scene(&load);
	for (size_t i = batch->first; i < batch->end; i++)
		if (selected(batch->options, &rows[i]))
			measure_row(&rows[i], settings, &batch->results[i]);
}

static bool run_batch(struct batch *batch)
{
	fflush(stdout);
	enum outcome outcome = sandbox_run(measure_batch, batch);

	for (size_t i = batch->first; i < batch->end; i++) {
		if (!selected(batch->options, &rows[i]))
			continue;
		if (batch->results[i].outcome != OUTCOME_MEASURED)
			batch->results[i].outcome = outcome;
		print_row(batch->results, i);
	}
	return outcome != OUTCOME_FAILED;
}

static void save(const struct options *options, const struct result *results, const char *name,
                 report_fn *report)
{
	struct text path = format("%s/%s", options->output, name);
	FILE *file = fopen(path.text, "we");

	if (file)
		report(file, results, &options->settings);
	if (!file || ferror(file) || fclose(file) != 0)
		fail("cannot write %s: %s", path.text, strerror(errno));
	printf("wrote %s\n", path.text);
	fflush(stdout);
}

static bool run(const struct options *options)
{
	struct result *results = share(row_count * sizeof(*results));
	bool sound = true;

	print_heading(&options->settings);
	for (size_t i = 0; i < row_count;) {
		if (!selected(options, &rows[i])) {
			i++;
			continue;
		}
		struct batch batch = {i, end_of_scene(i), options, results};

		sound &= run_batch(&batch);
		i = batch.end;
	}
	print_summary(results);
	fflush(stdout);
	if (options->output) {
		save(options, results, "bench.md", write_markdown);
		save(options, results, "bench.svg", write_chart);
	}
	return sound;
}

int main(int argc, char **argv)
{
	const struct options options = parse_options(argc, argv);

	if (!options.list)
		return run(&options) ? EXIT_SUCCESS : EXIT_FAILURE;
	for (size_t i = 0; i < row_count; i++)
		if (selected(&options, &rows[i]))
			printf("%-27s %s\n", rows[i].name, rows[i].title);
	return EXIT_SUCCESS;
}
