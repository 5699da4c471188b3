/* SPDX-License-Identifier: MIT */
/*
 * Fork: a child must not keep its parent's owners alive, and the fork must never deadlock.
 *
 * A fork may come from a signal handler that has interrupted the library. The host's own fork
 * handlers run before or after ours, and may call the library or wait for a thread that does. So a
 * fork waits for none of the library's locks, and holds none. It excludes only other forks.
 *
 * A child therefore starts from whatever state the other threads were in:
 *
 *     locks and identity      are on a page that the kernel wipes (process.c);
 *     the watcher's state     is forgotten, and its descriptors are closed (watcher/signed-fd.c);
 *     waitsets                are left alone if the fork caught them being changed (process.h);
 *     finished anchors        are not inherited, or are closed by the child (anchor.c);
 *     an anchor in the making is inherited, so its maker throws it away (serial.c).
 *
 * wg_fork() takes a seat for its child beforehand, and hands over that seat's anchor. The anchor
 * can be inherited only while no other thread can fork:
 *
 *     thread in wg_fork()                      thread in fork()
 *     becomes the forker
 *     MADV_DOFORK                              waits to become the forker
 *     forks; the child adopts the anchor
 *     MADV_DONTFORK, stops being the forker
 *     lifts its own copy of the anchor         forks; this child gets no anchor
 *
 * A parent that is killed before the fork leaves a dead owner, whose task is recorded as a death.
 * After the fork the child's copy alone keeps the owner alive. The crash scenarios are
 * fork_in_the_parent and fork_in_the_child. There is no model, since no shared memory is involved.
 */
#include "owner/fork.h"

#include <errno.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/clock.h"

static _Atomic uint32_t forks_begun;
static _Atomic uint32_t forking_process;

/* Unlike a thread-local variable of a dlopen()ed library, a key can be read without allocating. */
static pthread_key_t hand_over_key;
static _Atomic bool have_key;

static struct wgi_hand_over *own_hand_over(void)
{
	return have_key ? pthread_getspecific(hand_over_key) : NULL;
}

static uint32_t thread_id(void)
{
	return (uint32_t)syscall(SYS_gettid);
}

uint64_t wgi_fork_count(void)
{
	/* In this order: a fork that is already counted here has become the forker. */
	const uint32_t begun = atomic_load(&forks_begun);
	const uint32_t forker = atomic_load(&wgi_process->forker);

	/* A caller that is the forker is in one of the host's handlers, and so not being copied. */
	return forker == 0 || forker == thread_id() ? (uint64_t)begun + 1 : 0;
}

static void before_fork(void)
{
	const struct wgi_hand_over *const hand_over = own_hand_over();
	const uint32_t self = thread_id();
	uint32_t forker = 0;

	while (!wgi_cas(&wgi_process->forker, &forker, self) && forker != self) {
		wgi_futex_wait(&wgi_process->forker, forker, WGI_NEVER);
		forker = 0;
	}
	if (forker == self)
		atomic_fetch_add(&wgi_process->nested_forks, 1);
	atomic_fetch_add(&forks_begun, 1);
	atomic_store(&forking_process, wgi_process_id());
	if (hand_over)
		wgi_anchor_share(hand_over->anchor, true);
}

static void in_parent(void)
{
	const struct wgi_hand_over *const hand_over = own_hand_over();

	if (atomic_load(&wgi_process->nested_forks) > 0) {
		atomic_fetch_sub(&wgi_process->nested_forks, 1);
		return;
	}
	if (hand_over)
		wgi_anchor_share(hand_over->anchor, false);
	atomic_store(&wgi_process->forker, 0);
	wgi_futex_wake(&wgi_process->forker, WGI_EVERYONE);
}

struct wgi_hand_over *wgi_fork_catch_up(void)
{
	struct wgi_hand_over *const hand_over = own_hand_over();
	const bool in_child = hand_over && !wgi_process_is(hand_over->parent);

	wgi_anchor_disown_inherited(in_child ? hand_over->anchor : NULL);
	return in_child ? hand_over : NULL;
}

static void in_child(void)
{
	const struct wgi_hand_over *const hand_over = own_hand_over();
	const int saved = errno;

	/* If the page was not wiped, madvise() is being ignored, as under qemu-user. */
	if (wgi_process_is(atomic_load(&forking_process)) && wgi_process_wipe())
		wgi_anchor_unmap_inherited(hand_over ? hand_over->anchor : NULL);
	if (hand_over)
		wgi_anchor_share(hand_over->anchor, false);
	wgi_process_lock(WGI_LOCK_ANCHORS);
	wgi_fork_catch_up();
	wgi_process_unlock(WGI_LOCK_ANCHORS);
	errno = saved;
}

/* A signal handler that forked in the middle of a hand-over would give the anchor to its child. */
static void block_signals(sigset_t *old)
{
	static const int faults[] = {SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP};
	sigset_t blocked;

	sigfillset(&blocked);
	for (size_t i = 0; i < sizeof(faults) / sizeof(faults[0]); i++)
		sigdelset(&blocked, faults[i]);
	pthread_sigmask(SIG_BLOCK, &blocked, old);
}

pid_t wgi_fork_with(struct wgi_hand_over *hand_over)
{
	sigset_t mask;

	hand_over->parent = wgi_process_id();
	block_signals(&mask);

	pid_t result = have_key ? -pthread_setspecific(hand_over_key, hand_over) : -EAGAIN;

	if (result == 0) {
		result = fork();
		if (result < 0)
			result = -errno;
		pthread_setspecific(hand_over_key, NULL);
	}
	pthread_sigmask(SIG_SETMASK, &mask, NULL);
	return result;
}

/* At load time, since a first use could race a fork() that has already passed its handlers. */
__attribute__((constructor(102))) static void set_up(void)
{
	const int saved = errno;

	have_key = pthread_key_create(&hand_over_key, NULL) == 0;
	pthread_atfork(before_fork, in_parent, in_child);
	errno = saved;
}

/* A plugin that has the static library in it may be loaded again and again, and keys are few. */
__attribute__((destructor(102))) static void tear_down(void)
{
	if (atomic_exchange(&have_key, false))
		pthread_key_delete(hand_over_key);
}
