/* SPDX-License-Identifier: MIT */
/* seccomp filters, users, mounts and resource limits. */
#include "sandbox.h"

#include "harness.h"
#include "inspect.h"

#include <config.h>
#include <errno.h>
#include <grp.h>
#include <linux/filter.h>
#include <linux/io_uring.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

#define OPCODE_FUTEX_WAIT 51 /* older headers lack IORING_OP_FUTEX_WAIT */

static void filter_call(long number, uint32_t on_match, uint32_t otherwise, unsigned flags)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, (uint32_t)number, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, on_match),
		BPF_STMT(BPF_RET | BPF_K, otherwise),
	};
	const struct sock_fprog program = {.len = LENGTH(code), .filter = code};

	need(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
	             syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &program) == 0,
	     "cannot install a seccomp filter");
}

void deny_call(long number, int error)
{
	filter_call(number, SECCOMP_RET_ERRNO | (uint32_t)error, SECCOMP_RET_ALLOW, 0);
}

void deny_call_in_all_threads(long number, int error)
{
	filter_call(number, SECCOMP_RET_ERRNO | (uint32_t)error, SECCOMP_RET_ALLOW,
	            SECCOMP_FILTER_FLAG_TSYNC);
}

void die_at_call(long number)
{
	set_limit(RLIMIT_CORE, 0);
	filter_call(number, SECCOMP_RET_KILL_PROCESS, SECCOMP_RET_ALLOW, 0);
}

static void on_trap(void (*handler)(int, siginfo_t *, void *))
{
	const struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO};

	expect_ok(sigaction(SIGSYS, &action, NULL));
}

static void stop_for_good(int number, siginfo_t *info, void *context)
{
	(void)number, (void)info, (void)context;
	for (;;)
		raise(SIGSTOP);
}

void stop_at_call(long number)
{
	on_trap(stop_for_good);
	filter_call(number, SECCOMP_RET_TRAP, SECCOMP_RET_ALLOW, 0);
}

void stop_at_unlink(void)
{
	stop_at_call(SYS_unlinkat);
#ifdef SYS_unlink
	stop_at_call(SYS_unlink);
#endif
}

#if defined(__x86_64__)
#define RESULT_OF_CALL gregs[REG_RAX]
#elif defined(__i386__)
#define RESULT_OF_CALL gregs[REG_EAX]
#elif defined(__aarch64__)
#define RESULT_OF_CALL regs[0]
#endif

static void (*when_trapped)(void);

static void answer_enosys(int number, siginfo_t *info, void *context)
{
	(void)number, (void)info, (void)context;
	when_trapped();
#ifdef RESULT_OF_CALL
	mcontext_t *const registers = &((ucontext_t *)context)->uc_mcontext;

	registers->RESULT_OF_CALL = (__typeof__(registers->RESULT_OF_CALL))-ENOSYS;
#endif
}

void trap_call(long number, void (*trapped)(void))
{
#ifndef RESULT_OF_CALL
	skip_test("the register for a call's result is not known on this machine");
#endif
	when_trapped = trapped;
	set_limit(RLIMIT_CORE, 0);
	on_trap(answer_enosys);
	filter_call(number, SECCOMP_RET_TRAP, SECCOMP_RET_ALLOW, 0);
}

static void name_the_call(int number, siginfo_t *info, void *context)
{
	(void)number, (void)context;
	fail_test("system call %d was made", info->si_syscall);
}

void forbid_calls(void)
{
	set_limit(RLIMIT_CORE, 0);
	on_trap(name_the_call);
	filter_call(SYS_exit_group, SECCOMP_RET_ALLOW, SECCOMP_RET_TRAP, 0);
}

static void *probe_ring(void *parameters)
{
	const long ring = syscall(SYS_io_uring_setup, 1, parameters);

	need(ring >= 0, "io_uring is missing or denied");
	struct io_uring_probe *probe = calloc(1, sizeof(*probe) + 256 * sizeof(probe->ops[0]));

	expect(probe);
	need(syscall(SYS_io_uring_register, ring, IORING_REGISTER_PROBE, probe, 256) == 0 &&
	             (probe->ops[OPCODE_FUTEX_WAIT].flags & IO_URING_OP_SUPPORTED),
	     "io_uring cannot wait on a futex before Linux 6.7");
	free(probe);
	close((int)ring);
	return NULL;
}

struct ring_layout need_ring(void)
{
	struct io_uring_params parameters = {0};
	pthread_t thread;

#ifndef HAVE_LIBURING
	skip_test("built without liburing");
#endif
	/* A ring interrupts the thread that closes it, and tests would blame the library. */
	expect_ok(pthread_create(&thread, NULL, probe_ring, &parameters));
	expect_ok(pthread_join(thread, NULL));
	eventually(is_single_threaded());
	return (struct ring_layout){parameters.cq_off.tail, parameters.cq_off.cqes};
}

static cpu_set_t allowed_cores(void)
{
	cpu_set_t cores;

	need(sched_getaffinity(0, sizeof(cores), &cores) == 0, "cannot list the cores");
	return cores;
}

int count_cores(void)
{
	const cpu_set_t cores = allowed_cores();

	return CPU_COUNT(&cores);
}

void pin_to_core(int number)
{
	cpu_set_t cores = allowed_cores();

	number %= CPU_COUNT(&cores);
	for (int core = 0; core < CPU_SETSIZE; core++)
		if (CPU_ISSET(core, &cores) && number-- != 0)
			CPU_CLR(core, &cores);
	expect_ok(sched_setaffinity(0, sizeof(cores), &cores));
}

void need_root(void)
{
	need(geteuid() == 0, "needs root");
}

void become(uid_t user)
{
	need(setgroups(0, NULL) == 0 && setgid(STAFF) == 0 && setuid(user) == 0,
	     "cannot change user");
}

void mount_tmpfs(const char *path, const char *options)
{
	need(unshare(CLONE_NEWNS) == 0 && mount("", "/", "", MS_REC | MS_PRIVATE, NULL) == 0 &&
	             mount("tmpfs", by_name(path), "tmpfs", 0, options) == 0,
	     "cannot make a mount namespace");
}

void mount_overlay(const char *path)
{
	const char *const layers = "lowerdir=lower,upperdir=upper,workdir=work";

	mount_tmpfs(path, "");
	expect_ok(chdir(path));
	expect_ok(mkdir("lower", 0700) | mkdir("upper", 0700) | mkdir("work", 0700));
	need(mount("overlay", path, "overlay", 0, layers) == 0, "cannot mount overlayfs");
}

rlim_t set_limit(int resource, rlim_t value)
{
	struct rlimit limit;

	expect_ok(getrlimit(resource, &limit));
	const rlim_t old = limit.rlim_cur;

	limit.rlim_cur = value;
	need(setrlimit(resource, &limit) == 0, "a hard resource limit is too low");
	return old;
}

rlim_t exhaust_descriptors(void)
{
	const int lowest_free = dup(STDERR_FILENO);

	expect(lowest_free >= 0);
	close(lowest_free);
	return set_limit(RLIMIT_NOFILE, (rlim_t)lowest_free);
}
