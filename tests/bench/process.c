/* SPDX-License-Identifier: MIT */
/* Child processes, other programs, cores, clocks and shared memory. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

struct text format(const char *pattern, ...)
{
	struct text result;
	va_list arguments;

	va_start(arguments, pattern);
	vsnprintf(result.text, sizeof(result.text), pattern, arguments);
	va_end(arguments);
	return result;
}

int64_t must(int64_t result, const char *what)
{
	if (result < 0)
		fail("%s: %s", what, wg.strerror((int)result));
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
	pid_t parent = getpid(), child = fork();

	if (child < 0 && errno == EAGAIN)
		skip("too few processes are allowed (see ulimit -u)");
	/* A parent in another PID namespace has the number 0. */
	if (must_libc(child, "fork") == 0 &&
	    (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || (getppid() != parent && getppid() != 0)))
		_exit(EXIT_FAILURE);
	return child;
}

int reap(pid_t child)
{
	int status;

	must_libc(waitpid(child, &status, 0), "waitpid");
	return status;
}

void slay(pid_t child)
{
	must_libc(signal_process(child, SIGKILL), "kill");
	expect(reap(child), SIGKILL, "a killed child's wait status");
}

void post_and_linger(sem_t *semaphore)
{
	for (sem_post(semaphore);;)
		pause();
}

static bool process_runs(pid_t process)
{
	DIR *threads = opendir(format("/proc/%d/task", (int)process).text);
	bool runs = false;

	if (!threads)
		fail("the threads of process %d: %s", (int)process, strerror(errno));
	for (const struct dirent *entry; !runs && (entry = readdir(threads));) {
		long thread = strtol(entry->d_name, NULL, 10);
		char stat[512] = "";

		if (thread <= 0 || thread == getpid())
			continue;
		int fd = openat(dirfd(threads), format("%ld/stat", thread).text, O_RDONLY);
		if (fd < 0)
			continue;
		runs = read(fd, stat, sizeof(stat) - 1) > 0 &&
		       (strstr(stat, ") R ") || strstr(stat, ") D "));
		close(fd);
	}
	closedir(threads);
	return runs;
}

void await_rest(pid_t process)
{
	for (int64_t deadline = now() + 10 * SECOND; process_runs(process) && now() < deadline;)
		sleep_for(200 * MICROSECOND);
}

/*
 * Makes io_uring_setup() fail from now on, as Docker's default profile does. The filter is spelled
 * in numbers, because musl comes without the kernel's headers.
 */
void deny_io_uring(void)
{
	enum { LOAD_WORD = 0x20, JUMP_IF_EQUAL = 0x15, RETURN = 0x06, MODE_FILTER = 2 };
	enum { ALLOW = 0x7fff0000, GIVE_ERRNO = 0x00050000 };
	static const struct {
		uint16_t code;
		uint8_t if_true, if_false;
		uint32_t operand;
	} filter[] = {
		{LOAD_WORD, 0, 0, 0}, /* the number of the system call */
		{JUMP_IF_EQUAL, 0, 1, SYS_io_uring_setup},
		{RETURN, 0, 0, GIVE_ERRNO | EPERM},
		{RETURN, 0, 0, ALLOW},
	};
	const struct {
		unsigned short length;
		const void *filter;
	} program = {COUNT(filter), filter};

	if (prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL) < 0 ||
	    prctl(PR_SET_SECCOMP, (unsigned long)MODE_FILTER, &program) < 0)
		skip("cannot install a seccomp filter");
	const char *backend = getenv("WG_BACKEND");
	if (backend && strcmp(backend, "io_uring") == 0)
		skip("WG_BACKEND demands io_uring");
}

uint32_t core_count(void)
{
	cpu_set_t set;

	must_libc(sched_getaffinity(0, sizeof(set), &set), "sched_getaffinity");
	return (uint32_t)CPU_COUNT(&set);
}

