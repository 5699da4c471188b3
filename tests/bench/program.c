/* SPDX-License-Identifier: MIT */
/* Finds other programs, and times them. */
#include "program.h"

#include <fcntl.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "process.h"
#include "work.h"

struct path beside_benchmark(const char *name)
{
	struct path path = {{0}};

	must_libc(readlink("/proc/self/exe", path.text, sizeof(path.text) - 1), "/proc/self/exe");
	char *last = strrchr(path.text, '/') + 1;
	snprintf(last, sizeof(path.text) - (size_t)(last - path.text), "%s", name);
	return path;
}

struct path find_program(const char *name)
{
	struct path path;

	for (const char *next = getenv("PATH"); next && *next; next += *next == ':') {
		int length = (int)strcspn(next, ":");

		snprintf(path.text, sizeof(path.text), "%.*s/%s", length, next, name);
		if (*next == '/' && access(path.text, X_OK) == 0)
			return path;
		next += length;
	}
	return (struct path){{0}};
}

static double nanoseconds(struct timeval time)
{
	return (double)(time.tv_sec * SECOND + time.tv_usec * MICROSECOND);
}

struct sample run_program(const char *const *arguments, int status, FILE *output)
{
	posix_spawn_file_actions_t actions;
	struct rusage usage;
	pid_t child;
	int ending;
	int null = (int)must_libc(open("/dev/null", O_RDWR | O_CLOEXEC), "/dev/null");

	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, null, STDIN_FILENO);
	posix_spawn_file_actions_adddup2(&actions, output ? fileno(output) : null, STDOUT_FILENO);

	int64_t began = now();
	int error = posix_spawn(&child, arguments[0], &actions, NULL, (char *const *)arguments,
	                        environ);
	if (error)
		fail("cannot run %s: %s", arguments[0], strerror(error));
	must_libc(wait4(child, &ending, 0, &usage), "wait4");
	int64_t wall = now() - began;

	if (!WIFEXITED(ending) || WEXITSTATUS(ending) != status)
		fail("%s ended with wait status %#x, and should exit with %d", arguments[0],
		     (unsigned)ending, status);
	posix_spawn_file_actions_destroy(&actions);
	close(null);
	if (output)
		rewind(output);
	return (struct sample){.value = (double)wall,
	                       .cpu = nanoseconds(usage.ru_utime) + nanoseconds(usage.ru_stime)};
}

FILE *new_output(void)
{
	FILE *file = fdopen((int)must_libc(memfd_create("output", MFD_CLOEXEC), "memfd"), "r");

	if (!file)
		fail("out of memory");
	return file;
}
