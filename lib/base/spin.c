/* SPDX-License-Identifier: MIT */
/*
 * Spinning before a sleep, with a history that says whether it has paid lately.
 *
 * A spin for an event pays if it ends within about the cost of sleeping and waking. A spin for a
 * lock pays whenever it succeeds, since it also saves the holder a wake and leaves no core idle.
 *
 * Where spinning for an event has not paid, the partner may need this very core. So the caller
 * yields once instead, which is cheaper than a sleep and a wake. But a yield gives a whole time
 * slice to any busy process on the core, so one that takes long stops all yields for a while.
 */
#include "base/spin.h"

#include <sched.h>

#include "base/clock.h"

#define PAUSES_PER_CLOCK  32u
#define FIRST_LOCK_STRIDE 32u
#define LAST_LOCK_STRIDE  128u
#define PAUSES_AFTER_LOSS 64u
/* Yields that do not pay may take one part in so many of the time. */
#define YIELD_SHARE 256

/*
 * The history: waits still to skip, a late success to be confirmed, and recent losses. It is a hint
 * that orders nothing, so every access is relaxed.
 */
#define SKIPS       0xffffu
#define ON_TRIAL    0x10000u
#define LOSS_SHIFT  17
#define MOST_LOSSES 12u

static inline void pause_once(void)
{
#if defined(__x86_64__) || defined(__i386__)
	__builtin_ia32_pause();
#elif defined(__aarch64__)
	__asm__ volatile("isb" ::: "memory");
#else
	atomic_signal_fence(memory_order_seq_cst);
#endif
}

static void pause_for(uint32_t pauses)
{
	for (uint32_t i = 0; i < pauses; i++)
		pause_once();
}

void wgi_spin_pause(void)
{
	pause_once();
}

void wgi_spin_stand_back(void)
{
	pause_for(PAUSES_AFTER_LOSS);
}

static void record_loss(wgi_u32 *history)
{
	uint32_t losses = wgi_load_relaxed(history) >> LOSS_SHIFT;

	losses = losses < MOST_LOSSES ? losses + 1 : MOST_LOSSES;
	wgi_store_relaxed(history, losses << LOSS_SHIFT | ((UINT32_C(1) << losses) - 1) >> 1);
}

/* Returns whether it yielded. */
static bool yield_unless_banned(void)
{
	/* A hint for the whole process, which orders nothing. */
	static wgi_i64 banned_until;
	const int64_t began = wgi_now();

	if (began < wgi_load_relaxed(&banned_until))
		return false;
	sched_yield();

	const int64_t taken = wgi_now() - began;

	if (taken > WGI_YIELD_LIMIT)
		wgi_store_relaxed(&banned_until, began + YIELD_SHARE * wgi_min(taken, WGI_TICK));
	return true;
}

bool wgi_spin_again(struct wgi_spin *spin)
{
	if (spin->over)
		return false;
	if (spin->stride == 0) {
		const uint32_t history = wgi_load_relaxed(spin->history);

		spin->brief = history & SKIPS;
		if (spin->brief)
			wgi_store_relaxed(spin->history, history - 1);
		spin->stride = spin->kind == WGI_SPIN_FOR_LOCK ? FIRST_LOCK_STRIDE : 1;
	} else if (spin->kind == WGI_SPIN_FOR_LOCK && spin->stride < LAST_LOCK_STRIDE) {
		spin->stride *= 2;
	}

	if (spin->brief && (spin->kind == WGI_SPIN_FOR_EVENT || spin->pauses >= PAUSES_PER_CLOCK)) {
		spin->over = true;
		return spin->kind == WGI_SPIN_FOR_EVENT && yield_unless_banned();
	}
	if (spin->pauses >= PAUSES_PER_CLOCK) {
		const int64_t now = wgi_now();

		if (spin->started == 0)
			spin->started = now;
		spin->pauses = 0;
		spin->late = spin->kind == WGI_SPIN_FOR_EVENT &&
		             now - spin->started > WGI_SPIN_PAYS_WITHIN;
		if (now - spin->started > WGI_SPIN_LIMIT) {
			record_loss(spin->history);
			spin->over = true;
			return false;
		}
	}
	pause_for(spin->stride);
	spin->pauses += spin->stride;
	return true;
}

void wgi_spin_finish(struct wgi_spin *spin)
{
	if (spin->over || spin->stride == 0)
		return;
	spin->over = true;

	const uint32_t history = wgi_load_relaxed(spin->history);

	if (spin->late && (history & ON_TRIAL))
		record_loss(spin->history);
	else if (spin->late)
		wgi_store_relaxed(spin->history, history | ON_TRIAL);
	else if (history != 0)
		wgi_store_relaxed(spin->history, 0);
}