void pin_to_core(uint32_t index)
{
	cpu_set_t set;

	must_libc(sched_getaffinity(0, sizeof(set), &set), "sched_getaffinity");
	for (uint32_t core = 0, seen = 0; core < CPU_SETSIZE; core++)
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

struct sample per_operation(int64_t wall, int64_t cpu, uint64_t operations)
{
	return (struct sample){
		.of = {(double)wall / (double)operations, (double)cpu / (double)operations}};
}

void *share(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	must_libc(memory == MAP_FAILED ? -1 : 0, "mmap");
	return memory;
}

void shared_barrier(pthread_barrier_t *barrier, uint32_t parties)
{
	pthread_barrierattr_t shared;

	pthread_barrierattr_init(&shared);
	pthread_barrierattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
	must(-pthread_barrier_init(barrier, &shared, parties), "pthread_barrier_init");
}

void shared_mutex(void *mutex, int robustness)
{
	pthread_mutexattr_t shared;

	pthread_mutexattr_init(&shared);
	pthread_mutexattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
	must(-pthread_mutexattr_setrobust(&shared, robustness), "pthread_mutexattr_setrobust");
	must(-pthread_mutex_init(mutex, &shared), "pthread_mutex_init");
}

void shared_condition(pthread_cond_t *condition)
{
	pthread_condattr_t shared;

	pthread_condattr_init(&shared);
	pthread_condattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
	must(-pthread_cond_init(condition, &shared), "pthread_cond_init");
}

void await_post(sem_t *semaphore)
{
	while (sem_wait(semaphore) < 0)
		expect(errno, EINTR, "errno from sem_wait");
}

struct text beside_benchmark(const char *name)
{
	struct text self = {""};

	must_libc(readlink("/proc/self/exe", self.text, sizeof(self.text) - 1), "/proc/self/exe");
	return format("%s/%s", dirname(self.text), name);
}

struct text find_program(const char *name)
{
	for (const char *next = getenv("PATH"); next && *next; next += *next == ':') {
		int length = (int)strcspn(next, ":");
		struct text path = format("%.*s/%s", length, next, name);

		if (*next == '/' && access(path.text, X_OK) == 0)
			return path;
		next += length;
	}
	return (struct text){""};
}

pid_t start_program(const char *const *arguments, FILE *output)
{
	static int null;
	posix_spawn_file_actions_t actions;
	pid_t child;

	if (!null)
		null = (int)must_libc(open("/dev/null", O_RDWR | O_CLOEXEC), "/dev/null");
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, null, STDIN_FILENO);
	posix_spawn_file_actions_adddup2(&actions, output ? fileno(output) : null, STDOUT_FILENO);
	errno = posix_spawn(&child, *arguments, &actions, NULL, (char *const *)arguments, environ);
	must_libc(-errno, format("cannot run '%s'", *arguments).text);
	posix_spawn_file_actions_destroy(&actions);
	return child;
}

struct sample run_program(const char *const *arguments, int status, FILE *output)
{
	struct rusage used;
	int ending;
	int64_t began = now();

	must_libc(wait4(start_program(arguments, output), &ending, 0, &used), "wait4");
	int64_t wall = now() - began;

	expect(ending, status << 8, format("the wait status of %s", *arguments).text);
	if (output)
		rewind(output);
	struct sample sample =
		per_operation(wall,
	                      (used.ru_utime.tv_sec + used.ru_stime.tv_sec) * SECOND +
	                              (used.ru_utime.tv_usec + used.ru_stime.tv_usec) * MICROSECOND,
	                      1);

	/* Only the rows of jobs keep the output, and only theirs is a program that can grow. */
	sample.of[MEMORY] = output ? (double)used.ru_maxrss * 1024 : 0;
	return sample;
}

/* An unnamed file in memory, to which several programs may write at once. */
FILE *new_output(void)
{
	int fd = (int)must_libc(memfd_create("output", MFD_CLOEXEC), "memfd_create");
	FILE *file = fdopen(fd, "r");

	must_libc(file ? fcntl(fd, F_SETFL, O_APPEND) : -1, "fdopen");
	return file;
}
