/* SPDX-License-Identifier: MIT */
/* The library call that each step of a script stands for. */
#ifndef CRASH_CALLS_H
#define CRASH_CALLS_H

#include "script.h"

extern const char *const actor_names[ACTORS];
extern const char *const op_names[OPS];
/* The result lasts until the next call. */
const char *thread_name(int index);
const char *object_path(void);

/* The objects that live in the callers' own shared memory. */
struct user_memory {
	wg_cell cell;
	wg_cond cond;
	int ready;
};

void calls_prepare(enum kind kind, struct user_memory *memory);
/* Returns the library's result. A call that makes a child returns twice, as fork() does. */
int perform(const struct step *step);

#endif
