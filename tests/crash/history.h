/* SPDX-License-Identifier: MIT */
/*
 * The set of worlds that agree with everything seen so far. Each observation narrows it, and one
 * that no world explains is a broken promise: the run fails there.
 */
#ifndef CRASH_HISTORY_H
#define CRASH_HISTORY_H

#include "model.h"

void history_begin(const struct scenario *scenario);
void history_call(const struct step *call);
void history_return(enum who who, int result);
/* A wait that sleeps has begun, and so must not miss the end of this round. */
void history_asleep(enum who who);
/* A snapshot has just shown a count of 0. */
void history_round_over(void);
void history_life(enum who process, enum life life);
/* The actor's call has made CHILD. */
void history_birth(enum who parent);
void history_death(enum who process);
/* Time passes while some thread cannot run. */
void history_delay(void);
uint32_t history_callers(void);
bool history_has_remover(void);

/* Keeps the worlds that `agrees` accepts. Returns false, and keeps all, if there is none. */
bool history_narrow(bool (*agrees)(const struct world *world, const void *fact), const void *fact);
/* Fails the run, listing the worlds that were possible. */
_Noreturn void history_reject(const char *observation);

/* An actor whose call must return, or NOBODY if everyone may rightly stay blocked. */
enum who history_due(void);

#endif
