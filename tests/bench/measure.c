/* SPDX-License-Identifier: MIT */
/*
 * Takes the samples of one row in a sandbox, so that nothing outlives them.
 *
 * The sandbox is a process group, an empty directory and a set of SysV semaphores. Its leader
 * starts a runner for each build of the library, which has its own WG_DIR and its own copy of the
 * scene. The leader then asks for one sample at a time, in alternation, so that every entrant
 * meets the same changes in the machine. The first runner also runs the peers.
 */
#include <errno.h>
#include <ftw.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/sem.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

#define USUAL_ROUNDS 5
#define QUICK_SIZE   6
#define QUICK_CROWD  4

struct runner {
	sem_t asked, answered;
	const struct entrant *entrant;
	struct sample sample;
};

static struct sandbox {
	pid_t leader;
	int sysv_set;
	enum outcome outcome; /* of the row, if it is not measured */
	struct runner runners[COUNT(builds)];
} * sandbox;

static _Noreturn void give_up(enum outcome outcome)
{
	if (sandbox && sandbox->leader) {
		sandbox->outcome = outcome;
		signal_process(sandbox->leader, SIGKILL);
	}
	_exit(EXIT_FAILURE);
}

void fail(const char *pattern, ...)
{
	char message[1024];
	va_list arguments;

	va_start(arguments, pattern);
	vsnprintf(message, sizeof(message), pattern, arguments);
	va_end(arguments);
	fprintf(stderr, "wgbench: %s\n", message);
	give_up(FAILED);
}

void skip(const char *reason)
{
	fprintf(stderr, "wgbench: skipping: %s\n", reason);
	give_up(SKIPPED);
}

int sysv_change(uint32_t index, int delta, int flags)
{
	struct sembuf change = {
		.sem_num = (unsigned short)index, .sem_op = (short)delta, .sem_flg = (short)flags};

	return semop(sandbox->sysv_set, &change, 1) < 0 ? -errno : 0;
}

int sysv_value(uint32_t index)
{
	int value = semctl(sandbox->sysv_set, (int)index, GETVAL);

	return value < 0 ? -errno : value;
}

static int ascending(const void *left, const void *right)
{
	double a = *(const double *)left, b = *(const double *)right;

	return (a > b) - (a < b);
}

static double quantile(const struct sample *series, size_t length, int figure, double fraction)
{
	double values[ROUNDS_MAX] = {0}, place = fraction * (double)(length - 1);
	size_t below = (size_t)place, above = below + 1 < length ? below + 1 : below;

	for (size_t i = 0; i < length; i++)
		values[i] = series[i].of[figure];
	qsort(values, length, sizeof(*values), ascending);
	return values[below] + (place - (double)below) * (values[above] - values[below]);
}

static struct sample medians(const struct sample *series, size_t length)
{
	struct sample median = {.taken = true};
	double range = quantile(series, length, TIME, 0.75) - quantile(series, length, TIME, 0.25);

	for (size_t i = 0; i < length; i++)
		if (series[i].absent)
			return series[i];
	for (int figure = 0; figure < FIGURES; figure++)
		median.of[figure] = quantile(series, length, figure, 0.5);
	median.spread = range > 0 ? range / 2 / median.of[TIME] : 0;
	return median;
}

struct sample repeat(const struct load *load, measure_fn *event, const void *subject)
{
	static struct sample series[ROUNDS_MAX];
	int64_t deadline = now() + load->duration;
	size_t length = 0;

	do
		series[length++] = event(load, subject);
	while (length < ROUNDS_MAX && now() < deadline);
	return medians(series, length);
}

/* The row's load under the settings. */
static struct load load_of(const struct row *row)
{
	struct load load = row->load;

	if (settings.quick && load.processes > QUICK_CROWD)
		load.processes = QUICK_CROWD;
	if (settings.quick && load.size > QUICK_SIZE)
		load.size = QUICK_SIZE;
	if (settings.quick && load.heap > QUICK_SIZE)
		load.heap = QUICK_SIZE;
	load.duration = settings.duration * (row->stretch && !settings.quick ? row->stretch : 1);
	return load;
}

static _Noreturn void run(struct runner *runner, const struct row *row, const char *directory)
{
	const struct load load = load_of(row);

	signal(SIGCHLD, SIG_DFL);
	must_libc(mkdir(directory, 0700), directory);
	must_libc(setenv("WG_DIR", directory, 1), "setenv");
	if (load.manner & NO_IO_URING)
		deny_io_uring();
	if (row->scene)
		row->scene(&load);
	for (;;) {
		sem_post(&runner->answered);
		await_post(&runner->asked);

		const struct entrant *entrant = runner->entrant;
		runner->sample = (struct sample){.absent = missing(entrant->needs)};
		if (!runner->sample.absent)
			runner->sample = entrant->repeated
			                         ? repeat(&load, entrant->measure, entrant->subject)
			                         : entrant->measure(&load, entrant->subject);
	}
}

