/* SPDX-License-Identifier: MIT */
/* Starting and joining the library's threads, and noticing that the host has none left. */
#include "watcher/thread.h"

#include <errno.h>
#include <link.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/clock.h"
#include "segment/file.h"

/*
 * Under mlockall() all of a stack is locked. Our own code needs little, but the last thread of a
 * process to end also runs the host's exit handlers.
 */
static size_t stack_size = (size_t)256 * 1024;

static int add_thread_locals(struct dl_phdr_info *module, size_t size, void *unused)
{
	(void)size, (void)unused;
	for (size_t i = 0; i < module->dlpi_phnum; i++)
		if (module->dlpi_phdr[i].p_type == PT_TLS)
			stack_size += module->dlpi_phdr[i].p_memsz + module->dlpi_phdr[i].p_align;
	return 0;
}

/*
 * glibc takes a thread's variables out of its stack, so we add their size. It is found at load
 * time, because later a fork could have left the loader locked.
 */
__attribute__((constructor)) static void measure_thread_locals(void)
{
	dl_iterate_phdr(add_thread_locals, NULL);
}

int wgi_thread_start(pthread_t *thread, void *(*run)(void *), void *argument)
{
	pthread_attr_t attributes;
	sigset_t blocked;
	sigset_t saved;
	int error = pthread_attr_init(&attributes);

	if (error)
		return -error;
	pthread_attr_setstacksize(&attributes, stack_size);
	sigfillset(&blocked);
	/* A seccomp filter that traps needs the host's handler, and kills if this is blocked. */
	sigdelset(&blocked, SIGSYS);
	pthread_sigmask(SIG_BLOCK, &blocked, &saved);
	error = pthread_create(thread, &attributes, run, argument);
	pthread_sigmask(SIG_SETMASK, &saved, NULL);
	pthread_attr_destroy(&attributes);
	atomic_fetch_add(&wgi_process->threads, !error);
	return error ? -EAGAIN : 0;
}

void *wgi_thread_result(void)
{
	atomic_fetch_sub(&wgi_process->threads, 1);
	/* NOLINTNEXTLINE(performance-no-int-to-ptr): a thread can return only a pointer */
	return (void *)syscall(SYS_gettid);
}

void wgi_thread_join(pthread_t thread, enum wgi_process_lock lock)
{
	void *id = NULL;

	wgi_process_unlock(lock);

	const int state = wgi_defer_cancel();

	pthread_join(thread, &id);
	wgi_restore_cancel(state);

	const int64_t deadline = wgi_now() + WGI_TICK;

	/* The kernel lets a join return just before the thread has left the process. */
	while (syscall(SYS_tgkill, getpid(), (intptr_t)id, 0) == 0 && wgi_now() < deadline)
		sched_yield();
	wgi_process_lock(lock);
}

bool wgi_thread_host_has_ended(void)
{
	enum { STATE = 3, THREADS = 20 }; /* the numbers of the fields, in proc(5) */
	char text[512];

	/* None of ours can start meanwhile, so each that is counted was there to be read. */
	wgi_process_lock(WGI_LOCK_WATCHER);
	wgi_file_read_text("/proc/self/stat", text, sizeof(text));

	const uint32_t ours = atomic_load(&wgi_process->threads);
	const char *field = strrchr(text, ')');

	wgi_process_unlock(WGI_LOCK_WATCHER);
	/* A main thread that has exited stays as a zombie, and is still counted. */
	if (!field || strncmp(field, ") Z", 3) != 0)
		return false;
	for (int number = STATE; field && number <= THREADS; number++)
		field = strchr(field + 1, ' ');
	return field && strtoul(field, NULL, 10) == ours + 1;
}
