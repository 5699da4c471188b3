/* SPDX-License-Identifier: MIT */
/* Shorthand for atomics and branches. An operation that names no order is seq_cst. */
#ifndef WGI_ATOMIC_H
#define WGI_ATOMIC_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* i386 aligns a plain uint64_t member to only 4 bytes. */
typedef _Atomic uint64_t wgi_u64 __attribute__((aligned(8)));
typedef _Atomic int64_t wgi_i64 __attribute__((aligned(8)));
typedef _Atomic uint32_t wgi_u32;
typedef _Atomic int32_t wgi_i32;

#define WGI_BIG_ENDIAN (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__)

/* Half of a 64-bit word, for use as a futex. */
static inline const wgi_u32 *wgi_low_half(const wgi_u64 *word)
{
	return (const wgi_u32 *)word + WGI_BIG_ENDIAN;
}

static inline const wgi_u32 *wgi_high_half(const wgi_u64 *word)
{
	return (const wgi_u32 *)word + !WGI_BIG_ENDIAN;
}

#define WGI_BIT(n) (UINT64_C(1) << (n))

#define wgi_likely(condition)   __builtin_expect(!!(condition), 1)
#define wgi_unlikely(condition) __builtin_expect(!!(condition), 0)

/* Keeps a slow path, and the stack frame that it needs, out of its fast path. */
#define WGI_SLOW_PATH __attribute__((noinline))

#define wgi_load_relaxed(object)         atomic_load_explicit(object, memory_order_relaxed)
#define wgi_store_relaxed(object, value) atomic_store_explicit(object, value, memory_order_relaxed)
#define wgi_store_release(object, value) atomic_store_explicit(object, value, memory_order_release)
#define wgi_cas(object, old, new)        atomic_compare_exchange_strong(object, old, new)

static inline int64_t wgi_min(int64_t a, int64_t b)
{
	return a < b ? a : b;
}

static inline int64_t wgi_max(int64_t a, int64_t b)
{
	return a > b ? a : b;
}

static inline void wgi_atomic_max(_Atomic uint32_t *object, uint32_t value)
{
	uint32_t old = atomic_load(object);

	while (old < value && !wgi_cas(object, &old, value))
		continue;
}

#endif
