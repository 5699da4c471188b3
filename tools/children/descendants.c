/* SPDX-License-Identifier: MIT */
/*
 * Signalling every descendant of this process, and never any other process.
 *
 * A pid that /proc lists may be a stranger's by the time that it is used:
 *
 *     this process                      others
 *     reads that 200 is a child of 100
 *                                       200 exits, and 100 reaps it
 *                                       a stranger is created as 200
 *     kill(200)
 *
 * So a listed pid is only a candidate, and each goes through these steps:
 *
 *  1. Open /proc/PID. That descriptor stands for one process, whoever has the number later.
 *  2. Read the parent's pid through it, and find that pid on the path from us to the candidate.
 *     It may be any of them, since a candidate whose parent has died is adopted further up.
 *  3. Check through that ancestor's own descriptor that it has not been reaped, which proves that
 *     the number was still its own at step 2.
 *  4. List the candidate's children, and then signal it through the descriptor. A parent is thus
 *     signalled first, and a shell does not go on to its next command when a child dies.
 *
 * All pids here are those of /proc, so this also works if /proc is that of an outer PID namespace.
 *
 * Those steps cannot be taken without pidfd_send_signal(), or for a process that the hidepid option
 * of /proc hides. Such a process is signalled by its number, and only if it is our own child, since
 * nobody else can reap that. The others, like any below DEPTH_MAX, are reached by a later call once
 * we have adopted them.
 */
#include "children/descendants.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/procfs.h"
#include "children/descriptors.h"

#define DEPTH_MAX 128
#define PID_LIMIT (4 * 1024 * 1024) /* the kernel's PID_MAX_LIMIT */

struct process {
	pid_t pid;
	int directory;          /* NO_FD unless /proc shows that it is a descendant */
	struct buffer children; /* of pid_t */
	size_t visited;
};

struct walk {
	int number;
	unsigned char *done; /* a bit for each pid to leave out, or NULL */
	bool kernel_lists_children;
	bool has_pidfds;
	struct sweep sweep;
	size_t depth;
	struct process path[DEPTH_MAX];
};

static void add_child(struct process *process, pid_t pid)
{
	buffer_append(&process->children, &pid, sizeof(pid));
}

/* The file holds numbers, each followed by a space. */
static void add_children_of_thread(struct process *process, int thread)
{
	char path[48], text[4096];
	pid_t pid = 0;

	snprintf(path, sizeof(path), "task/%d/children", thread);

	int fd = openat(process->directory, path, O_RDONLY | O_CLOEXEC);

	for (ssize_t size; fd >= 0 && (size = read(fd, text, sizeof(text))) > 0;) {
		for (ssize_t i = 0; i < size; i++) {
			if (text[i] == ' ')
				add_child(process, pid);
			pid = text[i] == ' ' ? 0 : 10 * pid + (text[i] - '0');
		}
	}
	close_once(&fd);
}

static void add_if_child(struct process *process, pid_t pid)
{
	int directory = procfs_open(pid, ".");

	if (directory >= 0 && parent_of(directory) == process->pid)
		add_child(process, pid);
	close_once(&directory);
}

/* A kernel without CONFIG_PROC_CHILDREN makes us ask every process for its parent. */
static void list_children(const struct walk *walk, struct process *process)
{
	struct listing listing;

	if (!listing_open(&listing, process->directory,
	                  walk->kernel_lists_children ? "task" : "/proc"))
		return;
	for (int id; (id = listing_next(&listing)) >= 0;) {
		if (walk->kernel_lists_children)
			add_children_of_thread(process, id);
		else
			add_if_child(process, id);
	}
	listing_close(&listing);
}

