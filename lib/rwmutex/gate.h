/* SPDX-License-Identifier: MIT */
/*
 * Where readers wait for a writer. Those at the gate when it opens are due: the next writer gives
 * them a moment to get inside. That is a courtesy, and exclusion never rests on it.
 *
 * An opening wakes them all. With more processes than cores they would soon all be back, so the
 * gate takes only a few, and none in a crowd. The rest wait their turn in the lock's queue.
 */
#ifndef WGI_GATE_H
#define WGI_GATE_H

#include "wait/park.h"

/* A reader that finds none waits in the lock's queue instead. */
bool wgi_gate_has_room(const struct wgi_shared *shared);
/* Returns the opening to wait for the end of, which is also the value to sleep on. */
uint32_t wgi_gate_arrive(struct wgi_shared *shared);
bool wgi_gate_has_opened(const struct wgi_shared *shared, uint32_t opening);
void wgi_gate_depart(struct wgi_shared *shared, uint32_t opening);

/* A writer opens the gate before it lets go of the lock, and wakes the readers after.
 * The opening returns how many are due, and the wake notes if any does not answer. */
uint32_t wgi_gate_open(struct wgi_shared *shared);
void wgi_gate_wake(struct wgi_shared *shared, uint32_t due);
/* Both at once, and anyone may do it at any time. */
void wgi_gate_let_through(struct wgi_shared *shared);

/* If readers are due, limits the park's sleep and gives the futex value to sleep on. */
bool wgi_gate_readers_due(struct wgi_park *park, uint32_t *expected);

#endif
