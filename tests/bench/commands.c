/* SPDX-License-Identifier: MIT */
/* Whole commands, from spawn to reap: wgctl and its peers. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "bench.h"

#define JOB_SLOTS 4

/*
 * Installed, wgctl finds the library at the first try. LD_LIBRARY_PATH would add dozens of failed
 * tries, and LD_PRELOAD would reach the command that wgctl runs. So the benchmark runs a copy that
 * names the library by a relative path as long as its soname, in the library's directory.
 */
static const char *wgctl(void)
{
	static const char soname[] = "libwaitgroup.so.", relative[] = "./libwaitgroup.so";
	static struct text path;
	struct stat status;

	if (*path.text)
		return path.text;
	path = format("%s/tools/.libs/wgctl", wg.tree.text);
	int fd = (int)must_libc(open(path.text, O_RDONLY | O_CLOEXEC), path.text);
	must_libc(fstat(fd, &status), path.text);
	size_t size = (size_t)status.st_size;
	char *image = share(size);
	expect(read(fd, image, size), status.st_size, "bytes read of wgctl");
	close(fd);
	for (char *name; (name = memmem(image, size, soname, strlen(soname)));)
		memcpy(name, relative, sizeof(relative));
	fd = (int)must_libc(memfd_create("wgctl", MFD_CLOEXEC), "memfd_create");
	expect(write(fd, image, size), status.st_size, "bytes written of wgctl");
	must_libc(chdir(format("%s/lib/.libs", wg.tree.text).text), wg.tree.text);
	path = format("/proc/%d/fd/%d", (int)getpid(), fd);
	return path.text;
}

/* Finds a program. GNU parallel is made to keep its files in the sandbox. */
static struct text program(const char *name)
{
	static const char *const homes[] = {"HOME", "PARALLEL_HOME", "XDG_CACHE_HOME", "TMPDIR"};

	for (size_t i = 0; i < COUNT(homes); i++)
		must_libc(setenv(homes[i], wg.directory(), 1), "setenv");
	return strcmp(name, "wgctl") == 0 ? format("%s", wgctl()) : find_program(name);
}

static int64_t lines_with(FILE *output, const char *text)
{
	int64_t count = 0;

	for (char line[512]; fgets(line, sizeof(line), output);)
		count += strstr(line, text) != NULL;
	fclose(output);
	return count;
}

static int64_t runs;

static struct sample run_once(const struct load *load UNUSED, const void *arguments)
{
	runs++;
	return run_program(arguments, 0, NULL);
}

static struct sample measure_add(const struct load *load, const void *subject UNUSED)
{
	struct sample sample = repeat(load, run_once, (const char *[]){wgctl(), "add", "g", NULL});

	expect(count_group("g"), runs, "the count after wgctl add");
	return sample;
}

static struct sample true_once(const struct load *load UNUSED, const void *subject UNUSED)
{
	return run_program((const char *[]){find_program("true").text, NULL}, 0, NULL);
}

/* The subject is a program and three words. A first run shows that it runs what it is given. */
static struct sample measure_wrapper(const struct load *load, const void *subject)
{
	const char *const *words = subject;
	struct text path = program(words[0]), fails = find_program("false"),
		    succeeds = find_program("true");
	struct text file = format("%s/file", wg.directory());
	const char *arguments[] = {path.text,  words[1], words[2], words[3] ? words[3] : file.text,
	                           fails.text, NULL};

	run_program(arguments, 1, NULL);
	arguments[4] = succeeds.text;
	return repeat(load, run_once, arguments);
}

struct batch {
	const char *program;
	const char *script; /* gets the program as $0, and the number of items as $1 */
};

/* Each item gets one line of output, which shows that it ran. */
static struct sample measure_batch(const struct load *load, const void *subject)
{
	const struct batch *batch = subject;
	struct text path = program(batch->program), count = format("%u", load->size);
	FILE *output = new_output();
	const char *arguments[] = {"/bin/sh", "-ec", batch->script, path.text, count.text, NULL};
	struct sample sample = run_program(arguments, 0, output);

