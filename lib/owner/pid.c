/* SPDX-License-Identifier: MIT */
/*
 * Judging an owner by its pid.
 *
 * A process that has lost the segment's descriptor for good cannot probe (segment/reopen.c). It
 * judges an owner by its pid instead, and finds it dead only if all of these hold:
 *
 *   1. The seat's pid tag has the owner's serial, and says that the pid is the owner's own. An
 *      owner writes the tag after the pid, and withdraws it before it shows another process's pid.
 *      The child of wg_fork() writes its own. Versions that record no loans write no tag.
 *   2. The pid is of our PID namespace, and its process is gone or a zombie.
 *   3. The tag, read again now that the process cannot change it, stands and shows no loan.
 *
 * Any other owner is alive to that process until a process that can probe finds it dead.
 */
#include "owner/pid.h"

#include <errno.h>
#include <signal.h>
#include <string.h>

#include "segment/file.h"

/* Enough of /proc/PID/status for the lines that we need, unless it lists hundreds of groups. */
#define STATUS_SIZE 4096

uint64_t wgi_pid_namespace(void)
{
	struct stat file;

	return stat("/proc/self/ns/pid", &file) == 0 ? file.st_ino : 0;
}

/* A post from a signal handler can get here, so the path is made without snprintf(). */
static void read_status(pid_t pid, char text[STATUS_SIZE])
{
	char path[sizeof("/proc/2147483647/status")] = "/proc/";
	char *end = path + strlen(path);

	for (pid_t unit = 1000000000; unit > 0; unit /= 10)
		if (pid >= unit)
			*end++ = (char)('0' + pid / unit % 10);
	memcpy(end, "/status", sizeof("/status"));
	wgi_file_read_text(path, text, STATUS_SIZE);
}

static bool is_zombie(pid_t pid)
{
	char status[STATUS_SIZE];

	read_status(pid, status);
	/* A process whose main thread alone has ended shows the same state. */
	return strstr(status, "\nState:\tZ") && strstr(status, "\nThreads:\t1\n");
}

/* The /proc of an outer PID namespace numbers processes differently, and gives us several pids. */
static bool proc_shows_our_namespace(void)
{
	static const char field[] = "\nNSpid:\t";
	char status[STATUS_SIZE];

	wgi_file_read_text("/proc/self/status", status, sizeof(status));

	const char *const line = strstr(status, field);
	const char *const pids = line ? line + strlen(field) : "";

	return pids[strspn(pids, "0123456789")] == '\n';
}

bool wgi_pid_is_gone(struct wgi_segment *segment, uint64_t owner, uint32_t ignored)
{
	const struct wgi_seat_record *const record =
		&segment->shared->entries[owner & WGI_SEAT_MASK].seat;

	if ((atomic_load(&record->pid_tag) & ~ignored) != wgi_pid_tag(owner))
		return false;

	const pid_t pid = atomic_load(&record->pid);
	const uint64_t pid_namespace = atomic_load(&record->pid_namespace);

	if (pid <= 0 || pid_namespace == 0 || pid_namespace != wgi_pid_namespace())
		return false;

	const bool gone = (kill(pid, 0) < 0 && errno == ESRCH) ||
	                  (is_zombie(pid) && proc_shows_our_namespace());

	return gone && (atomic_load(&record->pid_tag) & ~ignored) == wgi_pid_tag(owner);
}
