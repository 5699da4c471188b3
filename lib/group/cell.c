/* SPDX-License-Identifier: MIT */
/*
 * Cells: the group word (word.c) in the caller's own memory, with no tasks and no failures.
 *
 * A cell remembers its place in a page, so that a copy is refused. The place is relaxed: every
 * writer stores the same value, and it orders nothing.
 */
#include <waitgroup.h>

#include "base/checkers.h"
#include "group/word.h"
#include "wait/park.h"

/* The smallest page of any Linux target: the offset within one is the same in every mapping. */
#define PAGE 4096u

_Static_assert(sizeof(wg_cell) == sizeof(struct wgi_cell), "wg_cell has the wrong size");
_Static_assert(_Alignof(wg_cell) == 8, "wg_cell has the wrong alignment");

static uint32_t place_of(const void *address)
{
	return (uint32_t)((uintptr_t)address % PAGE) + 1;
}

/* NULL for a misaligned cell or a copy of a used one. */
static struct wgi_cell *check(void *address)
{
	if (wgi_unlikely(!address || (uintptr_t)address % _Alignof(wg_cell) != 0))
		return NULL;

	struct wgi_cell *const cell = address;
	const uint32_t place = wgi_load_relaxed(&cell->place);

	return wgi_likely(place == place_of(cell) || place == 0) ? cell : NULL;
}

static WGI_SLOW_PATH int add_slowly(struct wgi_cell *cell, uint64_t seen, int32_t delta)
{
	wgi_note_release((uintptr_t)cell, 0);
	return wgi_word_add(&cell->word, seen, delta);
}

static inline int add(wg_cell *address, int32_t delta)
{
	struct wgi_cell *const cell = check(address);

	if (!cell)
		return -EINVAL;
	/* Before the add: after it, the cell may already have been freed. */
	if (delta > 0 && wgi_unlikely(wgi_load_relaxed(&cell->place) == 0))
		wgi_store_relaxed(&cell->place, place_of(cell));

	const uint64_t word = wgi_load_relaxed(&cell->word);

	if (!wgi_under_tsan() && wgi_word_add_quietly(&cell->word, word, delta))
		return 0;
	return add_slowly(cell, word, delta);
}

int wg_cell_add(wg_cell *cell, int32_t delta)
{
	return add(cell, delta);
}

int wg_cell_done(wg_cell *cell)
{
	return add(cell, -1);
}

struct wait {
	struct wgi_park park;
	wgi_u64 *field;
	uint64_t joined;
};

static int step(struct wgi_park *park)
{
	const struct wait *const wait = wgi_container(park, struct wait, park);
	uint64_t word = atomic_load(wait->field);

	while (!wgi_word_round_over(word, wait->joined))
		if (wgi_word_prepare_sleep(wait->field, &word, 0))
			return wgi_park_on(park, wgi_low_half(wait->field), (uint32_t)word);
	return 0;
}

static WGI_SLOW_PATH int wait_slowly(struct wgi_cell *self, int64_t timeout_ns, unsigned flags)
{
	struct wait wait;

	if (timeout_ns == 0)
		return wgi_word_is_idle(atomic_load(&self->word)) ? 0 : -ETIMEDOUT;
	wait.field = &self->word;
	wait.joined = wgi_word_join_round(&self->word);
	if (wgi_word_is_idle(wait.joined))
		return 0;
	wgi_word_spin(&self->word, wait.joined, &self->spin);
	wgi_park_begin(&wait.park, NULL, timeout_ns, flags);
	return wgi_park_run(&wait.park, step);
}

int wg_cell_wait(wg_cell *cell, int64_t timeout_ns, unsigned flags)
{
	struct wgi_cell *const self = check(cell);

	/* A cell has no failures, so WG_FAIL_FAST is true of any wait on it. */
	if (!self || timeout_ns < 0 || (flags & ~(WG_INTERRUPTIBLE | WG_FAIL_FAST)))
		return -EINVAL;

	const int error = wgi_word_is_idle(atomic_load(&self->word))
	                          ? 0
	                          : wait_slowly(self, timeout_ns, flags);

	if (!error)
		wgi_note_acquire((uintptr_t)cell, 0);
	return error;
}
