/* SPDX-License-Identifier: MIT */
/* The library call that each step of a script stands for. */
#ifndef CRASH_CALLS_H
#define CRASH_CALLS_H

#include "script.h"

extern const char *const actor_names[ACTORS];
extern const char *const op_names[OPS];

/* `cell` is the object when the kind is CELL. */
void calls_prepare(enum kind kind, wg_cell *cell);
/* Returns the library's result. FORK and BEQUEATH return twice, as fork() does. */
int perform(const struct step *step);

#endif
