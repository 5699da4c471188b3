/* SPDX-License-Identifier: MIT */
/*
 * Telling which of the supervisor's children belong to which job.
 *
 * The supervisor adopts the orphans of all its jobs, and the kernel does not say where one came
 * from. A process group for each job would, but would cut the jobs off from the terminal, and a
 * daemon leaves its group anyway. So each job has a variable, which its descendants inherit.
 *
 *     a child that                                      belongs to
 *     is a job's command                                that job
 *     has a job's variable                              that job
 *     has none, and was sent SIGTERM by a job's stop    that job
 *     has none, and has exited                          every job, until it is reaped
 *     has none otherwise: a "stray"                     every job, when the whole run stops
 *
 * The fourth row keeps a job from ending while children that it has just left are still unlisted.
 * All this is looked up only while a job is being stopped.
 */
#include "each/families.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/common.h"
#include "base/procfs.h"

struct relative {
	pid_t shown; /* its pid in /proc */
	pid_t pid;   /* and in our namespace */
	bool is_command;
	bool has_exited;
	uint64_t number; /* from its variable, or 0 */
};

/* Returns what follows the prefix in the first field of a file that has it, for the caller to free.
 */
static char *find_field(pid_t pid, const char *file, char separator, const char *prefix)
{
	const int fd = procfs_open(pid, file);
	FILE *const in = fd < 0 ? NULL : fdopen(fd, "r");
	char *field = NULL, *rest = NULL;
	size_t capacity = 0;

	while (in && !rest && getdelim(&field, &capacity, separator, in) > 0) {
		if (strncmp(field, prefix, strlen(prefix)) == 0)
			rest = strdup(field + strlen(prefix));
	}
	free(field);
	if (in)
		fclose(in);
	else if (fd >= 0)
		close(fd);
	return rest;
}

static uint64_t read_number(pid_t shown)
{
	char *const value = find_field(shown, "environ", '\0', JOB_VARIABLE "=");
	char *dot = NULL;
	const bool is_ours = value && strtol(value, &dot, 10) == getpid() && *dot == '.';
	const uint64_t number = is_ours ? strtoull(dot + 1, NULL, 10) : 0;

	free(value);
	return number;
}

/* For when /proc is that of an outer PID namespace. */
static pid_t read_inner_pid(pid_t shown)
{
	char *const pids = find_field(shown, "status", '\n', "NSpid:");
	const char *const tab = pids ? strrchr(pids, '\t') : NULL;
	const pid_t pid = tab ? (pid_t)strtol(tab, NULL, 10) : 0;

	free(pids);
	return pid;
}

static bool has_exited(pid_t pid)
{
	siginfo_t info = {0};

	return waitid(P_PID, (id_t)pid, &info, WEXITED | WNOHANG | WNOWAIT) == 0 &&
	       info.si_pid != 0;
}

static void list_relatives(struct families *families)
{
	struct buffer listed = {0};
	const bool is_own_proc = list_own_children(&listed) == getpid();
	const pid_t *const pids = (void *)listed.bytes;

	families->children.size = 0;
	for (size_t i = 0; i < listed.size / sizeof(*pids); i++) {
		struct relative child = {.shown = pids[i],
		                         .pid = is_own_proc ? pids[i] : read_inner_pid(pids[i])};

		child.is_command = child.pid && families->is_command(families->context, child.pid);
		if (!child.is_command && (child.number = read_number(child.shown)) == 0)
			child.has_exited = has_exited(child.pid);
		buffer_append(&families->children, &child, sizeof(child));
	}
	buffer_free(&listed);
	families->is_current = true;
}

void families_outdate(struct families *families)
{
	families->is_current = false;
}

static bool belongs(const struct relative *child, const struct tree *tree, uint64_t number,
                    bool takes_strays)
{
	if (child->is_command)
		return child->pid == tree->command;
	if (child->number != 0)
		return child->number == number;
	return takes_strays || child->has_exited || was_terminated(tree->terminated, child->shown);
}

const struct roots *families_find(struct families *families, const struct tree *tree,
                                  uint64_t number, bool takes_strays)
{
	if (!families->is_current)
		list_relatives(families);

	const struct relative *const children = (void *)families->children.bytes;

	families->pids.size = 0;
	for (size_t i = 0; i < families->children.size / sizeof(*children); i++) {
		if (belongs(&children[i], tree, number, takes_strays))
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
