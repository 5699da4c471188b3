/* SPDX-License-Identifier: MIT */
/* The main program of every suite: gives each test its surroundings, and prints TAP. */
#include "actor.h"
#include "harness.h"
#include "inspect.h"
#include "objects.h"
#include "sandbox.h"

#include <errno.h>
#include <ftw.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define TESTS_MAX    128
#define TEST_SECONDS 180

static struct entry {
	const TTest *test;
	unsigned traits;
} tests[TESTS_MAX];
static int test_count;

static const struct variant {
	const char *suffix;
	const char *backend;
	unsigned trait;
	bool needs_ring;
	bool denies_ring;
	bool denies_waitv;
	bool unnamed;
} variants[] = {
	{.suffix = "", .trait = ONCE},
	{.suffix = " [futex]", .trait = BACKENDS, .backend = "futex"},
	{.suffix = " [io_uring]", .trait = BACKENDS, .backend = "io_uring", .needs_ring = true},
	{.suffix = " [io_uring denied]", .trait = BACKENDS, .denies_ring = true},
	{.suffix = " [futex_waitv denied]",
         .trait = WAITV,
         .denies_ring = true,
         .denies_waitv = true},
	{.suffix = " [unnamed]", .unnamed = true},
};

static const struct entry *current;
static const struct variant *variant;
static char directory[64];
static bool needs_no_names; /* as the current test's first run showed */
static bool has_run;
static int descriptors_before;
static int printed, failed;
static volatile sig_atomic_t interrupted;

void register_test(const TTest *test, unsigned traits)
{
	if (test_count == TESTS_MAX)
		abort();
	tests[test_count++] = (struct entry){test, traits};
}

static void set_up(void)
{
	verdict->test_pid = getpid();
	need(!UNDER_TSAN || (current->traits & THREADS),
	     "ThreadSanitizer runs only the tests tagged 'threads'");
	expect_ok(prctl(PR_SET_PDEATHSIG, SIGKILL));
	expect_ok(prctl(PR_SET_CHILD_SUBREAPER, 1));
	signal(SIGINT, SIG_DFL);
	signal(SIGTERM, SIG_DFL);
	expect_ok(chdir(directory));
	expect_ok(setenv("WG_DIR", directory, 1));
	expect_ok(variant->backend ? setenv("WG_BACKEND", variant->backend, 1)
	                           : unsetenv("WG_BACKEND"));
	if (variant->needs_ring)
		need_ring();
	if (variant->denies_ring)
		deny_call(SYS_io_uring_setup, EPERM);
	if (variant->denies_waitv)
		deny_call(SYS_futex_waitv, ENOSYS);
	descriptors_before = count_descriptors();
}

/* Every test ends by showing that the last close leaves nothing behind. */
static void tear_down(void)
{
	dismiss_actors();
	close_objects();
	expect_eq(count_descriptors(), descriptors_before);
	expect_eq(count_mappings(directory), 0);
	expect_eq(count_mappings(UNNAMED_MAPPING), 0);
	expect_eq(count_mappings(RING_MAPPING), 0);
	eventually(is_single_threaded()); /* the kernel lists a joined thread a little longer */
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
	(void)status, (void)type, (void)place;
	return remove(path);
}

static void report(TestResult *outcome, int64_t elapsed)
{
	const bool passed = !verdict->failed && (verdict->skipped || tr_rtype(outcome) == CK_PASS);

	printf("%s %d - %s%s", passed ? "ok" : "not ok", ++printed, current->test->name,
	       variant->suffix);
	if (passed && verdict->skipped)
		printf(" # SKIP %s", verdict->text);
	putchar('\n');
	if (!passed) {
		printf("# %s\n", verdict->failed ? verdict->text : tr_msg(outcome));
		failed++;
	}
	if (elapsed > SECOND)
		printf("# %.1f s\n", (double)elapsed / SECOND);
	fflush(stdout);
}

/* A case and a runner for each test, so that its result is printed as soon as it is known. */
static void run_current(void)
{
	Suite *suite = suite_create(program_invocation_short_name);
	TCase *test_case = tcase_create(current->test->name);
	SRunner *runner = srunner_create(suite);
	const int64_t start = now();

	tcase_add_test(test_case, current->test);
	tcase_add_checked_fixture(test_case, set_up, tear_down);
	tcase_set_timeout(test_case, TEST_SECONDS);
	if (current->traits & THREADS)
		tcase_set_tags(test_case, "threads");
	suite_add_tcase(suite, test_case);
	srunner_set_fork_status(runner, CK_FORK);

	memset(verdict, 0, sizeof(*verdict));
	verdict->unnamed = variant->unnamed;
	strcpy(directory, "/dev/shm/waitgroup-test.XXXXXX");
	if (!mkdtemp(directory)) {
		printf("Bail out! %s: %s\n", directory, strerror(errno));
		exit(1);
	}
	srunner_run_all(runner, CK_SILENT);
	if (!has_run)
		needs_no_names = verdict->made_objects && !verdict->used_names && !verdict->skipped;
	has_run = true;
	nftw(directory, remove_entry, 8, FTW_DEPTH | FTW_PHYS);

	if (srunner_ntests_run(runner) > 0) {
		TestResult **results = srunner_results(runner);

		report(results[0], now() - start);
		free(results);
	}
	srunner_free(runner);
}

static bool variant_applies(void)
{
	if (variant->unnamed)
		return needs_no_names && !(current->traits & NAMED);
	if (variant->trait == ONCE)
		return !(current->traits & BACKENDS);
	return current->traits & variant->trait;
}

static int by_line(const void *a, const void *b)
{
	return ((const struct entry *)a)->test->line - ((const struct entry *)b)->test->line;
}

static void note_interruption(int number)
{
	interrupted = number;
}

static pid_t suite_pid;

static void pass_on(int number)
{
	signal_process(suite_pid, number);
}

/*
 * Check passes a SIGINT or SIGTERM on to its whole process group, which would be its caller's. So
 * the suite runs in a child with a group of its own, and the parent stays where Ctrl-C reaches it.
 */
static void enter_own_group(void)
{
	int status = 0;

	suite_pid = fork();
	if (suite_pid == 0 && setpgid(0, 0) == 0 && prctl(PR_SET_PDEATHSIG, SIGTERM) == 0)
		return;
	if (suite_pid <= 0) {
		printf("Bail out! no process group: %s\n", strerror(errno));
		exit(1);
	}
	signal(SIGINT, pass_on);
	signal(SIGTERM, pass_on);
	while (waitpid(suite_pid, &status, 0) < 0 && errno == EINTR)
		continue;
	exit(WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
}

int main(void)
{
	enter_own_group();
	verdict = share(sizeof(*verdict));
	signal(SIGINT, note_interruption);
	signal(SIGTERM, note_interruption);
	qsort(tests, (size_t)test_count, sizeof(tests[0]), by_line);
	for (current = tests; current < tests + test_count; current++) {
		has_run = false;
		for (variant = variants; variant < variants + LENGTH(variants); variant++)
			if (variant_applies() && !interrupted)
				run_current();
	}
	if (interrupted)
		puts("Bail out! interrupted");
	else if (printed == 0)
		puts("1..0 # SKIP no test is selected");
	else
		printf("1..%d\n", printed);
	return failed > 0 || interrupted;
}
