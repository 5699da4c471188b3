/* SPDX-License-Identifier: MIT */
/* Shorthand for atomics and branches. An unqualified atomic operation is sequentially consistent.
 */
#ifndef WGI_BASE_H
#define WGI_BASE_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#define wgi_likely(condition)   __builtin_expect(!!(condition), 1)
#define wgi_unlikely(condition) __builtin_expect(!!(condition), 0)

/* Keeps a slow path, and the stack frame that it needs, out of its fast path. */
#define WGI_SLOW_PATH __attribute__((noinline))

#define wgi_peek(object)           atomic_load_explicit(object, memory_order_relaxed)
#define wgi_poke(object, value)    atomic_store_explicit(object, value, memory_order_relaxed)
#define wgi_publish(object, value) atomic_store_explicit(object, value, memory_order_release)
#define wgi_cas(object, old, new)  atomic_compare_exchange_strong(object, old, new)

static inline int64_t wgi_min(int64_t a, int64_t b)
{
	return a < b ? a : b;
}

static inline void wgi_raise(_Atomic uint32_t *mark, uint32_t value)
{
	uint32_t old = atomic_load(mark);

	while (old < value && !wgi_cas(mark, &old, value))
		continue;
}

#endif
