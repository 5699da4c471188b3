/* SPDX-License-Identifier: MIT */
/*
 * Seats: telling a live owner from a dead one, and finding room for a new one.
 *
 * A seat is a record in the segment, which a handle takes the first time that it owns something.
 * An owner names one tenure of one seat, by a serial number that is never used again. It lives
 * exactly as long as the kernel holds a file lock on one of the bytes that its serial names, and
 * anchor.c makes that lock end with the process. To probe an owner is to ask the kernel for the
 * lock. A loan is a second lock in the owner's bytes, held by a descriptor that a command inherits.
 *
 *     owner field      the seat is
 *     0                vacant, and was never taken
 *     owner            taken; only a probe can tell whether its owner still lives
 *     owner | DEAD     vacant; the next owner first gives back what the last one held
 *     owner | BID      vacant; that owner is about to take it, in a semaphore
 *
 * With one lock for each seat, a new owner that had locked it would make the last one look alive,
 * and a slow prober would condemn the new one. Serials close both races:
 *
 *     prober                               next owner
 *     reads owner A from the seat
 *     finds A's bytes unlocked             draws serial B, and locks B's first byte
 *                                          finds A dead too, and sets DEAD
 *                                          swaps A | DEAD for B
 *     swaps A for A | DEAD: fails
 *
 * The lock comes before the seat, so an owner that anyone can see is never without it, and a
 * verdict of death is final. A process that is killed
 *
 *     before it has taken a seat           leaves only a serial that nobody will use;
 *     while it grows the table             leaves room that the next grower announces;
 *     after it has taken a seat            is found dead by whoever probes it next;
 *     while it gives back the last holds   leaves the rest to the next process that wants them.
 *
 * A process that has lost the file for good cannot probe, and judges by pids instead (pid.c).
 *
 * A process that exits without closing leaves its seat looking taken. So before the table grows, a
 * newcomer probes seats for a short time, and if the table cannot grow, until its deadline. Each
 * search resumes where the last one stopped probing. It moves in long strides, because long-lived
 * owners sit side by side, and a search that stayed among them would grow a table of dead seats.
 *
 * The models take life and death from tests/model/fate.inc. The crash scenarios are first_join,
 * first_join_takes_a_dead_seat, first_join_grows_the_seats and first_lock.
 */
#include "owner/seat.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>
#include <waitgroup.h>

#include "base/clock.h"
#include "owner/fork.h"
#include "owner/pid.h"
#include "segment/file.h"

/* A search makes this many probes however late it is, so that repeated tries get somewhere. */
#define FEWEST_PROBES 8u
/* A prime above any number of seats, so that a search comes to each seat once. */
#define STRIDE UINT64_C(2654435761)

/* Shell scripts reuse the descriptors below 10 freely. */
#define FIRST_LOAN_FD 10
/* A borrower that writes to the descriptor by mistake must not reach the segment. */
#define LOAN_OFFSET INT64_MAX

/* A seat on its way from wg_fork()'s caller to the child's handle. */
struct child_seat {
	struct wgi_hand_over hand_over;
	const struct wgi_seat *from;
	struct wgi_seat *to;
};

static uint64_t serial_of(uint64_t owner)
{
	return owner >> WGI_SEAT_BITS & WGI_SERIAL_MASK;
}

static uint64_t owner_in(uint64_t field, uint32_t index)
{
	const uint64_t serial = serial_of(field);

	return serial != 0 && field == (serial << WGI_SEAT_BITS | index) ? field : 0;
}

uint64_t wgi_seat_owner(struct wgi_segment *segment, uint32_t index)
{
	const struct wgi_entry *const entry = wgi_segment_entry(segment, index);

	return entry ? owner_in(atomic_load(&entry->seat.owner), index) : 0;
}

bool wgi_owner_is_known_dead(struct wgi_segment *segment, uint64_t owner)
{
	return owner == 0 || wgi_seat_owner(segment, wgi_seat_index(owner)) != owner;
}

static void record_death(struct wgi_segment *segment, uint64_t owner)
{
	wgi_cas(&segment->shared->entries[wgi_seat_index(owner)].seat.owner, &owner,
	        owner | WGI_SEAT_DEAD);
}

bool wgi_owner_is_dead(struct wgi_segment *segment, uint64_t owner)
{
	if (wgi_owner_is_known_dead(segment, owner))
		return true;

	const int locked =
		wgi_segment_probe(segment, WGI_BYTE_SEAT(serial_of(owner)), WGI_SEAT_BYTES);
	const bool dead = locked < 0 ? wgi_pid_is_gone(segment, owner, 0) : !locked;

	if (dead && segment->writable)
		record_death(segment, owner);
	return dead;
}