	expect(lines_with(output, "job "), load->size, "lines that the jobs printed");
	return sample;
}

/*
 * Short jobs share four permits. With a subject, all are queued before the clock starts. Without
 * one, the next is started only when a permit is free.
 */
static struct sample measure_queue(const struct load *load, const void *queued)
{
	const char *arguments[] = {wgctl(), "sem", "run",   "-t",   "60",
	                           "pool",  "--",  "sleep", "0.02", NULL};
	uint32_t started = 0, failed = 0;

	discard("pool");
	wg_sem *pool = open_sem("pool", JOB_SLOTS);
	for (int i = 0; i < JOB_SLOTS; i++)
		must(wg.sem_wait(pool, 0, 0), "wg_sem_wait");
	for (; queued && started < load->size; started++)
		start_program(arguments, NULL);
	for (int64_t end = now() + 30 * SECOND; count_waiters("pool") < started && now() < end;)
		sleep_for(10 * MILLISECOND);

	int64_t began = now();
	must(wg.sem_post(pool, JOB_SLOTS), "wg_sem_post");
	for (uint32_t ended = 0; ended < load->size; ended++) {
		for (; started < load->size && started < ended + JOB_SLOTS; started++)
			start_program(arguments, NULL);
		failed += reap(-1) != 0;
	}
	int64_t wall = now() - began;

	wg.sem_close(pool);
	return failed ? (struct sample){.absent = "jobs failed, or waited for over a minute"}
	              : per_operation(wall, 0, 1);
}

/* clang-format off */
#define WRAPPER(...) measure_wrapper, .subject = (const char *const[]){__VA_ARGS__}
#define BATCH(...)   measure_batch, .subject = &(const struct batch){__VA_ARGS__}

const struct entrant wgctl_add[] = {
	{"wgctl", .measure = measure_add},
	{"true(1)", true_once, .repeated = true},
	{0},
};
const struct entrant wgctl_lock[] = {
	{"wgctl", WRAPPER("wgctl", "lock", "l", "--")},
	{"flock(1)", WRAPPER("flock", "-x", "--", NULL), .needs = "flock"},
	{0},
};
const struct entrant short_jobs[] = {
	{"wgctl", BATCH("wgctl", "seq $1 | \"$0\" each -j 4 echo job")},
	{XARGS, BATCH("xargs", "seq $1 | \"$0\" -P 4 -n 1 echo job"), .needs = "xargs"},
	{"GNU parallel", BATCH("parallel", "seq $1 | \"$0\" --will-cite -j 4 echo job"),
	 .needs = "parallel"},
	{0},
};
const struct entrant logged_jobs[] = {
	{"wgctl", BATCH("wgctl", "seq $1 | \"$0\" each -j 4 --tag --log \"$TMPDIR/log\" echo job; "
	                         "rm \"$TMPDIR/log\"")},
	{XARGS, BATCH("xargs", "seq $1 | \"$0\" -P 4 -n 1 echo job"), .needs = "xargs"},
	{"GNU parallel", BATCH("parallel", "seq $1 | \"$0\" --will-cite -j 4 --tag "
	                                   "--joblog \"$TMPDIR/log\" echo job; rm \"$TMPDIR/log\""),
	 .needs = "parallel"},
	{0},
};
const struct entrant batched_jobs[] = {
	{"wgctl", BATCH("wgctl", "seq $1 | \"$0\" each -j 4 -n 100 printf 'job %s\\n'")},
	{XARGS, BATCH("xargs", "seq $1 | \"$0\" -P 4 -n 100 printf 'job %s\\n'"), .needs = "xargs"},
	{0},
};
const struct entrant queued_jobs[] = {
	{"wgctl", measure_queue, .subject = "queued"},
	{NO_QUEUE, .measure = measure_queue},
	{0},
};
/* clang-format on */
