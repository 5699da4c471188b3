/* SPDX-License-Identifier: MIT */
/* Playing scripts, a step at a time and with no preemption. */
#ifndef CRASH_STAGE_H
#define CRASH_STAGE_H

#include "scheduler.h"

/* Long enough for a new sleeper to be past its first nap, and to be owed a hand-over. */
#define DOZE_OFF (2 * MS)

/* Gives the actor a handle if the call needs one. false if it could get none. */
bool ensure_open(const struct step *step);
/* Skips a step whose actor is in no state to take it. Returns whether it was taken. */
bool play_step(struct step step);
/* Every step must be taken. After each call that sleeps, `doze` passes. */
void play_script(const struct step *script, int64_t doze);
/* A copy of the segment as it is now, or as it last was. */
const struct wgi_shared *read_segment(void);

#endif
