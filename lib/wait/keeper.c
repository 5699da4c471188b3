/* SPDX-License-Identifier: MIT */
/*
 * Asking an owner in another process to release what it holds.
 *
 * A keeper is an owner that holds something for another process, whose pid its seat shows. It takes
 * requests through the keeper word beside that seat, so only those who can write to the object can
 * ask or answer. The word carries the keeper's serial, and means nothing for a later owner.
 *
 *     keeper                                 asker
 *     stores OPEN
 *     gives up if its pid has another        finds the keeper by its pid
 *     sleeps                                 locks part of the keeper's range
 *                                            swaps OPEN for ASKED and the status, and wakes
 *     releases                               sleeps
 *     stores ANSWERED and the result, wakes
 *     waits until the range is unlocked      reads the result, and closes
 *     gives up its seat
 *
 * The swap is the whole request, so an asker that is stopped or killed holds nobody up. Its lock
 * only keeps the keeper in the seat, where a later keeper would overwrite the answer. If the keeper
 * is killed, the asker finds it dead, and believes no answer but one that it had already stored.
 *
 * A status from 0 to 255 fits in the word, and its asker read-locks the byte of that number. Any
 * other is wide. It is sent as 255, and its asker write-locks from byte 255 to the byte of that
 * number. So no reader can forge it, and while the asker lives no rival can. If it is killed, the
 * keeper may record 255 or a rival's wide status, which is still a failure. An asker whose lock is
 * refused makes no request. That can happen only if its own status or a rival's is wide.
 *
 * The crash scenarios are in tests/crash/scenarios_keeper.c. The small scenes are keeper_and_asker,
 * keeper_and_two_askers and keeper_and_rival.
 */
#include <errno.h>
#include <fcntl.h>
#include <waitgroup-private.h>

#include "base/clock.h"
#include "base/futex.h"
#include "owner/pid.h"
#include "segment/file.h"
#include "wait/handle.h"

#define WORD(segment, owner) (&(segment)->shared->entries[wgi_seat_index(owner)].task.keeper)

/* Another live keeper for this pid that has not answered, or 0. */
static uint64_t find(struct wgi_handle *handle, pid_t pid)
{
	const uint64_t pid_namespace = wgi_pid_namespace();

	for (uint32_t i = 0; i < wgi_seat_top(&handle->segment); i++) {
		const struct wgi_entry *const entry = &handle->segment.shared->entries[i];
		const uint64_t owner = wgi_seat_owner(&handle->segment, i);
		const uint32_t state = WGI_KEEPER_STATE(atomic_load(&entry->task.keeper), owner);

		if ((state == WGI_KEEPER_OPEN || state == WGI_KEEPER_ASKED) &&
		    owner != handle->seat.owner && atomic_load(&entry->seat.pid) == pid &&
		    atomic_load(&entry->seat.pid_namespace) == pid_namespace &&
		    !wgi_owner_is_dead(&handle->segment, owner))
			return owner;
	}
	return 0;
}

/* A lock of the process, and not of the description, which the keeper inherits. */
int wgp_keeper_reserve(void *object, pid_t pid)
{
	struct wgi_handle *const handle = object;
	const uint64_t byte = WGI_BYTE_LAUNCH(wgi_pid_namespace(), pid);
	struct flock lock = {.l_type = F_WRLCK, .l_start = (off_t)byte, .l_len = 1};
	/* A read lock in the way is no rival's, since it takes no write access. */
	const bool has_rival = fcntl(atomic_load(&handle->segment.fd), F_SETLK, &lock) != 0 &&
	                       wgi_segment_probe(&handle->segment, byte, 1) == 1;

	return has_rival || find(handle, pid) ? -EEXIST : 0;
}

int wgp_keeper_listen(void *object)
{
	struct wgi_handle *const handle = object;
	const uint64_t owner = handle->seat.owner;

	/* Each stores before it searches, so of two keepers at least one finds the other. */
	atomic_store(WORD(&handle->segment, owner), WGI_KEEPER(owner, WGI_KEEPER_OPEN, 0));
	return find(handle, handle->seat.pid) ? -EEXIST : 0;
}

