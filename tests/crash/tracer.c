/* SPDX-License-Identifier: MIT */
/* Finding the crash points of a call with ptrace, and bringing a process to one of them. */
#include "tracer.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stddef.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#ifdef __x86_64__
#define KNOWN_MACHINE  true
#define REGISTER(name) offsetof(struct user, regs.name)
#else
#define KNOWN_MACHINE  false
#define REGISTER(name) 0
#endif

enum { SYSCALL_OPCODE = 0x050f, LOCK_PREFIX = 0xf0 };
enum { SYSCALL_TRAP = SIGTRAP | 0x80 };

/* A sleep counts once it has outlasted the library's first, which leads to the watcher. */
#define LONG_SLEEP (3 * MS)

static pid_t tracee;
static pid_t forked;
static uintptr_t stack_at_start;
static struct landmark landmarks[1024];
static size_t landmark_count;

static long request(int what, uintptr_t address, uintptr_t data)
{
	errno = 0;
	/* NOLINTNEXTLINE(performance-no-int-to-ptr): these are another process's addresses. */
	const long result = ptrace(what, tracee, (void *)address, (void *)data);

	if (errno)
		fail("ptrace request %d: errno %d", what, errno);
	return result;
}

static uintptr_t read_register(uintptr_t which)
{
	return (uintptr_t)request(PTRACE_PEEKUSER, which, 0);
}

static bool is_syscall(uintptr_t address)
{
	return (request(PTRACE_PEEKTEXT, address, 0) & 0xffff) == SYSCALL_OPCODE;
}

/* The trap that a stop reports. For any other stop it resumes the tracee and returns 0. */
static int trap_of(int status, int how)
{
	const int event = status >> 16;
	unsigned long child;

	if (!WIFSTOPPED(status))
		fail("the victim ended by itself, with wait status %#x", (unsigned)status);
	if (!event && (WSTOPSIG(status) == SIGTRAP || WSTOPSIG(status) == SYSCALL_TRAP))
		return WSTOPSIG(status);
	if (event == PTRACE_EVENT_FORK) {
		request(PTRACE_GETEVENTMSG, 0, (uintptr_t)&child);
		forked = (pid_t)child;
	}
	request(how, 0, event ? 0 : WSTOPSIG(status));
	return 0;
}

static int await_trap(int how)
{
	int trap;

	while (!(trap = trap_of(await_child(tracee, __WALL), how)))
		;
	return trap;
}

static int resume(int how)
{
	request(how, 0, 0);
	return await_trap(how);
}

/* Executes the instruction at `from`, all of it if it repeats. Returns the next one's address. */
static uintptr_t step(uintptr_t from)
{
	uintptr_t to;

	do
		resume(PTRACE_SINGLESTEP);
	while ((to = read_register(REGISTER(rip))) == from);
	return to;
}

static bool same_landmark(struct landmark a, struct landmark b)
{
	return a.number == b.number && a.depth == b.depth && a.nth == b.nth;
}

bool same_point(const struct point *a, const struct point *b)
{
	return a->moment == b->moment && same_landmark(a->after, b->after) &&
	       a->address == b->address && a->arrivals == b->arrivals;
}

static struct landmark enter_syscall(void)
{
	REQUIRE(resume(PTRACE_SYSCALL) == SYSCALL_TRAP);
	struct landmark here = {(long)read_register(REGISTER(orig_rax)),
	                        stack_at_start - read_register(REGISTER(rsp)), 1};

	for (size_t i = 0; i < landmark_count; i++)
		here.nth += landmarks[i].number == here.number && landmarks[i].depth == here.depth;
	if (landmark_count == LENGTH(landmarks))
		fail("the victim's call does not end");
	return landmarks[landmark_count++] = here;
}

/* Runs the system call that was entered. False if it is left in a long sleep. */
static bool run_syscall(void)
{
	const struct timespec interval = {.tv_nsec = LONG_SLEEP};
	sigset_t children;
	int status;

	sigemptyset(&children);
	sigaddset(&children, SIGCHLD);
	request(PTRACE_SYSCALL, 0, 0);
	for (int times_asleep = 0;;) {
		if (waitpid(tracee, &status, __WALL | WNOHANG) == tracee) {
			if (trap_of(status, PTRACE_SYSCALL))
				return true;
		} else if (times_asleep == 2) {
			return false;
		} else if (sigtimedwait(&children, NULL, &interval) < 0) {
			times_asleep = is_in_state(tracee, ASLEEP) ? times_asleep + 1 : 0;
		}
	}
}

