/* SPDX-License-Identifier: MIT */
/*
 * Holding a task or a lock on behalf of another process, the target.
 *
 * A shell cannot call the library, and wgctl must return to it. So wgctl, the launcher, forks a
 * keeper, which is the real owner and is reported under the target's pid. A later leave or unlock
 * reaches the keeper through the object itself (lib/wait/keeper.c). So whoever can write to the
 * object can release, and nobody else can ask or answer.
 *
 *     launcher                  keeper                          leave or unlock
 *     opens target and object
 *     reserves the target's pid
 *     forks ------------------> waits for its turn
 *                               listens for a request
 *     exits <------------------ closes what it inherited
 *                               sleeps <----------------------- asks, with the status
 *                               releases
 *                               answers ----------------------> exits
 *                               exits
 *
 * A target has one hold of an object. The reservation refuses a second while the first is awaited,
 * and the listening keeper refuses it afterwards. The reservation ends with the launcher, so a
 * retry does not depend on how soon an abandoned keeper goes.
 *
 * Only a release that was asked for is a success. Whoever is killed:
 *   - The target or the launcher, before the keeper listens: the keeper abandons the hold. A join
 *     records its failure first, and only then leaves the queue or gives back what it has just got.
 *     A launcher that can put off its signal waits for that (launcher.c).
 *   - The target, later: the keeper closes its handle without releasing, which is a death.
 *   - The keeper: that is a death like any owner's, and a leave or unlock is an error. Since the
 *     target runs on unprotected, the keeper obeys no other signal and has a session of its own.
 *   - leave or unlock: its request was either made or not, and the keeper needs no more of it.
 *
 * Nobody can reach the keeper of an object that has been removed. It goes when the last process
 * that could still wait for it has closed the object.
 *
 * Signals and wakes only make the keeper prompt. It checks everything at least once a second.
 */
#include "keeper/keeper.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <waitgroup-private.h>

#include "base/clock.h"
#include "base/procfs.h"
#include "keeper/launcher.h"
#include "keeper/target.h"
#include "objects/retry.h"
#include "output/error.h"

struct keeper {
	struct hold hold; /* first, so that a pointer to it is one to the keeper */
	const struct hold_type *type;
	struct target target;
	struct launcher launcher;
	bool abandoned;
};

/* Having reported that there can be no keeper, lets the type record it. */
static int fail_to_start(struct keeper *keeper, int errnum)
{
	if (errnum)
		fail_system("cannot start a process to stand by", errnum);
	return keeper->type->conclude(&keeper->hold, -ECHILD);
}

static void complain_of_second_hold(const struct keeper *keeper)
{
	complain("process %d already has or awaits a %s of '%s' (%s first; in a subshell $$ is "
	         "still the parent's pid)",
	         (int)keeper->hold.pid, keeper->type->noun, keeper->hold.request->names[0],
	         keeper->type->release_command);
}

static void abandon(struct keeper *keeper)
{
	if (keeper->abandoned)
		return;
	/* This comes first, since the type may sleep, and so come back here. */
	keeper->abandoned = true;
	if (keeper->type->abandon)
		keeper->type->abandon(&keeper->hold);
}

/* Gives -EINTR once the hold is abandoned. */
static int abandon_if_unwanted(void *context)
{
	struct keeper *keeper = context;

	if (launcher_has_given_up(&keeper->launcher) || target_has_ended(&keeper->target))
		abandon(keeper);
	return keeper->abandoned ? -EINTR : 0;
}

static int take_hold(struct keeper *keeper)
{
	struct hold *hold = &keeper->hold;
	struct retry retry =
		retry_within(given(hold->request, OPT_NONBLOCK) ? 0 : hold->request->timeout_ns);
	int result = 0;

	do {
		result = object_handle(&hold->object) ? 0 : keeper->type->open(hold);
		if (result == 0)
			result = keeper->type->take(hold, retry.deadline, abandon_if_unwanted);
	} while (!abandon_if_unwanted(keeper) && retry_if_removed(&retry, &hold->object, &result));
	return result;
}

