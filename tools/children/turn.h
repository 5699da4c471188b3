/* SPDX-License-Identifier: MIT */
/* Taking turns at an output that other jobs share. */
#ifndef WGCTL_TURN_H
#define WGCTL_TURN_H

#include <fcntl.h>
#include <stdbool.h>

/* How many bytes, from `first` on, the turns at one output may lock. */
#define TURN_RANGE ((off_t)1 << 29)

enum { TURN_PLACES = 32 };

struct turn {
	int fd;
	off_t first;
	off_t place;  /* where our lock starts, or 0 without one */
	off_t length; /* of our lock */
	bool passing; /* a writer was found suspended, and has not been seen to leave */
	off_t passed[TURN_PLACES]; /* the lengths of the locks that this turn has passed */
};

/* Blocks while a running wgctl has the turn. Where the output cannot be locked, it does nothing. */
void turn_take(struct turn *turn);

/* Call it before each write. If we were passed while suspended, it waits for a new turn. */
void turn_keep(struct turn *turn);

void turn_end(struct turn *turn);

/* How many writes other processes have finished in their present turns. Any thread may ask. */
off_t turn_count_writes(const struct turn *turn);

/* fcntl() for a record lock. On failure errno is set. */
bool set_lock(int fd, int command, short type, off_t start, off_t length);

/* Finds the lowest lock that touches the bytes from `from` up to `to`, but for our POSIX locks. */
bool find_lock(int fd, off_t from, off_t to, struct flock *found);

#endif
