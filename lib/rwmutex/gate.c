/* SPDX-License-Identifier: MIT */
/* The readers' gate: one word that counts its openings, and the readers waiting and due. */
#include "rwmutex/gate.h"

#include "lockword/crowd.h"
#include "lockword/lock.h"

static uint32_t waiting_at(uint64_t gate)
{
	return (uint32_t)((gate & WGI_GATE_WAITING) / WGI_GATE_WAITING_ONE);
}

static uint64_t one_less(uint64_t gate, uint64_t field, uint64_t one)
{
	return gate & field ? gate - one : gate;
}

bool wgi_gate_has_room(const struct wgi_shared *shared)
{
	return waiting_at(atomic_load(&shared->word)) < WGI_QUEUE_FRONT &&
	       !wgi_is_crowded(shared, wgi_now());
}

uint32_t wgi_gate_arrive(struct wgi_shared *shared)
{
	uint64_t gate = atomic_load(&shared->word);

	/* Dead readers stay counted until the next opening, so the count can fill up. */
	while ((gate & WGI_GATE_WAITING) != WGI_GATE_WAITING &&
	       !wgi_cas(&shared->word, &gate, gate + WGI_GATE_WAITING_ONE))
		continue;
	return (uint32_t)gate;
}

bool wgi_gate_has_opened(const struct wgi_shared *shared, uint32_t opening)
{
	return (uint32_t)atomic_load(&shared->word) != opening;
}

void wgi_gate_depart(struct wgi_shared *shared, uint32_t opening)
{
	uint64_t gate = atomic_load(&shared->word);
	uint64_t next = 0;

	do {
		if ((uint32_t)gate == opening)
			next = one_less(gate, WGI_GATE_WAITING, WGI_GATE_WAITING_ONE);
		else if ((uint32_t)gate == opening + 1)
			next = one_less(gate, WGI_GATE_DUE, WGI_GATE_DUE_ONE);
		else
			return;
	} while (!wgi_cas(&shared->word, &gate, next));
	if ((gate & WGI_GATE_DUE) && !(next & WGI_GATE_DUE))
		wgi_futex_wake(wgi_high_half(&shared->word), WGI_EVERYONE);
}

uint32_t wgi_gate_open(struct wgi_shared *shared)
{
	uint64_t gate = atomic_load(&shared->word);
	const int64_t now = wgi_now();
	uint32_t due = 0;

	atomic_store(&shared->gate_time, now & ~WGI_GATE_SILENT);
	wgi_crowd_note_turn(shared, now);
	do
		due = waiting_at(gate);
	while (!wgi_cas(&shared->word, &gate, due * WGI_GATE_DUE_ONE | (uint32_t)(gate + 1)));
	/* A writer may be asleep on readers that this opening has written off. */
	if (gate & WGI_GATE_DUE)
		wgi_futex_wake(wgi_high_half(&shared->word), WGI_EVERYONE);
	return due;
}

void wgi_gate_wake(struct wgi_shared *shared, uint32_t due)
{
	const uint32_t woken = (uint32_t)wgi_futex_wake(wgi_low_half(&shared->word), WGI_EVERYONE);

	/* One that was not asleep may be stopped or dead, or only between two sleeps. */
	if (woken < due)
		atomic_fetch_or(&shared->gate_time, WGI_GATE_SILENT);
}

void wgi_gate_let_through(struct wgi_shared *shared)
{
	atomic_fetch_and(&shared->lock.word, ~WGI_LOCK_GATED);
	wgi_gate_wake(shared, wgi_gate_open(shared));
}

bool wgi_gate_readers_due(struct wgi_park *park, uint32_t *expected)
{
	struct wgi_shared *const shared = wgi_park_handle(park)->segment.shared;
	const uint64_t gate = atomic_load(&shared->word);

	if (wgi_likely(!(gate & WGI_GATE_DUE)))
		return false;

	const int64_t opened = atomic_load(&shared->gate_time);

	/* A writer with no time left is not refused for readers that may never come. */
	if (wgi_park_is_last_check(park) && (opened & WGI_GATE_SILENT))
		return false;
	if (!wgi_within(opened, wgi_now(), WGI_LOCK_GRACE)) {
		atomic_fetch_and(&shared->word, ~WGI_GATE_DUE);
		return false;
	}
	wgi_park_limit(park, opened + WGI_LOCK_GRACE);
	*expected = (uint32_t)(gate / WGI_GATE_WAITING_ONE);
	return true;
}
