/* SPDX-License-Identifier: MIT */
/*
 * Conditions: sleeping until a predicate on the data under a mutex comes true.
 *
 * The usual condition variable keeps exact books on its waiters, and a signaller may have to wait
 * for one of them to update its entry, which a killed waiter never does. Here the predicate is the
 * only truth. The word (see format.h) merely says when to try it again, so nobody ever waits for
 * another process to update it, and each change is one compare-and-swap that nobody has to finish.
 *
 *     SIGNALS   the futex: counts the signals that found someone waiting
 *     AWAITED   a waiter has read SIGNALS since it last changed
 *     SLEEPERS  at least the sleepers, woken or not
 *     UNWOKEN   at least the sleepers that no signal has been spent on
 *
 *     waiter                                 signaller
 *     holds the mutex, and ready() is 0
 *     sets AWAITED, notes SIGNALS = s
 *     unlocks                                locks, changes the data, unlocks
 *     spins while SIGNALS is s               AWAITED and UNWOKEN are 0: returns
 *     if it still is: SLEEPERS++, UNWOKEN++  SIGNALS++, clears AWAITED, UNWOKEN--
 *     futex_wait(SIGNALS, s)                 if UNWOKEN was not 0: futex_wake(1)
 *     SLEEPERS--, cuts UNWOKEN to SLEEPERS
 *     locks, and calls ready()
 *
 * The waiter sets AWAITED inside the mutex, so whoever changes the data later sees it. A waiter
 * that has yet to sleep then finds that SIGNALS has moved, and one that sleeps has been counted.
 * The kernel picks the sleeper to wake, and it holds none that is dead or stopped.
 *
 * A waiter cannot tell whether a signal was spent on it, so it never takes itself out of UNWOKEN.
 * It only cuts that down to SLEEPERS, which makes it 0 once all have left.
 *
 *     Killed or stopped                      What follows
 *     a waiter, while it is counted          a wake finds nobody, and the signaller clears UNWOKEN
 *     a waiter, after its wake               the signal is lost
 *     a signaller, before its wake           the signal is lost
 *     either, inside the mutex               the mutex's own recovery, or the waiter's timeout
 *
 * A lost signal costs one tick, at which every sleeper locks and calls ready() anyway.
 *
 * The model is tests/model/cond.pml, and the crash points are in tests/crash/scenarios_cond.c.
 */
#include <waitgroup.h>

#include "base/spin.h"
#include "cond/format.h"
#include "rwmutex/mutex.h"

_Static_assert(sizeof(wg_cond) == sizeof(struct wgi_cond), "wg_cond has the wrong size");
_Static_assert(_Alignof(wg_cond) == 8, "wg_cond has the wrong alignment");

/* NULL for a condition that is missing or misaligned. */
static struct wgi_cond *check(void *address)
{
	return wgi_likely((uintptr_t)address % _Alignof(wg_cond) == 0) ? address : NULL;
}

static uint32_t signals_in(uint64_t word)
{
	return (uint32_t)word;
}

static uint32_t unwoken_in(uint64_t word)
{
	return (uint32_t)((word & WGI_COND_UNWOKEN) >> WGI_COND_UNWOKEN_SHIFT);
}

static uint32_t sleepers_in(uint64_t word)
{
	return (uint32_t)((word & WGI_COND_SLEEPERS) >> WGI_COND_SLEEPER_SHIFT);
}

static uint64_t with_counts(uint64_t word, uint32_t unwoken, uint32_t sleepers)
{
	return (word & ~(WGI_COND_UNWOKEN | WGI_COND_SLEEPERS)) |
	       (uint64_t)unwoken << WGI_COND_UNWOKEN_SHIFT |
	       (uint64_t)sleepers << WGI_COND_SLEEPER_SHIFT;
}

static uint32_t one_more(uint32_t count)
{
	return count < WGI_COND_COUNT_MAX ? count + 1 : count;
}

static uint32_t one_less(uint32_t count)
{
	return count > 0 && count < WGI_COND_COUNT_MAX ? count - 1 : count;
}

static bool has_waiters(uint64_t word)
{
	return word & (WGI_COND_AWAITED | WGI_COND_UNWOKEN);
}

/* `most` is 1 or WGI_EVERYONE. */
static WGI_SLOW_PATH void wake(struct wgi_cond *cond, uint64_t word, int32_t most)
{
	uint64_t next = 0;

	do {
		if (!has_waiters(word))
			return;
		next = with_counts(signals_in(word) + 1U,
		                   most == 1 ? one_less(unwoken_in(word)) : 0, sleepers_in(word));
	} while (!wgi_cas(&cond->word, &word, next));

	if (unwoken_in(word) == 0 || wgi_futex_wake(wgi_low_half(&cond->word), most) > 0)
		return;
	/*
	 * Whoever else is counted is dead, or will find that SIGNALS has moved. A newcomer would
	 * have set AWAITED, and then this fails.
	 */
	if (unwoken_in(next) > 0)
		wgi_cas(&cond->word, &next, next & ~WGI_COND_UNWOKEN);
}

