/* SPDX-License-Identifier: MIT */
/*
 * The compiler puts this ahead of every file of lib/. It makes a point of each atomic access and
 * system call, and sends the calls that sleep or tell the time to the simulated kernel. A call that
 * no other thread can observe needs no point. .ci/stages/check lists those, and allows no others.
 */
#ifndef CRASH_HOOKS_H
#define CRASH_HOOKS_H

/* These come first, because the macros would spoil their declarations. */
#include <dirent.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "kernel.h"

#define QUOTE(text)         #text
#define LINE_TEXT(line)     QUOTE(line)
#define SITE(what)          (__FILE__ ":" LINE_TEXT(__LINE__) " " what)
#define AT(rank, what, ...) (machine_point(rank, NULL, SITE(what)), __VA_ARGS__)

#define ACCESS(object, what, effect, order)                                      \
	({                                                                       \
		__auto_type object_ = (object);                                  \
		kernel_access((const void *)object_, effect, order, SITE(what)); \
		object_;                                                         \
	})
/* The value is worked out before the point, since it may come from a load. */
#define UPDATE(what, update, object, value, order)                                       \
	({                                                                               \
		__auto_type value_ = ((void)0, (value));                                 \
		update(ACCESS(object, what, true, order), value_, memory_order_seq_cst); \
	})
#define ASSIGN(object, value, order) ((void)(*(object) = (value)))
#define ORDERED(what, object, value) \
	UPDATE(#what, atomic_##what##_explicit, object, value, memory_order_seq_cst)

#undef atomic_load
#undef atomic_load_explicit
#undef atomic_store
#undef atomic_store_explicit
#undef atomic_exchange
#undef atomic_fetch_add
#undef atomic_fetch_sub
#undef atomic_fetch_and
#undef atomic_fetch_or
#undef atomic_compare_exchange_strong
#define atomic_load_explicit(object, order)         ((void)0, *ACCESS(object, "load", false, order))
#define atomic_load(object)                         atomic_load_explicit(object, memory_order_seq_cst)
#define atomic_store_explicit(object, value, order) UPDATE("store", ASSIGN, object, value, order)
#define atomic_store(object, value)                 atomic_store_explicit(object, value, memory_order_seq_cst)
#define atomic_exchange(object, value)              ORDERED(exchange, object, value)
#define atomic_fetch_add(object, value)             ORDERED(fetch_add, object, value)
#define atomic_fetch_sub(object, value)             ORDERED(fetch_sub, object, value)
#define atomic_fetch_and(object, value)             ORDERED(fetch_and, object, value)
#define atomic_fetch_or(object, value)              ORDERED(fetch_or, object, value)
#define atomic_compare_exchange_strong(object, old, new)                                           \
	({                                                                                         \
		__auto_type new_ = ((void)0, (new));                                               \
		atomic_compare_exchange_strong_explicit(                                           \
			ACCESS(object, "compare and swap", true, memory_order_seq_cst), old, new_, \
			memory_order_seq_cst, memory_order_seq_cst);                               \
	})

#define LOCK_RANK(command)                                                                      \
	((command) == F_OFD_SETLK || (command) == F_OFD_SETLKW || (command) == F_SETLK ? EFFECT \
	 : (command) == F_OFD_GETLK                                                    ? LOAD   \
	                                                                               : PRIVATE)
#define FCNTL(command) ((command) == F_OFD_SETLKW ? kernel_await_lock : (fcntl))

#define fcntl(fd, command, ...) \
	AT(LOCK_RANK(command), #command, FCNTL(command)(fd, command, ##__VA_ARGS__))
#define flock(...)        AT(EFFECT, "flock", flock(__VA_ARGS__))
#define fallocate(...)    AT(EFFECT, "fallocate", fallocate(__VA_ARGS__))
#define fchmod(...)       AT(EFFECT, "fchmod", fchmod(__VA_ARGS__))
#define mkostemp(...)     AT(EFFECT, "mkostemp", mkostemp(__VA_ARGS__))
#define pwrite(...)       AT(EFFECT, "pwrite", pwrite(__VA_ARGS__))
#define pread(...)        AT(LOAD, "pread", pread(__VA_ARGS__))
#define scandir(...)      AT(LOAD, "scandir", scandir(__VA_ARGS__))
#define fstat(...)        AT(LOAD, "fstat", fstat(__VA_ARGS__))
#define readlink(...)     AT(LOAD, "readlink", readlink(__VA_ARGS__))
#define realpath(...)     AT(LOAD, "realpath", realpath(__VA_ARGS__))
#define lstat(...)        AT(LOAD, "lstat", lstat(__VA_ARGS__))
#define eventfd(...)      AT(PRIVATE, "eventfd", eventfd(__VA_ARGS__))
#define eventfd_read(...) AT(PRIVATE, "eventfd_read", eventfd_read(__VA_ARGS__))
#define lseek(...)        AT(PRIVATE, "lseek", lseek(__VA_ARGS__))
#define madvise(...)      AT(PRIVATE, "madvise", madvise(__VA_ARGS__))
#define sched_yield()     AT(CLOCK, "sched_yield", (void)0)
#define kill(...)         AT(LOAD, "kill", kill(__VA_ARGS__))
#define fork()            AT(EFFECT, "fork", fork())

#define syscall(...)                 kernel_syscall(SITE("syscall"), __VA_ARGS__)
#define clock_gettime(id, time)      AT(CLOCK, "clock_gettime", kernel_clock(time))
#define time(unused)                 AT(CLOCK, "time", (time_t)(machine->now / SECOND))
#define open(path, flags, ...)       AT(LOAD, "open", kernel_open(path, flags))
#define close(fd)                    AT(EFFECT, "close", kernel_close(fd))
#define stat(...)                    AT(LOAD, "stat", stat(__VA_ARGS__))
#define read(...)                    AT(PRIVATE, "read", kernel_read(__VA_ARGS__))
#define mmap(...)                    AT(PRIVATE, "mmap", kernel_mmap(__VA_ARGS__))
#define munmap(...)                  AT(EFFECT, "munmap", kernel_munmap(__VA_ARGS__))
#define linkat(...)                  AT(EFFECT, "linkat", linkat(__VA_ARGS__))
#define unlink(...)                  AT(EFFECT, "unlink", unlink(__VA_ARGS__))
#define unlinkat(...)                AT(EFFECT, "unlinkat", unlinkat(__VA_ARGS__))
#define ppoll(...)                   AT(LOAD, "ppoll", kernel_ppoll(__VA_ARGS__))
#define eventfd_write(...)           AT(PRIVATE, "eventfd_write", kernel_stirred(eventfd_write(__VA_ARGS__)))
#define inotify_init1(flags)         AT(PRIVATE, "inotify_init1", kernel_inotify())
#define inotify_add_watch(...)       AT(LOAD, "inotify_add_watch", kernel_watch(true))
#define inotify_rm_watch(...)        AT(PRIVATE, "inotify_rm_watch", kernel_watch(false))
#define pthread_create(...)          AT(PRIVATE, "pthread_create", machine_start(__VA_ARGS__))
#define pthread_join(thread, unused) AT(PRIVATE, "pthread_join", machine_join(thread))
#define prctl(...)                   0 /* There is no seccomp filter. */

#endif