static bool is_descendant(const struct walk *walk, int directory)
{
	/* If the parent is reaped between the two reads, the candidate has a new one further up. */
	for (size_t tries = 0; tries < walk->depth; tries++) {
		pid_t parent = parent_of(directory);
		size_t i = walk->depth;

		while (i > 0 && walk->path[i - 1].pid != parent)
			i--;
		if (i == 0)
			return false;
		if (i == 1 || parent_of(walk->path[i - 1].directory) != 0)
			return true;
	}
	return false;
}

static bool send_through(int directory, int number)
{
	return syscall(SYS_pidfd_send_signal, directory, number, NULL, 0) == 0;
}

/* On failure errno is set. */
static bool send_signal(const struct walk *walk, const struct process *process, int number)
{
	siginfo_t info;

	if (walk->has_pidfds && process->directory != NO_FD)
		return send_through(process->directory, number);
	return waitid(P_PID, (id_t)process->pid, &info, WEXITED | WNOHANG | WNOWAIT) == 0 &&
	       kill(process->pid, number) == 0;
}

bool was_terminated(const unsigned char *done, pid_t pid)
{
	return done && pid < PID_LIMIT && (done[pid / CHAR_BIT] >> pid % CHAR_BIT & 1);
}

static void visit(struct walk *walk, pid_t pid)
{
	if (walk->depth == DEPTH_MAX || was_terminated(walk->done, pid))
		return;

	struct process process = {.pid = pid, .directory = procfs_open(pid, ".")};

	if (process.directory != NO_FD && is_descendant(walk, process.directory))
		list_children(walk, &process);
	else
		close_once(&process.directory);
	if (send_signal(walk, &process, walk->number)) {
		walk->sweep.reached = true;
		if (walk->done && pid < PID_LIMIT) {
			walk->done[pid / CHAR_BIT] |= (unsigned char)(1u << pid % CHAR_BIT);
			send_signal(walk, &process, SIGCONT);
		}
	} else if (errno == EPERM && !walk->sweep.refused) {
		walk->sweep.refused = pid;
	}
	if (process.directory != NO_FD)
		walk->path[walk->depth++] = process;
}

/* Puts this process at the start of the path, with its children or else the roots. */
static bool begin_walk(struct walk *walk, const struct roots *roots)
{
	struct process *self = &walk->path[0];
	pid_t parent;

	self->directory = open("/proc/self", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (self->directory < 0)
		return false;
	walk->has_pidfds = send_through(self->directory, 0);
	walk->kernel_lists_children = access("/proc/thread-self/children", R_OK) == 0;
	walk->depth = 1;
	if (!read_pids(self->directory, &self->pid, &parent))
		return true;
	if (roots)
		buffer_append(&self->children, roots->pids, roots->count * sizeof(pid_t));
	else
		list_children(walk, self);
	return true;
}

pid_t list_own_children(struct buffer *pids)
{
	struct walk walk = {0};
	struct process *self = &walk.path[0];

	if (!begin_walk(&walk, NULL))
		return 0;
	buffer_append(pids, self->children.bytes, self->children.size);
	buffer_free(&self->children);
	close(self->directory);
	return self->pid;
}

static struct sweep signal_all(const struct roots *roots, int number, unsigned char *done)
{
	struct walk walk = {.number = number, .done = done};

	begin_walk(&walk, roots);
	while (walk.depth > 0) {
		struct process *last = &walk.path[walk.depth - 1];
		const pid_t *children = (void *)last->children.bytes;

		if (last->visited < last->children.size / sizeof(pid_t)) {
			visit(&walk, children[last->visited++]);
		} else {
			close(last->directory);
			buffer_free(&last->children);
			walk.depth--;
		}
	}
	return walk.sweep;
}

struct sweep descendants_signal(const struct roots *roots, int number)
{
	return signal_all(roots, number, NULL);
}

struct sweep descendants_terminate(const struct roots *roots, unsigned char **done)
{
	if (!*done)
		*done = calloc(PID_LIMIT / CHAR_BIT, 1);
	return *done ? signal_all(roots, SIGTERM, *done) : (struct sweep){0};
}
