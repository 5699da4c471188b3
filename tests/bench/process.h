/* SPDX-License-Identifier: MIT */
/* Child processes, cores, clocks and shared memory. Nothing here returns an error: it fails. */
#ifndef BENCH_PROCESS_H
#define BENCH_PROCESS_H

#include <pthread.h>
#include <semaphore.h>
#include <sys/types.h>

#include "bench.h"

#define EXIT_SKIPPED 77

/* From now on, a failure in any descendant ends this process too. */
void lead_descendants(void);
_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));
_Noreturn void skip(const char *reason);

/* For results in the library's style, and in libc's. Both pass on one that is not negative. */
int64_t must(int64_t result, const char *what);
int64_t must_libc(int64_t result, const char *what);
void expect(int64_t actual, int64_t expected, const char *what);

/* fork(), for a child that dies with its parent. */
pid_t spawn(void);
void reap(pid_t child);
void slay(pid_t child);
_Noreturn void linger(void);
/* Returns once no thread of the process runs, the caller's aside, or it seems never to rest. */
void await_rest(pid_t process);

uint32_t core_count(void);
void pin_to_core(uint32_t index);

int64_t cpu_time(pid_t process);
void sleep_for(int64_t duration);
struct sample stopwatch_start(void);
struct sample stopwatch_stop(struct sample start, uint32_t operations);

/* Zeroed, page-aligned, and shared with children spawned later. */
void *share(size_t size);
void unshare_memory(void *memory, size_t size);
void barrier_init(pthread_barrier_t *barrier, uint32_t parties);
void semaphore_init(sem_t *semaphore);
void semaphore_await(sem_t *semaphore);

#endif