int wgp_keeper_receive(void *object, int *status)
{
	struct wgi_handle *const handle = object;
	const uint64_t owner = handle->seat.owner;
	const int fd = atomic_load(&handle->segment.fd);
	const uint32_t word = atomic_load(WORD(&handle->segment, owner));
	const uint64_t wide = WGI_BYTE_ASK(owner, WGI_KEEPER_VALUE);
	struct flock lock = {.l_type = F_RDLCK, .l_start = (off_t)wide, .l_len = 1};

	if (WGI_KEEPER_STATE(word, owner) == WGI_KEEPER_ASKED) {
		*status = (int)(word & WGI_KEEPER_VALUE);
		if (*status == WGI_KEEPER_VALUE && fcntl(fd, F_OFD_GETLK, &lock) == 0 &&
		    lock.l_type == F_WRLCK)
			*status = (int)(uint32_t)(lock.l_start + lock.l_len - 1);
		return 0;
	}
	/* A waiter that still has a removed object open must not be let in by our going. */
	if (wgi_removal_check(&handle->segment) && !wgi_file_lock(fd, F_UNLCK, WGI_BYTE_PRESENCE) &&
	    wgi_file_probe(fd, F_WRLCK, WGI_BYTE_PRESENCE, 1) == 0)
		return -EIDRM;
	wgi_futex_wait(WORD(&handle->segment, owner), word, wgi_now() + WGI_IDLE_TICK);
	return -EAGAIN;
}

void wgp_keeper_answer(void *object, int result)
{
	struct wgi_handle *const handle = object;
	wgi_u32 *const word = WORD(&handle->segment, handle->seat.owner);
	const uint64_t first = WGI_BYTE_ASK(handle->seat.owner, 0);
	struct flock lock = {.l_type = F_WRLCK, .l_start = (off_t)first, .l_len = WGI_ASK_BYTES};

	/* Whoever is answered may at once collect the object. */
	wgi_file_lock(atomic_load(&handle->segment.fd), F_UNLCK, WGI_BYTE_PRESENCE);
	atomic_store(word, WGI_KEEPER(handle->seat.owner, WGI_KEEPER_ANSWERED, -result));
	wgi_futex_wake(word, WGI_EVERYONE);
	fcntl(atomic_load(&handle->segment.fd), F_OFD_SETLKW, &lock);
}

static int lock_status(struct wgi_segment *segment, uint64_t owner, uint32_t status)
{
	const uint32_t sent = (uint32_t)wgi_min(status, WGI_KEEPER_VALUE);
	struct flock lock = {.l_type = sent == status ? F_RDLCK : F_WRLCK,
	                     .l_start = (off_t)WGI_BYTE_ASK(owner, sent),
	                     .l_len = status - sent + 1};

	if (fcntl(atomic_load(&segment->fd), F_OFD_SETLK, &lock) == 0)
		return 0;
	return errno == EAGAIN || errno == EACCES ? -EBUSY : -errno;
}

int wgp_keeper_release(void *object, pid_t pid, int status)
{
	struct wgi_segment *const segment = &((struct wgi_handle *)object)->segment;
	const uint64_t owner = find(object, pid);
	wgi_u32 *const word = WORD(segment, owner);
	uint32_t seen = WGI_KEEPER(owner, WGI_KEEPER_OPEN, 0);
	const int error = owner ? lock_status(segment, owner, (uint32_t)status) : -ESRCH;

	/* The word never returns to OPEN, so an asker that goes on without its lock cannot swap. */
	if (!owner || (error && atomic_load(word) == seen))
		return error;

	const bool is_first = wgi_cas(word, &seen, WGI_KEEPER(owner, WGI_KEEPER_ASKED, status));

	/* A later asker wakes and waits too, since the first may have stopped before its wake. */
	wgi_futex_wake(word, WGI_EVERYONE);
	while (WGI_KEEPER_STATE(seen = atomic_load(word), owner) == WGI_KEEPER_ASKED &&
	       !wgi_owner_is_dead(segment, owner))
		wgi_futex_wait(word, seen, wgi_now() + WGI_TICK);
	/* Its lock may have come too late to keep the answer, so it cannot tell of a death. */
	if (!is_first)
		return -EALREADY;
	if (WGI_KEEPER_STATE(seen = atomic_load(word), owner) != WGI_KEEPER_ANSWERED)
		return -EOWNERDEAD;
	return -(int)(seen & WGI_KEEPER_VALUE);
}
