/* SPDX-License-Identifier: MIT */
/*
 * Declaring tests, and stating what they expect.
 *
 * Check runs each test in a process of its own, with a private WG_DIR as the working directory.
 * CK_RUN_CASE=name runs one test, and CK_INCLUDE_TAGS=threads those fit for ThreadSanitizer.
 *
 * A test that has made its objects with make_group() and the like, and has used no name or file,
 * is run once more on objects that have no name.
 */
#ifndef TEST_HARNESS_H
#define TEST_HARNESS_H

#include <check.h>
#include <stdbool.h>
#include <stdint.h>

#include "../../signals.h"

#if defined(__has_feature)
#define HAS_FEATURE(name) __has_feature(name)
#else
#define HAS_FEATURE(name) 0
#endif
#if defined(__SANITIZE_THREAD__) || HAS_FEATURE(thread_sanitizer)
#define UNDER_TSAN true
#else
#define UNDER_TSAN false
#endif
#if defined(__SANITIZE_ADDRESS__) || HAS_FEATURE(address_sanitizer)
#define UNDER_ASAN true
#else
#define UNDER_ASAN false
#endif
#define SANITIZED (UNDER_TSAN + UNDER_ASAN > 0)

#define MS       INT64_C(1000000)
#define SECOND   (1000 * MS)
#define PATIENCE (30 * SECOND) /* for what must happen, however loaded the machine is */
#define BRIEFLY  (5 * MS)      /* for what must time out: long enough to sleep */
#define TICK     (100 * MS)    /* the library's own, at which a sleeper wakes to probe the owners */
#define TICKS    (250 * MS)    /* for what must time out although that happens */

#define LENGTH(array) ((int)(sizeof(array) / sizeof((array)[0])))

enum trait {
	ONCE = 0,
	BACKENDS = 1 << 0, /* on futex, on io_uring, and with io_uring_setup denied */
	WAITV = 1 << 1,    /* with futex_waitv denied as well */
	THREADS = 1 << 2,  /* tagged "threads": it does not fork while it has any */
	NAMED = 1 << 3,    /* never on unnamed objects, although it seems to use no name */
};

void register_test(const TTest *test, unsigned traits);

#define TEST(name, traits)                                                   \
	static void name(int iteration);                                     \
	__attribute__((constructor)) static void register_##name(void)       \
	{                                                                    \
		static const TTest test = {#name, name, __FILE__, __LINE__}; \
		register_test(&test, traits);                                \
	}                                                                    \
	static void name(int iteration __attribute__((unused)))

/*
 * Unlike ck_assert(), these make no system call while they hold, and they fail the test from any
 * of its threads or children, even one with no descriptors or privileges.
 */
#define fail_test(...)   fail_at(__FILE__, __LINE__, __VA_ARGS__)
#define expect(truth)    ((truth) ? (void)0 : fail_test("%s is false", #truth))
#define expect_eq(a, b)  expect_eq_at(__FILE__, __LINE__, #a, (int64_t)(a), (int64_t)(b))
#define expect_ok(call)  expect_eq_at(__FILE__, __LINE__, #call, (int64_t)(call), 0)
#define expect_str(a, b) expect_str_at(__FILE__, __LINE__, #a, (a), (b))
#define eventually(truth)                             \
	for (const int64_t since_ = now(); !(truth);) \
	nap_at(__FILE__, __LINE__, #truth, since_)

__attribute__((format(printf, 3, 4))) _Noreturn void fail_at(const char *file, int line,
                                                             const char *format, ...);
void expect_eq_at(const char *file, int line, const char *text, int64_t actual, int64_t expected);
void expect_str_at(const char *file, int line, const char *text, const char *actual,
                   const char *expected);
void nap_at(const char *file, int line, const char *text, int64_t since);

/* From a child, a skip ends the test at its next wait. */
_Noreturn void skip_test(const char *reason);
void need(bool condition, const char *reason_to_skip);

/*
 * For a promise that lapses when a process stalls. The trial judges what it saw only if it was
 * too quick for any stall, and returns whether it was. The test fails if no trial ever is.
 */
#define until_undisturbed(trial) eventually(trial)

int64_t now(void);
void sleep_for(int64_t ns);
/* A number below bound, from a sequence that depends on the seed alone. */
uint32_t random_below(uint64_t *seed, uint32_t bound);
/* Zeroed memory that later children share. It lasts as long as the test. */
void *share(size_t size);

/* Returns its argument, and notes that this test depends on names or files. */
const char *by_name(const char *name);

/* For the runner. The first failure or skip in any of a test's processes ends up here. */
struct verdict {
	_Atomic bool failed;
	_Atomic bool skipped;
	_Atomic bool made_objects;
	_Atomic bool used_names;
	bool unnamed; /* set by the runner: objects are to be made with WG_ANONYMOUS */
	pid_t test_pid;
	char text[1024];
};

extern struct verdict *verdict;

#endif
