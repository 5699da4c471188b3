/* SPDX-License-Identifier: MIT */
/*
 * Telling which of the supervisor's children belong to which job.
 *
 * The supervisor adopts the orphans of all its jobs, and the kernel does not say where one came
 * from. A process group for each job would, but would cut the jobs off from the terminal, and a
 * daemon leaves its group anyway. So each job has a variable, which its descendants inherit.
 *
 *     a child that                                       belongs to
 *     is a job's command                                 that job
 *     has a job's number in the variable                 that job
 *     has none, and was sent SIGTERM by a job's stop     that job
 *     has none, and has exited                           every job, until it is reaped
 *     has none otherwise, and is called a "stray"        when the whole run stops, every job that
 *                                                        began before it did
 *
 * A child that exits during the listing may hand us children that the listing has missed. The
 * fourth row keeps their job open until the next listing.
 *
 * A stray has cleared its environment, has overwritten it with a title, or does not let us read it.
 * All this is looked up only while a job is being stopped.
 */
#include "each/families.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/common.h"
#include "base/procfs.h"

/* How many milliseconds a child may take to finish an exec, or an exit. */
enum { SETTLE_TRIES = 100 };

struct relative {
	pid_t shown; /* its pid in /proc */
	pid_t pid;   /* and in our namespace */
	bool is_command;
	bool has_exited;
	uint64_t number;  /* from its variable, or 0 */
	uint64_t started; /* without a number: as families_now() gives it */
};

/* Makes the text a string with the file's contents. Returns false if we may not read it. */
static bool read_file(pid_t pid, const char *file, struct buffer *text)
{
	const int fd = procfs_open(pid, file);
	const bool is_denied = fd < 0 && errno == EACCES;
	char bytes[4096];

	text->size = 0;
	for (ssize_t size; fd >= 0 && (size = read(fd, bytes, sizeof(bytes))) > 0;)
		buffer_append(text, bytes, (size_t)size);
	if (fd >= 0)
		close(fd);
	return buffer_append(text, "", 1) && !is_denied;
}

static uint64_t stat_number(const struct buffer *stat, enum stat_field number)
{
	return strtoull(stat_field(stat->bytes, number), NULL, 10);
}

static uint64_t find_number(const struct buffer *environment)
{
	char ours[sizeof(":-2147483648.")];

	snprintf(ours, sizeof(ours), ":%d.", (int)getpid());
	for (size_t at = 0; at < environment->size; at += strlen(environment->bytes + at) + 1) {
		const char *const variable = environment->bytes + at;
		const char *const part = is_job_variable(variable) ? strstr(variable, ours) : NULL;

		if (part)
			return strtoull(part + strlen(ours), NULL, 10);
	}
	return 0;
}

/* During an exec or an exit, the environment reads as empty or cut short, and is read again. */
static void identify(struct relative *child, struct buffer *text)
{
	for (int tries = 0; tries < SETTLE_TRIES; tries++, poll(NULL, 0, 1)) {
		const bool is_readable = read_file(child->shown, "environ", text);
		const size_t size = text->size - 1;

		if (is_readable && (child->number = find_number(text)) != 0)
			return;
		if (!read_file(child->shown, "stat", text))
			return;

		const uint64_t end = stat_number(text, STAT_ENV_END);
		const char state = *stat_field(text->bytes, STAT_STATE);

		child->started = stat_number(text, STAT_STARTED);
		if (!is_readable || !state || state == 'Z' ||
		    (end != 0 && end - stat_number(text, STAT_ENV_START) == size &&
		     (size > 0 || tries > 0)))
			return;
	}
}

/* For when /proc is that of an outer PID namespace. The line ends with the innermost pid. */
static pid_t read_inner_pid(pid_t shown, struct buffer *text)
{
	const char *const line =
		read_file(shown, "status", text) ? strstr(text->bytes, "\nNSpid:") : NULL;
	const char *const tab = line ? memrchr(line, '\t', 1 + strcspn(line + 1, "\n")) : NULL;

	return tab ? (pid_t)strtol(tab, NULL, 10) : 0;
}

static bool has_exited(pid_t pid)
{
	siginfo_t info = {0};

	return waitid(P_PID, (id_t)pid, &info, WEXITED | WNOHANG | WNOWAIT) == 0 &&
	       info.si_pid != 0;
}

static void list_relatives(struct families *families)
{
	struct buffer listed = {0}, text = {0};
	const bool is_own_proc = list_own_children(&listed) == getpid();
	const pid_t *const pids = (void *)listed.bytes;

	families->children.size = 0;
	for (size_t i = 0; i < listed.size / sizeof(*pids); i++) {
		struct relative child = {.shown = pids[i],
		                         .pid = is_own_proc ? pids[i]
		                                            : read_inner_pid(pids[i], &text)};

		child.is_command = child.pid && families->is_command(families->context, child.pid);
		if (!child.is_command)
			identify(&child, &text);
		child.has_exited = !child.is_command && !child.number && has_exited(child.pid);
		buffer_append(&families->children, &child, sizeof(child));
	}
	buffer_free(&listed);
	buffer_free(&text);
	families->is_current = true;
}

bool is_job_variable(const char *variable)
{
	return strncmp(variable, JOB_VARIABLE "=", strlen(JOB_VARIABLE "=")) == 0;
}

uint64_t families_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_BOOTTIME, &now);
	return (uint64_t)((now.tv_sec * SECOND + now.tv_nsec) / (SECOND / sysconf(_SC_CLK_TCK)));
}

void families_outdate(struct families *families)
{
	families->is_current = false;
}

static bool belongs(const struct relative *child, const struct tree *tree, uint64_t number,
                    uint64_t strays_from)
{
	if (child->is_command)
		return child->pid == tree->command;
	if (child->number != 0)
		return child->number == number;
	return child->started >= strays_from || child->has_exited ||
	       was_terminated(tree->terminated, child->shown);
}

const struct roots *families_find(struct families *families, const struct tree *tree,
                                  uint64_t number, uint64_t strays_from)
{
	if (!families->is_current)
		list_relatives(families);

	const struct relative *const children = (void *)families->children.bytes;

	families->pids.size = 0;
	for (size_t i = 0; i < families->children.size / sizeof(*children); i++) {
		if (belongs(&children[i], tree, number, strays_from))
			buffer_append(&families->pids, &children[i].shown, sizeof(pid_t));
	}
	families->roots =
		(struct roots){(void *)families->pids.bytes, families->pids.size / sizeof(pid_t)};
	return &families->roots;
}

void families_free(struct families *families)
{
	buffer_free(&families->children);
	buffer_free(&families->pids);
}
