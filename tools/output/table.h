/* SPDX-License-Identifier: MIT */
/* The table of objects that list prints and watch keeps on the screen. */
#ifndef WGCTL_TABLE_H
#define WGCTL_TABLE_H

#include <stdio.h>

#include "objects/survey.h"
#include "output/terminal.h"

/* Whole and plain. */
void table_print(FILE *out, const struct survey *survey);

/*
 * Over the previous frame, in colour, with what fits. If not every row does, busy ones go first.
 * Any rows that are left show the running tasks.
 */
void table_draw(FILE *out, struct survey *survey, struct terminal_size size);

/* A word or two for what an object is doing. */
const char *state_of(const wg_status *status);

#endif
