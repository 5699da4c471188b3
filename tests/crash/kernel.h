/* SPDX-License-Identifier: MIT */
/*
 * The part of the kernel that is simulated, because it sleeps or depends on time: futexes, clocks,
 * ppoll(), inotify, io_uring and the wait for a file lock. Files, their locks, mappings, pidfds and
 * epoll are real.
 */
#ifndef CRASH_KERNEL_H
#define CRASH_KERNEL_H

#include <poll.h>
#include <sys/stat.h>
#include <time.h>

#include "machine.h"

/* For the scheduler. `user` is memory that every process shares. */
void kernel_reset(void *user, size_t size);
/* A stop or a death takes a process's threads out of their sleeps. */
void kernel_interrupt(int process);

void kernel_access(const void *address, bool effect, memory_order order, const char *site);
long kernel_syscall(const char *site, long number, ...);
int kernel_clock(struct timespec *time);
int kernel_open(const char *path, int flags);
int kernel_close(int fd);
/* fcntl() with F_OFD_SETLKW. */
int kernel_await_lock(int fd, int command, ...);
ssize_t kernel_read(int fd, void *buffer, size_t size);
void *kernel_mmap(void *hint, size_t size, int protection, int flags, int fd, off_t offset);
int kernel_munmap(void *start, size_t size);
int kernel_ppoll(struct pollfd *fds, nfds_t count, const struct timespec *timeout,
                 const void *mask);
int kernel_inotify(void);
int kernel_watch(bool watching);
/* These take the result of a call that changes the directory, or that may end a ppoll(). */
int kernel_stirred(int result);

#endif
