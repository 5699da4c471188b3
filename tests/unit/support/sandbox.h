/* SPDX-License-Identifier: MIT */
/* Taking rights and kernel features from this process. Each call skips the test if it cannot. */
#ifndef TEST_SANDBOX_H
#define TEST_SANDBOX_H

#include <stdint.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/types.h>

#ifndef SYS_futex_waitv
#define SYS_futex_waitv 449
#endif

/* Two users that need not exist, and the group that they share. */
#define ALICE 61001
#define BOB   61002
#define STAFF 61000

/* Real seccomp filters. They bind the calling thread, and what it starts afterwards. */
void deny_call(long number, int error);
void deny_call_in_all_threads(long number, int error);
void die_at_call(long number);
void stop_at_call(long number);
void stop_at_unlink(void);
/* The call raises SIGSYS, whose handler runs `trapped` and then makes the call fail with ENOSYS. */
void trap_call(long number, void (*trapped)(void));
/* From here on, any system call but the exit fails the test. */
void forbid_calls(void);

/*
 * Asks the kernel, not the library, whether a ring can wait on a futex, and returns where a
 * ring's mapping keeps its completions.
 */
struct ring_layout {
	uint32_t tail, completions;
};

struct ring_layout need_ring(void);

/* Of the cores that this thread may use, counted from 0 and round again. */
int count_cores(void);
void pin_to_core(int number);

void need_root(void);
void become(uid_t user);
/* Mounts an empty tmpfs that only this process and its later children see. */
void mount_tmpfs(const char *path, const char *options);
void mount_overlay(const char *path);
/* Sets a soft limit, and returns the old one. */
rlim_t set_limit(int resource, rlim_t value);
/* Makes every new descriptor fail. The result is the limit to restore. */
rlim_t exhaust_descriptors(void);

#endif
