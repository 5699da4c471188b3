/* SPDX-License-Identifier: MIT */
/* The peers in other languages, which are built beside the benchmark where they can be. */
#include <dlfcn.h>
#include <unistd.h>

#include "entrants.h"
#include "process.h"
#include "program.h"
#include "team.h"

#define GO_PEER    "go-peer"
#define BOOST_PEER "boost-peer.so"

bool go_present(void)
{
	struct path peer = beside_benchmark(GO_PEER);

	return access(peer.text, X_OK) == 0;
}

static void go_pass(const struct load *load, const void *kind, bool timing, struct tally *tally)
{
	enum { NUMBERS = 6 };
	const int64_t numbers[NUMBERS] = {load->processes, load->duration,    load->inside,
	                                  load->outside,   load->write_every, timing};
	char texts[NUMBERS][24];
	struct path peer = beside_benchmark(GO_PEER);
	const char *arguments[2 + NUMBERS + 1] = {peer.text, kind};
	FILE *output = new_output();

	for (int i = 0; i < NUMBERS; i++) {
		snprintf(texts[i], sizeof(texts[i]), "%lld", (long long)numbers[i]);
		arguments[2 + i] = texts[i];
	}
	run_program(arguments, 0, output);
	expect((int64_t)fread(tally, sizeof(*tally), 1, output), 1, "tallies from " GO_PEER);
	fclose(output);
}

struct sample measure_go_counter(const struct load *load, const void *subject)
{
	return measure_throughput(load, go_pass, subject);
}

struct sample measure_go_lock(const struct load *load, const void *subject)
{
	return measure_with_waits(load, go_pass, subject);
}

bool boost_present(void)
{
	struct path peer = beside_benchmark(BOOST_PEER);

	return access(peer.text, R_OK) == 0;
}

struct sample measure_boost_lock(const struct load *load, const void *subject)
{
	struct path peer = beside_benchmark(BOOST_PEER);
	void *module = dlopen(peer.text, RTLD_NOW);
	const struct primitive *lock = module ? dlsym(module, subject) : NULL;

	if (!lock)
		fail("%s", dlerror());
	return measure_lock_team(load, lock);
}