static inline int notify(wg_cond *address, int32_t most)
{
	struct wgi_cond *const cond = check(address);

	if (wgi_unlikely(!cond))
		return -EINVAL;

	const uint64_t word = atomic_load(&cond->word);

	if (has_waiters(word))
		wake(cond, word, most);
	return 0;
}

int wg_cond_signal(wg_cond *cond)
{
	return notify(cond, 1);
}

int wg_cond_broadcast(wg_cond *cond)
{
	return notify(cond, WGI_EVERYONE);
}

static bool was_signalled(const struct wgi_cond *cond, uint32_t signals)
{
	return signals_in(atomic_load(&cond->word)) != signals;
}

/* Returns false, having counted nobody, if there has been a signal. */
static bool add_sleeper(struct wgi_cond *cond, uint32_t signals)
{
	uint64_t word = atomic_load(&cond->word);

	do
		if (signals_in(word) != signals)
			return false;
	while (!wgi_cas(
		&cond->word, &word,
		with_counts(word, one_more(unwoken_in(word)), one_more(sleepers_in(word)))));
	return true;
}

static void remove_sleeper(struct wgi_cond *cond)
{
	uint64_t word = atomic_load(&cond->word);
	uint64_t next = 0;

	do {
		const uint32_t sleepers = one_less(sleepers_in(word));

		next = with_counts(word, (uint32_t)wgi_min(unwoken_in(word), sleepers), sleepers);
	} while (!wgi_cas(&cond->word, &word, next));
}

/* Returns after a signal or a tick, or when the park has an error to give. */
static void await_signal(struct wgi_park *park, struct wgi_cond *cond, uint32_t signals)
{
	struct wgi_spin spin = wgi_spin_start(&cond->spin, WGI_SPIN_FOR_EVENT, true);

	while (wgi_spin_again(&spin)) {
		if (was_signalled(cond, signals)) {
			wgi_spin_finish(&spin);
			return;
		}
	}
	if (add_sleeper(cond, signals)) {
		if (wgi_park_on(park, wgi_low_half(&cond->word), signals) == WGI_PENDING)
			wgi_park_sleep(park);
		remove_sleeper(cond);
	}
}

/* The error that ends the wait unless the predicate is true by now, or 0. */
static int ending_of(const struct wgi_park *park, int64_t time_left)
{
	return park->ending || time_left > 0 ? park->ending : -ETIMEDOUT;
}

/* Lets go of the mutex until there is a reason to try again. Returns as a lock call does. */
static int wait_once(struct wgi_park *park, struct wgi_cond *cond, wg_mutex *mutex, int *ending)
{
	const uint32_t signals = signals_in(atomic_fetch_or(&cond->word, WGI_COND_AWAITED));
	int result = wg_mutex_unlock(mutex);

	if (result)
		return result;
	await_signal(park, cond, signals);

	const int64_t time_left = wgi_park_time_left(park);

	*ending = ending_of(park, time_left);
	result = wg_mutex_timedlock(mutex, *ending ? 0 : time_left, park->flags & WG_INTERRUPTIBLE);
	/* We will not call ready(), so a signal that was spent on us goes to another. */
	if (result != 0 && was_signalled(cond, signals))
		wake(cond, atomic_load(&cond->word), 1);
	return result == -ETIMEDOUT && *ending ? *ending : result;
}

/* What the lock call would return now, or an error if the handle is not the writer. */
static int check_writer(wg_mutex *mutex)
{
	const int error = wgi_handle_check_holder(mutex);

	if (error)
		return error;

	const uint64_t word = atomic_load(wgi_lock_word(&mutex->handle));

	if ((word & WGI_LOCK_GRANT) != wgi_lock_grant(mutex->handle.seat.owner))
		return -EPERM;
	return wgi_mutex_result(word);
}

int wg_cond_wait(wg_cond *cond, wg_mutex *mutex, int (*ready)(void *arg), void *arg,
                 int64_t timeout_ns, unsigned flags)
{
	struct wgi_cond *const self = check(cond);

	if (!self || !ready || timeout_ns < 0 || (flags & ~WG_INTERRUPTIBLE))
		return -EINVAL;

	int result = check_writer(mutex);

	if (result != 0 || ready(arg))
		return result;

	struct wgi_park park;
	int ending = timeout_ns == 0 ? -ETIMEDOUT : 0;

	wgi_park_begin(&park, &mutex->handle, timeout_ns, flags);
	do {
		if (ending) {
			wg_mutex_unlock(mutex);
			result = ending;
		} else {
			result = wait_once(&park, self, mutex, &ending);
		}
	} while (result == 0 && !ready(arg));
	wgi_park_end(&park);
	return result;
}
