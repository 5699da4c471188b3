/* SPDX-License-Identifier: MIT */
/*
 * The group word: a counter that any process may change, and wait on until it is 0.
 *
 * A round is the time from one idle word (counter 0, no tasks) to the next. A waiter must return
 * when its round ends, even if the next has begun before it runs, and whoever is killed. Go's last
 * Done resets the word and then posts once for each waiter, and a kill between those steps would
 * strand the waiters or release the next round early. Here the one compare-and-swap that makes the
 * word idle also advances ROUND, if anyone waits. That lies in the futex half. format.h gives every
 * bit.
 *
 *     waiter                              last done
 *     sets WAITING, notes round r
 *     sets SLEEPERS
 *                                         counter = 0, round = r + 1, flags cleared
 *     futex_wait(low half): it differs    SLEEPERS was set: futex_wake(all)
 *                                         (an add may begin the next round here)
 *     round != r: returns
 *
 * News within a round, such as a failure, is a notification: it advances WAKES instead of ROUND,
 * so that a waiter on its way into the kernel cannot sleep through it.
 *
 *     killed                              what follows
 *     an adder, before its swap           nothing has happened
 *     an adder, before its wake           each sleeper finds the new word at its next tick
 *     a waiter, anywhere                  its flags cost the end of the round one needless wake
 *
 * An add is a compare-and-swap, not an atomic add, because an add that went out of range would be
 * visible until it was undone, and for ever after a kill. Every change of the word is seq_cst. A
 * relaxed load of it is only a first guess for a compare-and-swap, or a hint on when to try again.
 *
 * Model: tests/model/word.pml. Crash scenarios: tests/crash/scenarios_group.c.
 */
#include "group/word.h"

uint64_t wgi_word_reread(const wgi_u64 *word, uint64_t seen)
{
	const uint64_t now = wgi_load_relaxed(word);

	/*
	 * Adders that keep colliding fight over the cache line, so the loser pauses. There is no
	 * need if the counter is as it was and the change can have been a waiter setting its flags.
	 */
	if (wgi_word_count(now) != wgi_word_count(seen) || !((seen | now) & WGI_WORD_WAITING))
		wgi_spin_stand_back();
	return atomic_load(word);
}

int wgi_word_try_add(wgi_u64 *word, uint64_t *seen, int32_t delta)
{
	const uint64_t before = *seen;
	const int64_t count = (int64_t)wgi_word_count(before) + delta;

	if (count < 0 || count > INT32_MAX)
		return count < 0 ? -ERANGE : -EOVERFLOW;

	const uint64_t after = wgi_word_settled(before + (uint64_t)delta * WGI_WORD_COUNT_ONE);

	if (!wgi_cas(word, seen, after)) {
		*seen = wgi_word_reread(word, before);
		return WGI_WORD_CHANGED;
	}
	if (wgi_word_owes_wake(before, after))
		wgi_word_wake(word);
	return 0;
}

int wgi_word_add(wgi_u64 *word, uint64_t seen, int32_t delta)
{
	int result = WGI_WORD_CHANGED;

	seen = wgi_word_reread(word, seen);
	while (result == WGI_WORD_CHANGED)
		result = wgi_word_try_add(word, &seen, delta);
	return result;
}

bool wgi_word_notify(wgi_u64 *word)
{
	uint64_t seen = wgi_load_relaxed(word);

	while (!wgi_cas(word, &seen, wgi_word_notified(seen)))
		continue;
	return seen & WGI_WORD_SLEEPERS;
}

uint64_t wgi_word_join_round(wgi_u64 *word)
{
	uint64_t seen = atomic_load(word);

	while (!wgi_word_is_idle(seen) && !(seen & WGI_WORD_WAITING))
		if (wgi_cas(word, &seen, seen | WGI_WORD_WAITING))
			return seen | WGI_WORD_WAITING;
	return seen;
}

void wgi_word_spin(const wgi_u64 *word, uint64_t seen, wgi_u32 *history)
{
	struct wgi_spin spin = wgi_spin_start(history, WGI_SPIN_FOR_EVENT, true);

	while (wgi_spin_again(&spin))
		if ((wgi_load_relaxed(word) ^ seen) & (WGI_WORD_ROUND | WGI_WORD_WAKES))
			wgi_spin_finish(&spin);
}

bool wgi_word_prepare_sleep(wgi_u64 *word, uint64_t *seen, uint64_t wants)
{
	const uint64_t wanted = *seen | WGI_WORD_WAITING | WGI_WORD_SLEEPERS | wants;

	if (wanted != *seen && !wgi_cas(word, seen, wanted))
		return false;
	*seen = wanted;
	return true;
}
