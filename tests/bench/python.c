/* SPDX-License-Identifier: MIT */
/* The Python package and its peers. peer.py does the work, and takes the times. */
#include <inttypes.h>
#include <stdlib.h>

#include "bench.h"

/* The build makes these two only where the package, or filelock, can run. */
#define PYTHON   "./../../python/site/python"
#define FILELOCK "./has-filelock"

static struct sample run_peer(const struct load *load, const char *module, const char *work)
{
	const struct text python = beside_benchmark(PYTHON);
	const struct text processes = format("%u", load->processes);
	const struct text duration = format("%" PRId64, load->duration);
	FILE *output = new_output();
	char line[128] = "", *rest = line;

	run_program((const char *[]){python.text, PEER_PY, module, work, processes.text,
	                             duration.text, NULL},
	            0, output);
	expect(fgets(line, sizeof(line), output) != NULL, true, "lines from peer.py");
	fclose(output);

	const int64_t wall = strtoll(rest, &rest, 10), cpu = strtoll(rest, &rest, 10);

	return per_operation(wall, cpu, strtoull(rest, NULL, 10));
}

static struct sample measure_busy(const struct load *load, const void *module)
{
	return run_peer(load, module, "busy");
}

static struct sample measure_kill(const struct load *load, const void *module)
{
	return run_peer(load, module, "kill");
}

const struct entrant python_locks[] = {
	{LIBRARY, measure_busy, "waitgroup", .needs = PYTHON},
	{MULTIPROCESSING, measure_busy, "multiprocessing", .needs = PYTHON},
	{"filelock", measure_busy, "filelock", .needs = FILELOCK},
	{0},
};

/* multiprocessing.Lock would wait for ever. */
const struct entrant python_deaths[] = {
	{LIBRARY, measure_kill, "waitgroup", .needs = PYTHON},
	{"filelock", measure_kill, "filelock", .needs = FILELOCK},
	{0},
};