bool wgi_owner_has_exited(struct wgi_segment *segment, uint64_t owner)
{
	if (wgi_owner_is_dead(segment, owner))
		return true;

	const int locked = wgi_segment_probe(segment, WGI_BYTE_SEAT(serial_of(owner)), 1);

	return locked < 0 ? wgi_pid_is_gone(segment, owner, WGI_PID_TAG_LENT) : !locked;
}

/*
 * In a semaphore, an owner must be known as one of this release from its first moment (permit.c).
 * So it writes its transfer record before it takes the seat. The bid, which leaves the seat vacant,
 * fails the swap of any rival whose record we overwrite. The record is read before the bid, and
 * counts its writes, so we cannot overwrite that of a later bidder.
 */
static bool announce(struct wgi_entry *entry, uint64_t *field, uint64_t owner)
{
	uint64_t last = atomic_load(&entry->transfer.owner);

	if (!wgi_cas(&entry->seat.owner, field, owner | WGI_SEAT_BID))
		return false;
	*field = owner | WGI_SEAT_BID;
	return wgi_cas(&entry->transfer.owner, &last,
	               (owner & ~WGI_SEAT_MASK) | ((last + 1) & WGI_SEAT_MASK));
}

/* Returns the new owner, or 0 if the seat is not to be had. */
static uint64_t occupy(struct wgi_segment *segment, uint32_t index, uint64_t serial,
                       wgi_reclaim *reclaim)
{
	struct wgi_seat_record *const record = &segment->shared->entries[index].seat;
	const uint64_t owner = serial << WGI_SEAT_BITS | index;
	uint64_t field = atomic_load(&record->owner);

	if (owner_in(field, index) != 0)
		return 0;
	if (reclaim && !wgi_holds_is_empty(atomic_load(&record->holds))) {
		reclaim(segment, index);
		if (!wgi_holds_is_empty(atomic_load(&record->holds)))
			return 0;
	}
	if ((segment->type == WG_TYPE_SEM &&
	     !announce(&segment->shared->entries[index], &field, owner)) ||
	    !wgi_cas(&record->owner, &field, owner))
		return 0;
	/*
	 * A slow recoverer may have read the last owner's hold count, and ours may come to equal
	 * it. A new version makes that recoverer's compare-and-swap fail.
	 */
	atomic_store(&record->holds, wgi_holds_next(atomic_load(&record->holds), 0));
	return owner;
}

/* Goes once round the seats in use. After the time `until` it takes only one known to be vacant. */
static uint64_t search(struct wgi_segment *segment, uint64_t serial, wgi_reclaim *reclaim,
                       int64_t until)
{
	wgi_u32 *const hint = &segment->shared->seat_hint;
	const uint32_t start = atomic_load(hint);
	const uint32_t top = wgi_seat_top(segment);
	bool probing = true;
	uint64_t owner = 0;

	for (uint32_t i = 0; i < top && owner == 0; i++) {
		const uint32_t index = (uint32_t)((start + i * STRIDE) % top);

		probing = probing && (i < FEWEST_PROBES || wgi_now() < until);
		if (probing)
			wgi_owner_is_dead(segment, wgi_seat_owner(segment, index));
		owner = occupy(segment, index, serial, reclaim);
		if (probing || owner)
			atomic_store(hint, (uint32_t)((index + STRIDE) % top));
	}
	return owner;
}

static int occupy_new(struct wgi_segment *segment, uint64_t serial, wgi_reclaim *reclaim,
                      uint64_t *owner)
{
	for (uint32_t index = wgi_seat_top(segment); *owner == 0; index++) {
		const int error = wgi_segment_grow(segment, index + 1);

		if (error)
			return error;
		wgi_atomic_max(&segment->shared->seat_top, index + 1);
		*owner = occupy(segment, index, serial, reclaim);
	}
	return 0;
}

static int find_seat(struct wgi_segment *segment, uint64_t serial, wgi_reclaim *reclaim,
                     int64_t until, uint64_t *owner)
{
	const uint32_t hint = atomic_load(&segment->shared->seat_hint);
	const uint32_t top = wgi_seat_top(segment);

	*owner = hint < top ? occupy(segment, hint, serial, reclaim) : 0;
	/* The search is linear, so it is made only when the table would otherwise have to grow. */
	if (*owner == 0 && top % WGI_ENTRIES_FRESH == 0)
		*owner = search(segment, serial, reclaim, wgi_min(until, wgi_now() + WGI_SLICE));

	const int error = occupy_new(segment, serial, reclaim, owner);

	if (error)
		*owner = search(segment, serial, reclaim, until);
	return *owner ? 0 : error;
}

/* `pid` is this process's, or 0 for a child that is yet to be forked. */
static void sit(struct wgi_seat *seat, struct wgi_seat_record *record, uint64_t owner, pid_t pid)
{
	atomic_store(&record->pid_namespace, wgi_pid_namespace());
	atomic_store(&record->pid, pid);
	atomic_store(&record->pid_tag, pid ? wgi_pid_tag(owner) : 0);
	seat->record = record;
	seat->owner = owner;
	seat->pid = getpid();
	seat->lent = false;
	atomic_store(&seat->latch, 0);
	atomic_store(&seat->busy, 0);
	atomic_store(&seat->process, wgi_process_id());
}

