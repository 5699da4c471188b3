/* SPDX-License-Identifier: MIT */
#include "process.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* The kernel rounds it up to a page. */
#define ANCHOR_SIZE 1

static struct wgi_process fallback;
struct wgi_process *wgi_process = &fallback;

/* A child inherits these. */
static _Atomic uint32_t last_id;
static const struct wgi_anchor *bequest;

uint32_t wgi_process_id(void)
{
	uint32_t id = atomic_load(&wgi_process->id);

	if (id != 0)
		return id;

	const uint32_t fresh = atomic_fetch_add(&last_id, 1) + 1;

	return wgi_cas(&wgi_process->id, &id, fresh) ? fresh : id;
}

void wgi_process_lock(enum wgi_process_lock which)
{
	const int state = wgi_defer_cancel();

	wgi_latch_lock(&wgi_process->latches[which]);
	wgi_process->cancel_states[which] = state;
}

void wgi_process_unlock(enum wgi_process_lock which)
{
	const int state = wgi_process->cancel_states[which];

	wgi_latch_unlock(&wgi_process->latches[which]);
	wgi_restore_cancel(state);
}

static struct wgi_list *anchors(void)
{
	if (!wgi_process->anchors.next)
		wgi_list_init(&wgi_process->anchors);
	return &wgi_process->anchors;
}

static void enlist(struct wgi_anchor *anchor, void *address)
{
	anchor->address = address;
	anchor->bequeathed = false;
	wgi_list_init(&anchor->link);
	wgi_list_move(anchors(), &anchor->link);
}

int wgi_anchor_set(struct wgi_anchor *anchor, int fd)
{
	void *const address = mmap(NULL, ANCHOR_SIZE, PROT_NONE, MAP_SHARED, fd, 0);

	if (address == MAP_FAILED)
		return -errno;
	/* Where this has no effect, in_child() unmaps it. */
	madvise(address, ANCHOR_SIZE, MADV_DONTFORK);
	enlist(anchor, address);
	return 0;
}

void wgi_anchor_adopt(struct wgi_anchor *anchor, const struct wgi_anchor *inherited)
{
	enlist(anchor, inherited->address);
}

void wgi_anchor_lift(struct wgi_anchor *anchor)
{
	wgi_list_remove(&anchor->link);
	munmap(anchor->address, ANCHOR_SIZE);
}

pid_t wgi_anchor_fork(struct wgi_anchor *anchor)
{
	wgi_process_lock(WGI_LOCK_ANCHORS);
	anchor->bequeathed = true;
	anchor->testator = pthread_self();
	wgi_process_unlock(WGI_LOCK_ANCHORS);

	const pid_t pid = fork();

	return pid < 0 ? -errno : pid;
}

static int forker_cancel_state;

static void before_fork(void)
{
	wgi_process_lock(WGI_LOCK_WATCHERS);
	wgi_process_lock(WGI_LOCK_ANCHORS);
	forker_cancel_state = wgi_process->cancel_states[WGI_LOCK_WATCHERS];
	wgi_list_each (link, anchors()) {
		const struct wgi_anchor *anchor = wgi_container(link, struct wgi_anchor, link);

		if (anchor->bequeathed && pthread_equal(anchor->testator, pthread_self())) {
			bequest = anchor;
			madvise(anchor->address, ANCHOR_SIZE, MADV_DOFORK);
		}
	}
}

static void end_bequest(void)
{
	if (bequest)
		madvise(bequest->address, ANCHOR_SIZE, MADV_DONTFORK);
	bequest = NULL;
}

static void in_parent(void)
{
	end_bequest();
	wgi_process_unlock(WGI_LOCK_ANCHORS);
	wgi_process_unlock(WGI_LOCK_WATCHERS);
}

static void in_child(void)
{
	/* The page was not wiped, so madvise() is being ignored, as under qemu-user. */
	if (wgi_process != &fallback && wgi_process->anchors.next) {
		wgi_list_each (link, anchors()) {
			const struct wgi_anchor *anchor =
				wgi_container(link, struct wgi_anchor, link);

			if (anchor != bequest)
				munmap(anchor->address, ANCHOR_SIZE);
		}
	}
	end_bequest();
	memset(wgi_process, 0, sizeof(*wgi_process));
	wgi_restore_cancel(forker_cancel_state);
}

/* At load time, since a first use could race a fork() that has already passed its handlers. */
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
	pthread_atfork(before_fork, in_parent, in_child);
	errno = saved;
}
