/* SPDX-License-Identifier: MIT */
/* A ring that sleeps on futexes, and keeps no descriptor. */
#include "waitset/ring.h"

#include <errno.h>
#include <liburing.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/futex.h"

/* Newer than the oldest liburing that we build with. */
#define OP_FUTEX_WAIT   51
#define FEAT_NO_IOWAIT  (1u << 17)
#define ENTER_NO_IOWAIT (1u << 7)
#define BY_INDEX        (1u << 31)

#define SUBMISSIONS 64u
/*
 * The kernel keeps any overflow. It charges the ring to a locked-memory limit that all of the
 * user's processes share.
 */
#define COMPLETIONS 256u

struct wgi_ring {
	struct io_uring uring;
	bool broken;
};

static enum wgi_ring_state why_setup_failed(int error)
{
	switch (error) {
	case -ENOSYS:
		return WGI_RING_MISSING;
	case -EPERM:
	case -EACCES:
		return WGI_RING_DENIED;
	case -EINVAL:
		return WGI_RING_TOO_OLD;
	default:
		return WGI_RING_NO_RESOURCES;
	}
}

static int check_and_register(struct io_uring *uring)
{
	struct io_uring_probe *const probe = io_uring_get_probe_ring(uring);
	const bool has_futex = probe && io_uring_opcode_supported(probe, OP_FUTEX_WAIT);

	io_uring_free_probe(probe);
	if (!has_futex)
		return -EINVAL;

	int error = io_uring_ring_dontfork(uring);

	if (!error)
		error = io_uring_register_ring_fd(uring);
	if (error < 0)
		return error;
	/* Registered, the ring is out of reach of the host's closefrom() and of its children. */
	close(uring->ring_fd);
	uring->ring_fd = -1;
	return 0;
}

static int enter(struct wgi_ring *ring, unsigned completions, int64_t interval)
{
	const struct __kernel_timespec timeout = {interval / WGI_SECOND, interval % WGI_SECOND};
	struct io_uring_getevents_arg arg = {.ts = (uintptr_t)&timeout};
	unsigned flags =
		IORING_ENTER_GETEVENTS | IORING_ENTER_EXT_ARG | IORING_ENTER_REGISTERED_RING;

	/* Or the machine would report an idle waiter as a core waiting for its disks. */
	if (ring->uring.features & FEAT_NO_IOWAIT)
		flags |= ENTER_NO_IOWAIT;

	const int result = io_uring_enter2((unsigned)ring->uring.enter_ring_fd, 0, completions,
	                                   flags, (sigset_t *)(void *)&arg, sizeof(arg));

	return result >= 0 || result == -ETIME || result == -EINTR ? 0 : result;
}

enum wgi_ring_state wgi_ring_open(struct wgi_ring **opened)
{
	struct io_uring_params params = {.flags = IORING_SETUP_CQSIZE | IORING_SETUP_SUBMIT_ALL,
	                                 .cq_entries = COMPLETIONS};
	struct wgi_ring *const ring = calloc(1, sizeof(*ring));
	int error = ring ? io_uring_queue_init_params(SUBMISSIONS, &ring->uring, &params) : -ENOMEM;

	if (!error) {
		error = check_and_register(&ring->uring);
		if (!error)
			error = enter(ring, 0, 0);
		if (!error) {
			*opened = ring;
			return WGI_RING_WORKS;
		}
		io_uring_queue_exit(&ring->uring);
	}
	free(ring);
	return why_setup_failed(error);
}

void wgi_ring_close(struct wgi_ring *ring)
{
	const struct io_uring_rsrc_update index = {.offset = (unsigned)ring->uring.enter_ring_fd};

	/* liburing 2.3 needs a descriptor for this, and would leave the sleeps in the kernel. */
	io_uring_register(index.offset, IORING_UNREGISTER_RING_FDS | BY_INDEX, &index, 1);
	io_uring_queue_exit(&ring->uring);
	free(ring);
}

static void submit(struct wgi_ring *ring)
{
	while (!ring->broken && io_uring_sq_ready(&ring->uring) > 0)
		ring->broken = io_uring_submit(&ring->uring) <= 0;
}

static struct io_uring_sqe *next_request(struct wgi_ring *ring)
{
	if (io_uring_sq_space_left(&ring->uring) == 0)
		submit(ring);
	return ring->broken ? NULL : io_uring_get_sqe(&ring->uring);
}

void wgi_ring_futex(struct wgi_ring *ring, const wgi_u32 *futex, uint32_t expected, void *tag)
{
	struct io_uring_sqe *const request = next_request(ring);

	if (!request)
		return;
#if HAVE_DECL_IO_URING_PREP_FUTEX_WAIT
	/* NOLINTNEXTLINE(performance-no-int-to-ptr): some releases want a pointer without const */
	io_uring_prep_futex_wait(request, (uint32_t *)(uintptr_t)futex, expected, UINT32_MAX,
	                         WGI_FUTEX2_U32, 0);
#else
	io_uring_prep_rw(OP_FUTEX_WAIT, request, WGI_FUTEX2_U32, futex, 0, expected);
	request->addr3 = UINT32_MAX;
#endif
	io_uring_sqe_set_data(request, tag);
}

void wgi_ring_cancel(struct wgi_ring *ring, void *tag)
{
	struct io_uring_sqe *const request = next_request(ring);

	if (request) {
		io_uring_prep_cancel(request, tag, 0);
		io_uring_sqe_set_data(request, NULL);
	}
}

bool wgi_ring_wait(struct wgi_ring *ring, int64_t interval)
{
	submit(ring);
	return !ring->broken && enter(ring, 1, interval) == 0;
}

void *wgi_ring_next(struct wgi_ring *ring, int *result)
{
	struct io_uring_cqe *completion = NULL;
	void *tag = NULL;

	while (!tag && io_uring_peek_cqe(&ring->uring, &completion) == 0 && completion) {
		tag = io_uring_cqe_get_data(completion);
		*result = completion->res;
		io_uring_cqe_seen(&ring->uring, completion);
	}
	return tag;
}