/* A child starts out traced, and stopped. */
static void greet_child(struct quarry *quarry)
{
	const pid_t parent = tracee;

	REQUIRE(WIFSTOPPED(await_child(forked, __WALL)));
	quarry->forked(forked);
	if (!quarry->follow_fork)
		tracee = forked;
	request(PTRACE_DETACH, 0, 0);
	tracee = quarry->pid = quarry->follow_fork ? forked : parent;
	forked = 0;
}

static bool finish_syscall(struct quarry *quarry, bool asleep)
{
	if (forked)
		greet_child(quarry);
	if (asleep) {
		if (!quarry->asleep())
			return false;
		await_trap(PTRACE_SYSCALL);
	}
	quarry->after_syscall();
	return true;
}

static void reach_start(struct quarry *quarry)
{
	if (quarry->watcher) {
		/* Its interrupted ppoll() begins again, and returns. */
		resume(PTRACE_SYSCALL);
		resume(PTRACE_SYSCALL);
	} else {
		await_trap(PTRACE_CONT);
	}
	stack_at_start = read_register(REGISTER(rsp));
	if (!quarry->follow_fork)
		return;
	while (!forked)
		resume(PTRACE_SYSCALL);
	finish_syscall(quarry, false);
}

const char *tracer_obstacle(void)
{
	if (!KNOWN_MACHINE)
		return "the tracer knows only x86-64";
	tracee = spawn();
	if (tracee == 0) {
		if (ptrace(PTRACE_TRACEME, 0, NULL, NULL) == 0)
			signal_process(getpid(), SIGSTOP);
		_exit(0);
	}
	if (!WIFSTOPPED(await_child(tracee, 0)))
		return "ptrace is denied";
	signal_process(tracee, SIGKILL);
	await_child(tracee, 0);
	return count_proc_entries(getpid(), "task") > 0 ? NULL : "/proc is missing";
}

static void seize(pid_t thread, bool interrupt)
{
	tracee = thread;
	request(PTRACE_SEIZE, 0, PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACEFORK);
	if (interrupt) {
		request(PTRACE_INTERRUPT, 0, 0);
		await_child(tracee, __WALL);
	}
}

void tracer_attach(const struct quarry *quarry)
{
	sigset_t children;

	sigemptyset(&children);
	sigaddset(&children, SIGCHLD);
	sigprocmask(SIG_BLOCK, &children, NULL);
	landmark_count = 0;
	/* Left to run, the main thread would find at its tick what the watcher is meant to. */
	seize(quarry->pid, quarry->watcher != 0);
	if (quarry->watcher)
		seize(quarry->watcher, true);
}

/* What a system call has to do with other processes. */
enum reach { PRIVATE, READS, CHANGES };

/* Of the one that is about to be made. */
static enum reach reach_of_syscall(void)
{
	const uintptr_t second = read_register(REGISTER(rsi));

	switch (read_register(REGISTER(rax))) {
	case SYS_brk:
	case SYS_mprotect:
	case SYS_madvise:
	case SYS_getrandom:
	case SYS_getpid:
	case SYS_gettid:
	case SYS_geteuid:
	case SYS_rt_sigaction:
	case SYS_rt_sigprocmask:
	case SYS_prlimit64:
	case SYS_prctl:
	case SYS_epoll_create1:
	case SYS_epoll_ctl:
	case SYS_eventfd2:
		return PRIVATE;
	case SYS_fstat:
	case SYS_newfstatat:
	case SYS_statx:
	case SYS_fstatfs:
	case SYS_read:
	case SYS_pread64:
	case SYS_pidfd_open:
		return READS;
	case SYS_fcntl:
		if (second == F_OFD_SETLK || second == F_OFD_SETLKW)
			return CHANGES;
		return second == F_OFD_GETLK ? READS : PRIVATE;
	default:
		return CHANGES;
	}
}

