/* SPDX-License-Identifier: MIT */
/* Opening, locking and growing the file behind a segment. */
#ifndef WGI_FILE_H
#define WGI_FILE_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/*
 * Takes the result of a call that makes a descriptor, and returns a negative errno or a descriptor
 * above 2. Otherwise a stray write to a closed stdout would reach the file.
 */
int wgi_file_opened(int fd);

/*
 * Opens without following a link or blocking on a FIFO, and gives -EBADMSG for what cannot be a
 * segment.
 */
int wgi_file_open(const char *path, int access);
/* Opens what a link leads to, which the caller has found to be a regular file. */
int wgi_file_open_target(const char *link, int access);

bool wgi_file_is_memfd(int fd);
/* Whether other kernels may have the file too, with pages and futexes of their own. */
bool wgi_file_is_remote(int fd);

struct wgi_proc_path {
	char text[sizeof("/proc/thread-self/fd/-2147483648")];
};

/* A path to the file behind a descriptor, which holds in the calling thread. */
struct wgi_proc_path wgi_file_proc_path(int fd);
/* A fresh open file description of the same file, named or not. It needs /proc. */
int wgi_file_open_again(int fd, int access);
/* Replaces a descriptor with one numbered at least `lowest`. */
int wgi_file_move_up(int fd, int lowest);

/* Reads a small file, such as one of /proc, as a string, which is empty if that fails. */
void wgi_file_read_text(const char *path, char *text, size_t size);

/* Takes an F_RDLCK or F_WRLCK on one byte, or gives -EBUSY. F_UNLCK releases it. */
int wgi_file_lock(int fd, short type, uint64_t byte);
/* 1 if another description holds a lock that would refuse this one, 0 if none does. */
int wgi_file_probe(int fd, short type, uint64_t byte, uint64_t length);

/* Extends the file with real blocks, so that no later store can fault. It never shrinks it. */
int wgi_file_reserve(int fd, size_t size);
/* Only for a file that no other process has yet. */
int wgi_file_write(int fd, const void *bytes, size_t size, size_t offset);

#endif
