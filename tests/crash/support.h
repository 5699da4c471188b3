/* SPDX-License-Identifier: MIT */
/* What the scheduler and the storm share: time, processes, scratch space and TAP. */
#ifndef CRASH_SUPPORT_H
#define CRASH_SUPPORT_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/types.h>

#include "../signals.h"

#define LENGTH(array) (sizeof(array) / sizeof((array)[0]))

#define US     INT64_C(1000)
#define MS     (1000 * US)
#define SECOND (1000 * MS)
/* Whatever has not happened by then counts as hung. */
#define PATIENCE (20 * SECOND)
#define NEVER    INT64_MAX

/* The name of the object under test. Each test has a directory to itself. */
#define OBJECT "subject"

/* musl's compiler wrapper has no <linux/futex.h>. */
enum { FUTEX_OP_WAIT, FUTEX_OP_WAKE, FUTEX_OP_WAIT_UNTIL = 9 };

int64_t now_ns(void);
void nap(int64_t ns);

/* Sleeps while *word is `seen`, for at most timeout_ns, which may be NEVER. */
void bell_wait(_Atomic uint32_t *word, uint32_t seen, int64_t timeout_ns);
void bell_ring(_Atomic uint32_t *word);

/* Zeroed memory that children share. */
void *shared_memory(size_t size);
/* fork(), for a child that does not outlive its parent. */
pid_t spawn(void);
/* The wait status of a child's next event: its end, or one that `options` asks for. */
int await_child(pid_t pid, int options);

/* While they are not allowed, a handle that has no seat cannot take one. */
void allow_new_descriptors(bool allowed);

/* Makes a directory and points WG_DIR at it. The caller passes the result to scratch_remove(). */
char *scratch_make(void);
void scratch_remove(char *path);

/* Whether the name is among the arguments, which end with NULL, or there are none. */
bool is_chosen(const char *name, char *const *arguments);
uint64_t number_from_environment(const char *name, uint64_t fallback);

extern bool tracing;

/* Adds a line to this process's diary, which only a failure prints, or prints it if `tracing`. */
void note(const char *format, ...) __attribute__((format(printf, 1, 2)));
void forget_notes(void);
/* Prints the diary and the reason as TAP comments, and exits with status 1. */
_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

#define REQUIRE(condition) \
	((condition) ? (void)0 : fail("%s:%d: not so: %s", __FILE__, __LINE__, #condition))

#endif
