/* SPDX-License-Identifier: MIT */
/* What the scheduler and the storm share: time, processes, scratch space and TAP. */
#include "support.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

bool tracing;
static char diary[32768];
static size_t diary_length;

int64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * SECOND + now.tv_nsec;
}

void bell_wait(_Atomic uint32_t *word, uint32_t seen, int64_t timeout_ns)
{
	const long timeout[2] = {(long)(timeout_ns / SECOND), (long)(timeout_ns % SECOND)};

	syscall(SYS_futex, word, FUTEX_OP_WAIT, seen, timeout_ns == NEVER ? NULL : timeout);
}

void bell_ring(_Atomic uint32_t *word)
{
	atomic_fetch_add(word, 1);
	syscall(SYS_futex, word, FUTEX_OP_WAKE, INT_MAX);
}

void nap(int64_t ns)
{
	_Atomic uint32_t silent = 0;

	bell_wait(&silent, 0, ns);
}

void *shared_memory(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	REQUIRE(memory != MAP_FAILED);
	return memory;
}

pid_t spawn(void)
{
	const pid_t parent = getpid();

	fflush(stdout);
	const pid_t pid = fork();

	REQUIRE(pid >= 0);
	if (pid == 0 && (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent))
		_exit(1);
	return pid;
}

int await_child(pid_t pid, int options)
{
	int status;

	REQUIRE(waitpid(pid, &status, options) == pid);
	return status;
}

void allow_new_descriptors(bool allowed)
{
	static struct rlimit usual;

	REQUIRE(allowed || getrlimit(RLIMIT_NOFILE, &usual) == 0);
	REQUIRE(setrlimit(RLIMIT_NOFILE, allowed ? &usual : &(struct rlimit){3, usual.rlim_max}) ==
	        0);
}

char *scratch_make(void)
{
	const char *parent = access("/dev/shm", W_OK) == 0 ? "/dev/shm" : "/tmp";
	char *path;

	REQUIRE(asprintf(&path, "%s/waitgroup-crash.XXXXXX", parent) > 0);
	REQUIRE(mkdtemp(path) && setenv("WG_DIR", path, 1) == 0);
	return path;
}

static int remove_entry(const char *path, const struct stat *info, int type, struct FTW *place)
{
	(void)info, (void)type, (void)place;
	return remove(path);
}

void scratch_remove(char *path)
{
	REQUIRE(nftw(path, remove_entry, 4, FTW_DEPTH | FTW_PHYS) == 0);
	free(path);
}

bool is_chosen(const char *name, char *const *arguments)
{
	bool chosen = !*arguments;

	for (; *arguments; arguments++)
		chosen |= strcmp(*arguments, name) == 0;
	return chosen;
}

uint64_t number_from_environment(const char *name, uint64_t fallback)
{
	const char *text = getenv(name);

	if (!text)
		return fallback;
	errno = 0;
	const uint64_t number = strtoull(text, NULL, 10);

	if (errno || !*text || text[strspn(text, "0123456789")])
		fail("%s must be a decimal number, not '%s'", name, text);
	return number;
}

void note(const char *format, ...)
{
	char line[256];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(line, sizeof(line), format, arguments);
	va_end(arguments);
	if (tracing)
		dprintf(STDOUT_FILENO, "#   %s\n", line);
	else if (diary_length + sizeof(line) + sizeof("#   \n") < sizeof(diary))
		diary_length += (size_t)sprintf(diary + diary_length, "#   %s\n", line);
}

void forget_notes(void)
{
	diary[diary_length = 0] = '\0';
}

void fail(const char *format, ...)
{
	static char report[sizeof(diary) + 1024];
	char reason[512];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(reason, sizeof(reason), format, arguments);
	va_end(arguments);
	/* One write, because other processes report at the same time. */
	const int length = snprintf(report, sizeof(report), "%s# FAILED: %s\n", diary, reason);

	fflush(stdout);
	_exit(write(STDOUT_FILENO, report, (size_t)length) == length ? 1 : 2);
}