/* Returns the launcher's exit status, and sets *held. With -E, giving up may be status 0. */
static int acquire(struct keeper *keeper, bool *held)
{
	struct hold *hold = &keeper->hold;
	int result = target_signal_at_end(&keeper->target, WAKE_SIGNAL);

	if (result != 0)
		return fail_to_start(keeper, -result);
	result = take_hold(keeper);
	if (result == 0 && !keeper->abandoned &&
	    wgp_keeper_listen(object_handle(&hold->object)) != 0) {
		complain_of_second_hold(keeper);
		abandon(keeper);
	}
	/* If the launcher is still there, its reservation has lasted until we could be found. */
	if (!abandon_if_unwanted(keeper)) {
		*held = result == 0;
		return keeper->type->conclude(hold, result);
	}
	if (target_has_ended(&keeper->target) && !launcher_has_given_up(&keeper->launcher))
		complain("process %d ended while it waited for '%s' (see 'wgctl status')",
		         (int)hold->pid, hold->request->names[0]);
	if (result != 0)
		return keeper->type->conclude(hold, -EINTR);
	keeper->type->release(hold, 0, false);
	return EXIT_ERROR;
}

static void serve(struct keeper *keeper)
{
	void *handle = object_handle(&keeper->hold.object);
	int result = -EAGAIN;
	int status = 0;

	while (result == -EAGAIN && !target_has_ended(&keeper->target))
		result = wgp_keeper_receive(handle, &status);
	if (result == 0)
		wgp_keeper_answer(handle, keeper->type->release(&keeper->hold, status, true));
}

static _Noreturn void keep(struct keeper *keeper)
{
	bool held = false;
	int status = acquire(keeper, &held);

	if (held) {
		/* The target's directory must stay free to be unmounted. */
		int ignored = chdir("/");

		(void)ignored;
		detach_finish(&keeper->launcher.handshake, status);
		serve(keeper);
	}
	object_close(&keeper->hold.object);
	if (!held)
		detach_finish(&keeper->launcher.handshake, status);
	exit(0);
}

static int launch(struct keeper *keeper)
{
	struct hold *hold = &keeper->hold;
	int result = keeper->type->open(hold);

	if (result != 0)
		return keeper->type->conclude(hold, result);
	if (wgp_keeper_reserve(object_handle(&hold->object), hold->pid) != 0) {
		complain_of_second_hold(keeper);
		return keeper->type->conclude(hold, -ESRCH);
	}
	if (detach_prepare(&keeper->launcher.handshake, false) != 0)
		return fail_to_start(keeper, 0);

	pid_t pid = launcher_fork(&keeper->launcher);

	if (pid < 0)
		return fail_to_start(keeper, errno);
	if (pid == 0)
		keep(keeper);
	result = launcher_await(&keeper->launcher);
	if (result >= 0)
		return result;
	/* Whether the keeper had claimed a unit is unknown, so none is taken. */
	abandon(keeper);
	return fail("the process that stands by was killed (see 'wgctl status')");
}

/* A process's name as the kernel has it, with a newline. It is empty if it cannot be read. */
struct process_name {
	char text[32];
};

static struct process_name name_of(pid_t pid)
{
	struct process_name name = {{0}};
	int fd = procfs_open(pid, "comm");

	if (fd < 0)
		return name;
	if (read(fd, name.text, sizeof(name.text) - 1) < 0)
		name.text[0] = '\0';
	close(fd);
	return name;
}

/* The pids come from /proc, which may be that of an outer PID namespace. */
static bool parent_is_wgctl(void)
{
	int directory = open("/proc/self", O_RDONLY | O_CLOEXEC);
	pid_t self = 0, parent = 0;

	if (directory < 0)
		return false;
	read_pids(directory, &self, &parent);
	close(directory);

	const struct process_name ours = name_of(self), its = name_of(parent);

	return strcmp(its.text, "wgctl\n") == 0 || (*its.text && strcmp(its.text, ours.text) == 0);
}

/* An orphan's parent is not its caller. Most that adopt, such as init, are in another session. */
static bool was_adopted(pid_t parent)
{
	pid_t session = parent ? getsid(parent) : 0;

	return !parent || (session >= 0 && session != getsid(0) && getsid(0) != getpid());
}

static int fail_as_orphan(void)
{
	return fail("the calling process has ended or cannot be seen (name one with --pid)");
}

