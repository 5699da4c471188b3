/* SPDX-License-Identifier: MIT */
/* This process's identity and its locks, on a page that the kernel wipes in a forked child. */
#include "owner/process.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>

static struct wgi_process fallback;
struct wgi_process *wgi_process = &fallback;

/* A child inherits this, and so draws a higher id than any of its ancestors. */
static _Atomic uint32_t last_id;

/*
 * A child inherits these too: the process that holds WGI_LOCK_WAITSETS, or 0, and the latest that
 * held it across a fork. They can be relaxed because a child has a prefix of each thread's stores.
 */
static _Atomic uint32_t waitsets_holder;
static _Atomic uint32_t last_interrupted;

uint32_t wgi_process_id(void)
{
	uint32_t id = atomic_load(&wgi_process->id);

	if (id != 0)
		return id;

	const uint32_t fresh = atomic_fetch_add(&last_id, 1) + 1;

	return wgi_cas(&wgi_process->id, &id, fresh) ? fresh : id;
}

static void note_waitsets_held(void)
{
	const uint32_t ancestor = wgi_load_relaxed(&waitsets_holder);

	if (ancestor != 0)
		atomic_store(&last_interrupted, ancestor);
	wgi_store_relaxed(&waitsets_holder, wgi_process_id());
	/* This keeps the guarded stores behind that one, for wgi_process_left_whole(). */
	atomic_signal_fence(memory_order_seq_cst);
}

void wgi_process_lock(enum wgi_process_lock which)
{
	const int state = wgi_defer_cancel();

	wgi_latch_lock(&wgi_process->latches[which]);
	wgi_process->cancel_states[which] = state;
	if (which == WGI_LOCK_WAITSETS)
		note_waitsets_held();
}

void wgi_process_unlock(enum wgi_process_lock which)
{
	const int state = wgi_process->cancel_states[which];

	/* The release keeps the guarded stores ahead of this one, for wgi_process_left_whole(). */
	if (which == WGI_LOCK_WAITSETS)
		wgi_store_release(&waitsets_holder, 0);
	wgi_latch_unlock(&wgi_process->latches[which]);
	wgi_restore_cancel(state);
}

bool wgi_process_left_whole(uint32_t id)
{
	const uint32_t holder = atomic_load(&waitsets_holder);

	/* An interrupted process may have been changing what it inherited, so lower ids count. */
	return wgi_process_is(id) ||
	       (id > atomic_load(&last_interrupted) && (id > holder || wgi_process_is(holder)));
}

bool wgi_process_wipe(void)
{
	memset(wgi_process, 0, sizeof(*wgi_process));
	return wgi_process != &fallback;
}

__attribute__((constructor(101))) static void set_up(void)
{
	const int saved = errno;
	void *const page = mmap(NULL, sizeof(*wgi_process), PROT_READ | PROT_WRITE,
	                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	/* The wipe also covers _Fork() and clone(), which run no handlers. */
	if (page != MAP_FAILED) {
		madvise(page, sizeof(*wgi_process), MADV_WIPEONFORK);
		wgi_process = page;
	}
	errno = saved;
}