/* In the child, with WGI_LOCK_ANCHORS held. */
static void adopt(const struct child_seat *seat)
{
	if (wgi_seat_is_taken(seat->to) && seat->to->owner == seat->from->owner)
		return;
	/* Only a thread that a fork handler started can have taken another, which stays. */
	if (wgi_seat_is_taken(seat->to))
		wgi_list_remove(&seat->to->anchor.link);
	wgi_anchor_adopt(&seat->to->anchor, &seat->from->anchor);
	sit(seat->to, seat->from->record, seat->from->owner, getpid());
}

static int take_vacant(struct wgi_segment *segment, struct wgi_seat *seat, wgi_reclaim *reclaim,
                       pid_t pid, int64_t until)
{
	uint64_t serial = 0;
	uint64_t owner = 0;
	int error = wgi_serial_lock(segment, &seat->anchor, &serial);

	if (error)
		return error;
	error = find_seat(segment, serial, reclaim, until, &owner);
	if (error)
		wgi_anchor_lift(&seat->anchor);
	else
		sit(seat, &segment->shared->entries[wgi_seat_index(owner)].seat, owner, pid);
	return error;
}

static int take(struct wgi_segment *segment, struct wgi_seat *seat, wgi_reclaim *reclaim, pid_t pid,
                int64_t until)
{
	wgi_process_lock(WGI_LOCK_ANCHORS);

	struct wgi_hand_over *const hand_over = wgi_fork_catch_up();

	/* One of the host's child handlers is using the library before wg_fork() has returned. */
	if (hand_over)
		adopt(wgi_container(hand_over, struct child_seat, hand_over));

	const int error =
		wgi_seat_is_taken(seat) ? 0 : take_vacant(segment, seat, reclaim, pid, until);

	wgi_process_unlock(WGI_LOCK_ANCHORS);
	return error;
}

int wgi_seat_take(struct wgi_segment *segment, struct wgi_seat *seat, wgi_reclaim *reclaim,
                  int64_t until)
{
	return take(segment, seat, reclaim, getpid(), until);
}

int wgi_seat_take_for_child(struct wgi_segment *segment, struct wgi_seat *child, int64_t until)
{
	return take(segment, child, NULL, 0, until);
}

pid_t wgi_seat_fork(struct wgi_seat *child, struct wgi_seat *own)
{
	struct child_seat seat = {{.anchor = &child->anchor}, child, own};
	const pid_t pid = wgi_fork_with(&seat.hand_over);
	int32_t unknown = 0;

	if (pid > 0) {
		child->lent = true;
		wgi_cas(&child->record->pid, &unknown, pid);
	} else if (pid == 0) {
		wgi_process_lock(WGI_LOCK_ANCHORS);
		adopt(&seat);
		wgi_process_unlock(WGI_LOCK_ANCHORS);
	}
	return pid;
}

void wgi_seat_give_up(struct wgi_segment *segment, struct wgi_seat *seat)
{
	if (!seat->lent) {
		record_death(segment, seat->owner);
		atomic_store(&segment->shared->seat_hint, wgi_seat_index(seat->owner));
	}
	wgi_process_lock(WGI_LOCK_ANCHORS);
	wgi_anchor_lift(&seat->anchor);
	atomic_store(&seat->process, 0);
	wgi_process_unlock(WGI_LOCK_ANCHORS);
}

int wgi_seat_lend(struct wgi_segment *segment, struct wgi_seat *seat)
{
	const int fd = wgi_file_move_up(wgi_segment_reopen(segment, O_WRONLY), FIRST_LOAN_FD);

	if (fd < 0)
		return fd;

	const uint64_t first = WGI_BYTE_SEAT(serial_of(seat->owner));
	int error = -EBUSY;

	for (uint32_t loan = 1; error == -EBUSY && loan < WGI_SEAT_BYTES; loan++)
		error = wgi_file_lock(fd, F_WRLCK, first + loan);
	if (error) {
		close(fd);
		return error;
	}
	/* Where the filesystem refuses so great an offset, appending is as harmless. */
	if (lseek(fd, LOAN_OFFSET, SEEK_SET) < 0)
		fcntl(fd, F_SETFL, O_APPEND);
	atomic_fetch_or(&seat->record->pid_tag, WGI_PID_TAG_LENT);
	seat->lent = true;
	return fd;
}

void wgi_seat_set_pid(struct wgi_seat *seat, pid_t pid)
{
	/* First, or the end of that process could be taken for the end of this one. */
	atomic_store(&seat->record->pid_tag, 0);
	atomic_store(&seat->record->pid, pid);
	seat->pid = pid;
}