/* Otherwise one of the keeper's own descriptors could be replaced, or be sent a message. */
static void fill_standard_descriptors(void)
{
	int fd;

	do
		fd = open("/dev/null", O_RDWR);
	while (fd >= 0 && fd <= STDERR_FILENO);
	if (fd >= 0)
		close(fd);
}

int keeper_start(const struct request *request, const struct hold_type *type)
{
	pid_t pid = request->pid ? (pid_t)request->pid : getppid();
	struct command_line line = procfs_command_line(pid);
	struct keeper keeper = {
		.type = type,
		.hold = {.request = request,
	                 .pid = pid,
	                 .label = request->label ? request->label : line.text,
	                 .began = clock_now()},
	};

	if (pid == getpid()) {
		complain("process %d is wgctl itself, and ends with it (the shell ran it with "
		         "exec: put a command after it)",
		         (int)pid);
		return type->conclude(&keeper.hold, -ESRCH);
	}
	/* A wgctl adopts the orphans of its command, and would never leave. */
	if (!request->pid && (was_adopted(pid) || parent_is_wgctl())) {
		fail_as_orphan();
		return type->conclude(&keeper.hold, -ESRCH);
	}
	fill_standard_descriptors();
	if (target_open(&keeper.target, pid) != 0) {
		complain("no process has pid %d (give that of a running one, such as $$)",
		         (int)pid);
		return type->conclude(&keeper.hold, -ESRCH);
	}

	int status = launch(&keeper);

	object_close(&keeper.hold.object);
	target_close(&keeper.target);
	return status;
}

static bool shows_hold(const struct object *object, pid_t pid)
{
	wg_status *status;
	bool found = false;

	if (object_status(object, &status) != 0)
		return false;
	for (size_t i = 0; i < status->task_count; i++)
		found |= status->tasks[i]->pid == pid;
	for (size_t i = 0; i < status->holder_count; i++)
		found |= status->holders[i]->pid == pid;
	wg_status_free(status);
	return found;
}

static int fail_to_release(const struct hold_type *type, const struct hold *hold, int error)
{
	const char *name = hold->request->names[0];
	const int pid = (int)hold->pid;
	const bool is_held = shows_hold(&hold->object, hold->pid) ||
	                     (!hold->request->pid && shows_hold(&hold->object, getpid()));

	if (error == -EOWNERDEAD)
		return fail("the %s of process %d ended in a death before it could be released "
		            "(see 'wgctl status')",
		            type->noun, pid);
	if (error == -EBUSY)
		return fail("another process is in the way of status %d (try again, or give one "
		            "from 0 to 254)",
		            (int)hold->request->status);
	if (error == -ESRCH && is_held)
		return fail("the %s was taken by an earlier wgctl, by other means or "
		            "in another PID namespace (release it the way that it was taken)",
		            type->noun);
	if (error == -ESRCH || error == -EALREADY)
		return fail("process %d has no %s of '%s' (see 'wgctl status'; in a pipeline or a "
		            "subshell, give --pid)",
		            pid, type->noun, name);
	return fail_object(name, type->type, error);
}

int keeper_release(const struct request *request, const struct hold_type *type)
{
	/* A shell may exec its last command, which then has the shell's own pid. */
	struct hold hold = {.request = request,
	                    .pid = request->pid ? (pid_t)request->pid : getpid()};
	/* Whether to trust the object's owner was decided when the hold was taken. */
	int result = object_open(&hold.object, request, type->type, WG_ANY_OWNER, 0);

	if (result != 0)
		return fail_object(request->names[0], type->type, result);
	result = wgp_keeper_release(object_handle(&hold.object), hold.pid, (int)request->status);
	if (result == -ESRCH && !request->pid) {
		hold.pid = getppid();
		/* Whoever has adopted us may have a hold of its own. */
		if (was_adopted(hold.pid)) {
			object_close(&hold.object);
			return fail_as_orphan();
		}
		result = wgp_keeper_release(object_handle(&hold.object), hold.pid,
		                            (int)request->status);
	}
	if (result != 0)
		result = fail_to_release(type, &hold, result);
	object_close(&hold.object);
	return result;
}