static void take_samples(const struct row *row, struct result *result)
{
	static struct sample series[ENTRANTS_MAX][ROUNDS_MAX];
	size_t order[ENTRANTS_MAX] = {0}, count = 1;
	uint32_t rounds = row->rounds ? row->rounds : USUAL_ROUNDS;

	if (row->load.processes > 1 && !(row->load.manner & ONE_CORE) && core_count() < 2)
		skip("this work needs two cores");
	if (settings.rounds && rounds > 1)
		rounds = settings.rounds;
	if (settings.against)
		order[count++] = OTHER;
	for (size_t i = 1; row->entrants[i].name && !settings.alone; i++)
		order[count++] = i;

	/* Each round starts with another entrant, so that none always has the same place. */
	for (size_t turn = 0; turn < rounds * count; turn++) {
		size_t round = turn / count, i = order[(round + turn) % count];
		struct runner *runner = &sandbox->runners[i == OTHER];

		runner->entrant = &row->entrants[i == OTHER ? 0 : i];
		alarm(HANG_SECONDS);
		sem_post(&runner->asked);
		await_post(&runner->answered);
		series[i][round] = runner->sample;
	}
	for (size_t turn = 0; turn < count; turn++)
		result->medians[order[turn]] = medians(series[order[turn]], rounds);
	result->outcome = MEASURED;
}

static _Noreturn void lead(size_t index, const char *directory)
{
	/* A new session would be scheduled as a group of its own, whatever nice(1) said. */
	must_libc(setpgid(0, 0), "setpgid");
	sandbox->leader = getpid();
	must_libc(prctl(PR_SET_PDEATHSIG, SIGKILL), "prctl");
	for (int i = 0; i < (settings.against ? 2 : 1); i++) {
		struct runner *runner = &sandbox->runners[i];

		sem_init(&runner->asked, 1, 0);
		sem_init(&runner->answered, 1, 0);
		wg = builds[i];
		if (spawn() == 0)
			run(runner, &rows[index], format("%s/%d", directory, i).text);
		alarm(HANG_SECONDS);
		await_post(&runner->answered);
	}
	take_samples(&rows[index], &results[index]);
	_exit(EXIT_SUCCESS);
}

static void runner_ended(int number UNUSED)
{
	static const char message[] = "wgbench: a measuring process ended\n";

	_exit(write(STDERR_FILENO, message, sizeof(message) - 1) < 0 ? 2 : EXIT_FAILURE);
}

/* Ends the process group when its leader ends or a signal comes. Returns that signal, or 0. */
static int supervise(pid_t leader, const sigset_t *signals)
{
	siginfo_t end = {0};
	int number, status = 0;

	/* The leader is left a zombie until after the kill, so that its number stays ours. */
	while (((number = sigwaitinfo(signals, NULL)) < 0 || number == SIGCHLD) &&
	       waitid(P_PID, (id_t)leader, &end, WEXITED | WNOHANG | WNOWAIT) == 0 && !end.si_pid)
		continue;
	signal_process(leader, SIGKILL); /* It may not have made its group yet. */
	signal_group(leader, SIGKILL);
	waitpid(leader, &status, 0);
	while (wait(NULL) > 0)
		continue;
	if (WIFSIGNALED(status) && WTERMSIG(status) == SIGALRM)
		fputs("wgbench: a sample hung\n", stderr);
	return number > 0 && number != SIGCHLD ? number : 0;
}

static int remove_entry(const char *path, const struct stat *status UNUSED, int type UNUSED,
                        struct FTW *place UNUSED)
{
	return remove(path);
}

/* Returns false if the row failed. */
bool measure_row(size_t index)
{
	static const int awaited[] = {SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGPIPE};
	struct text directory = format("%s/wgbench.XXXXXX", wg.directory());
	sigset_t signals, mask;
	int interruption = 0;

	sigemptyset(&signals);
	for (size_t i = 0; i < COUNT(awaited); i++)
		sigaddset(&signals, awaited[i]);
	sigprocmask(SIG_BLOCK, &signals, &mask);
	signal(SIGCHLD, SIG_DFL);
	must_libc(prctl(PR_SET_CHILD_SUBREAPER, 1), "prctl");
	sandbox = sandbox ? sandbox : share(sizeof(*sandbox));
	must_libc(mkdtemp(directory.text) ? 0 : -1, directory.text);
	sandbox->outcome = FAILED;
	sandbox->sysv_set = semget(IPC_PRIVATE, SYSV_SEMAPHORES, 0600);

	pid_t leader = sandbox->sysv_set < 0 ? -1 : fork();
	if (leader == 0) {
		signal(SIGCHLD, runner_ended);
		sigprocmask(SIG_SETMASK, &mask, NULL);
		lead(index, directory.text);
	} else if (leader > 0) {
		interruption = supervise(leader, &signals);
	} else {
		perror("wgbench: cannot make a sandbox");
	}
	sandbox->leader = 0;
	semctl(sandbox->sysv_set, 0, IPC_RMID);
	must_libc(nftw(directory.text, remove_entry, 8, FTW_DEPTH | FTW_PHYS), directory.text);
	if (interruption) {
		signal(interruption, SIG_DFL);
		raise(interruption);
	}
	sigprocmask(SIG_SETMASK, &mask, NULL);
	if (results[index].outcome == FAILED)
		results[index].outcome = sandbox->outcome;
	return results[index].outcome != FAILED;
}
