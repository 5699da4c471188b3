/* SPDX-License-Identifier: MIT */
/* Child processes, cores, clocks and shared memory. */
#include "process.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>
#include <waitgroup.h>

#include "work.h"

#define REST_PATIENCE (10 * SECOND)

static pid_t leader;

void lead_descendants(void)
{
	leader = getpid();
}

void fail(const char *format, ...)
{
	char message[512];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message, sizeof(message), format, arguments);
	va_end(arguments);
	fprintf(stderr, "wgbench: %s\n", message);
	if (leader && leader != getpid())
		kill(leader, SIGKILL);
	_exit(EXIT_FAILURE);
}

void skip(const char *reason)
{
	fprintf(stderr, "wgbench: skipping: %s\n", reason);
	_exit(EXIT_SKIPPED);
}

int64_t must(int64_t result, const char *what)
{
	if (result < 0)
		fail("%s: %s", what, wg_strerror((int)result));
	return result;
}

int64_t must_libc(int64_t result, const char *what)
{
	if (result < 0)
		fail("%s: %s", what, strerror(errno));
	return result;
}

void expect(int64_t actual, int64_t expected, const char *what)
{
	if (actual != expected)
		fail("%s: %lld, and it should be %lld", what, (long long)actual,
		     (long long)expected);
}

pid_t spawn(void)
{
	pid_t parent = getpid();
	pid_t child = fork();

	if (child < 0 && errno == EAGAIN && leader == parent)
		skip("too few processes are allowed (see ulimit -u)");
	if (must_libc(child, "fork") == 0) {
		must_libc(prctl(PR_SET_PDEATHSIG, SIGKILL), "prctl");
		if (getppid() != parent)
			_exit(EXIT_FAILURE);
	}
	return child;
}

static int wait_status(pid_t child)
{
	int status;

	must_libc(waitpid(child, &status, 0), "waitpid");
	return status;
}

void reap(pid_t child)
{
	expect(wait_status(child), 0, "a child's wait status");
}

void slay(pid_t child)
{
	must_libc(kill(child, SIGKILL), "kill");
	expect(wait_status(child), SIGKILL, "a killed child's wait status");
}

void linger(void)
{
	for (;;)
		pause();
}

static bool thread_runs(DIR *threads, const char *thread)
{
	char text[512];

	snprintf(text, sizeof(text), "%s/stat", thread);
	int fd = openat(dirfd(threads), text, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return false;
	ssize_t length = read(fd, text, sizeof(text) - 1);
	close(fd);
	text[length > 0 ? length : 0] = '\0';

	const char *name_end = strrchr(text, ')');
	return name_end && (name_end[2] == 'R' || name_end[2] == 'D');
}

static bool process_runs(pid_t process)
{
	char path[64];
	bool runs = false;

	snprintf(path, sizeof(path), "/proc/%d/task", (int)process);
	DIR *threads = opendir(path);
	if (!threads)
		fail("%s: %s", path, strerror(errno));
	for (const struct dirent *entry; !runs && (entry = readdir(threads));) {
		long thread = strtol(entry->d_name, NULL, 10);

		runs = thread > 0 && thread != getpid() && thread_runs(threads, entry->d_name);
	}
	closedir(threads);
	return runs;
}

void await_rest(pid_t process)
{
	int64_t deadline = now() + REST_PATIENCE;

	while (process_runs(process) && now() < deadline)
		sleep_for(200 * MICROSECOND);
}

static cpu_set_t allowed_cores(void)
{
	cpu_set_t allowed;

	must_libc(sched_getaffinity(0, sizeof(allowed), &allowed), "sched_getaffinity");
	return allowed;
}

uint32_t core_count(void)
{
	cpu_set_t allowed = allowed_cores();

	return (uint32_t)CPU_COUNT(&allowed);
}

void pin_to_core(uint32_t index)
{
	cpu_set_t set = allowed_cores();
	uint32_t seen = 0;

	for (int core = 0; core < CPU_SETSIZE; core++)
		if (CPU_ISSET(core, &set) && seen++ != index)
			CPU_CLR(core, &set);
	must_libc(sched_setaffinity(0, sizeof(set), &set), "sched_setaffinity");
}

int64_t cpu_time(pid_t process)
{
	clockid_t clock;

	must(-clock_getcpuclockid(process, &clock), "clock_getcpuclockid");
	return read_clock(clock);
}

void sleep_for(int64_t duration)
{
	struct timespec left = {.tv_sec = duration / SECOND, .tv_nsec = duration % SECOND};

	while (nanosleep(&left, &left) < 0 && errno == EINTR)
		continue;
}

/* The processor clock takes a system call, so it is read outside the wall clock's interval. */
struct sample stopwatch_start(void)
{
	struct sample start = {.cpu = (double)read_clock(CLOCK_PROCESS_CPUTIME_ID)};

	start.value = (double)now();
	return start;
}

struct sample stopwatch_stop(struct sample start, uint32_t operations)
{
	struct sample each = {.value = ((double)now() - start.value) / operations};

	each.cpu = ((double)read_clock(CLOCK_PROCESS_CPUTIME_ID) - start.cpu) / operations;
	return each;
}

void *share(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (memory == MAP_FAILED)
		fail("mmap: %s", strerror(errno));
	return memory;
}

void unshare_memory(void *memory, size_t size)
{
	must_libc(munmap(memory, size), "munmap");
}

void barrier_init(pthread_barrier_t *barrier, uint32_t parties)
{
	pthread_barrierattr_t shared;

	pthread_barrierattr_init(&shared);
	pthread_barrierattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
	must(-pthread_barrier_init(barrier, &shared, parties), "pthread_barrier_init");
	pthread_barrierattr_destroy(&shared);
}

void semaphore_init(sem_t *semaphore)
{
	must_libc(sem_init(semaphore, 1, 0), "sem_init");
}

void semaphore_await(sem_t *semaphore)
{
	while (sem_wait(semaphore) < 0)
		expect(errno, EINTR, "errno from sem_wait");
}