static void record(struct survey *survey, struct point point, enum moment moment, bool has_effect)
{
	REQUIRE(survey->count < LENGTH(survey->points));
	point.moment = moment;
	point.has_effect = has_effect || survey->count == 0;
	survey->points[survey->count++] = point;
}

static struct point point_at(struct landmark after, const uintptr_t *trail, size_t last)
{
	struct point point = {.after = after, .address = trail[last]};

	for (size_t i = 1; i <= last; i++)
		point.arrivals += trail[i] == point.address;
	return point;
}

/* Steps to the next system call. False if the call returns first. */
static bool survey_stretch(const struct quarry *quarry, struct survey *survey,
                           struct landmark after)
{
	static uintptr_t trail[1 << 20];
	size_t last = 0;

	trail[0] = read_register(REGISTER(rip));
	quarry->changed();
	for (; !is_syscall(trail[last]); survey->steps++) {
		REQUIRE(++last < LENGTH(trail));
		trail[last] = step(trail[last - 1]);
		if (quarry->returned()) {
			survey->end = point_at(after, trail, last);
			return false;
		}
		if (!quarry->changed())
			continue;
		if ((request(PTRACE_PEEKTEXT, trail[last - 1], 0) & 0xff) == LOCK_PREFIX)
			record(survey, point_at(after, trail, last - 1), BEFORE_UPDATE, false);
		record(survey, point_at(after, trail, last), AFTER_STORE, true);
	}
	if (reach_of_syscall() != PRIVATE)
		record(survey, point_at(after, trail, last), BEFORE_SYSCALL, false);
	return true;
}

bool tracer_survey(struct quarry *quarry, struct survey *survey)
{
	struct point here = {0};

	survey->count = survey->steps = 0;
	reach_start(quarry);
	while (survey_stretch(quarry, survey, here.after)) {
		const enum reach reach = reach_of_syscall();

		here.after = enter_syscall();
		if (quarry->watcher && here.after.number == SYS_ppoll)
			break;
		const bool asleep = !run_syscall();

		if (asleep)
			record(survey, here, INSIDE_SYSCALL, true);
		if (!finish_syscall(quarry, asleep))
			return false;
		if (reach != PRIVATE)
			record(survey, here, AFTER_SYSCALL, reach == CHANGES);
	}
	return true;
}

static bool reach_instruction(const struct point *point)
{
	uintptr_t address = read_register(REGISTER(rip));

	for (unsigned arrivals = 0; arrivals < point->arrivals;) {
		if (is_syscall(address))
			return false;
		address = step(address);
		arrivals += address == point->address;
	}
	return true;
}

bool tracer_approach(struct quarry *quarry, const struct point *point)
{
	reach_start(quarry);
	for (bool there = point->after.nth == 0; !there;) {
		const struct landmark here = enter_syscall();

		if (quarry->returned() || (quarry->watcher && here.number == SYS_ppoll))
			return false;
		there = same_landmark(here, point->after);
		const bool asleep = !run_syscall();

		if (there && point->moment == INSIDE_SYSCALL)
			return asleep;
		if (!finish_syscall(quarry, asleep))
			return false;
	}
	return reach_instruction(point);
}

void tracer_leave_stopped(const struct quarry *quarry)
{
	/* Only a stopped tracee can be let go, and one inside a system call is not. */
	if (ptrace(PTRACE_PEEKUSER, tracee, NULL, NULL) == -1 && errno == ESRCH) {
		request(PTRACE_INTERRUPT, 0, 0);
		await_child(tracee, __WALL);
	}
	/* Sent to the process, it might reach another thread while this one runs on. */
	REQUIRE(syscall(SYS_tgkill, quarry->pid, tracee, SIGSTOP) == 0);
	request(PTRACE_DETACH, 0, 0);
	if (quarry->watcher) {
		tracee = quarry->pid;
		REQUIRE(syscall(SYS_tgkill, quarry->pid, tracee, SIGSTOP) == 0);
		request(PTRACE_DETACH, 0, 0);
	}
}
